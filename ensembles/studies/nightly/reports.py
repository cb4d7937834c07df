"""A night as rows of text, as JUnit XML and as a page."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ecosweep.analysis.intervals import Z_95
from ecosweep.report.blocks import Block, Code, FigureBlock, Section, TableBlock, Text, WarningBlock
from ecosweep.report.page import render
from ecosweep.results.formatting import counted, duration
from ecosweep.results.output_files import replacing
from ecosweep.studies.estimates import Estimate
from ecosweep.studies.experiments import read_experiments
from ecosweep.studies.ledger_reports import caveats_of, write_text
from ecosweep.studies.nightly import records
from ecosweep.studies.nightly.checks import MODELS
from ecosweep.studies.nightly.records import Baseline, Night, Outcome, Reading

JSON, JUNIT, PAGE = "nightly.json", "nightly.xml", "nightly.html"
HEADER = ["check", "value", "± error", "expected", "band", "detects", "status"]
_NIGHTS_DRAWN = 120
_COLOURS = {"passed": "#0072b2", "unconfirmed": "#e69f00", "regression": "#d55e00", "error": "k"}


def replay_command(night: Night) -> str:
    models = _models(night)
    chosen = "".join(f" --model {model}" for model in models) * (len(models) < len(MODELS))
    return f"ecosweep nightly{' --quick' * night.quick} --seed {night.seed}{chosen}"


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
    reading, shown = outcome.reading, _precision(outcome).shown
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
    troubled = [outcome for outcome in night.checks if outcome.status != "passed"]
    blocks: list[Block] = [
        WarningBlock(f"{o.name}, {o.status}: {explanation(o)}") for o in troubled
    ]
    blocks += [
        Text(f"Run on {night.date:%Y-%m-%d at %H:%M} UTC. To replay it:"),
        Code(replay_command(night)),
        Text(
            "A value further than “band” from the expected one raises an alarm, which fails the "
            "night if fresh seeds confirm it. “Detects” is the size of shift that would raise an "
            "alarm on nine nights out of ten. The plots show each night's value with its 95% "
            "interval, and that night's band in grey. A cross marks a repeat on fresh seeds, and "
            "a dotted line marks a night with no value."
        ),
    ]
    yield Section("Tonight", blocks)
    experiments = read_experiments("nightly").values()
    for model in _models(night):
        own = [outcome for outcome in night.checks if outcome.name.startswith(f"{model}.")]
        table = pl.DataFrame([row(outcome) for outcome in own], HEADER, orient="row")
        used = [experiment for experiment in experiments if experiment.model == model]
        caption = " ".join(f"{experiment.name}: {experiment.describe()}." for experiment in used)
        blocks = [*map(WarningBlock, caveats_of(used)), TableBlock(table, caption)]
        yield Section(model, [*blocks, *(_history(o, nights[-_NIGHTS_DRAWN:]) for o in own)])
    log = [[f"{u.date:%Y-%m-%d}", ", ".join(u.models), u.reason] for u in baseline.updates]
    updates = pl.DataFrame(log, ["date", "models", "reason"], orient="row")
    yield Section("Baseline", [TableBlock(updates, "Each time that the baseline was measured.")])


def _history(tonight: Outcome, nights: Sequence[Night]) -> FigureBlock:
    past = [(n.date, o) for n in nights for o in n.checks if o.name == tonight.name]
    figure = Figure(figsize=(4.0, 2.3))
    axes = figure.add_axes((0.19, 0.12, 0.77, 0.76))
    banded = [(x, o.expected, o.band) for x, (_, o) in enumerate(past) if o.band is not None]
    if banded:
        x, centre, band = np.array(banded).T
        axes.bar(x, 2 * band, 1, centre - band, color="0.9")
        axes.hlines(centre, x - 0.5, x + 0.5, color="0.5", linewidth=0.8)
    for place, (_, outcome) in enumerate(past):
        colour, reading = _COLOURS[outcome.status], outcome.reading
        if reading is None:
            axes.axvline(place, color=colour, linestyle=":")
            continue
        half = Z_95 * reading.standard_error
        axes.errorbar(place, reading.value, half, fmt="o", color=colour, markersize=3, linewidth=1)
        if outcome.confirmation:
            axes.plot(place, outcome.confirmation.value, "x", color=colour)
    ticks = MaxNLocator(4, integer=True, min_n_ticks=1).tick_values(0, len(past))
    places = [int(tick) for tick in ticks if 0 <= tick < len(past)]
    axes.set_xticks(places, [f"{past[place][0]:%d %b}" for place in places])
    axes.use_sticky_edges = False
    axes.set_xlim(-0.5, len(past) - 0.5)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.tick_params(labelsize="small")
    axes.set_title(tonight.name.partition(".")[2], fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    return FigureBlock(figure, tonight.meaning)
