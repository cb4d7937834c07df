"""Tables with a `level` for each species, or a `count` for each level: the trophic pyramid."""

from collections.abc import Iterator
from typing import Any

import polars as pl
from matplotlib.axes import Axes

from ecosweep.analysis.common.plotting import finish, legend_below, new_axes
from ecosweep.analysis.common.roles import ABUNDANCE, LEVEL, NO_PATH
from ecosweep.analysis.sweeps import INTERVALS, means
from ecosweep.report.blocks import Block, FigureBlock, Section, TableBlock, stacked
from ecosweep.report.view import Point, View

POSITION = 60
_MAX_LEVELS = 60
_MAX_TICKS = 12


def sections(view: View) -> Iterator[Section]:
    histograms = view.final_tables_with(LEVEL, "count")
    tables = [*histograms, *view.final_tables_with(LEVEL, ABUNDANCE)]
    if not tables:
        return
    pooled = tables[0] in histograms
    tallies = [(point, _tally(view, tables[0], point, pooled)) for point in view.shown_points]
    tallies = [(point, tally) for point, tally in tallies if tally.height]
    levels = {level for _, tally in tallies for level in tally["level"].unique()}
    if not levels or min(levels) < NO_PATH or max(levels) > _MAX_LEVELS:
        return
    figure, axes = new_axes()
    drawn = {}
    for point, tally in tallies:
        runs = tally if pooled else view.runs.filter(point=point.number)
        drawn[point.label] = _by_level(tally, runs["replicate"].unique(), pooled)
        _draw(axes, point, drawn[point.label])
    _label_levels(axes, levels)
    axes.set_ylim(bottom=0)
    finish(axes, "trophic level", "share of species" if pooled else "species")
    legend_below(figure, axes)
    caption = (
        "Species by trophic level, which is the length of their shortest path to the resource. "
        f"The numbers are from the table {tables[0]}. {INTERVALS}"
    )
    summary = pl.DataFrame([_summary(point, tally) for point, tally in tallies])
    explained = "Levels of the species that have a path to the resource, and the share with none."
    blocks: list[Block] = [
        FigureBlock(figure, caption, stacked(drawn)),
        TableBlock(summary, explained),
    ]
    yield Section("Trophic levels", blocks, folded=view.is_sweep)


def _tally(view: View, table: str, point: Point, pooled: bool) -> pl.DataFrame:
    """`replicate`, `level` and `species`. Fractional levels go to the nearest whole one."""
    level = pl.col("level").cast(pl.Float64).round().cast(pl.Int64, strict=False)
    species = pl.col("count").cast(pl.Float64).fill_nan(0).sum() if pooled else pl.len()
    return (
        view.scan(table, point)
        .group_by("replicate", level)
        .agg(species=species.cast(pl.Float64))
        .filter(pl.col("level").is_not_null(), pl.col("species") > 0)
        .collect(engine="streaming")
    )


def _by_level(tally: pl.DataFrame, replicates: pl.Series, as_shares: bool) -> pl.DataFrame:
    """Means over these realisations, in which a level that a run lacks counts as empty."""
    grid = replicates.to_frame().join(tally.select("level").unique(), how="cross")
    filled = grid.join(tally, on=["replicate", "level"], how="left").fill_null(0)
    if as_shares:
        filled = filled.with_columns(pl.col("species") / pl.col("species").sum().over("replicate"))
    return means(filled, "species", ["level"])


def _draw(axes: Axes, point: Point, mean: pl.DataFrame) -> None:
    rooted, rootless = (mean.filter((mean["level"] == NO_PATH) == side) for side in (False, True))
    (line,) = axes.plot(
        rooted["level"], rooted["mean"], "o-", ms=4, lw=1, label=point.label or None
    )
    axes.plot(rootless["level"], rootless["mean"], "o", ms=4, color=line.get_color())
    axes.vlines(mean["level"], mean["low"], mean["high"], color=line.get_color(), linewidth=1)


def _label_levels(axes: Axes, levels: set[int]) -> None:
    lowest = min(levels - {NO_PATH}, default=1)
    ticks = [*range(lowest, max(levels) + 1, 1 + max(max(levels), 0) // _MAX_TICKS)]
    ticks = [NO_PATH, *ticks] if NO_PATH in levels else ticks
    axes.set_xticks(ticks, ["no path" if tick == NO_PATH else str(tick) for tick in ticks])


def _summary(point: Point, tally: pl.DataFrame) -> dict[str, Any]:
    level, species = pl.col("level"), pl.col("species")
    rooted = level != NO_PATH
    row = tally.select(
        ((level * species).filter(rooted).sum() / species.filter(rooted).sum()).alias("mean level"),
        level.filter(rooted).max().alias("highest seen"),
        (species.filter(~rooted).sum() / species.sum()).alias("share with no path"),
    )
    return point.heading | row.row(0, named=True)
