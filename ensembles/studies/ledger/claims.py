"""A published claim, the tests that our estimates must pass, and the verdict that follows."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeVar, get_args

import polars as pl

from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.estimates import Estimate
from ecosweep.studies.experiments import Ensemble

Verdict = Literal["reproduced", "calibrated", "undetermined", "not reproduced", "not tried"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)

TOLERANCE = 0.05
STRAIGHT = 0.98
RULES = [
    "Where a paper leaves something open, such as a fit range or the reading of a sentence, we "
    "list the plausible choices with the claim and show the result of every one. Other choices "
    "are possible, and the model's page lists those that we hold fixed.",
    "Reproduced: every test of the claim holds under every choice.",
    "Calibrated: every test holds, but a constant or a rule of the model was chosen with that "
    "result in view, so the agreement is no evidence for the model.",
    "Undetermined: the claim holds under some choices and fails under others. The verdict names "
    "each thing that can change the result on its own.",
    "Not reproduced: under every choice, at least one test fails.",
    "Not tried: there is nothing to test, for the reason given.",
    "Borderline: a confidence interval crosses the limit of a test, so other seeds may give "
    "another verdict.",
    f"A value holds if our estimate is within {TOLERANCE:.0%} of it, unless a tighter test is "
    "shown. A range holds if our estimate lies in it. A direction (above, below) holds only if our "
    "whole 95% interval is on that side.",
    f"A straight line holds if R² is at least {STRAIGHT}. Where a paper has only words, the "
    "threshold shown is our reading of them.",
]


@dataclass(frozen=True)
class Criterion:
    text: str
    low: float = -math.inf
    high: float = math.inf
    directional: bool = False

    def holds(self, estimate: Estimate) -> bool:
        if self.directional:
            return all(self.low < end < self.high for end in estimate.interval)
        return self.low <= estimate.value <= self.high

    def is_borderline(self, estimate: Estimate) -> bool:
        low, high = estimate.interval
        return any(low < limit < high for limit in (self.low, self.high))


def near(value: float, tolerance: float = TOLERANCE) -> Criterion:
    margin = tolerance * abs(value)
    return Criterion(f"within {tolerance:.0%} of {value:.4g}", value - margin, value + margin)


def between(low: float, high: float) -> Criterion:
    return Criterion(f"from {low:g} to {high:g}", low, high)


def exactly(value: float) -> Criterion:
    return Criterion(f"exactly {value:g}", value, value)


def above(limit: float) -> Criterion:
    return Criterion(f"above {limit:g}", low=limit, directional=True)


def below(limit: float) -> Criterion:
    return Criterion(f"below {limit:g}", high=limit, directional=True)


def at_least(limit: float) -> Criterion:
    return Criterion(f"at least {limit:g}", low=limit)


def straight() -> Criterion:
    return at_least(STRAIGHT)


@dataclass(frozen=True)
class Finding:
    label: str
    estimate: Estimate
    test: Criterion | None = None
    """None for what is only shown."""

    @property
    def fails(self) -> bool:
        return self.test is not None and not self.test.holds(self.estimate)

    @property
    def borderline(self) -> bool:
        return self.test is not None and self.test.is_borderline(self.estimate)

    def __str__(self) -> str:
        said = f"{self.label}: {self.estimate}"
        if self.test is None:
            return said
        return f"{said} [{'FAILS' if self.fails else 'holds'}: {self.test.text}]"


@dataclass(frozen=True)
class Choice:
    """Something that a paper leaves open, and the plausible ways to settle it."""

    name: str
    options: Mapping[str, Any]
    """By the label that the ledger shows: the value that the claim's function receives."""


@dataclass(frozen=True)
class Trial:
    """The findings under one combination of choices."""

    chosen: Mapping[str, str]
    findings: Sequence[Finding]

    @property
    def holds(self) -> bool:
        return not any(finding.fails for finding in self.findings)

    @property
    def borderline(self) -> bool:
        """A clear failure settles the result, whatever the other tests show."""
        settled = any(finding.fails and not finding.borderline for finding in self.findings)
        return not settled and any(finding.borderline for finding in self.findings)


class NotTried(Exception):
    """Raised with the reason why a claim cannot be tested."""


class Evidence(Protocol):
    def __getitem__(self, experiment: str) -> Ensemble: ...

    def field_data(self, name: str) -> pl.DataFrame: ...


Measure = Callable[..., Iterable[Finding]]
"""Takes the evidence and then a value of each choice. It yields nothing for a combination that is
not run, and the claim's method must then say which those are."""
Drawing = Callable[[Evidence], FigureBlock]
M = TypeVar("M", bound=Measure)


@dataclass(frozen=True)
class Claim:
    key: str
    """Unique within the study. It names the claim's anchor and its image files."""
    source: str
    statement: str
    paper: str
    method: str
    calibrated: str
    """What was chosen with this result in view, if anything."""
    measure: Measure
    choices: Sequence[Choice] = ()
    figures: Sequence[Drawing] = ()

    def trials(self, evidence: Evidence) -> Iterator[Trial]:
        for combination in itertools.product(*(choice.options.items() for choice in self.choices)):
            if findings := list(self.measure(evidence, *(value for _, value in combination))):
                pairs = zip(self.choices, combination, strict=True)
                yield Trial({choice.name: label for choice, (label, _) in pairs}, findings)

    def verdict(self, trials: Sequence[Trial]) -> Verdict:
        if not any(finding.test for trial in trials for finding in trial.findings):
            return "not tried"
        if not any(trial.holds for trial in trials):
            return "not reproduced"
        if not all(trial.holds for trial in trials):
            return "undetermined"
        return "calibrated" if self.calibrated else "reproduced"


@dataclass
class Study:
    """Its experiments are in specs/<name>.toml, and its summary is in papers/summaries.toml."""

    name: str
    title: str
    paper: str
    data_names: tuple[str, ...] = ()
    claims: list[Claim] = field(default_factory=list)

    def claim(
        self,
        source: str,
        statement: str,
        *,
        paper: str = "",
        method: str = "",
        calibrated: str = "",
        choices: Sequence[Choice] = (),
        figures: Sequence[Drawing] = (),
        key: str = "",
    ) -> Callable[[M], M]:
        """Add the decorated function's claim. `paper` is the published number, if there is one."""

        def add(measure: M) -> M:
            name = key or measure.__name__.strip("_").replace("_", "-")
            texts = source, statement, paper, method, calibrated
            self.claims.append(Claim(name, *texts, measure, choices, figures))
            return measure

        return add
