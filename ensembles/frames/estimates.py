"""What `summary` and `plot` give beyond one mean: several outputs, quantiles and differences."""

import dataclasses
import functools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from ecosweep.analysis.common.formatting import counted, listed, setting
from ecosweep.analysis.common.incomplete import censored_runs
from ecosweep.analysis.sweeps import quantiles
from ecosweep.errors import InputError
from ecosweep.frames.contrasts import differences, references
from ecosweep.frames.series import Series
from ecosweep.frames.sweep import Sweep, among, withholding


@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimates(Sweep):
    """A sweep with no runs, in which each estimate is a point, so that it is drawn as one is.

    Several outputs, or several quantiles, are values of a further parameter.
    """

    found: pl.DataFrame
    """`point`, the counts, `estimate`, `low` and `high`."""
    origins: pl.Series
    """The point of the results that each estimate is of."""
    gaps: pl.Series
    """The estimates that are withheld because runs failed."""
    controls: pl.DataFrame
    """The points that are references, which have no estimate."""
    heading: str
    title: str
    probabilities: bool
    remarks: list[str]
    lines: str | None
    """The parameter that should get a line for each value."""

    @functools.cached_property
    def withheld(self) -> pl.Series:
        return self.gaps

    def statistics(self, output: str) -> pl.DataFrame:
        found = self.found.join(self.points[["point"]], "point", "semi", maintain_order="left")
        return found.rename({"estimate": "mean"})

    def summary(self, output: str) -> pl.DataFrame:
        found = self.statistics(output).rename({"mean": self.heading})
        table = self.labelled(found, self.points.columns)
        return table.with_columns(point=self.origins.gather(table["point"]))

    def is_text(self, output: str) -> bool:
        return False

    def is_boolean(self, output: str) -> bool:
        return self.probabilities

    def quantity(self, output: str) -> str:
        return self.title

    def notes(self, output: str) -> list[str]:
        return self.remarks

    def failure_note(self, *, unasked: bool = False) -> str:
        return ""


def estimates(
    sweep: Sweep,
    outputs: Sequence[str],
    versus: Mapping[str, Any] | None = None,
    quantile: float | Sequence[float] | None = None,
) -> Estimates:
    levels = _levels(quantile)
    if levels and versus is not None:
        raise InputError("versus compares means. Leave out either versus or quantile.")
    for name in filter(sweep.is_text, outputs):
        raise InputError(
            f"{name} is text, which can only be summarised by itself. Derive a boolean from it, "
            f'as with results.derive(chosen=pl.col("{name}") == "a value").'
        )
    matched = None if versus is None else references(sweep, versus)
    parts = []
    for output in outputs:
        if matched is not None:
            within = isinstance(sweep, Series) and sweep.along in (versus or ())
            found = [differences(sweep, output, matched, paired=within or not sweep.independent)]
        elif levels:
            found = [_quantiles(sweep, output, level) for level in levels]
        else:
            found = [sweep.statistics(output).drop("sd").rename({"mean": "estimate"})]
        parts += [part.with_columns(output=pl.lit(output)) for part in found]
    rows = pl.concat(parts).sort("point", maintain_order=True)
    own = ["output"] if outputs[1:] else []
    if levels:
        own.append("quantile")
    points = sweep.labelled(rows["point", *own], sweep.points.columns)
    added = points.columns[sweep.points.width :]
    number = pl.int_range(pl.len()).alias("point")
    lost = sweep.withheld
    controls = lost.clear()
    if matched is not None:
        controls = matched["reference"].drop_nulls()
        lost = pl.concat([lost, matched.filter(pl.col("reference").is_in(lost.implode()))["point"]])
    heading = "estimate" if levels else "mean"
    shared = sweep.as_fields()
    shared |= {
        "points": points.with_columns(number),
        "runs": sweep.runs.clear(),
        "failures": sweep.failures.clear(),
        "parameters": [*sweep.parameters, *added],
        "independent": sweep.independent and controls.is_unique().all(),
    }
    return Estimates(
        **shared,
        found=rows.drop("output", "quantile", strict=False).with_columns(number),
        origins=sweep.origins.gather(rows["point"]) if isinstance(sweep, Series) else rows["point"],
        gaps=rows["point"].is_in(lost.implode()).arg_true().cast(pl.Int64),
        controls=sweep.points.filter(among(controls)),
        heading="difference" if versus else heading,
        title=_title(sweep, outputs, versus, levels),
        probabilities=not versus and not levels and all(map(sweep.is_boolean, outputs)),
        remarks=_remarks(sweep, outputs, rows),
        lines=next((name for name in added if points[name].n_unique() > 1), None),
    )


def _levels(quantile: Any) -> list[float]:
    if quantile is None:
        return []
    levels = list(quantile) if isinstance(quantile, list | tuple) else [quantile]
    if not levels or not all(isinstance(q, numbers.Real) and 0 < float(q) < 1 for q in levels):
        raise InputError(
            f"quantile must be between 0 and 1, such as 0.5 for the median, not {quantile!r}."
        )
    return sorted(set(map(float, levels)))


def _quantiles(sweep: Sweep, output: str, level: float) -> pl.DataFrame:
    found = quantiles(sweep.runs, output, level, censored_runs(sweep.runs, output))
    if sweep.deterministic:
        found = found.with_columns(low="estimate", high="estimate")
    table = sweep.statistics(output)["point", "n_failed"]
    table = table.join(found, "point", "left", maintain_order="left")
    counts = pl.col("n", "n_missing").fill_null(0)
    table = table.select("point", counts, "n_failed", "estimate", "low", "high", quantile=level)
    return withholding(table, sweep.withheld, "estimate", "low", "high")


def _title(
    sweep: Sweep, outputs: Sequence[str], versus: Mapping[str, Any] | None, levels: list[float]
) -> str:
    what = "mean" if outputs[1:] else sweep.quantity(outputs[0])
    if versus:
        reference = setting(versus).replace(" = ", "=")  # so that no line breaks there
        return f"difference in {what} from {reference}"
    if not levels:
        return what
    what = "quantiles" if levels[1:] else f"{levels[0]:g} quantile"
    what = "median" if levels == [0.5] else what
    return what if outputs[1:] else f"{what} of {outputs[0]}"


def _remarks(sweep: Sweep, outputs: Sequence[str], rows: pl.DataFrame) -> list[str]:
    notes = [sweep.failure_note(unasked=True)]
    if "quantile" not in rows:
        notes += [note for name in outputs for note in sweep.notes(name)]
    elif lacking := rows.filter(pl.col("n_missing") > 0)["output"].unique().sort().to_list():
        notes.append(f"Runs with no {listed(lacking)} are left out, and may not be typical.")
    if "paired" in rows and (alone := (rows["n_reference"] == 0).sum()):
        notes.append(f"There is no run of the reference for {counted(int(alone), 'difference')}.")
    return list(filter(None, notes))
