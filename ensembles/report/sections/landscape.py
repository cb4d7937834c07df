"""Maps of richness by patch, and occupancy and abundance against body size."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from ecosweep.analysis.common.plotting import finish
from ecosweep.analysis.sweeps import INTERVALS, means
from ecosweep.report.blocks import Block, FigureBlock, Section, Text, stacked
from ecosweep.report.maps import Array, habitat_map, patch_grid, value_map
from ecosweep.report.view import View

POSITION = 35
_MAX_MASSES = 200
_MASS_CLASSES = 30
_BY_MASS = {"occupancy": "share of the area occupied", "abundance": "abundance"}


def sections(view: View) -> Iterator[Section]:
    for table in view.final_tables_with("patch", "row", "column", "richness"):
        if maps := list(_maps(view, table)):
            yield Section("The landscape", maps, folded=len(maps) > 6)
    for table in view.final_tables_with("mass"):
        columns = [column for column in _BY_MASS if table in view.tables_with(column)]
        masses = _masses(view, table) if columns else np.zeros(0)
        if len(masses):
            text = f"Each mean is over the runs that list that mass, even with a zero. {INTERVALS}"
            figures = [_against_mass(view, table, column, masses) for column in columns]
            yield Section("Body size", [Text(text), *figures], folded=view.is_sweep)


def _maps(view: View, table: str) -> Iterator[Block]:
    found = [(point, _patches(view.scan(table, point))) for point in view.shown_points]
    # One scale for all the maps, so that they can be compared.
    top = max((max(patches["mean"].drop_nulls(), default=0) for _, patches in found), default=0)
    drawn: list[pl.DataFrame] = []
    for point, patches in found:
        grid = patch_grid(patches, point.params.get("landscape"))
        if grid is None:
            continue
        where = f" ({point.label})" if view.swept else ""
        layout = patches.drop("mean")
        if "habitat" in patches and not any(layout.equals(other) for other in drawn):
            drawn.append(layout)
            if figure := habitat_map(grid, patches["habitat"].cast(pl.String).to_list()):
                caption = f"Habitats{where}." if len(drawn) > 1 else "Habitats."
                yield FigureBlock(figure, caption, layout)
        figure = value_map(grid, patches["mean"].to_numpy(), top, "mean richness")
        yield FigureBlock(figure, f"Mean richness in each patch{where}.", patches, priority=25)


def _patches(rows: pl.LazyFrame) -> pl.DataFrame:
    """A row a patch; none if patches move between realisations, since no one map shows that."""
    fixed = [n for n in ("row", "column", "habitat", "area") if n in rows.collect_schema()]
    richness = pl.col("richness").cast(pl.Float64)
    patches = (
        rows.group_by("patch", *fixed)
        .agg(mean=pl.when(richness.is_finite()).then(richness).mean())
        .sort("patch")
        .collect(engine="streaming")
    )
    return patches if patches["patch"].is_unique().all() else patches.clear()


def _sized(rows: pl.LazyFrame) -> pl.LazyFrame:
    mass = pl.col("mass").cast(pl.Float64)
    return rows.with_columns(mass).filter(mass.is_finite(), mass > 0)


def _masses(view: View, table: str) -> Array:
    shown = pl.col("point").is_in([point.number for point in view.shown_points])
    masses = _sized(view.reader.scan(table).filter(shown)).select("mass").unique()
    return masses.collect(engine="streaming")["mass"].to_numpy()


def _against_mass(view: View, table: str, column: str, masses: Array) -> FigureBlock:
    """A strip for each point, since curves over many species hide each other."""
    mass = pl.col("mass")
    caption = f"A species' {_BY_MASS[column]} against its body mass"
    if len(masses) > _MAX_MASSES:
        width = np.ptp(np.log(masses)) / _MASS_CLASSES
        mass = ((mass.log() / width).round() * width).exp()
        caption += ", in classes of equal logarithmic width"
    points = view.shown_points
    value = pl.col(column).cast(pl.Float64)
    figure = Figure(figsize=(5.2, max(3.6, 0.6 + 1.2 * len(points))), layout="constrained")
    strips = figure.subplots(len(points), sharex=True, sharey=True, squeeze=False)[:, 0]
    drawn = {}
    for point, axes in zip(points, strips, strict=True):
        rows = _sized(view.scan(table, point)).filter(value.is_finite())
        mean = means(rows.group_by("replicate", mass).agg(value.mean()), column, ["mass"])
        drawn[point.label] = mean
        axes.plot(mean["mass"], mean["mean"], "o-", markersize=3, linewidth=0.7)
        axes.vlines(mean["mass"], mean["low"], mean["high"], linewidth=1)
        axes.set_title(point.label[:70], loc="left", fontsize="small", parse_math=False)
        axes.set_xlim(masses.min() / 1.3, masses.max() * 1.3)
        axes.set_xscale("log")
        finish(axes, "mass" if axes is strips[-1] else "", column)
    return FigureBlock(figure, f"{caption}.", stacked(drawn))
