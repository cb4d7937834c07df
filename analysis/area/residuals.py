"""Two tests of a curve's residuals. Importing `scipy.stats` for them takes longer than the fits."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import ndtr, ndtri, stdtr

from ecosweep.analysis.common.arrays import Floats, quietly

MAX_SHAPIRO = 5000
"""Royston's approximation holds for up to this many values."""


def shapiro_p(values: Floats) -> float:
    """The Shapiro-Wilk test of normality, by Royston's (1995) algorithm AS R94."""
    n = len(values)
    centred = np.sort(values) - values.mean()
    if not 3 <= n <= MAX_SHAPIRO:
        return math.nan
    w = min(float(_shapiro_weights(n) @ centred) ** 2 / float(centred @ centred), 1 - 1e-16)
    if n == 3:
        return max(0.0, 6 / math.pi * math.asin(math.sqrt(w)) - 2)
    score = math.log1p(-w)
    if n > 11:
        mean = polyval(math.log(n), [-1.5861, -0.31082, -0.083751, 0.0038915])
        log_sd = polyval(math.log(n), [-0.4803, -0.082676, 0.0030302])
    else:
        score = -math.log(max(0.459 * n - 2.273 - score, 1e-300))
        mean = polyval(n, [0.544, -0.39978, 0.025054, -0.0006714])
        log_sd = polyval(n, [1.3822, -0.77857, 0.062767, -0.0020322])
    return float(ndtr((mean - score) / math.exp(log_sd)))


def _shapiro_weights(n: int) -> Floats:
    """The expected normal order statistics, with the outermost one or two pairs corrected."""
    scores = ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    weights: Floats = scores / math.sqrt(scores @ scores)
    corrections = [
        [0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633],
        [0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056],
    ]
    if n > 3:
        k = 2 if n > 5 else 1
        outer = weights[-k:] + [polyval(n**-0.5, each) for each in corrections[-k:]]
        weights *= math.sqrt((1 - 2 * outer @ outer) / (1 - 2 * weights[-k:] @ weights[-k:]))
        weights[:k], weights[-k:] = -outer[::-1], outer
    return weights


@quietly
def spearman_p(x: Floats, y: Floats) -> float:
    """The two-sided t test of Spearman's rank correlation. NaN if either never varies."""
    r = np.corrcoef(_ranks(x), _ranks(y))[0, 1]
    dof = len(x) - 2
    return float(2 * stdtr(dof, -abs(r) * np.sqrt(dof / (1 - r * r))))


def _ranks(values: Floats) -> Floats:
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(ties) - (ties - 1) / 2)[place])
