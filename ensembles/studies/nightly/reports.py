"""A night as rows of text, as JUnit XML and as a page."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ecosweep.analysis.common.formatting import counted, duration
from ecosweep.analysis.common.plotting import COLOURS
from ecosweep.frames.output_files import replacing, write_text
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
from ecosweep.report.page import render
from ecosweep.studies.estimates import Estimate
from ecosweep.studies.experiments import caveats_of
from ecosweep.studies.nightly import claims, records
from ecosweep.studies.nightly.checks import MODELS
from ecosweep.studies.nightly.night import all_experiments
from ecosweep.studies.nightly.records import Baseline, Night, Outcome, Reading

JSON = "nightly.json"
JUNIT = "nightly.xml"
PAGE = "nightly.html"
HEADER = ["check", "value", "± error", "expected", "band", "detects", "status"]
_NIGHTS_DRAWN = 120
_MAX_WARNINGS = 10
_HALF_BAND = 0.34
"""As a share of a row's height."""
_COLOURS = {"passed": COLOURS[0], "unconfirmed": COLOURS[4], "regression": COLOURS[1], "error": "k"}


def replay_command(night: Night) -> str:
    models = _models(night)
    chosen = "" if set(MODELS) <= set(models) else "".join(f" --model {name}" for name in models)
    quick = " --quick" if night.quick else ""
    return f"ecosweep nightly{quick} --seed {night.seed}{chosen}"


def _models(night: Night) -> list[str]:
    return list(dict.fromkeys(outcome.name.partition(".")[0] for outcome in night.checks))


def summary(night: Night) -> str:
    counts = Counter(outcome.status for outcome in night.checks)
    return (
        f"{'Passed' if night.passed else 'FAILED'}: {counted(len(night.checks), 'check')}, "
        f"{counted(counts['regression'], 'regression')}, {counts['error']} that could not run, "
        f"{counted(counts['unconfirmed'], 'unconfirmed alarm')}, in {duration(night.seconds)}."
    )


def row(outcome: Outcome) -> list[str]:
    reading = outcome.reading
    shown = _precision(outcome).shown
    measured = (reading.value, reading.standard_error) if reading else (None, None)
    numbers = [*measured, outcome.expected, outcome.band, outcome.detectable_shift]
    return [outcome.name, *("–" if n is None else shown(n) for n in numbers), outcome.status]


def explanation(outcome: Outcome) -> str:
    """Why a check did not simply pass."""
    if outcome.error or not (outcome.reading and outcome.confirmation):
        return outcome.error
    shown = _precision(outcome).shown

    def told(reading: Reading) -> str:
        return f"{shown(reading.value)} ({reading.score:+,.1f} standard errors)"

    return (
        f"Expected {shown(outcome.expected or 0)} ± {shown(outcome.band or 0)}; measured "
        f"{told(outcome.reading)}, and on fresh seeds {told(outcome.confirmation)}."
    )


def _precision(outcome: Outcome) -> Estimate:
    return Estimate(0, (outcome.band or 0) / 4)


def write_reports(folder: Path, nights: Sequence[Night], baseline: Baseline) -> None:
    """The last of `nights` is tonight."""
    records.write(folder / JSON, nights[-1])
    with replacing(folder / JUNIT) as draft:
        _junit(nights[-1]).write(draft, encoding="utf-8", xml_declaration=True)
    sections = list(_sections(nights, baseline))
    write_text(folder / PAGE, render("Nightly checks", summary(nights[-1]), sections))


def _junit(night: Night) -> "ElementTree.ElementTree[ElementTree.Element]":
    counts = Counter(outcome.status for outcome in night.checks)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name="ecosweep nightly",
        tests=str(len(night.checks)),
        failures=str(counts["regression"]),
        errors=str(counts["error"]),
        time=str(night.seconds),
        timestamp=night.date.isoformat(timespec="seconds"),
    )
    properties = ElementTree.SubElement(suite, "properties")
    ElementTree.SubElement(properties, "property", name="replay", value=replay_command(night))
    for outcome in night.checks:
        model, _, name = outcome.name.partition(".")
        case = ElementTree.SubElement(suite, "testcase", classname=model, name=name)
        if outcome.failed:
            message = re.sub(r"[\x00-\x1f]", " ", explanation(outcome))  # XML forbids most of them
            kind = "failure" if outcome.status == "regression" else "error"
            ElementTree.SubElement(case, kind, message=message)
        facts = (f"{name}: {cell}" for name, cell in zip(HEADER, row(outcome), strict=True))
        ElementTree.SubElement(case, "system-out").text = "; ".join(facts)
    ElementTree.indent(root)
    return ElementTree.ElementTree(root)


