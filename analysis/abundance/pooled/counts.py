"""Reads an ensemble's species table into counts by cluster of realisations and by abundance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from ecosweep.analysis.abundance.communities import ClusterCounts
from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import (
    LARGEST,
    SMALLEST,
    as_polars,
    column_names,
    is_frame,
    require_columns,
)
from ecosweep.analysis.common.realisations import dividing, require_one_setting
from ecosweep.analysis.common.roles import LEVEL, POINT, REPLICATE
from ecosweep.analysis.fitting.resampling import MAX_CLUSTERS, blocks

MAX_UNBINNED_ROWS = 200_000
"""A point with more rows than this is fitted on fine bins."""
FINE_BINS_PER_UNIT = 256
"""Per unit of ln N. A fine bin never straddles a bin of the plotted density."""
MAX_FINE_BINS = 8192
MAX_CLUSTERS_WHEN_BINNED = 200
MAX_LEVELS = 12
MAX_ROWS_PER_READ = 2_000_000
NO_LEVEL = -(2**31)
"""Stands for a null level, whose species count in the overall fit only."""


@dataclass(frozen=True)
class PointSummary:
    """What a first pass over the table learns about one point."""

    number: int
    params: dict[str, Any]
    rows: int
    dropped: int
    smallest: float
    largest: float
    whole: bool
    levels: list[int]
    communities: int
    """How many snapshots or patches there are in all its runs; 0 if runs are not divided."""


@dataclass(frozen=True)
class PointCounts:
    point: PointSummary
    realisations: int
    by_level: dict[int | None, ClusterCounts]
    """None is all levels together."""
    notes: list[str] = field(default_factory=list)


def read_points(frame: Any, value: str, groups: list[str], least: float) -> Iterator[PointCounts]:
    """One point at a time. Small points share a read of the table; a large one streams."""
    table, swept = _standard_columns(frame, value, groups)
    kept = pl.col("_value").is_between(max(least, SMALLEST), LARGEST).fill_null(False)
    points = _summarise_points(table, swept, kept)
    for batch in _batches(points):
        # A store reads only the runs that a filter on its own `point` column asks for.
        chosen = pl.col(POINT).is_in([point.number for point in batch])
        wanted = table.filter(chosen) if len(batch) < len(points) else table
        wanted = wanted.filter(kept).select("_point", "_group", "_level", "_value")
        if batch[0].rows > MAX_UNBINNED_ROWS:
            yield _binned(batch[0], wanted.drop("_point"))
            continue
        rows = wanted.collect(engine="streaming")
        for point in batch:
            yield _exact(point, rows.filter(pl.col("_point") == point.number))


def _standard_columns(frame: Any, value: str, groups: list[str]) -> tuple[pl.LazyFrame, list[str]]:
    if not is_frame(frame):
        raise DataError(
            'pooled_sad takes a frame, such as results.scan("species"). For one vector of '
            "abundances use fit_sad."
        )
    names = column_names(frame)
    if not groups and REPLICATE not in names:
        raise DataError(
            "There is no column 'replicate'. Name the columns that tell realisations apart with "
            "groups=, or use fit_sad for one community."
        )
    groups = groups or [REPLICATE]
    require_columns(frame, [value, *groups])
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        frame = as_polars(frame, names)
    require_one_setting(frame, POINT, groups)
    schema = frame.collect_schema()
    if not schema[value].is_numeric():
        raise DataError(f"{value} must hold numbers, but its type is {schema[value]}.")
    level = pl.lit(None, pl.Float64)
    if LEVEL in names and schema[LEVEL].is_numeric():
        level = pl.col(LEVEL).cast(pl.Float64)
    numbered = len(groups) == 1 and schema[groups[0]].is_integer()
    table = frame.lazy().with_columns(
        _point=pl.col(POINT).cast(pl.Int64) if POINT in names else pl.lit(0, pl.Int64),
        _group=pl.col(groups[0]).cast(pl.Int64) if numbered else _hashed(groups),
        _level=pl.when(level == level.floor()).then(level).cast(pl.Int32, strict=False),
        _value=pl.col(value).cast(pl.Float64),
    )
    table = table.with_columns(pl.col("_level").fill_null(NO_LEVEL), pl.col("_group").fill_null(-1))
    if POINT not in names:
        return table, []
    own = {POINT, LEVEL, value, *groups}
    return table, [name for name in names if name not in own and not schema[name].is_nested()]


def _hashed(groups: list[str]) -> pl.Expr:
    return (pl.struct(groups).hash(0) // 2).cast(pl.Int64)


def _summarise_points(table: pl.LazyFrame, others: list[str], kept: pl.Expr) -> list[PointSummary]:
    value = pl.when(kept).then(pl.col("_value"))
    summary = (
        table.group_by("_point", "_level")
        .agg(
            rows=kept.cast(pl.Int64).sum(),
            all=pl.len().cast(pl.Int64),
            negative=(pl.col("_value") < 0).cast(pl.Int64).sum(),
            smallest=value.min(),
            largest=value.max(),
            fraction=(value % 1).max(),
        )
        .collect(engine="streaming")
    )
    if summary["negative"].sum():
        raise DataError(
            f"Abundances cannot be negative, but {summary['negative'].sum()} are. Filter them out."
        )
    params = _swept_values(table, others, summary["_point"].unique().to_list())
    communities = _count_communities(table)
    points = []
    for (number,), part in summary.sort("_point", "_level").group_by("_point", maintain_order=True):
        rows = int(part["rows"].sum())
        levels = part.filter(pl.col("rows") > 0, pl.col("_level") != NO_LEVEL)["_level"].to_list()
        smallest, largest, fraction = part.select(
            pl.min("smallest"), pl.max("largest"), pl.max("fraction")
        ).row(0)
        dropped = int(part["all"].sum()) - rows
        own = params.get(number, {})
        divided = communities.get(number, 0)
        whole = fraction == 0
        points.append(
            PointSummary(number, own, rows, dropped, smallest, largest, whole, levels, divided)
        )
    return points


def _count_communities(table: pl.LazyFrame) -> dict[int, int]:
    if not (parts := dividing(table)):
        return {}
    each = table.select("_point", "_group", *parts).unique()
    return dict(each.group_by("_point").len().collect(engine="streaming").rows())


def _swept_values(
    table: pl.LazyFrame, others: list[str], points: list[int]
) -> dict[int, dict[str, Any]]:
    """The columns that differ between points but never within one."""
    if len(points) < 2 or not others:
        return {}
    start = table.select("_point", *others).head(10_000).collect(engine="streaming")
    kinds = start.group_by("_point").agg(pl.col(others).n_unique())
    steady = [name for name in others if kinds[name].max() == 1]
    if not steady:
        return {}
    ends = table.group_by("_point").agg(
        pl.col(steady).min(), pl.col(steady).max().name.prefix("_max_")
    )
    found = ends.collect(engine="streaming")
    swept = [n for n in steady if found[n].equals(found[f"_max_{n}"]) and found[n].n_unique() > 1]
    return {row["_point"]: {n: row[n] for n in swept} for row in found.to_dicts()}


def _batches(points: list[PointSummary]) -> Iterator[list[PointSummary]]:
    batch: list[PointSummary] = []
    for point in points:
        large = point.rows > MAX_UNBINNED_ROWS
        if batch and (large or sum(p.rows for p in batch) > MAX_ROWS_PER_READ):
            yield batch
            batch = []
        if large:
            yield [point]
        else:
            batch.append(point)
    if batch:
        yield batch


def _fitted_levels(point: PointSummary) -> tuple[list[int], list[str]]:
    if len(point.levels) > MAX_LEVELS:
        return [], [f"There are over {MAX_LEVELS} levels, so only the overall fit is made."]
    return point.levels, []


def _table(point: PointSummary, runs: int, values: Floats, counts: csr_array) -> ClusterCounts:
    repeated = point.communities > runs
    return ClusterCounts(values, counts, runs == 1 and not repeated, repeated)


def _exact(point: PointSummary, rows: pl.DataFrame) -> PointCounts:
    cluster, realisations = blocks(rows["_group"].to_numpy())
    value = rows["_value"].to_numpy()
    level = rows["_level"].to_numpy()
    clusters = min(realisations, MAX_CLUSTERS)

    def count(chosen: Any) -> ClusterCounts:
        values, place = np.unique(value[chosen], return_inverse=True)
        cells = (np.ones(len(place)), (cluster[chosen], place))
        return _table(point, realisations, values, csr_array(cells, (clusters, len(values))))

    levels, notes = _fitted_levels(point)
    by_level = {None: count(slice(None))} | {number: count(level == number) for number in levels}
    return PointCounts(point, realisations, by_level, notes)


def _binned(point: PointSummary, rows: pl.LazyFrame) -> PointCounts:
    """Memory is set by the clusters and bins, whatever the number of rows."""
    per_unit = FINE_BINS_PER_UNIT
    while math.log(point.largest / point.smallest) * per_unit > MAX_FINE_BINS and per_unit > 4:
        per_unit //= 2
    first = math.floor(math.log(point.smallest) * per_unit)
    bins = math.floor(math.log(point.largest) * per_unit) - first + 1
    levels, notes = _fitted_levels(point)
    counts = np.zeros((len(levels) + 1, MAX_CLUSTERS_WHEN_BINNED, bins), np.uint32)
    log_sums = np.zeros(bins)
    seen: list[Integers] = []
    for batch in rows.collect_batches():
        logs = np.log(batch["_value"].to_numpy())
        group = batch["_group"].to_numpy()
        place = np.clip(np.floor(logs * per_unit).astype(int) - first, 0, bins - 1)
        layer = batch["_level"].replace_strict(levels, range(len(levels)), default=len(levels))
        cell = (layer.to_numpy(), group % MAX_CLUSTERS_WHEN_BINNED, place)
        np.add.at(counts.reshape(-1), np.ravel_multi_index(cell, counts.shape), np.uint32(1))
        log_sums += np.bincount(place, logs, bins)
        seen.append(_distinct([group]))
        if len(seen) > 20:
            seen = [_distinct(seen)]
    overall = counts.sum(axis=0)
    filled = overall.any(axis=1)
    realisations = len(_distinct(seen))
    # A bin stands at its members' geometric mean, which keeps small counts exact. Rounding makes
    # that independent of the order in which the rows arrive.
    values = np.exp(np.round(log_sums / np.maximum(overall.sum(axis=0), 1), 9))
    values = np.clip(values.round() if point.whole else values, point.smallest, point.largest)

    def count(layer: Integers) -> ClusterCounts:
        used = layer.any(axis=0)
        cells = csr_array(layer[filled][:, used], dtype=float)
        return _table(point, realisations, values[used], cells)

    by_level = {None: count(overall)} | {level: count(counts[i]) for i, level in enumerate(levels)}
    notes.append(
        f"With over {MAX_UNBINNED_ROWS:,} rows, abundances are fitted on bins of 1/{per_unit} in "
        f"ln N, and realisations are resampled in {filled.sum()} blocks."
    )
    return PointCounts(point, realisations, by_level, notes)


def _distinct(pieces: list[Integers]) -> Integers:
    """By sorting, which needs far less memory than the hash table of `np.unique`."""
    ordered = np.sort(np.concatenate(pieces))
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])
