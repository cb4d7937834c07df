"""Beta diversity, for any table of species and their abundances at sites or in patches."""

from collections.abc import Iterator

import polars as pl

from ecosweep import analysis
from ecosweep.analysis.common.formatting import estimate
from ecosweep.analysis.common.plotting import new_axes
from ecosweep.analysis.common.realisations import present
from ecosweep.analysis.common.roles import ABUNDANCE, PATCH, REPLICATE, SITE, SPECIES, TIME
from ecosweep.report.blocks import Block, FigureBlock, Section, TableBlock, Text, WarningBlock
from ecosweep.report.view import Point, View

POSITION = 37
MAX_RUNS = 200
SHOWN = {
    "alpha_0": "α, species",
    "gamma_0": "γ, species",
    "beta_0": "β, order 0",
    "beta_1": "β, order 1",
    "beta_2": "β, order 2",
    "turnover": "turnover",
    "nestedness": "nestedness",
}
METHOD = (
    "α is the diversity of a typical site, and γ that of all sites together. Their ratio, β, is "
    "the effective number of distinct sites. Order 0 counts every species, and higher orders "
    "favour the common ones. Turnover and nestedness add up to the sites' Sørensen dissimilarity. "
    f"Each value is the mean of up to {MAX_RUNS} runs at their last record, with its 95% interval."
)


def sections(view: View) -> Iterator[Section]:
    for table in view.tables_with(ABUNDANCE):
        columns = set(view.reader.columns(table))
        if SPECIES in columns and columns & {SITE, PATCH} and (blocks := [*_blocks(view, table)]):
            yield Section(
                f"Beta diversity in the table {table}",
                [Text(METHOD), *blocks],
                folded=view.is_sweep,
            )


def _blocks(view: View, table: str) -> Iterator[Block]:
    found = {}
    for point in view.shown_points:
        try:
            found[point.label or "all runs"] = analysis.beta_diversity(_rows(view, table, point))
        except analysis.DataError as error:
            yield WarningBlock(f"{point.label or 'No result'}: {error}")
    if not found:
        return
    rows = []
    for label, result in found.items():
        values = result.to_polars().drop_nulls("value").rows_by_key("index", unique=True)
        shown = {title: estimate(*values[name]) for name, title in SHOWN.items() if name in values}
        rows.append({"point": label} | shown)
    label, first = next(iter(found.items()))
    figure, axes = new_axes()
    first.plot(axes)
    yield FigureBlock(
        figure, f"The diversity within and across sites ({label}).", first.to_polars()
    )
    yield TableBlock(pl.DataFrame(rows), "The differences among the sites of a run.")
    yield from map(Text, dict.fromkeys(note for result in found.values() for note in result.notes))


def _rows(view: View, table: str, point: Point) -> pl.DataFrame:
    rows = view.scan(table, point).filter(view.first_runs(point, MAX_RUNS))
    if present(rows, TIME):
        last = rows.group_by(REPLICATE).agg(pl.max(TIME))
        rows = rows.join(last, [REPLICATE, TIME], "semi")
    return rows.collect(engine="streaming")