def _sections(nights: Sequence[Night], baseline: Baseline) -> Iterator[Section]:
    night = nights[-1]
    drawn = nights[-_NIGHTS_DRAWN:]
    troubled = [outcome for outcome in night.checks if outcome.status != "passed"]
    troubled.sort(key=lambda outcome: (not outcome.failed, -abs(_position(outcome) or 0)))
    blocks: list[Block] = [
        WarningBlock(f"{o.name}, {o.status}: {explanation(o)}") for o in troubled[:_MAX_WARNINGS]
    ]
    if more := len(troubled[_MAX_WARNINGS:]):
        blocks.append(
            Text(f"The tables below have {counted(more, 'more check')} that did not pass.")
        )
    by_model = {
        model: [outcome for outcome in night.checks if outcome.name.startswith(f"{model}.")]
        for model in _models(night)
    }
    counts = [
        [model, *(sum(o.status == status for o in own) for status in _COLOURS)]
        for model, own in by_model.items()
    ]
    blocks += [
        TableBlock(
            pl.DataFrame(counts, ["model", *_COLOURS], orient="row"),
            "The number of checks with each status. A value outside its band raises an alarm. That "
            "is a regression if fresh seeds repeat it, and is otherwise unconfirmed. An error is "
            "a check that could not run.",
        ),
        Text(f"Run on {night.date:%Y-%m-%d at %H:%M} UTC. To replay it:"),
        Code(replay_command(night)),
    ]
    yield Section("Tonight", blocks)
    for model, own in by_model.items():
        yield _claims_section(own) if model == claims.NAME else _model_section(model, own, drawn)
    log = [[f"{u.date:%Y-%m-%d}", ", ".join(u.models), u.reason] for u in baseline.updates]
    updates = pl.DataFrame(log, ["date", "models", "reason"], orient="row")
    caption = "Each time that the baseline was measured."
    yield Section("Baseline", [TableBlock(updates, caption)], folded=True)


def _model_section(model: str, outcomes: Sequence[Outcome], nights: Sequence[Night]) -> Section:
    rows = [[_short(o), *row(o)[1:], o.meaning.replace("`", "")] for o in outcomes]
    numbers = TableBlock(
        pl.DataFrame(rows, [*HEADER, "measures"], orient="row"),
        "A value further than “band” from the expected one raises an alarm. “Detects” is the size "
        "of shift that would raise an alarm on nine nights out of ten.",
    )
    used = [each for each in all_experiments().values() if each.model == model]
    settings = [Text(f"{each.name}: {each.describe()}.") for each in used]
    return Section(
        model,
        [
            _history(outcomes, nights),
            Details("Tonight's numbers", [numbers]),
            *([Details("The experiments", settings)] if settings else []),
            *map(WarningBlock, caveats_of(used)),
        ],
    )


def _claims_section(outcomes: Sequence[Outcome]) -> Section:
    rows = [[_short(o), o.meaning, o.status, o.error] for o in outcomes]
    table = pl.DataFrame(rows, ["check", "claim", "status", "error"], orient="row")
    caption = "A claim passes if it can be computed and drawn, whatever its verdict."
    return Section(claims.NAME, [TableBlock(table, caption)], folded=True)


def _short(outcome: Outcome) -> str:
    return outcome.name.partition(".")[2]


def _position(outcome: Outcome) -> float | None:
    """Where a value lies: 0 is as expected, and ±1 are the edges of the band."""
    reading = outcome.reading
    if reading is None or outcome.expected is None or not outcome.band:
        return None
    return (reading.value - outcome.expected) / outcome.band


def _marker(position: float | None) -> str:
    if position is None:
        return "x"
    if abs(position) <= 1:
        return "o"
    return "^" if position > 0 else "v"


def _history(tonight: Sequence[Outcome], nights: Sequence[Night]) -> FigureBlock:
    """A row for each check, in which the nights run from left to right."""
    rows = {outcome.name: place for place, outcome in enumerate(tonight)}
    height = 0.3 * len(rows) + 0.4
    figure = Figure(figsize=(8.0, height))
    axes = figure.add_axes((0.33, 0.35 / height, 0.64, 1 - 0.4 / height))
    axes.barh(range(len(rows)), len(nights), 2 * _HALF_BAND, -0.5, color="0.9")
    axes.hlines(range(len(rows)), -0.5, len(nights) - 0.5, color="0.6", linewidth=0.5)
    marks = defaultdict(list)
    numbers = []
    for x, night in enumerate(nights):
        for outcome in (outcome for outcome in night.checks if outcome.name in rows):
            position = _position(outcome)
            y = rows[outcome.name] - _HALF_BAND * np.clip(position or 0, -1.2, 1.2)
            marks[_marker(position), _COLOURS[outcome.status]].append((x, y))
            value = outcome.reading and outcome.reading.value
            numbers.append((outcome.name, night.date, value, outcome.expected, outcome.band))
    for (marker, colour), points in marks.items():
        size = 3 if marker == "o" else 6
        axes.plot(*np.transpose(points), marker, color=colour, markersize=size)
    ticks = MaxNLocator(6, integer=True, min_n_ticks=1).tick_values(0, len(nights))
    places = [int(tick) for tick in ticks if 0 <= tick < len(nights)]
    axes.set_xticks(places, [f"{nights[place].date:%d %b}" for place in places])
    axes.set_yticks(range(len(rows)), map(_short, tonight))
    for label, outcome in zip(axes.get_yticklabels(), tonight, strict=True):
        if outcome.status != "passed":
            label.set(color=_COLOURS[outcome.status], fontweight="bold")
    axes.set(xlim=(-0.5, len(nights) - 0.5), ylim=(len(rows) - 0.4, -0.6))
    axes.tick_params(labelsize="small", left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    columns = ["check", "date", "value", "expected", "band"]
    return FigureBlock(
        figure,
        "Each night's value within its band, which is grey. A triangle is a value beyond the band: "
        "red if fresh seeds repeated it, and orange if not. A cross is a check that could not run.",
        pl.DataFrame(numbers, columns, orient="row", infer_schema_length=None),
    )
