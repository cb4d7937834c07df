"""Tables with a `time` column: richness, or else what they do hold, through time."""

from collections.abc import Iterator

import polars as pl

from ecosweep.analysis.plotting import finish
from ecosweep.report.blocks import FigureBlock, Section
from ecosweep.report.drawing import legend_below, new_axes
from ecosweep.report.means import INTERVALS, means
from ecosweep.report.view import View

POSITION = 10
_SINGLE_RUNS = 8
_MAX_TIMES = 2000
_MAX_COLUMNS = 6


def sections(view: View) -> Iterator[Section]:
    pictures, columns_drawn = [], set()
    for table in view.tables_with("time"):
        first_run = _first_runs(view, table, 1)
        if first_run["time"].is_duplicated().any():  # a row for each species or patch
            continue
        kinds = view.manifest.groups[table].kinds
        columns = [c for c, kind in kinds.items() if kind != "str" and c in first_run]
        columns = [c for c in columns if c not in ("time", "replicate")]
        for column in ["richness"] if "richness" in columns else columns[:_MAX_COLUMNS]:
            pictures.append(_through_time(view, table, column))
            columns_drawn.add(column)
    if pictures:
        yield Section(
            f"{'Richness' if columns_drawn == {'richness'} else 'Series'} through time", pictures
        )


def _first_runs(view: View, table: str, count: int) -> pl.DataFrame:
    replicates = view.runs.filter(point=view.points[0].number)["replicate"].head(count)
    chosen = pl.col("replicate") <= replicates[-1]
    return view.scan(table, view.points[0]).filter(chosen).collect(engine="streaming")


def _through_time(view: View, table: str, column: str) -> FigureBlock:
    figure, axes = new_axes()
    caption = f"Mean {column} over realisations. {INTERVALS}"
    if len(view.points) == 1:
        for run in _first_runs(view, table, _SINGLE_RUNS).partition_by("replicate"):
            run = _thinned(run)
            axes.plot(run["time"], run[column], color="0.75", linewidth=0.6)
        caption += " Grey lines are single realisations."
    for point in view.shown_points:
        rows = view.scan(table, point)
        mean = means(rows, column, ["time"])
        # Where realisations keep their own clocks, a mean at each time would be of one run.
        shared = mean.filter(pl.col("_n") >= min(2, view.runs.filter(point=point.number).height))
        if shared.height < mean.height / 2:
            mean = means(_binned(rows, column, mean["time"]), column, ["time"])
        mean = _thinned(mean)
        (line,) = axes.plot(mean["time"], mean["_mean"], label=point.label or None)
        axes.fill_between(
            mean["time"], mean["_low"], mean["_high"], color=line.get_color(), alpha=0.25, lw=0
        )
    axes.locator_params("x", nbins=5)  # times have many digits
    finish(axes, "time", column)
    legend_below(figure, axes)
    return FigureBlock(figure, caption)


def _binned(rows: pl.LazyFrame, column: str, times: pl.Series) -> pl.LazyFrame:
    width = (times[-1] - times[0]) / 100 or 1
    middle = ((pl.col("time") - times[0]) // width + 0.5) * width + times[0]
    return rows.group_by("replicate", middle).agg(pl.col(column).mean())


def _thinned(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.gather_every(1 + frame.height // _MAX_TIMES)
