"""An ensemble's points and scalar outputs: which parameters vary, selecting, and summarising."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import polars as pl

from ecosweep.analysis.common.formatting import counted, setting
from ecosweep.analysis.common.incomplete import MAX_FAILED, Failed, censored_runs, drops_failed
from ecosweep.analysis.sweeps import is_proportion, means, shares
from ecosweep.errors import InputError, unknown
from ecosweep.frames.conditions import Where, described, matching

_ENDS = ("low", "high")


def free_name(name: str, taken: Collection[str]) -> str:
    """A name for a column of ours. Where a user has taken it, ours gets a trailing underscore."""
    return free_name(f"{name}_", taken) if name in taken else name


def among(points: pl.Series) -> pl.Expr:
    """True in the rows of these points."""
    return pl.col("point").is_in(points.implode())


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

    def as_fields(self) -> dict[str, Any]:
        """What a subclass that is derived from this sweep starts from."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(Sweep)}

    def handling(self, failed: Failed) -> Self:
        """With the user's choice of what to do about failed runs."""
        if drops_failed(failed, InputError):
            return dataclasses.replace(self, failed=failed)
        return self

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
        table = withholding(table, censored_runs(self.runs, output)["point"], "mean", "high")
        table = withholding(table, self.withheld, "mean", *_ENDS)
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
        runs = self.runs.filter(among(points["point"]))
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
        """The points that meet all conditions."""
        masks = matching(where, self._column)
        points = self.points.filter(*masks) if masks else self.points
        if masks and points.is_empty():
            raise InputError(f"No point has {described(where)}. Loosen these conditions.")
        return self.only(points)

    def _column(self, name: str) -> pl.Series:
        return self.points[name] if name in self.labels else self.parameter(name)


def failed_runs(failures: pl.DataFrame, finished: int) -> str:
    """The sentences that every way of reading a store gives if runs failed."""
    if failures.is_empty():
        return ""
    runs = counted(failures.height + finished, "run")
    error = failures["error"][0][:200].rstrip(".")
    return f"{failures.height:,} of {runs} failed. The first error was: {error}."


def withholding(table: pl.DataFrame, points: pl.Series, *names: str) -> pl.DataFrame:
    """Make these statistics null at these points."""
    return table.with_columns(pl.when(~among(points.unique())).then(pl.col(names)))
