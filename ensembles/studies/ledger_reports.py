"""The ledger as a page, as Markdown and as plain data."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import polars as pl

from ecosweep.analysis.errors import DataError
from ecosweep.report.blocks import Block, Code, Section, TableBlock, Text, WarningBlock
from ecosweep.report.page import render
from ecosweep.results.drawing import STYLE
from ecosweep.results.formatting import counted
from ecosweep.results.output_files import replacing
from ecosweep.studies.claims import RULES, VERDICTS
from ecosweep.studies.estimates import EstimateError
from ecosweep.studies.experiments import Experiment
from ecosweep.studies.ledger import Entry, StudyRun

_TITLE = "The ledger of published claims"
_INTRODUCTION = (
    "Each claim is tested on our own runs, and its verdict is computed by the rules "
    "below. Parentheses give 95% confidence intervals, with each realisation as one "
    "sample. A value without an interval is exact, or was the same in every realisation."
)
_USAGE = (
    "Name studies to run only those, as in `ecosweep reproduce network`. The runs are kept in "
    "`--store`, so the command resumes, and it takes the same `--workers`, `--scheduler` and "
    "`--cluster` as `ecosweep run`. `--seed` and `--replicates` try the claims on other or more "
    "realisations. A claim about field data needs your own file, with columns of area and richness."
)


@dataclass(frozen=True)
class Ledger:
    studies: Sequence[tuple[StudyRun, list[Entry]]]
    command: str
    """The one that makes it again."""

    def to_dict(self) -> dict[str, Any]:
        return {"command": self.command, "studies": [_study_dict(*study) for study in self.studies]}

    def page(self) -> str:
        opening: list[Block] = [
            Text(_INTRODUCTION),
            TableBlock(self._verdict_counts(), "Claims by verdict."),
        ]
        sections = [Section("Verdicts", [*opening, *map(Text, RULES), Code(self.command)])]
        with matplotlib.rc_context(STYLE):
            sections += [_section(study_run, entries) for study_run, entries in self.studies]
        return render(_TITLE, "What holds in our runs, and what does not", sections)

    def markdown(self) -> str:
        parts = [
            f"# {_TITLE}",
            f"{_INTRODUCTION} This file is generated, along with a page that redraws the "
            "papers' figures, by:",
            f"```sh\n{self.command} --markdown docs/ledger.md\n```",
            markdown_table(self._verdict_counts()),
            _USAGE,
            "## Rules",
            "\n".join(f"- {rule}" for rule in RULES),
        ]
        for study_run, entries in self.studies:
            parts += [
                f"## {study_run.study.title} (`{study_run.study.name}`)",
                study_run.study.paper,
            ]
            parts += [f"> {caveat}" for caveat in caveats_of(study_run.experiments.values())]
            parts += map(markdown_table, [_claims(entries, "\n"), _experiments(study_run)])
        return "\n\n".join(parts) + "\n"

    def _verdict_counts(self) -> pl.DataFrame:
        rows = []
        for study_run, entries in self.studies:
            counts = Counter(entry.verdict for entry in entries)
            rows.append([study_run.study.name, *(counts[verdict] for verdict in VERDICTS)])
        return pl.DataFrame(rows, ["study", *VERDICTS], orient="row")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def caveats_of(experiments: Iterable[Experiment]) -> Iterator[str]:
    """Each once, with the experiments that it bears on unless that is all of them."""
    caveats = {experiment.name: experiment.spec(1, 0).notes() for experiment in experiments}
    for caveat in dict.fromkeys(caveat for own in caveats.values() for caveat in own):
        names = [name for name, own in caveats.items() if caveat in own]
        yield caveat if len(names) == len(caveats) else f"In {', '.join(names)}: {caveat}"


def verdict_text(entry: Entry) -> str:
    return entry.verdict + " (borderline)" * entry.borderline


def _method(entry: Entry) -> str:
    runs = f"Runs: {', '.join(entry.experiments)}." if entry.experiments else ""
    return " ".join(filter(None, [runs, entry.claim.method, entry.claim.calibrated]))


def _claims(entries: Sequence[Entry], separator: str) -> pl.DataFrame:
    rows = [
        [
            f"{entry.claim.source}. {entry.claim.statement}",
            entry.claim.paper,
            separator.join(filter(None, [*map(str, entry.findings), entry.reason])),
            verdict_text(entry),
            _method(entry),
        ]
        for entry in entries
    ]
    return pl.DataFrame(rows, ["claim", "paper", "ours", "verdict", "method"], orient="row")


def _experiments(study_run: StudyRun) -> pl.DataFrame:
    rows = [
        [name, study_run.count(name), p.describe()] for name, p in study_run.experiments.items()
    ]
    columns = ["runs", "replicates", "settings; the rest are the model's defaults"]
    return pl.DataFrame(rows, columns, orient="row")


def _section(study_run: StudyRun, entries: Sequence[Entry]) -> Section:
    claims = _claims(entries, "; ")
    blocks: list[Block] = [
        Text(study_run.study.paper),
        *map(WarningBlock, caveats_of(study_run.experiments.values())),
    ]
    for verdict in VERDICTS:
        own = claims.filter([entry.verdict == verdict for entry in entries])
        if own.height:
            claim = pl.format("{}. Paper: {}.", "claim", "paper").alias("claim")
            table = own.select(claim, "ours", "verdict")
            blocks.append(TableBlock(table, f"{counted(own.height, 'claim')} {verdict}."))
    for drawing in study_run.study.drawings:
        try:
            blocks.extend(drawing(study_run))
        except (EstimateError, DataError) as reason:
            blocks.append(WarningBlock(f"Some figures were not drawn. {reason}"))
    blocks.append(TableBlock(claims.select("claim", "method"), "How each was measured."))
    return Section(
        study_run.study.title, [*blocks, TableBlock(_experiments(study_run), "The runs.")]
    )


def markdown_table(frame: pl.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        escapes = str.maketrans({"|": r"\|", "*": r"\*", "<": "&lt;", "\n": "<br>"})
        return "| " + " | ".join(str(cell).translate(escapes) for cell in cells) + " |"

    return "\n".join(map(line, [frame.columns, ["---"] * frame.width, *frame.iter_rows()]))


def _study_dict(study_run: StudyRun, entries: Sequence[Entry]) -> dict[str, Any]:
    experiments = {
        name: experiment.settings | {"replicates": study_run.count(name)}
        for name, experiment in study_run.experiments.items()
    }
    return {
        "study": study_run.study.name,
        "paper": study_run.study.paper,
        "caveats": list(caveats_of(study_run.experiments.values())),
        "claims": [_entry_dict(entry) for entry in entries],
        "protocols": experiments,
    }


def _entry_dict(entry: Entry) -> dict[str, Any]:
    findings = [
        {
            "label": finding.label,
            "value": finding.estimate.value,
            "standard_error": finding.estimate.error,
            "interval": finding.estimate.interval,
            "test": finding.test and finding.test.text,
            "holds": finding.test and not finding.fails,
        }
        for finding in entry.findings
    ]
    texts = (field.name for field in dataclasses.fields(entry.claim) if field.name != "measure")
    return {name: getattr(entry.claim, name) for name in texts} | {
        "verdict": entry.verdict,
        "borderline": entry.borderline,
        "reason": entry.reason,
        "protocols": entry.experiments,
        "findings": findings,
    }
