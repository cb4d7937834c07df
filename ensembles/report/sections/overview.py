"""What was run, and every warning about the ensemble as a whole."""

from collections.abc import Iterator

import polars as pl
import pydantic

from ecosweep.analysis.common.formatting import counted, listed
from ecosweep.frames.checks import identical_replicates
from ecosweep.report.blocks import Block, Section, TableBlock, Text, WarningBlock
from ecosweep.report.view import MAX_SHOWN, Point, View

POSITION = 90
_MAX_WARNINGS = 3


def sections(view: View) -> Iterator[Section]:
    failures = view.sweep.failures.drop("traceback", strict=False)
    blocks: list[Block] = [Text(_summary(view))]
    if failures.height:
        table = view.sweep.labelled(failures, view.sweep.points.columns)
        blocks.append(TableBlock(table, "The runs that failed."))
    raised = sorted(view.manifest.warnings.items(), key=lambda item: -item[1])
    if raised:
        table = pl.DataFrame(raised, ["warning", "runs"], orient="row")
        blocks.append(TableBlock(table, "The warnings that the model raised, in the whole store."))
    warnings = [*_caveats(view), *_incomplete(view), *_raised(raised)]
    yield Section("What was run", blocks, [*map(WarningBlock, warnings)], folded=True)


def _summary(view: View) -> str:
    text = f"{counted(view.sweep.runs.height, 'run')} from seed {view.manifest.identity.seed}"
    if not view.swept:
        return f"{text}."
    sample = view.manifest.identity.sample
    design = f"a {sample['method']} design" if sample else "a sweep"
    points = view.sweep.runs["point"].n_unique()
    text += f", at {counted(points, 'point')} of {design} over {listed(view.swept, 99)}."
    if view.is_sample and view.reader.tables:
        text += " To analyse the tables of single points, choose some, as with --where draw=0."
    elif len(view.numbers) > MAX_SHOWN and view.reader.tables:
        text += (
            f" Sections that analyse each point separately show {MAX_SHOWN}, spread over the "
            "design. Choose others with --where."
        )
    return text


def _caveats(view: View) -> Iterator[str]:
    numbers = view.sweep.points["point"].to_list() if view.model.declared else []
    points = [Point(number, view).varied for number in numbers]
    swept = {name: [point[name] for point in points] for name in view.swept}
    try:
        yield from view.model.caveats(view.fixed, swept)
    except pydantic.ValidationError:
        yield (
            "This version of ecosweep does not accept the stored parameters, so it cannot "
            "give the model's caveats."
        )
    if identical := identical_replicates(view.snapshot):
        yield identical
    if view.manifest.mixes_versions:
        yield "The model's code changed while this store was filled, so it mixes versions."


def _incomplete(view: View) -> Iterator[str]:
    if note := view.sweep.failure_note():
        yield note
    if missing := view.missing_runs:
        yield f"The ensemble is unfinished, with {counted(missing, 'run')} still to compute."


def _raised(raised: list[tuple[str, int]]) -> Iterator[str]:
    for text, count in raised[:_MAX_WARNINGS]:
        yield f"{counted(count, 'run')} raised this warning: {text[:300]}"
    if rest := raised[_MAX_WARNINGS:]:
        yield f"“What was run” lists {counted(len(rest), 'more warning')}."
