"""The ledger as a page, as Markdown and as plain data."""

import base64
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import matplotlib

import ecosweep
from ecosweep.analysis.common.formatting import listed
from ecosweep.analysis.common.plotting import STYLE
from ecosweep.frames.output_files import write_text
from ecosweep.report import page
from ecosweep.studies.experiments import caveats_of
from ecosweep.studies.ledger.claims import RULES, VERDICTS, Finding
from ecosweep.studies.ledger.ledger import Entry, StudyRun
from ecosweep.studies.ledger.papers import read_summary

_ESCAPES = str.maketrans({"|": r"\|", "*": r"\*", "<": "&lt;", "\n": "<br>"})
_MARKS = {"fails": " ✗", "too close to call": " ?"}
_TEXTS = {
    "title": "The ledger of published claims",
    "introduction": "We test each paper's claims on our own runs of its model, and compute each "
    "verdict by fixed rules. A claim that fails here may reflect a detail that the paper omits, "
    "or a mistake of ours, and need not be a mistake in the paper.",
    "intervals": "Parentheses give 95% confidence intervals, with each realisation as one sample. "
    "A value without an interval is exact, or was the same in every realisation. Each test is in "
    "square brackets. ✗ marks a value that fails it, and ? one that is too close to call.",
    "rules": RULES,
}


class Image(NamedTuple):
    name: str
    caption: str
    address: str
    """The SVG, as a data URL."""


@dataclass(frozen=True)
class StudyReport:
    """One study's entries, with all that is shown beside them."""

    run: StudyRun
    entries: Sequence[Entry]

    @property
    def summary(self) -> str:
        """The written paragraph, and where these verdicts differ from those that it describes."""
        text, verdicts = read_summary(self.run.study.name)
        others = [
            f'"{entry.claim.statement}" is {entry.verdict}'
            for entry in self.entries
            if entry.verdict != verdicts.get(entry.claim.key)
        ]
        warning = " That paragraph describes the ledger in the manual, from which this one differs"
        return f"{text}{warning}: {'; '.join(others)}." if others else text

    @property
    def counts(self) -> list[int]:
        counts = Counter(entry.verdict for entry in self.entries)
        return [counts[verdict] for verdict in VERDICTS]

    @cached_property
    def caveats(self) -> list[str]:
        return list(caveats_of(self.run.experiments.values()))

    @cached_property
    def images(self) -> dict[str, list[Image]]:
        """By claim. Only a claim that could be tried has any."""
        with matplotlib.rc_context(STYLE):
            return {entry.claim.key: list(self._draw(entry)) for entry in self.entries}

    def _draw(self, entry: Entry) -> Iterator[Image]:
        for number, drawing in enumerate(entry.claim.figures if entry.trials else (), 1):
            block = drawing(self.run)
            name = f"{self.run.study.name}-{entry.claim.key}-{number}.svg"
            yield Image(name, block.caption, page.svg_address(block.figure))


@dataclass(frozen=True)
class Ledger:
    studies: Sequence[StudyReport]
    command: str
    """The one that makes it again."""

    def to_dict(self) -> dict[str, Any]:
        return {"command": self.command, "studies": [_study_dict(study) for study in self.studies]}

    def page(self) -> str:
        return self._render("ledger.html")

    def write_markdown(self, path: Path) -> None:
        """The summary, and a folder beside it. Figures of a user's field data are left out."""
        folder = page_folder(path)
        for study in self.studies:
            images = {
                entry.claim.key: study.images[entry.claim.key]
                for entry in study.entries
                if not entry.uses_field_data
            }
            for image in (image for own in images.values() for image in own):
                svg = base64.b64decode(image.address.partition(",")[2]).decode()
                write_text(folder / "figures" / image.name, svg)
            text = self._render("study.md", study=study, images=images, summary=quote(path.name))
            write_text(folder / f"{study.run.study.name}.md", text)
        write_text(path, self._render("ledger.md", folder=quote(folder.name)))

    def _render(self, template: str, **values: Any) -> str:
        templates = page.templates_in(Path(__file__).parent / "templates")
        templates.filters["md"] = escaped
        values |= {helper.__name__: helper for helper in (verdict_text, method_text, evidence_rows)}
        return templates.get_template(f"{template}.jinja").render(
            _TEXTS | values, ledger=self, verdicts=VERDICTS, version=ecosweep.__version__
        )


def escaped(text: object) -> str:
    """For a cell of a Markdown table."""
    return str(text).translate(_ESCAPES)


def page_folder(markdown: Path) -> Path:
    """Where the papers' own pages go."""
    return markdown.with_suffix("")


def verdict_text(entry: Entry) -> str:
    if entry.borderline:
        return f"{entry.verdict}, too close to call"
    if entry.decided_by:
        return f"{entry.verdict}, decided by {listed(entry.decided_by, 99)}"
    return entry.verdict


def method_text(entry: Entry) -> str:
    runs = f"Runs: {', '.join(entry.experiments)}." if entry.experiments else ""
    return " ".join(filter(None, [entry.reason, entry.claim.method, entry.claim.calibrated, runs]))


def evidence_rows(entry: Entry) -> list[list[str]]:
    """A header and a row for each trial, or the transpose if that makes a narrower table."""

    def heading(finding: Finding) -> str:
        return finding.label + (f" [{finding.test.text}]" if finding.test else "")

    names = [choice.name for choice in entry.claim.choices]
    headings = list(dict.fromkeys(heading(f) for trial in entry.trials for f in trial.findings))
    rows = [[*names, *headings, "result"]]
    for trial in entry.trials:
        cells = {
            heading(f): f"{f.estimate}{_MARKS.get(f.result or '', '')}" for f in trial.findings
        }
        rows.append([*trial.chosen.values(), *(cells.get(h, "") for h in headings), trial.result])
    if not names:
        return [["measure [test]", "ours"], *map(list, zip(*rows, strict=True))][:-1]
    return list(map(list, zip(*rows, strict=True))) if len(headings) > len(rows) - 1 else rows


def _study_dict(study: StudyReport) -> dict[str, Any]:
    experiments = {
        name: experiment.settings | {"replicates": study.run.count(name)}
        for name, experiment in study.run.experiments.items()
    }
    return {
        "study": study.run.study.name,
        "paper": study.run.study.paper,
        "summary": study.summary,
        "caveats": study.caveats,
        "claims": [_entry_dict(entry) for entry in study.entries],
        "protocols": experiments,
    }


def _entry_dict(entry: Entry) -> dict[str, Any]:
    findings = [
        {
            "label": finding.label,
            "choices": dict(trial.chosen),
            "value": finding.estimate.value,
            "standard_error": finding.estimate.error,
            "interval": finding.estimate.interval,
            "test": finding.test and finding.test.text,
            "holds": {"holds": True, "fails": False}.get(finding.result or ""),
        }
        for trial in entry.trials
        for finding in trial.findings
    ]
    texts = ("key", "source", "statement", "paper", "method", "calibrated")
    return {name: getattr(entry.claim, name) for name in texts} | {
        "verdict": entry.verdict,
        "borderline": entry.borderline,
        "decided_by": entry.decided_by,
        "reason": entry.reason,
        "protocols": list(entry.experiments),
        "findings": findings,
    }
