"""The section on scalar outputs: a figure of each, in the layout of the design, and a table."""

from collections.abc import Iterator

import polars as pl

from ecosweep.analysis.common.formatting import cell, estimate, listed
from ecosweep.analysis.sweeps import INTERVALS
from ecosweep.figures.layout import Layout, choose_layout
from ecosweep.figures.plots import Predictions, SweepPlot
from ecosweep.frames.sweep import Sweep, free_name
from ecosweep.report.blocks import (
    Block,
    Details,
    FigureBlock,
    Section,
    TableBlock,
    Text,
    WarningBlock,
)
from ecosweep.report.evidence import LEVEL
from ecosweep.report.findings import describe, strongest_first
from ecosweep.report.page import MAX_ROWS
from ecosweep.report.view import Point, View

_MAX_OPEN = 5
"""A model's first outputs matter most. Later ones, such as an engine's counters, are folded."""
_MAX_DRAWN = 12
_MAX_LISTED = 40
_MAX_TEXT_VALUES = 30
_INTERVALS = f"{INTERVALS} For a boolean they are Wilson's intervals of its probability."


def output_sections(
    sweep: Sweep, views: list[View], chosen: list[str], x: str | None, y: str | None
) -> tuple[list[Section], list[Text]]:
    """The section, and sentences on further outputs, for an opening that has room for them.

    `chosen`, `x` and `y` are what the user asked for, if anything.
    """
    names = chosen or _shared_first(sweep, views)
    if not names or sweep.runs.is_empty():
        return [], []
    drawable = chosen or [name for name in names if _worth_drawing(sweep, name)]
    layouts = {
        name: choose_layout(sweep.having(name), text=sweep.is_text(name), x=x, y=y)
        for name in drawable[: len(chosen) or _MAX_DRAWN] or names[:1]
    }

    headline = next(iter(layouts))
    single = sweep.points.height == 1
    opened = chosen or [name for name in layouts if name in (headline, *names[:_MAX_OPEN])]
    saltelli = "block" in sweep.labels and not sweep.store
    priority = 10 if single else 30
    if x or y or (chosen and not saltelli):
        priority = 60
    figures = {
        name: [*_figures(layout, name, views, priority if name == headline else 0, name in opened)]
        for name, layout in layouts.items()
        if name == headline or chosen or not single
    }
    blocks: list[Block] = [b for name in opened for b in figures.pop(name, [])]
    if single:
        blocks += _tables_of_one_point(sweep, names, len(chosen) or _MAX_OPEN)
    else:
        if figures:
            others = [block for own in figures.values() for block in own]
            blocks.append(Details(f"Other outputs: {listed(figures, 12)}", others))
        blocks.append(Details("The numbers at each point", [*_tables(sweep, names, [*layouts])]))
    brief = not views[0].model.declared and len(layouts[headline].parameters) < 2
    described = opened[:3] if brief else [headline]
    level = LEVEL / len(described)
    first, *further = (describe(sweep.having(n), layouts[n], n, level) for n in described)
    findings: list[Text | WarningBlock] = [*map(Text, first)]
    findings += [WarningBlock(note) for n in opened[:3] for note in sweep.having(n).notes(n)]
    section = Section("Outputs" if single else "Across the sweep", blocks, findings)
    return [section], [Text(sentences[0]) for sentences in further]


def _shared_first(sweep: Sweep, views: list[View]) -> list[str]:
    shared = set.intersection(*(set(view.outputs) for view in views))
    return sorted(sweep.outputs, key=lambda name: name not in shared)


def _worth_drawing(sweep: Sweep, name: str) -> bool:
    values = sweep.runs[name].drop_nulls()
    values = values.filter(values.is_finite()) if values.dtype.is_float() else values
    return 1 < values.n_unique() <= (_MAX_TEXT_VALUES if sweep.is_text(name) else len(values))


