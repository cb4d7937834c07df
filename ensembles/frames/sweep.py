"""An ensemble's points and scalar outputs: which parameters vary, selecting, and summarising."""

import dataclasses
import functools
import math
import operator
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import polars as pl

from ecosweep.analysis.common.formatting import cell, counted, setting
from ecosweep.analysis.common.incomplete import MAX_FAILED, Failed, censored_runs, drops_failed
from ecosweep.analysis.sweeps import is_proportion, means, shares
from ecosweep.errors import InputError, unknown

Where = Mapping[str, Any] | str | Sequence[str] | None
"""Values by parameter, or conditions such as `"growth=2"` and `"noise<0.1"`."""

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ENDS = ("low", "high")
_ROUNDING = 5e-4
"""A number matches a swept value that the report prints so, to four significant figures."""


def free_name(name: str, taken: Collection[str]) -> str:
    """A name for a column of ours. Where a user has taken it, ours gets a trailing underscore."""
    return free_name(f"{name}_", taken) if name in taken else name


@dataclass(frozen=True)
class Sweep:
    points: pl.DataFrame
    """`point`, the parameters and the labels, sorted by `point`."""
    runs: pl.DataFrame
    parameters: list[str]
    failures: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema={"point": pl.Int64}))
    sampled: dict[str, str] = field(default_factory=dict)
    """The scale of each sampled parameter's range: `linear` or `log`."""
    labels: list[str] = field(default_factory=list)
    """The columns that name a row of a sampled design: `draw`, and perhaps `block`."""
    independent: bool = True
    """False where points share their random numbers, or a parent."""
    code_version: str | None = None
    """The column of `runs` that tells the versions of the model apart, if there are several."""
    deterministic: bool = False
    """Whether the user has declared that the model has no randomness."""
    failed: Failed = "withhold"
    store: str | None = None
    """Of several stores: the column with their names."""
    one_study: bool = False
    """Of several stores: whether they differ only in what some of them sweep."""
    of_store: list[str] = field(default_factory=list)
    """Of several stores: the parameters that each holds fixed, but not all at one value."""
    outputs_by_store: dict[str, list[str]] = field(default_factory=dict)

    @functools.cached_property
    def outputs(self) -> list[str]:
        labels = {"replicate", self.code_version, *self.points.columns}
        return [name for name in self.runs.columns if name not in labels]

    def output(self, name: str | None) -> str:
        """Check an output's name. The default is the model's first."""
        if name is None and not self.outputs:
            raise InputError("These results have no scalar outputs.")
        if name is not None and name not in self.outputs:
            raise unknown("scalar output", name, self.outputs)
        return self.outputs[0] if name is None else name

    def parameter(self, name: str) -> pl.Series:
        if name not in self.parameters:
            raise unknown("swept parameter", name, self.parameters)
        return self.points[name]

    def is_text(self, output: str) -> bool:
        return self.runs[output].dtype == pl.String

    def is_boolean(self, output: str) -> bool:
        """Whether it is true or false, or takes both 0 and 1 and nothing else."""
        values = self.runs[output]
        if not values.dtype.is_numeric():
            return values.dtype == pl.Boolean
        numbers = values.unique().cast(pl.Float64)
        numbers = numbers.filter(numbers.is_finite())
        return len(numbers) == 2 and is_proportion(values.dtype, numbers)

    def quantity(self, output: str) -> str:
        """What an output's mean is called."""
        if self.is_boolean(output):
            return f"probability of {output}"
        return f"average {output}" if output.startswith("mean") else f"mean {output}"

    def handling(self, failed: Failed) -> Self:
        """With the user's choice of what to do about failed runs."""
        return (
            dataclasses.replace(self, failed=failed) if drops_failed(failed, InputError) else self
        )

    @functools.cached_property
    def withheld(self) -> pl.Series:
        """The points at which so many runs failed that the others may not be typical."""
        if self.failed == "drop" or self.failures.is_empty():
            return self.points["point"].clear()
        lost = self.failures["point"].value_counts(name="lost")
        counts = lost.join(self.runs["point"].value_counts(name="done"), "point", "left")
        share = pl.col("lost") / (pl.col("lost") + pl.col("done").fill_null(0))
        return counts.filter(share > MAX_FAILED)["point"].sort()

    def statistics(self, output: str) -> pl.DataFrame:
        """For every point, the columns of `means`, or of `shares` for text, and `n_failed`.

        What failed runs or censoring would bias is null.
        """
        if self.is_text(output):
            found = shares(self.runs, output, "point")
        else:
            found = means(self.runs, output, ["point"])
        if self.deterministic:
            found = found.with_columns(
                pl.when(pl.col("n") > 1).then("mean").alias(end) for end in _ENDS
            )
        lost = self.failures["point"].value_counts(name="n_failed")
        table = self.points.select("point")
        for part in (found, lost):
            table = table.join(part, "point", "left", maintain_order="left_right")
        table = table.with_columns(pl.col("n", "n_missing", "n_failed").fill_null(0).cast(pl.Int64))
        table = _without(table, censored_runs(self.runs, output)["point"], "mean", "high")
        table = _without(table, self.withheld, "mean", *_ENDS)
        names = found.columns
        names.insert(names.index("mean"), "n_failed")
        return table.select(names)

    def missing_note(self, output: str) -> str:
        values = self.runs[output]
        present = values.is_finite().sum() if values.dtype.is_float() else values.count()
        if present == len(values):
            return ""
        return (
            f"{output} is missing, NaN or infinite in {len(values) - present:,} of "
            f"{counted(len(values), 'run')}. Those runs are left out, and may not be typical."
        )

    def censoring_note(self, output: str) -> str:
        if not (censored := censored_runs(self.runs, output).height):
            return ""
        return (
            f"{output} is censored in {censored:,} of {counted(self.runs.height, 'run')}. Where it "
            "is, its mean has only a lower limit. Lengthen the runs, or use analysis.kaplan_meier."
        )

    def notes(self, output: str) -> list[str]:
        """What this output's means lack, apart from failed runs."""
        return [*filter(None, [self.missing_note(output), self.censoring_note(output)])]

    def failure_note(self, *, unasked: bool = False) -> str:
        """What failed, and what that does. With `unasked`, nothing if the user has chosen."""
        note = failed_runs(self.failures, self.runs.height)
        if note and self.failed == "drop":
            return "" if unasked else f"{note} All results are conditional on a run's success."
        if len(self.withheld):
            where = f" at {counted(len(self.withheld), 'point')}" if self.parameters else ""
            note += (
                f" Means and fits are withheld{where}, because over {MAX_FAILED:.0%} of the runs "
                "failed and the rest may not be typical. Mend the cause and run again, or ask for "
                'results conditional on success with failed="drop" (--failed drop).'
            )
        return note

    def summary(self, output: str) -> pl.DataFrame:
        found = self.statistics(output).drop("sd", strict=False)
        return self.labelled(found, self.points.columns, value=output)

    def values(self, name: str, points: pl.Series) -> pl.Series:
        """A parameter's or label's value at each of these points."""
        if self.points.height and self.points["point"][-1] == self.points.height - 1:
            return self.points[name].gather(points)
        return self.points[name].gather(np.searchsorted(self.points["point"], points))

    def label(self, values: Mapping[str, Any], figures: int = 4) -> str:
        """Such as `growth = 2, noise = 0.1`, after the store's name. Switches are named if on."""
        if len(values) > 1 and all(type(value) is bool for value in values.values()):
            return " + ".join(name for name, on in values.items() if on) or "all switches off"
        if self.store is None:
            return setting(values, figures)
        own = {n: v for n, v in values.items() if n != self.store and v is not None}
        parts = [values.get(self.store), setting(own, figures)]
        return ", ".join(filter(None, parts)) or setting(values, figures)

    def at(self, point: int, names: Iterable[str]) -> dict[str, Any]:
        """These parameters' values at one point."""
        return {name: self.values(name, pl.Series([point]))[0] for name in names}

    def labelled(self, frame: pl.DataFrame, names: Iterable[str], **renamed: str) -> pl.DataFrame:
        """Replace the column `point` by these of its parameters, which keep their own names."""
        columns = {name: self.values(name, frame["point"]) for name in names}
        # A user's names come first, so that it is always one of ours that gives way.
        taken = {*columns, *(renamed[name] for name in frame.columns if name in renamed)}
        for column in frame.drop("point"):
            name = renamed.get(column.name) or free_name(column.name, {*taken, *columns})
            columns[name] = column
        return pl.DataFrame([column.alias(name) for name, column in columns.items()])

    def only(self, points: pl.DataFrame) -> Self:
        """The sweep at some rows of `self.points`."""
        if points.height == self.points.height:
            return self
        runs = self.runs.filter(pl.col("point").is_in(points["point"].implode()))
        failures = self.failures.join(points[["point"]], "point", "semi", maintain_order="left")
        return dataclasses.replace(self, points=points, runs=runs, failures=failures)

    def having(self, output: str) -> Self:
        """Without the stores whose model has no such output, unless that leaves nothing."""
        if self.store is None:
            return self
        stores = [name for name, outputs in self.outputs_by_store.items() if output in outputs]
        having = self.only(self.points.filter(self.points[self.store].is_in(stores)))
        return having if having.runs.height else self

    def where(self, where: Where) -> Self:
        """The points that meet all conditions. Several values of a parameter are alternatives."""
        masks: dict[object, pl.Series] = {}
        for number, (name, sign, wanted) in enumerate(conditions(where)):
            values = self.points[name] if name in self.labels else self.parameter(name)
            if sign == "=":
                masks[name] = _equal(values, wanted) | masks.get(name, False)
            elif values.dtype.is_numeric() and not math.isnan(limit := _number(wanted)):
                masks[number] = _COMPARISONS[sign](values.cast(pl.Float64).fill_nan(None), limit)
            else:
                raise InputError(f"Cannot test {name} {sign} {wanted}: both must be numbers.")
        points = self.points.filter(*masks.values()) if masks else self.points
        if masks and points.is_empty():
            raise InputError(f"No point has {described(where)}. Loosen these conditions.")
        return self.only(points)


