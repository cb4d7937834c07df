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
Result = Literal["holds", "fails", "too close to call"]

TOLERANCE = 0.05
STRAIGHT = 0.98
RULES = [
    "A test holds if our whole 95% interval passes it, and fails if none of the interval does. "
    "Otherwise it is too close to call.",
    f"A published value passes within {TOLERANCE:.0%}, unless another margin is shown, and a "
    f"straight line needs an R² of {STRAIGHT}. Where a paper has only words, the threshold is our "
    "reading of them.",
    "Where a paper leaves something open, such as a fit range, we list the plausible choices and "
    "try every one. The model's page lists the choices that we hold fixed.",
    "Reproduced: every test of the claim holds under every choice.",
    "Calibrated: every test holds, but a constant or a rule of the model was chosen with that "
    "result in view, so the agreement is no evidence for the model.",
    "Not reproduced: under every choice, at least one test fails.",
    "Undetermined: neither. Either a choice decides the result, and the verdict names it, or our "
    "runs are too few to tell.",
    "Not tried: there is nothing to test, for the reason given.",
]


@dataclass(frozen=True)
class Criterion:
    text: str
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    """Whether a value on a limit fails."""

    def judge(self, estimate: Estimate) -> Result:
        low, high = estimate.interval
        if self._allows(low) and self._allows(high):
            return "holds"
        spans = low <= self.low and self.high <= high
        if spans or self._allows(low) or self._allows(high):
            return "too close to call"
        return "fails"

    def _allows(self, value: float) -> bool:
        if self.strict:
            return self.low < value < self.high
        return self.low <= value <= self.high


def near(value: float, tolerance: float = TOLERANCE) -> Criterion:
    margin = tolerance * abs(value)
    return Criterion(f"within {tolerance:.0%} of {value:.4g}", value - margin, value + margin)


def between(low: float, high: float) -> Criterion:
    return Criterion(f"from {low:g} to {high:g}", low, high)


def exactly(value: float) -> Criterion:
    return Criterion(f"exactly {value:g}", value, value)


def above(limit: float) -> Criterion:
    return Criterion(f"above {limit:g}", low=limit, strict=True)


def below(limit: float) -> Criterion:
    return Criterion(f"below {limit:g}", high=limit, strict=True)


def at_least(limit: float) -> Criterion:
    return Criterion(f"at least {limit:g}", low=limit)


@dataclass(frozen=True)
class Finding:
    label: str
    estimate: Estimate
    test: Criterion | None = None
    """None for what is only shown."""

    @property
    def result(self) -> Result | None:
        return self.test.judge(self.estimate) if self.test else None

    def __str__(self) -> str:
        said = f"{self.label}: {self.estimate}"
        return f"{said} [{self.result}: {self.test.text}]" if self.test else said


def straightness(r_squared: Estimate, label: str = "R²") -> Finding:
    return Finding(label, r_squared.within(0, 1), at_least(STRAIGHT))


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
    def result(self) -> Result:
        """One failure settles it, whatever the other tests show."""
        results = {finding.result for finding in self.findings}
        if "fails" in results:
            return "fails"
        return "too close to call" if "too close to call" in results else "holds"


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
        results = {trial.result for trial in trials}
        if results == {"fails"}:
            return "not reproduced"
        if results != {"holds"}:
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
