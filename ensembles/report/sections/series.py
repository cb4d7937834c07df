"""Tables with a `time` column: richness, or else what they do hold, through time."""

from collections.abc import Iterator

import polars as pl

from ecosweep.analysis.common.plotting import finish, legend_below, new_axes
from ecosweep.report.blocks import FigureBlock, Section, stacked
from ecosweep.report.view import Point, View

POSITION = 10
_MAX_POINTS = 4
_MAX_TIMES = 1000
_MAX_COLUMNS = 6
_MAX_BAND_RUNS = 500
"""Quantiles need all their values in memory at once."""


def sections(view: View) -> Iterator[Section]:
    figures = []
    columns_drawn = set()
    for table in view.tables_with("time") if len(view.numbers) else ():
        (first,) = view.spread_points(1)
        if _first_runs(view, table, first, 1).collect()["time"].is_duplicated().any():
            continue  # it has a row for each species or patch
        kinds = view.manifest.table_kinds(table)
        columns = [c for c in view.reader.columns(table) if kinds[c] != "str" and c != "time"]
        for column in ["richness"] if "richness" in columns else columns[:_MAX_COLUMNS]:
            figures.append(_through_time(view, table, column))
            columns_drawn.add(column)
    if figures:
        title = f"{'Richness' if columns_drawn == {'richness'} else 'Series'} through time"
        yield Section(title, figures, folded=view.is_sample)


def _first_runs(view: View, table: str, point: Point, count: int) -> pl.LazyFrame:
    return view.scan(table, point).filter(view.first_runs(point, count))


def _through_time(view: View, table: str, column: str) -> FigureBlock:
    figure, axes = new_axes()
    points = view.spread_points(_MAX_POINTS)
    drawn = {}
    time = pl.col("time").cast(pl.Float64)
    value = pl.col(column).cast(pl.Float64)

    def finite(rows: pl.LazyFrame) -> pl.LazyFrame:
        rows = rows.filter(time.is_finite(), value.is_finite())
        return rows.select("replicate", time=time, value=value)

    for number, point in enumerate(points):
        colour = f"C{number}"
        count = len(view.replicates(point))
        singles = finite(_first_runs(view, table, point, 2 if points[1:] else 5)).collect()
        for run in singles.partition_by("replicate") if count > 1 else ():
            run = _thinned(run.sort("time"))
            axes.plot(run["time"], run["value"], color=colour, linewidth=0.5, alpha=0.45)
        sampled = finite(_first_runs(view, table, point, _MAX_BAND_RUNS))
        curve = _curve(finite(view.scan(table, point)), sampled, count)
        axes.plot(
            curve["time"], curve["mean"], color=colour, lw=1.6, label=point.label or None, zorder=3
        )
        axes.fill_between(*curve["time", "q10", "q90"], color=colour, alpha=0.18, linewidth=0)
        drawn[point.label] = curve
    axes.locator_params("x", nbins=5)  # times have many digits
    finish(axes, "time", column)
    legend_below(figure, axes)
    caption = f"{column} through time"
    if (runs := max(len(view.replicates(point)) for point in points)) > 1:
        of = f"the first {_MAX_BAND_RUNS} runs" if runs > _MAX_BAND_RUNS else "the runs"
        caption += (
            ". The thick line is the mean, thin lines are single runs, and the band holds the "
            f"middle 80% of {of}"
        )
    if len(points) < len(view.numbers):
        caption += f". These are {len(points)} of the {len(view.numbers):,} points"
    return FigureBlock(figure, f"{caption}.", stacked(drawn), priority=20)


def _curve(rows: pl.LazyFrame, sampled: pl.LazyFrame, runs: int) -> pl.DataFrame:
    """`time`, `runs`, `mean`, and the quantiles `q10` and `q90` of the sampled runs."""

    def mean_of(rows: pl.LazyFrame) -> pl.DataFrame:
        grouped = rows.group_by("time").agg(runs=pl.len(), mean=pl.mean("value"))
        return grouped.sort("time").collect(engine="streaming")

    mean = mean_of(rows)
    # Where runs keep their own clocks, a mean at each time would be of one run.
    if (mean["runs"] >= min(2, runs)).sum() < mean.height / 2:
        rows, sampled = (_binned(each, mean["time"]) for each in (rows, sampled))
        mean = mean_of(rows)
    mean = _thinned(mean)
    band = (
        sampled.filter(pl.col("time").is_in(mean["time"].implode()))
        .group_by("time")
        .agg(pl.col("value").quantile(q / 100, "linear").alias(f"q{q}") for q in (10, 90))
    )
    return mean.join(band.collect(engine="streaming"), "time", "left", maintain_order="left")


def _binned(rows: pl.LazyFrame, times: pl.Series) -> pl.LazyFrame:
    width = (times[-1] - times[0]) / 100 or 1
    middle = ((pl.col("time") - times[0]) // width + 0.5) * width + times[0]
    return rows.group_by("replicate", middle).agg(pl.mean("value"))


def _thinned(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.gather_every(1 + frame.height // _MAX_TIMES)
