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
from ecosweep.report.drawing import STYLE
from ecosweep.report.page import render
from ecosweep.results.formatting import counted
from ecosweep.results.output_files import replacing
from ecosweep.studies.claims import RULES, VERDICTS
from ecosweep.studies.ensemble import Unmeasured
from ecosweep.studies.ledger import Entry, Trial
from ecosweep.studies.protocols import Protocol

_TITLE = "The ledger of published claims"
_INTRODUCTION = (
    "Each claim is tried on our own runs, and its verdict is computed by the rules below. In "
    "parentheses are 95% intervals over whole realisations; a value without one is exact, or was "
    "the same in every realisation."
)
_USAGE = (
    "Name studies to run only those, as in `ecosweep reproduce network`. The runs are kept in "
    "`--store`, so the command resumes, and it takes the same `--workers`, `--scheduler` and "
    "`--cluster` as `ecosweep run`. `--seed` and `--replicates` try the claims on other or more "
    "realisations. A claim about field data needs your own file, with columns of area and richness."
)


@dataclass(frozen=True)
class Ledger:
    studies: Sequence[tuple[Trial, list[Entry]]]
    command: str
    """The one that makes it again."""

    def plain(self) -> dict[str, Any]:
        return {"command": self.command, "studies": [_plain(*study) for study in self.studies]}

    def page(self) -> str:
        opening: list[Block] = [
            Text(_INTRODUCTION),
            TableBlock(self._tally(), "Claims by verdict."),
        ]
        sections = [Section("Verdicts", [*opening, *map(Text, RULES), Code(self.command)])]
        with matplotlib.rc_context(STYLE):
            sections += [_section(trial, entries) for trial, entries in self.studies]
        return render(_TITLE, "What holds in our runs, and what does not", sections)

    def markdown(self) -> str:
        parts = [
            f"# {_TITLE}",
            f"{_INTRODUCTION} This file is generated, along with a page that redraws the "
            "papers' figures, by:",
            f"```sh\n{self.command} --markdown docs/ledger.md\n```",
            markdown_table(self._tally()),
            _USAGE,
            "## Rules",
            "\n".join(f"- {rule}" for rule in RULES),
        ]
        for trial, entries in self.studies:
            parts += [f"## {trial.study.title} (`{trial.study.name}`)", trial.study.paper]
            parts += [f"> {caveat}" for caveat in caveats_of(trial.protocols.values())]
            parts += map(markdown_table, [_claims(entries, "\n"), _protocols(trial)])
        return "\n\n".join(parts) + "\n"

    def _tally(self) -> pl.DataFrame:
        rows = []
        for trial, entries in self.studies:
            counts = Counter(entry.verdict for entry in entries)
            rows.append([trial.study.name, *(counts[verdict] for verdict in VERDICTS)])
        return pl.DataFrame(rows, ["study", *VERDICTS], orient="row")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def caveats_of(protocols: Iterable[Protocol]) -> Iterator[str]:
    """Each once, with the protocols that it bears on unless that is all of them."""
    caveats = {protocol.name: protocol.spec(1, 0).caveats() for protocol in protocols}
    for caveat in dict.fromkeys(caveat for own in caveats.values() for caveat in own):
        names = [name for name, own in caveats.items() if caveat in own]
        yield caveat if len(names) == len(caveats) else f"In {', '.join(names)}: {caveat}"


def verdict_text(entry: Entry) -> str:
    return entry.verdict + " (borderline)" * entry.borderline


def _method(entry: Entry) -> str:
    runs = f"Runs: {', '.join(entry.protocols)}." if entry.protocols else ""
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


def _protocols(trial: Trial) -> pl.DataFrame:
    rows = [[name, trial.count(name), p.describe()] for name, p in trial.protocols.items()]
    columns = ["runs", "replicates", "settings; the rest are the model's defaults"]
    return pl.DataFrame(rows, columns, orient="row")


def _section(trial: Trial, entries: Sequence[Entry]) -> Section:
    claims = _claims(entries, "; ")
    blocks: list[Block] = [
        Text(trial.study.paper),
        *map(WarningBlock, caveats_of(trial.protocols.values())),
    ]
    for verdict in VERDICTS:
        own = claims.filter([entry.verdict == verdict for entry in entries])
        if own.height:
            claim = pl.format("{}. Paper: {}.", "claim", "paper").alias("claim")
            table = own.select(claim, "ours", "verdict")
            blocks.append(TableBlock(table, f"{counted(own.height, 'claim')} {verdict}."))
    for drawing in trial.study.drawings:
        try:
            blocks.extend(drawing(trial))
        except (Unmeasured, DataError) as reason:
            blocks.append(WarningBlock(f"Some figures were not drawn. {reason}"))
    blocks.append(TableBlock(claims.select("claim", "method"), "How each was measured."))
    return Section(trial.study.title, [*blocks, TableBlock(_protocols(trial), "The runs.")])


def markdown_table(frame: pl.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        escapes = str.maketrans({"|": r"\|", "*": r"\*", "<": "&lt;", "\n": "<br>"})
        return "| " + " | ".join(str(cell).translate(escapes) for cell in cells) + " |"

    return "\n".join(map(line, [frame.columns, ["---"] * frame.width, *frame.iter_rows()]))


def _plain(trial: Trial, entries: Sequence[Entry]) -> dict[str, Any]:
    protocols = {
        name: protocol.settings | {"replicates": trial.count(name)}
        for name, protocol in trial.protocols.items()
    }
    return {
        "study": trial.study.name,
        "paper": trial.study.paper,
        "caveats": list(caveats_of(trial.protocols.values())),
        "claims": [_plain_entry(entry) for entry in entries],
        "protocols": protocols,
    }


def _plain_entry(entry: Entry) -> dict[str, Any]:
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
        "protocols": entry.protocols,
        "findings": findings,
    }
