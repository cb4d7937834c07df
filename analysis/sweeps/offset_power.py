"""y = offset + prefactor·x^exponent by least squares on ln y, for many resamples at once.

At a given exponent a, the curve is a straight line in (u^a − 1)/a, where u is x over its geometric
mean. So only the exponent needs a search, and the search passes smoothly through a = 0, where the
curve is logarithmic and the other two parameters are infinite.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.fitting.lines import fit_lines

_LIMIT = 20.0
"""The largest |exponent|·ln(largest x / smallest x). Beyond it the curve is a step at one end."""
_GRID = 41
_REWEIGHTINGS = 6


class OffsetCurves(NamedTuple):
    """One entry for each row of y."""

    exponent: Floats
    prefactor: Floats
    offset: Floats
    rss: Floats
    at_limit: Floats


@quietly
def fit_offset_curves(x: Floats, y: Floats) -> OffsetCurves:
    """Values of y that are not positive are left out. A row with under three others gives NaN."""
    centre = np.log(x).mean()
    logs = np.log(x) - centre
    limit = _LIMIT / np.ptp(np.log(x))
    exponent = np.where((y > 0).sum(axis=1) >= 3, _best_exponents(logs, y, limit), np.nan)
    rss, level, slope = _profile(logs, y, exponent)
    prefactor = slope / exponent * np.exp(-exponent * centre)
    at_limit = np.abs(exponent) > limit * (1 - 1e-4)
    return OffsetCurves(exponent, prefactor, level - slope / exponent, rss, at_limit)


def offset_gradient(x: Floats, y: Floats, exponent: float) -> Floats:
    """How ln y responds to the offset, the prefactor and the exponent, each up to a factor."""
    logs = np.log(x) - np.log(x).mean()
    power = np.exp(exponent * logs)
    return np.asarray(np.array([np.ones(len(x)), power, power * logs]) / (y / y.max()))


def exponent_weights(x: Floats, y: Floats, exponent: float) -> Floats:
    """To first order, how the fitted exponent responds to each ln y, up to a common factor."""
    return np.asarray(np.linalg.pinv(offset_gradient(x, y, exponent).T)[2])


def _best_exponents(logs: Floats, y: Floats, limit: float) -> Floats:
    from scipy.optimize.elementwise import find_minimum  # late, since most laws have no offset

    def rss(exponent: Floats, row: Floats) -> Floats:
        # SciPy gives up at an infinite value.
        return np.asarray(np.minimum(_profile(logs, y[row.astype(int)], exponent)[0], 1e30))

    # A point just inside each end brackets any minimum that is not at the end itself.
    grid = limit * np.insert(np.linspace(-1, 1, _GRID), [1, -1], [-0.99995, 0.99995])
    rows = np.arange(len(y))
    best = np.argmin([rss(np.full(len(y), exponent), rows) for exponent in grid], axis=0)
    middle = np.clip(best, 1, len(grid) - 2)
    bracket = grid[middle - 1], grid[middle], grid[middle + 1]
    found = find_minimum(rss, bracket, args=(rows,), tolerances={"xatol": 1e-9 * limit})
    return np.where(found.success & (best == middle), found.x, grid[best])


def _profile(logs: Floats, y: Floats, exponent: Floats) -> tuple[Floats, Floats, Floats]:
    """The residual sum of squares, level and slope of the best curve at each row's exponent."""
    basis = logs * exprel(exponent[:, None] * logs)
    used = y > 0
    curve = y = np.where(used, y, y.max(axis=1, keepdims=True))
    for _ in range(_REWEIGHTINGS):  # Gauss-Newton steps, starting from the data themselves
        target = curve * (1 + np.log(y / curve))
        level, slope = fit_lines(basis, target, used / curve**2)
        line = level[:, None] + slope[:, None] * basis
        curve = np.maximum(line, curve / 10)
    rss = np.where(used, np.log(y / line) ** 2, 0.0).sum(axis=1)
    return np.where(np.isnan(rss), np.inf, rss), level, slope