def _figures(
    layout: Layout, name: str, views: list[View], priority: int, visible: bool
) -> Iterator[FigureBlock]:
    layouts = [layout]
    if priority and layout.kind == "scatter" and layout.along[1:]:
        first, second = strongest_first(layout, name)[:2]
        layouts.append(choose_layout(layout.sweep, x=first, y=second))
    for each in layouts:
        plot = SweepPlot(each, name, _predictions(views, layout.sweep, name))
        figure = plot.figure()
        narrow = plot.figure(narrow=True) if visible and figure.get_figwidth() > 7 else None
        caption = " ".join(
            filter(None, [plot.caption, _meaning(views, name), *layout.sweep.notes(name)])
        )
        yield FigureBlock(figure, caption, plot.numbers, priority if each is layout else 0, narrow)


def _predictions(views: list[View], sweep: Sweep, name: str) -> Predictions | None:
    if sweep.store or views[1:] or not views[0].model.declared:
        return None
    return lambda point: Point(point, views[0]).guidance.predictions.get(name)


def _meaning(views: list[View], name: str) -> str:
    runs = views[0].model.declared.get("runs")
    column = runs.columns.get(name) if runs and len(views) == 1 else None
    return f"{name}: {column.meaning.rstrip('.')}." if column else ""


def _tables_of_one_point(sweep: Sweep, names: list[str], count: int) -> Iterator[Block]:
    def table(part: list[str]) -> TableBlock:
        found = pl.concat(_rows_of(sweep, name) for name in part[:MAX_ROWS])
        caption = f"The mean of each scalar output. {_INTERVALS}"
        if len(part) > MAX_ROWS:
            caption += f" {len(part) - MAX_ROWS:,} more outputs are not shown."
        return TableBlock(found, caption)

    yield table(names[:count])
    if names[count:]:
        yield Details(f"Other outputs: {listed(names[count:], 12)}", [table(names[count:])])


def _rows_of(sweep: Sweep, name: str) -> pl.DataFrame:
    found = sweep.statistics(name)
    output = pl.lit(name)
    if sweep.is_text(name):
        found = found.sort("mean", descending=True, maintain_order=True).head(8)
        found = found.with_columns(sd=pl.lit(None, pl.Float64))
        output = pl.lit(f"share with {name} = ") + pl.col("value").str.slice(0, 300)
    statistics = pl.col("mean", "low", "high", "sd")
    counts = {"runs": "n", "missing": "n_missing"}
    if sweep.failures.height:
        counts["failed"] = "n_failed"
    return found.select(output.alias("output"), statistics, **counts)


def _tables(sweep: Sweep, names: list[str], drawn: list[str]) -> Iterator[Block]:
    if undrawn := [name for name in names if name not in drawn]:
        yield Text(
            f"Not drawn: {listed(undrawn, 20)}. An output is left out if it never changes, if it "
            f"is text with very many values, or after the first {_MAX_DRAWN}. "
            "Choose it with --outputs."
        )
    first = sweep.only(sweep.points.head(MAX_ROWS))
    labels = [name for name in first.points.columns if name not in sweep.of_store]
    runs = first.runs["point"].value_counts(name="runs")
    table = first.points[["point"]].join(runs, "point", "left", maintain_order="left").fill_null(0)
    table = first.labelled(table.drop("runs"), labels).hstack(
        [table["runs"].alias(free_name("runs", [*labels, *names]))]
        + [_cells(first, name) for name in names[:_MAX_LISTED]]
    )
    caption = f"The mean of each output, or the commonest value of text. {_INTERVALS}"
    if sweep.points.height > MAX_ROWS or len(names) > _MAX_LISTED:
        caption += (
            f" Only the first {MAX_ROWS} points and {_MAX_LISTED} outputs are listed; "
            "results.summary(output) gives them all."
        )
    yield TableBlock(table, caption)


def _cells(sweep: Sweep, name: str) -> pl.Series:
    found = sweep.statistics(name)
    found = found.sort("point", "mean", descending=[False, True], maintain_order=True)
    texts = []
    for row in found.unique("point", keep="first", maintain_order=True).iter_rows(named=True):
        text = estimate(row["mean"], row["low"], row["high"])
        if row["mean"] is not None and row.get("value") is not None:
            text = f"{cell(row['value'])[:300]} ({row['mean']:.0%})"
        lost = [f"{row[f'n_{why}']:,} {why}" for why in ("missing", "failed") if row[f"n_{why}"]]
        texts.append(", ".join([text, *lost]))
    return pl.Series(name, texts, pl.String)
