"""Maximises a smooth function of a few bounded parameters by Newton's method.

Likelihoods of heavy-tailed distributions have long, narrow ridges, which Newton's method follows
because it measures the Hessian at every step. With SciPy's L-BFGS-B in its place, 7 of 132 trial
fits stopped short, by up to 20 in log-likelihood, and they ran no faster. SciPy's Nelder-Mead
takes over where the derivatives fail.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from ecosweep.analysis.common.arrays import Floats, quietly

Objective = Callable[[Floats], float]

STEP = 1e-3
MAX_STEPS = 80
LONGEST_STEP = 3.0
FLAT = 1e-5
"""A maximum with less curvature than this is a ridge that runs on for ever."""
PARABOLIC = 0.1
"""One step ends a nearby search if it gains what it promised, to within this share."""


@dataclass(frozen=True)
class Optimum:
    theta: Floats
    value: float
    at_limit: bool = False


@dataclass(frozen=True)
class Step:
    """Newton's step, to the peak of the parabola that touches an objective where it is `before`."""

    theta: Floats
    before: float
    promised: float
    """The rise to that peak."""


@quietly
def maximise(
    objective: Objective, starts: Sequence[Sequence[float]], bounds: Sequence[tuple[float, float]]
) -> Optimum:
    """Search from the two best starts, then see whether a bound is as good as the maximum."""
    if not bounds:
        return Optimum(np.zeros(0), objective(np.zeros(0)))
    low, high = np.array(bounds, dtype=float).T
    points = sorted(np.clip(np.nan_to_num(starts), low, high), key=objective, reverse=True)
    best = max(
        (_local_maximum(objective, point, low, high) for point in points[:2]), key=lambda p: p.value
    )
    if not np.isfinite(best.value):
        return best
    for axis in range(len(low)):
        for end in (low, high):
            pinned = np.arange(len(low)) == axis
            moved = np.where(pinned, end, best.theta)
            if objective(moved) < best.value - 2:
                continue
            edge = _local_maximum(objective, moved, *np.where(pinned, end, [low, high]))
            if edge.value >= best.value - 1e-7:
                best = max(best, edge, key=lambda p: p.value)
                return Optimum(best.theta, best.value, at_limit=True)
    hessian = derivatives(objective, best.theta, best.value)[1]
    flat = not np.isfinite(hessian).all() or np.linalg.eigvalsh(-hessian).min() < FLAT
    return Optimum(best.theta, best.value, at_limit=bool(flat))


@quietly
def maximise_nearby(
    objective: Objective,
    start: Floats,
    bounds: Sequence[tuple[float, float]],
    step: Step | None = None,
) -> Optimum:
    """For a resample, whose maximum lies near the estimate. `step` is the first, if it is known."""
    if not bounds:
        return Optimum(start, objective(start))
    low, high = np.array(bounds, dtype=float).T
    if step is not None and np.all((low <= step.theta) & (step.theta <= high)):
        value = objective(step.theta)
        gained = value - step.before
        # The gain that is left is about 2·miss²/promised, so a long step must miss by less.
        miss = abs(gained - step.promised)
        if miss <= PARABOLIC * min(step.promised, np.sqrt(step.promised)):
            return Optimum(step.theta, value)
        if gained > 0:
            start = step.theta
    return _newton(objective, np.clip(start, low, high), low, high, 1e-4)[0]


def newton_steps(
    objectives: Callable[[Floats], Floats], theta: Floats, bounds: Sequence[tuple[float, float]]
) -> Iterator[Step | None]:
    """A step from `theta` for each of the objectives, or None where its parabola has no peak."""
    low, high = np.array(bounds, dtype=float).T
    here = objectives(theta)
    gradients, hessians = derivatives(objectives, theta, here)
    for value, gradient, hessian in zip(here, gradients.T, hessians.T, strict=True):
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(-hessian).min() < FLAT:
            yield None
            continue
        peak = theta + np.linalg.solve(-hessian, gradient)
        free = (low <= peak) & (peak <= high)
        if np.sum(~free) == 1:  # The highest point within the bounds then lies on that one.
            peak = np.where(free, theta, peak.clip(low, high))
            slope = gradient + hessian @ (peak - theta)
            peak[free] += np.linalg.solve(-hessian[np.ix_(free, free)], slope[free])
        step = peak - theta
        yield Step(peak, value, gradient @ step + step @ hessian @ step / 2)


def derivatives(
    objective: Callable[[Floats], Floats | float], theta: Floats, here: Floats | float
) -> tuple[Floats, Floats]:
    """The gradient and Hessian. An objective with several values adds a last axis to both."""
    steps = STEP * np.eye(len(theta))
    up = np.array([objective(theta + step) for step in steps])
    down = np.array([objective(theta - step) for step in steps])
    curvatures = up + down - 2 * here
    hessian = np.zeros((len(theta), *curvatures.shape))
    hessian[np.diag_indices(len(theta))] = curvatures
    for i, j in combinations(range(len(theta)), 2):
        both = (
            objective(theta + steps[i] + steps[j])
            + objective(theta - steps[i] - steps[j])
            - 2 * here
        )
        hessian[i, j] = hessian[j, i] = (both - curvatures[i] - curvatures[j]) / 2
    return (up - down) / (2 * STEP), hessian / STEP**2


def _local_maximum(objective: Objective, start: Floats, low: Floats, high: Floats) -> Optimum:
    optimum, converged = _newton(objective, start, low, high, 1e-9)
    if converged or not np.isfinite(optimum.value):
        return optimum
    # A kink or a narrow valley has spoilt the derivatives. The simplex needs none.
    options = {"xatol": 1e-7, "fatol": 1e-8, "maxfev": 400}
    box = list(zip(low, high, strict=True))
    found = minimize(
        lambda t: -objective(t), optimum.theta, method="Nelder-Mead", bounds=box, options=options
    )  # type: ignore[call-overload]
    return Optimum(found.x, float(-found.fun))


def _newton(
    objective: Objective, theta: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Optimum, bool]:
    optimum = Optimum(theta, objective(theta))
    for _ in range(MAX_STEPS):
        gradient, hessian = derivatives(objective, optimum.theta, optimum.value)
        if not np.isfinite(hessian).all():
            break
        free = ~((optimum.theta <= low) & (gradient < 0) | (optimum.theta >= high) & (gradient > 0))
        free &= low < high
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        along = axes.T @ gradient[free] / np.maximum(np.abs(curvatures), 1e-12)
        step = np.zeros(len(theta))
        step[free] = axes @ np.clip(along, -LONGEST_STEP, LONGEST_STEP)
        promised = gradient @ step / 2
        enough = tolerance + 1e-14 * abs(optimum.value)
        better = _line_search(
            objective, optimum, step, low, high, tries=1 if promised < enough else 14
        )
        gained = better.value - optimum.value
        optimum = better
        if promised < enough or gained < enough / 10:
            return optimum, bool(promised < 1e-5 + enough)
    return optimum, False


def _line_search(
    objective: Objective, optimum: Optimum, step: Floats, low: Floats, high: Floats, tries: int
) -> Optimum:
    for shrunk in range(tries):
        theta = np.clip(optimum.theta + step * 0.4**shrunk, low, high)
        if (reached := objective(theta)) > optimum.value:
            return Optimum(theta, reached)
    return optimum
