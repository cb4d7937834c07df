"""The report on one store or several: what was found, then the sections."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import matplotlib

from ecosweep.analysis.common.formatting import counted, listed
from ecosweep.analysis.common.incomplete import Failed
from ecosweep.analysis.common.inputs import as_list
from ecosweep.analysis.common.plotting import STYLE
from ecosweep.figures.layout import choose_layout
from ecosweep.frames.combined import Reader
from ecosweep.frames.conditions import Where, conditions, described
from ecosweep.frames.sweep import Sweep
from ecosweep.report.blocks import (
    Block,
    Code,
    Details,
    FigureBlock,
    Section,
    TableBlock,
    Text,
    WarningBlock,
)
from ecosweep.report.outputs import output_sections
from ecosweep.report.page import render
from ecosweep.report.pooled import pooled_view
from ecosweep.report.sections import build_sections, chosen_sections
from ecosweep.report.view import View

_MAX_FINDINGS = 4
_MAX_OPEN_ROWS = 12
_OF_ONE_STORE = ("overview", "repeat")


def build_report(
    reader: Reader,
    *,
    outputs: str | Sequence[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    where: Where = None,
    failed: Failed = "withhold",
    sections: str | Sequence[str] | None = None,
) -> tuple[str, list[Section]]:
    """The page, and its sections with the opening first."""
    sweep = reader.sweep.where(where).handling(failed)
    chosen = [sweep.output(name) for name in dict.fromkeys(as_list(outputs))]
    choose_layout(sweep, x=x, y=y)  # refuses bad axes before any slow fit
    wanted = chosen_sections(sections)
    views = dict(_views(reader, sweep, chosen))
    pool = pooled_view(reader, sweep, chosen)
    for view in filter(None, [pool, *views.values()]):
        view.brief = not sections
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        apart = [name for name in wanted if pool is None or name in _OF_ONE_STORE]
        own = build_sections(pool, [n for n in wanted if n not in apart]) if pool else []
        own += _side_by_side({name: build_sections(view, apart) for name, view in views.items()})
        shown: list[Section] = []
        spare: list[Text] = []
        if "outputs" in wanted:
            shown, spare = output_sections(sweep, list(views.values()), chosen, x, y)
        built = _with_opening([*shown, *own], spare)
        page = render(
            " vs ".join(views) if sweep.store else reader.model,
            _subtitle(sweep, list(views.values()), where),
            built[1:],
            opening=built[0],
            fold_tables_over=_MAX_OPEN_ROWS,
        )
    return page, built


def _views(reader: Reader, sweep: Sweep, outputs: list[str]) -> Iterator[tuple[str, View]]:
    """Each store that has some of the chosen points."""
    for name, store in reader.stores.items():
        numbers = reader.placed(name, store.points[["point"]])["point"]
        points = store.points.filter(numbers.is_in(sweep.points["point"].implode()))
        if points.height or not store.points.height:
            yield name, View(store, store.sweep.only(points).handling(sweep.failed), outputs)


def _subtitle(sweep: Sweep, views: list[View], where: Where) -> str:
    size = counted(sweep.runs.height, "run")
    if (points := sweep.runs["point"].n_unique()) > 1:
        size += f" at {points:,} points"
    if conditions(where):
        size += f", where {described(where)}"
    if sweep.failures.height:
        size += f", and {sweep.failures.height:,} that failed"
    summary = views[0].manifest.request.summary.rstrip(".") if len(views) == 1 else ""
    brackets = "Parentheses give 95% intervals" if sweep.runs.height > points else ""
    return ". ".join(filter(None, [summary, size, brackets])) + "."


def _with_opening(sections: list[Section], spare: Sequence[Block]) -> list[Section]:
    """Move the findings and the main figure to the front, and put the folded sections last."""

    def priority(section: Section) -> int:
        return max((b.priority for b in section.blocks if isinstance(b, FigureBlock)), default=0)

    first = max(sections, key=priority)
    figures = [b for b in first.blocks if isinstance(b, FigureBlock) and b.priority]
    main = [block for block in figures if block.priority == priority(first)][:1]
    findings = [*first.findings, *(f for s in sections if s is not first for f in s.findings)]
    sentences: list[Block] = [f for f in findings if isinstance(f, Text)]
    del sentences[_MAX_FINDINGS:]
    sentences += spare[: max(0, _MAX_FINDINGS - 1 - len(sentences))]
    # The last sections warn about the whole ensemble, which matters more than any one fit.
    cautions = dict.fromkeys(
        f for section in sections[::-1] for f in section.findings if isinstance(f, WarningBlock)
    )
    rest = [replace(s, blocks=[b for b in s.blocks if b not in main]) for s in sections]
    rest = sorted((section for section in rest if section.blocks), key=lambda s: s.folded)
    has_figures = any(isinstance(b, FigureBlock) for section in sections for b in section.blocks)
    if not sentences and has_figures:
        sentences.append(Text("No result sums up the whole ensemble. See the sections below."))
    elif not sentences:
        sentences.append(Text("There are no results to summarise."))
    return [Section("What was found", [*sentences, *main, *cautions]), *rest]


def _side_by_side(stores: dict[str, list[Section]]) -> list[Section]:
    """Join the stores' sections of one title, with like figures next to each other."""
    if list(stores) == [""]:
        return stores[""]
    titles = [section.title for sections in stores.values() for section in sections]
    joined = []
    for title in reversed(dict.fromkeys(reversed(titles))):
        parts = {name: s for name, own in stores.items() for s in own if s.title == title}
        named = [[_named(name, b) for b in part.blocks] for name, part in parts.items()]
        figures = ([b for b in blocks if isinstance(b, FigureBlock)] for blocks in named)
        blocks: list[Block] = [b for row in itertools.zip_longest(*figures) for b in row if b]
        blocks += [b for own in named for b in own if not isinstance(b, FigureBlock)]
        speakers: dict[Text | WarningBlock, list[str]] = {}
        for name, part in parts.items():
            for finding in part.findings:
                speakers.setdefault(finding, []).append(name)
        findings = [replace(f, text=f"{listed(n, 99)}: {f.text}") for f, n in speakers.items()]
        joined.append(Section(title, blocks, findings, any(s.folded for s in parts.values())))
    return joined


def _named(store: str, block: Block) -> Block:
    match block:
        case FigureBlock():
            block.figure.suptitle(store, parse_math=False, weight="bold")
            return replace(
                block, caption=f"{store}: {block.caption}", priority=min(block.priority, 1)
            )
        case TableBlock():
            return replace(block, caption=f"{store}: {block.caption}", store=store)
        case Details():
            return Details(f"{store}: {block.title}", [_named(store, b) for b in block.blocks])
        case Code():
            return block
    return replace(block, text=f"{store}: {block.text}")
