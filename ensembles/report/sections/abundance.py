"""The pooled abundance distribution of any table with an `abundance` column."""

from collections.abc import Iterator

import polars as pl

from ecosweep import analysis
from ecosweep.analysis.common.cores import on_every_core
from ecosweep.analysis.common.realisations import present
from ecosweep.analysis.common.roles import ABUNDANCE, AREA, LEVEL, PATCH, RUN, SITE
from ecosweep.report.abundance_verdicts import Verdict, findings
from ecosweep.report.blocks import Block, Section, Text, WarningBlock
from ecosweep.report.view import Point, View

POSITION = 40
TITLE = "The pooled abundance distribution"


def sections(view: View) -> Iterator[Section]:
    table = _table(view)
    if table is None or not view.shown_points:
        return
    if view.brief and view.is_sweep:
        advice = (
            "The abundances at each point were not fitted. Ask for that with --sections abundance "
            "or --sections all, or choose one point with --where."
        )
        yield Section(TITLE, [Text(advice)], folded=True)
        return
    rows = {point.label: _rows(view, table, point) for point in view.shown_points}
    remarks = [*_remarks(view, table)]
    # The imports load much of SciPy, which a report should wait for only if it needs it.
    if _are_counts(rows):
        from ecosweep.report.abundance_counts import MAX_RUNS, count_blocks, count_verdicts

        first = {point.label: view.first_runs(point, MAX_RUNS) for point in view.shown_points}
        counts = count_verdicts({label: rows[label].filter(first[label]) for label in rows})
        yield _section(view, [*remarks, *count_blocks(counts)], counts)
        return

    from ecosweep.report.abundance_densities import density_blocks, density_verdicts, tail_blocks

    pooled = on_every_core(analysis.pooled_sad, [*rows.values()], "Fitting the abundances")
    fitted = dict(zip(rows, pooled, strict=True))
    empty = [label for label, result in fitted.items() if not result.parts]
    fitted = {label: result for label, result in fitted.items() if result.parts}
    if not fitted:
        yield Section(TITLE, [Text(f"The table {table} holds no positive abundance.")])
        return
    if empty:
        remarks.append(WarningBlock(f"No abundance is positive at {'; '.join(empty)}."))
    verdicts = density_verdicts(fitted)
    yield _section(view, [*remarks, *density_blocks(fitted, verdicts)], [*verdicts.values()])
    if tails := [*tail_blocks(fitted)]:
        yield Section("Tails of the abundance distribution", tails, folded=True)


def _section(view: View, blocks: list[Block], verdicts: list[Verdict]) -> Section:
    """A sweep's opening is about the sweep, so there the verdicts stay in this section."""
    if view.is_sweep:
        return Section(TITLE, [*findings(verdicts), *blocks], folded=True)
    return Section(TITLE, blocks, [*findings(verdicts)])


def _table(view: View) -> str | None:
    tables = view.final_tables_with(ABUNDANCE)
    return "species" if "species" in tables else next(iter(tables), None)


def _spans_areas(view: View, table: str) -> bool:
    return table in view.tables_with(AREA)


def _rows(view: View, table: str, point: Point) -> pl.LazyFrame:
    rows = view.scan(table, point)
    if _spans_areas(view, table):
        largest = rows.select(pl.max(AREA)).collect(engine="streaming").item()
        rows = rows.filter(pl.col(AREA).eq_missing(largest))
    dividing = [name for name in (LEVEL, PATCH) if table in view.tables_with(name)]
    return rows.select(*RUN, pl.col(ABUNDANCE).cast(pl.Float64), *dividing, *present(rows, SITE))


def _remarks(view: View, table: str) -> Iterator[Block]:
    if _spans_areas(view, table):
        yield Text("Islands of different areas are not pooled: this is the largest one.")
    if len(view.shown_points) < len(view.numbers):
        yield Text(f"These are {len(view.shown_points)} of the {len(view.numbers):,} points.")


def _are_counts(rows: dict[str, pl.LazyFrame]) -> bool:
    abundance = pl.col(ABUNDANCE)
    for frame in rows.values():
        fraction, largest = (
            frame.filter(abundance.is_finite())
            .select(fraction=(abundance % 1).max(), largest=abundance.max())
            .collect(engine="streaming")
            .row(0)
        )
        if fraction:
            return False

        from ecosweep.analysis.abundance import MAX_DISTINCT_COUNTS

        if largest and largest > MAX_DISTINCT_COUNTS:
            distinct = frame.select(abundance.unique()).head(MAX_DISTINCT_COUNTS + 1)
            if distinct.collect(engine="streaming").height > MAX_DISTINCT_COUNTS:
                return False
    return True
