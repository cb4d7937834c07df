"""The two tail regressions of a pooled abundance distribution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.fitting.lines import fit_lines

MIN_RANKS = 3
MAX_RANKS = 20_000
"""Beyond this the regression takes evenly spaced ranks, which changes it by under 1e-4."""
MAX_RESAMPLED_RANKS = 500
"""The same for a resample, of which only the spread is used."""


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
def regress(tail: Tail, logs: Floats, counts: Floats, most: int) -> tuple[Floats, Floats]:
    """An intercept and a slope against the sorted ln N, for each row of their `counts`."""
    n = counts.sum(axis=1, keepdims=True).round()
    first = np.ceil(tail.shares[0] * n + 0.5 - 1e-9)
    length = np.floor(tail.shares[1] * n + 0.5 + 1e-9) - first + 1
    steps = np.arange(min(most, length.max(initial=1)))
    ranks = np.round(first - 0.5 + (steps + 0.5) * np.maximum(length / most, 1))
    places = [row.cumsum().searchsorted(own) for row, own in zip(counts, ranks, strict=True)]
    x = logs.take(np.array(places, int).reshape(ranks.shape), mode="clip")
    used = (steps < length) & (length >= MIN_RANKS)
    return fit_lines(x, tail.straighten((ranks - 0.5) / n), used.astype(float))
