"""Maximises a smooth function of a few bounded parameters by Newton's method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from ecosweep.analysis.arrays import Floats, quietly

Height = Callable[[Floats], float]

STEP = 1e-3
MOST_STEPS = 80
LONGEST_STEP = 3.0
FLAT = 1e-5
"""A peak with less curvature than this is a ridge that runs on for ever."""


@dataclass(frozen=True)
class Peak:
    theta: Floats
    height: float
    at_limit: bool = False


@quietly
def climb(
    height: Height, starts: Sequence[Sequence[float]], bounds: Sequence[tuple[float, float]]
) -> Peak:
    """Climb from the two highest starts, then see whether a bound is as high as the peak."""
    if not bounds:
        return Peak(np.zeros(0), height(np.zeros(0)))
    low, high = np.array(bounds, dtype=float).T
    points = sorted(np.clip(np.nan_to_num(starts), low, high), key=height, reverse=True)
    best = max((_ascend(height, point, low, high) for point in points[:2]), key=lambda p: p.height)
    if not np.isfinite(best.height):
        return best
    for axis in range(len(low)):
        for end in (low, high):
            pinned = np.arange(len(low)) == axis
            moved = np.where(pinned, end, best.theta)
            if height(moved) < best.height - 2:
                continue
            edge = _ascend(height, moved, *np.where(pinned, end, [low, high]))
            if edge.height >= best.height - 1e-7:
                best = max(best, edge, key=lambda p: p.height)
                return Peak(best.theta, best.height, at_limit=True)
    curvature = derivatives(height, best.theta, best.height)[1]
    flat = not np.isfinite(curvature).all() or np.linalg.eigvalsh(-curvature).min() < FLAT
    return Peak(best.theta, best.height, at_limit=bool(flat))


@quietly
def climb_nearby(height: Height, start: Floats, bounds: Sequence[tuple[float, float]]) -> Peak:
    """For a resample, whose peak lies near the estimate."""
    if not bounds:
        return Peak(start, height(start))
    low, high = np.array(bounds, dtype=float).T
    return _newton(height, np.clip(start, low, high), low, high, 1e-4)[0]


def derivatives(height: Height, theta: Floats, here: float) -> tuple[Floats, Floats]:
    steps = STEP * np.eye(len(theta))
    up = np.array([height(theta + step) for step in steps])
    down = np.array([height(theta - step) for step in steps])
    bends = up + down - 2 * here
    curvature = np.diag(bends)
    for i, j in combinations(range(len(theta)), 2):
        both = height(theta + steps[i] + steps[j]) + height(theta - steps[i] - steps[j]) - 2 * here
        curvature[i, j] = curvature[j, i] = (both - bends[i] - bends[j]) / 2
    return (up - down) / (2 * STEP), curvature / STEP**2


def _ascend(height: Height, start: Floats, low: Floats, high: Floats) -> Peak:
    peak, converged = _newton(height, start, low, high, 1e-9)
    if converged or not np.isfinite(peak.height):
        return peak
    # A kink or a narrow valley has spoilt the derivatives. The simplex needs none.
    options = {"xatol": 1e-7, "fatol": 1e-8, "maxfev": 400}
    box = list(zip(low, high, strict=True))
    found = minimize(
        lambda t: -height(t), peak.theta, method="Nelder-Mead", bounds=box, options=options
    )  # type: ignore[call-overload]
    return Peak(found.x, float(-found.fun))


def _newton(
    height: Height, theta: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Peak, bool]:
    peak = Peak(theta, height(theta))
    for _ in range(MOST_STEPS):
        slope, curvature = derivatives(height, peak.theta, peak.height)
        if not np.isfinite(curvature).all():
            break
        free = ~((peak.theta <= low) & (slope < 0) | (peak.theta >= high) & (slope > 0))
        free &= low < high
        bends, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        along = axes.T @ slope[free] / np.maximum(np.abs(bends), 1e-12)
        step = np.zeros(len(theta))
        step[free] = axes @ np.clip(along, -LONGEST_STEP, LONGEST_STEP)
        promised = slope @ step / 2
        enough = tolerance + 1e-14 * abs(peak.height)
        better = _search_line(height, peak, step, low, high, tries=1 if promised < enough else 14)
        gained, peak = better.height - peak.height, better
        if promised < enough or gained < enough / 10:
            return peak, bool(promised < 1e-5 + enough)
    return peak, False


def _search_line(
    height: Height, peak: Peak, step: Floats, low: Floats, high: Floats, tries: int
) -> Peak:
    for shrunk in range(tries):
        theta = np.clip(peak.theta + step * 0.4**shrunk, low, high)
        if (reached := height(theta)) > peak.height:
            return Peak(theta, reached)
    return peak
