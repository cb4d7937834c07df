"""A published claim, the tests that our estimates must pass, and the verdict that follows."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar

import polars as pl

from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.estimates import Estimate
from ecosweep.studies.experiments import Ensemble

Verdict = Literal["reproduced", "calibrated", "not reproduced", "not tried"]
VERDICTS: tuple[Verdict, ...] = ("reproduced", "calibrated", "not reproduced", "not tried")

TOLERANCE = 0.05
STRAIGHT = 0.98
RULES = [
    f"A value holds if our estimate is within {TOLERANCE:.0%} of it, unless a tighter test is "
    "shown. A range holds if our estimate lies in it.",
    "A direction (above, below) holds only if our whole 95% interval is on that side.",
    f"A straight line holds if R² is at least {STRAIGHT}. Where a paper has only words, the "
    "threshold shown is our reading of them.",
    "Reproduced: every test of the claim holds. Not reproduced: at least one fails.",
    "Calibrated: every test holds, but a constant or a rule of the model was chosen with that "
    "result in view, so it is no evidence for the model.",
    "Not tried: there is nothing to test, for the reason given.",
    "Borderline: an interval crosses the limit of a test, so other seeds may give the other "
    "verdict.",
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


def straight() -> Criterion:
    return Criterion(f"at least {STRAIGHT}", low=STRAIGHT)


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


class NotTried(Exception):
    """Raised with the reason, after any findings that are still worth showing."""


class Evidence(Protocol):
    def __getitem__(self, experiment: str) -> Ensemble: ...

    def field_data(self, name: str) -> pl.DataFrame: ...


Measure = Callable[[Evidence], Iterable[Finding]]
Drawing = Callable[[Evidence], Iterator[FigureBlock]]
M = TypeVar("M", bound=Measure)


@dataclass(frozen=True)
class Claim:
    source: str
    statement: str
    paper: str
    method: str
    calibrated: str
    """What was chosen with this result in view, if anything."""
    measure: Measure

    def verdict(self, findings: list[Finding]) -> Verdict:
        if not any(finding.test for finding in findings):
            return "not tried"
        if any(finding.fails for finding in findings):
            return "not reproduced"
        return "calibrated" if self.calibrated else "reproduced"


@dataclass
class Study:
    """Its experiments are in specs/<name>.toml."""

    name: str
    title: str
    paper: str
    drawings: list[Drawing]
    data_names: tuple[str, ...] = ()
    claims: list[Claim] = field(default_factory=list)

    def claim(
        self, source: str, statement: str, *, paper: str, method: str = "", calibrated: str = ""
    ) -> Callable[[M], M]:
        def add(measure: M) -> M:
            self.claims.append(Claim(source, statement, paper, method, calibrated, measure))
            return measure

        return add

    def untried(self, source: str, statement: str, *, paper: str, reason: str) -> None:
        @self.claim(source, statement, paper=paper)
        def _(_: Evidence) -> list[Finding]:
            raise NotTried(reason)
