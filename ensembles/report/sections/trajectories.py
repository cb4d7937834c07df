"""Tables of just `time`, `species` and `abundance`: single species through time."""

from collections.abc import Iterator

import polars as pl

from ecosweep.analysis.common.plotting import finish, new_axes
from ecosweep.report.blocks import FigureBlock, Section, line_numbers
from ecosweep.report.view import Point, View

POSITION = 15
_MAX_SPECIES = 6
_MAX_TIMES = 4000


def sections(view: View) -> Iterator[Section]:
    figures = [
        picture
        for table in view.tables_with("time", "species", "abundance")
        if len(view.reader.columns(table)) == 3
        for point in view.shown_points
        for picture in _first_run(view, table, point)
    ]
    if figures:
        yield Section("Single species through time", figures, folded=view.is_sweep)


def _first_run(view: View, table: str, point: Point) -> Iterator[FigureBlock]:
    replicate = view.replicates(point)[0]
    rows = view.scan(table, point).filter(pl.col("replicate") == replicate)
    run = rows.select("time", "species", pl.col("abundance").cast(pl.Float64)).collect()
    if run.is_empty():
        return
    totals = run.group_by("species").agg(pl.col("abundance").fill_nan(None).sum())
    largest = totals.sort("abundance", "species", descending=[True, False]).head(_MAX_SPECIES)
    figure, axes = new_axes()
    for species in largest["species"].sort():
        one = run.filter(pl.col("species") == species).sort("time")
        one = one.gather_every(1 + (one.height - 1) // _MAX_TIMES)
        axes.plot(one["time"], one["abundance"], linewidth=0.7, label=f"species {species}")
    axes.set_title(point.label, parse_math=False)
    finish(axes, "time", "abundance")
    caption = f"Populations in replicate {replicate}."
    if largest.height < totals.height:
        caption += f" These are the {_MAX_SPECIES} most abundant of {totals.height:,} species."
    yield FigureBlock(figure, caption, line_numbers(figure))
