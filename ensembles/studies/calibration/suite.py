"""What a case of the calibration is, and how its trials are counted and judged."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import binom

Trial = Callable[[np.random.Generator], Mapping[str, object]]
"""Draws one set of data, and says of each of the estimator's answers whether it was right."""

USUAL_LEAST = 0.92
FALSE_ALARM = 0.001
SMALL_DIVISOR = 12


@dataclass(frozen=True)
class Case:
    name: str
    estimator: str
    data: str
    trial: Trial
    trials: int = 300
    least: Mapping[str, float] = field(default_factory=dict)
    """The share that must be right, for an answer of which no method could promise 95%."""

    def measure(self, seed: int, *, small: bool = False, attempt: int = 0) -> list["Rate"]:
        random = np.random.default_rng([seed, attempt, zlib.crc32(self.name.encode())])
        answers = defaultdict(list)
        for _ in range(self.trials // SMALL_DIVISOR if small else self.trials):
            for answer, right in self.trial(random).items():
                answers[answer].append(bool(right))
        return [Rate(self, answer, sum(each), len(each)) for answer, each in answers.items()]


@dataclass(frozen=True)
class Rate:
    case: Case
    answer: str
    right: int
    trials: int

    @property
    def share(self) -> float:
        return self.right / self.trials

    @property
    def least(self) -> float:
        return self.case.least.get(self.answer, USUAL_LEAST)

    @property
    def alarm_below(self) -> float:
        """A share under this is too low to be bad luck."""
        return float(binom.ppf(FALSE_ALARM, self.trials, self.least)) / self.trials

    @property
    def alarms(self) -> bool:
        return self.share < self.alarm_below


def holds(interval: tuple[float | None, float | None] | None, truth: float) -> bool:
    """An interval that is missing holds nothing."""
    low, high = interval or (None, None)
    return low is not None and high is not None and low - 1e-9 <= truth <= high + 1e-9