def failed_runs(failures: pl.DataFrame, finished: int) -> str:
    """The sentences that every way of reading a store gives if runs failed."""
    if failures.is_empty():
        return ""
    runs = counted(failures.height + finished, "run")
    error = failures["error"][0][:200].rstrip(".")
    return f"{failures.height:,} of {runs} failed. The first error was: {error}."


def _without(table: pl.DataFrame, points: pl.Series, *names: str) -> pl.DataFrame:
    """Make these statistics null at these points."""
    kept = ~pl.col("point").is_in(points.unique().implode())
    return table.with_columns(pl.when(kept).then(pl.col(names)))


def conditions(where: Where) -> list[tuple[str, str, Any]]:
    """Each condition's parameter, sign and value."""
    if isinstance(where, Mapping):
        found = []
        for name, given in where.items():
            values = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
            if not values:
                raise InputError(f"where gives no value for {name}. Give one, or leave it out.")
            found += [(name, "=", value) for value in values]
        return found
    texts = [] if where is None else where if isinstance(where, list | tuple) else [where]
    return [_condition(text) for text in texts]


def described(where: Where) -> str:
    parts: dict[tuple[str, str], list[str]] = {}
    for name, sign, value in conditions(where):
        parts.setdefault((name, sign), []).append(str(value))
    return " and ".join(
        f"{name} {sign} {(' or ' if sign == '=' else ' and ').join(values)}"
        for (name, sign), values in parts.items()
    )


