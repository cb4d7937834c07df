"""Sobol's indices of each output, from a Saltelli design."""

from collections.abc import Iterator

from ecosweep import analysis
from ecosweep.analysis.common.formatting import listed
from ecosweep.analysis.common.plotting import new_axes
from ecosweep.analysis.sweeps import Sensitivity
from ecosweep.figures.layout import spread
from ecosweep.report.blocks import (
    Block,
    FigureBlock,
    Section,
    TableBlock,
    Text,
    WarningBlock,
    stacked,
)
from ecosweep.report.view import MAX_SHOWN, View

POSITION = 1
TITLE = "Which parameters matter"
_MAX_OUTPUTS = 4
_MEANING = (
    "A first-order index is the share of the variance of the mean output that one parameter "
    "explains alone, and the total index adds its interactions with the others. Intervals are "
    "95%, from resampling whole draws."
)


def sections(view: View) -> Iterator[Section]:
    every = view.sweep.runs  # the indices have their own count of the runs that failed
    if "block" not in view.sweep.labels or not view.scalars or every.is_empty():
        return
    if not view.sweep.independent and every["replicate"].n_unique() > 1:
        raise analysis.DataError(
            "With common_random_numbers, noise cannot be told from the effects of the parameters."
        )
    crossed = [name for name in view.swept if name not in view.sweep.sampled]
    parts = every.sort(crossed).partition_by(crossed) if crossed else [every]
    designs = {view.label({name: runs[name][0] for name in crossed}): runs for runs in parts}
    if _cut_short(view, crossed):
        text = "Sensitivity indices need the whole sample, and --where has chosen part of it."
        yield Section(TITLE, [Text(text)])
        return
    outputs = [name for name in view.scalars if every[name].n_unique() > 1]
    chosen = [(o, label) for o in outputs[:_MAX_OUTPUTS] for label in spread([*designs], MAX_SHOWN)]
    figures: list[Block] = []
    findings: list[Text | WarningBlock] = []
    tables = {}
    for output, label in chosen[:MAX_SHOWN]:
        name = f"{output} at {label}" if label else output
        try:
            runs = designs[label][["block", "draw", "replicate", output]]
            result = analysis.sensitivity(runs, value=output, failed=view.sweep.failed)
        except analysis.DataError as error:
            findings.append(WarningBlock(f"There are no sensitivity indices for {name}. {error}"))
            continue
        notes = [n for n in result.notes if not _needless(view, n)]
        if (output, label) == chosen[0]:
            findings += [*map(Text, _sentences(result, name)), *map(WarningBlock, notes)]
        if result.reason:
            figures.append(Text(f"There are no indices for {name}: {result.reason}."))
            continue
        table = tables[name] = result.to_polars()
        figure, axes = new_axes(5.6, max(3.6, 1.2 + 0.42 * table.height))
        result.plot(axes)
        is_main = (output, label) == chosen[0]
        sentences = [f"Sensitivity of {name}, from {result.n:,} draws."]
        sentences += [_MEANING] if is_main else notes
        figures.append(FigureBlock(figure, " ".join(sentences), table, 50 if is_main else 0))
    if tables:
        figures.append(
            TableBlock(stacked(tables, "output"), f"Sobol's indices. {_MEANING}", headline=True)
        )
    if len(outputs) * len(designs) > len(chosen[:MAX_SHOWN]):
        figures.append(Text("Not every case is shown. Choose others with --outputs and --where."))
    yield Section(TITLE, figures, findings)


def _cut_short(view: View, crossed: list[str]) -> bool:
    every = view.reader.points
    chosen = view.sweep.points
    if crossed:
        every = every.join(chosen[crossed].unique(), crossed, "semi", nulls_equal=True)
    return chosen.height < every.height


def _needless(view: View, note: str) -> bool:
    return view.manifest.request.deterministic and "one replicate" in note


def _sentences(result: Sensitivity, name: str) -> Iterator[str]:
    if result.reason:
        yield f"There are no sensitivity indices for {name}: {result.reason}."
        return
    first, *rest = result.to_polars().sort("total", descending=True).to_dicts()
    rivals = [row for row in rest if row["total_high"] >= first["total"]]
    leaders = [f"{r['parameter']} ({_index(r)})" for r in [first, *rivals] if r["total_low"] > 0]
    if leaders:
        yield f"{name} depends most on {listed(leaders, 4)}."
    else:
        yield f"These draws are too few to tell which parameters {name} depends on."
    if slight := [row["parameter"] for row in rest if row["total_high"] < 0.05]:
        yield f"The total index of {listed(slight)} is below 0.05."
    if result.noise_share:
        yield f"Chance accounts for {result.noise_share:.1%} of the variance among runs."


def _index(row: dict[str, float]) -> str:
    return (
        f"total index {row['total']:z.2f}, from {row['total_low']:z.2f} to {row['total_high']:z.2f}"
    )
