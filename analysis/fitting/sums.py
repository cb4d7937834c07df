"""Logarithms of the integrals and sums that normalise a distribution, for many lower limits."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import exprel, gammainc, gammaln

from ecosweep.analysis.common.arrays import Floats

LogFunction = Callable[[Floats], Floats]
LogIntegral = Callable[[Floats, float], Floats]

DIRECT_TERMS = 256
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def log_sum(terms: Floats) -> Floats:
    """ln Σ exp along the last axis; several times as fast as SciPy's on small arrays."""
    top = terms.max(axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.asarray(top[..., 0] + np.log(np.exp(terms - top).sum(axis=-1)))


def log_power_integrals(alpha: float, lows: Floats, high: float) -> Floats:
    """ln ∫ x^−α dx, for any real α when `high` is finite."""
    if math.isinf(high):
        return np.asarray((1 - alpha) * np.log(lows) - np.log(alpha - 1))
    span = np.maximum(np.log(high / lows), 0)
    heavier_end = np.log(lows) if alpha >= 1 else math.log(high)
    return np.asarray((1 - alpha) * heavier_end + np.log(span * exprel(-abs(1 - alpha) * span)))


def log_integrals(log_f: LogFunction, lows: Floats, high: float) -> Floats:
    """ln ∫ f dx up to a finite `high`, by Gauss-Legendre panels in ln x."""
    starts = np.log(np.minimum(lows, high))
    first, last = starts.min(), math.log(high)
    if not first < last:
        return np.full(len(lows), -np.inf)
    # Even in ln x for a power law, even in x for a cutoff, and crowded where a steep f begins.
    edges = [
        np.linspace(first, last, 2 + int(2 * (last - first))),
        np.log(np.linspace(math.exp(first), high, 34)[1:-1]),
        first + (last - first) * 0.5 ** np.arange(1, 14),
        starts,
    ]
    edge = np.unique(np.concatenate(edges))
    half = np.diff(edge)[:, None] / 2
    logs = edge[:-1, None] + half * (1 + _NODES)
    panels = log_sum(log_f(np.exp(logs)) + logs + np.log(half * _WEIGHTS))
    return np.append(_log_suffix_sums(panels), -np.inf)[np.searchsorted(edge, starts)]


def log_sums(log_f: LogFunction, log_integral: LogIntegral, lows: Floats, high: float) -> Floats:
    """ln Σ f(n) over low < n ≤ high: the first terms one by one, the rest by Euler-Maclaurin."""
    first = lows.min()
    last = min(first + DIRECT_TERMS, high)
    if last <= first:
        return np.full(len(lows), -np.inf)
    far = lows > last
    rest = _log_midpoint_sums(log_f, log_integral, np.append(last, lows[far]), high)
    terms = log_f(first + 1 + np.arange(int(last - first)))
    near = _log_suffix_sums(np.append(terms, rest[0]))
    sums = near[np.minimum(lows - first, len(terms)).astype(int)]
    sums[far] = rest[1:]
    return np.asarray(sums)


def log_poisson_at_least(least: Floats | float, log_mean: Floats) -> Floats:
    """ln P(n ≥ least). Where the probability underflows, its terms fall geometrically."""
    mean = np.exp(log_mean)
    chance = -np.expm1(-mean) if np.isscalar(least) and least == 1 else gammainc(least, mean)
    far = least * log_mean - mean - gammaln(least + 1) - np.log1p(-mean / (least + 1))
    return np.where(chance > 1e-290, np.log(chance), far)


def summing_rule(low: float, high: float) -> tuple[Floats, Floats]:
    """Nodes and weights that sum a smooth function over low < n ≤ high."""
    if high - low <= 400:
        return np.arange(low + 1, high + 1), np.ones(int(max(high - low, 0)))
    # Euler-Maclaurin's end terms, −f′/24, become the weights of the integers beside each end.
    ends = np.append(np.arange(low + 1, low + 130), [high - 1, high])
    end_weights = np.append(np.ones(127), [23 / 24, 1 / 24, 1 / 24, 23 / 24])
    start, stop = math.log(low + 128.5), math.log(high - 0.5)
    edges = np.linspace(start, stop, 2 + int(2 * (stop - start)))
    half = np.diff(edges)[:, None] / 2
    inner = np.exp(edges[:-1, None] + half * (1 + _NODES))
    return np.append(ends, inner), np.append(end_weights, inner * half * _WEIGHTS)


def _log_midpoint_sums(
    log_f: LogFunction, log_integral: LogIntegral, lows: Floats, high: float
) -> Floats:
    """Σ f ≈ ∫ from low + ½ to high + ½, minus the change in f′ over 24."""
    if lows.min() >= high:
        return np.full(len(lows), -np.inf)
    integral = log_integral(lows + 0.5, high + 0.5)

    def rise(at: Floats) -> Floats:
        return np.asarray(np.exp(log_f(at + 1) - integral) - np.exp(log_f(at) - integral))

    change = rise(lows) - (rise(np.array([high])) if math.isfinite(high) else 0.0)
    correction = np.log1p(np.clip(np.nan_to_num(change / 24), -0.5, 0.5))
    return np.where(lows < high, integral + correction, -np.inf)


def _log_suffix_sums(terms: Floats) -> Floats:
    return np.logaddexp.accumulate(terms[::-1])[::-1]