def _condition(text: object) -> tuple[str, str, str]:
    pattern = r"\s*([^<>=!]+?)\s*(<=|>=|==?|<|>)\s*(.*?)\s*"
    match = re.fullmatch(pattern, text, re.DOTALL) if isinstance(text, str) else None
    if match is None:
        raise InputError(
            f"Cannot read the condition {text!r}. Write a parameter, one of =, <, <=, > and >=, "
            "and a value, as in growth=2 or noise<0.1."
        )
    return match[1], match[2].replace("==", "="), match[3]


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _equal(values: pl.Series, wanted: Any) -> pl.Series:
    choices = values.unique().sort()
    if wanted is None or (wanted == "none" and values.has_nulls()):
        found = values.is_null()
    elif values.dtype == pl.Boolean:
        found = values.cast(pl.String) == str(wanted).lower()
    elif not values.dtype.is_numeric():
        found = values == (cell(wanted) if isinstance(wanted, bool) else str(wanted))
    else:
        number = _number(wanted)
        found = (values.cast(pl.Float64) == number) & (not math.isnan(number))
        if not found.any() and values.dtype.is_float() and math.isfinite(number):
            near = choices.filter((choices - number).abs() <= _ROUNDING * abs(number))
            found = values == near[0] if len(near) == 1 else found
    if not found.any():
        listed = ", ".join(map(cell, choices.head(12))) + (", …" if len(choices) > 12 else "")
        raise InputError(f"No point has {values.name} = {wanted}. Its values are: {listed}.")
    return found.fill_null(False)
