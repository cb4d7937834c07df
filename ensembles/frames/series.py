"""A table through time as a sweep, in which each time of each point is a point."""

import dataclasses
from collections.abc import Sequence

import polars as pl

from ecosweep.analysis.common.incomplete import MAX_FAILED
from ecosweep.analysis.common.roles import RUN
from ecosweep.errors import InputError, unknown
from ecosweep.frames.sweep import Sweep

_MAX_GAPS = 20_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Series(Sweep):
    """A run with no row at a time counts as failed there, since runs seldom end at random."""

    along: str
    origins: pl.Series
    """The sweep's own point, for each point here."""
    whole: Sweep

    def failure_note(self, *, unasked: bool = False) -> str:
        notes = [self.whole.failure_note(unasked=unasked)]
        if self.failed == "withhold" and self.failures["ended"].any():
            notes.append(
                f"Some runs have no row at some values of {self.along}. Where over "
                f"{MAX_FAILED:.0%} have none, the estimate is withheld. For one that is "
                'conditional on having a row, pass failed="drop".'
            )
        return " ".join(filter(None, notes))


def series_of(sweep: Sweep, table: pl.LazyFrame, along: str, outputs: Sequence[str]) -> Series:
    """With no `outputs`, it has the table's first column but `along`."""
    names = table.collect_schema().names()
    columns = [name for name in names if name not in {"replicate", *sweep.points.columns}]
    if along not in columns:
        raise unknown("column for along:", along, columns)
    columns.remove(along)
    for name in outputs:
        if name not in columns:
            raise unknown("column", name, columns)
    outputs = outputs or columns[:1]
    rows = table.select(pl.selectors.by_name(*RUN, along, *outputs)).collect(engine="streaming")
    times = rows.group_by("point", along).len("replicate").sort("point", along)
    everyone = pl.concat([sweep.runs[RUN], sweep.failures[RUN]])
    _check_times(times, sweep.runs["point"], along)
    # No user's column can be called point_id.
    times = times.select("point", along, point_id=pl.int_range(pl.len()))
    rows = rows.join(times, ["point", along], nulls_equal=True, maintain_order="left")
    if rows.n_unique(["point_id", "replicate"]) < rows.height:
        raise InputError(
            f"A run has several rows at one {along}, and they are not independent. Reduce them to "
            "one number for each run with results.derive."
        )
    absent = times.join(everyone, "point").join(rows, ["point_id", "replicate"], "anti")
    ended = absent.join(sweep.failures[RUN].with_columns(_failed=True), RUN, "left")
    points = times.join(sweep.points, "point", maintain_order="left")
    shared = sweep.as_fields()
    shared["points"] = points.with_columns(point="point_id")[*sweep.points.columns, along]
    shared["runs"] = rows.with_columns(point="point_id")[*RUN, *outputs]
    shared["failures"] = ended.select(point="point_id", ended=pl.col("_failed").is_null())
    shared["parameters"] = [*sweep.parameters, along]
    return Series(**shared, along=along, origins=times["point"], whole=sweep)


def _check_times(times: pl.DataFrame, points: pl.Series, along: str) -> None:
    """`times` counts the rows at each time of each point, under `replicate`."""
    runs = points.value_counts(name="point_id")
    present, expected = times.join(runs, "point")["replicate", "point_id"].cast(pl.Int64)
    lonely = (present == 1) & (expected > 1)
    if lonely.sum() > 0.9 * len(lonely) or (expected - present).sum() > _MAX_GAPS:
        raise InputError(
            f"The runs do not share their values of {along}. Record them at the same ones, or take "
            "one number from each run with results.derive."
        )
