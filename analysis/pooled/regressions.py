"""The two tail regressions of a pooled abundance distribution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecosweep.analysis.arrays import Floats, quietly
from ecosweep.analysis.lines import fit_lines

MIN_RANKS = 3
MAX_RANKS = 20_000
"""Beyond this the regression takes evenly spaced ranks, which changes it by under 1e-4."""


@dataclass(frozen=True)
class Tail:
    shares: tuple[float, float]
    """The range of F = (rank − ½)/n that the line is fitted over."""
    straighten: Callable[[Floats], Floats]
    label: str


TAILS = {
    "low": Tail((0.01, 0.2), np.log, "ln F"),
    "high": Tail((0.8, 0.99), lambda share: np.log(-np.log1p(-share)), "ln(−ln(1 − F))"),
}


@quietly
def regress(tail: Tail, logs: Floats, cumulative: Floats) -> tuple[float, float]:
    """Intercept and slope against ln N, from sorted ln N and their cumulative counts."""
    n = cumulative[-1]
    first = np.ceil(tail.shares[0] * n + 0.5 - 1e-9)
    last = np.floor(tail.shares[1] * n + 0.5 + 1e-9)
    if last - first + 1 < MIN_RANKS:
        return np.nan, np.nan
    ranks = np.arange(first, last + 1) if last - first < MAX_RANKS else _spaced(first, last)
    x = logs[np.searchsorted(cumulative, ranks)]
    intercept, slope = fit_lines(x, tail.straighten((ranks - 0.5) / n), np.ones(len(x)))
    return float(intercept), float(slope)


def _spaced(first: float, last: float) -> Floats:
    return np.round(first - 0.5 + (np.arange(MAX_RANKS) + 0.5) * (last - first + 1) / MAX_RANKS)
