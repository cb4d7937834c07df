"""Distributions under which a transform z(N) is normal, truncated below.

Given the transform's one shape parameter, the likelihood depends on the data through three sums,
and the best mean and width follow from them. So a fit is a search in one dimension, and a
resample costs a matrix product.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import erfcx, exprel, log_ndtr

from ecosweep.analysis.common.arrays import Floats, quietly

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
DEEPEST_CUT = 30.0
"""A truncation this many σ above the mean leaves an exponential in z: a limit of the family."""
ROOM_ABOVE = 1.001
"""The logit-normal's ceiling J is at least this times the largest abundance."""
COARSE_NODES = 41


@dataclass(frozen=True)
class Anchors:
    truncation: float
    """0 for none."""
    median: float
    largest: float


@dataclass(frozen=True)
class Family:
    transform: Callable[[Floats, float, Anchors], tuple[Floats, Floats]]
    """z minus its value at the median, and ln z′."""
    named: Callable[[Any, Any, Any, Anchors], dict[str, Any]]
    """Public parameters from the shape, mean and width."""
    shapes: tuple[float, float]
    """The shape's range. Its low end is the log-normal."""

    @property
    def k(self) -> int:
        return 2 if self.shapes[0] == self.shapes[1] else 3


def _box_cox(x: Floats, nu: float, anchors: Anchors) -> tuple[Floats, Floats]:
    logs = np.log(x / anchors.median)
    z = np.expm1(nu * logs) / nu if abs(nu) > 1e-200 else logs
    return z, (nu - 1) * logs - math.log(anchors.median)


def _logit(x: Floats, shape: float, anchors: Anchors) -> tuple[Floats, Floats]:
    """The shape is −ln(1 − largest/J), which is smooth through J → ∞."""
    inverse_ceiling = shape * exprel(-shape) / anchors.largest
    room = np.log1p(-np.minimum(x * inverse_ceiling, 1))
    z = np.log(x / anchors.median) - room + math.log1p(-anchors.median * inverse_ceiling)
    return z, -np.log(x) - room


def _logit_parameters(shape: Any, mean: Any, width: Any, anchors: Anchors) -> dict[str, Any]:
    ceiling = anchors.largest / -np.expm1(-shape)
    centre = np.log(anchors.median / (ceiling - anchors.median))
    return {"mu": mean + centre, "sigma": width, "ceiling": ceiling}


def _lognormal_parameters(_: Any, mean: Any, width: Any, anchors: Anchors) -> dict[str, Any]:
    return {"meanlog": mean + math.log(anchors.median), "sdlog": width}


def _box_cox_parameters(nu: Any, mean: Any, width: Any, _: Anchors) -> dict[str, Any]:
    return {"mu": mean, "sigma": width, "nu": nu}


FAMILIES = {
    "lnorm": Family(_box_cox, _lognormal_parameters, (0.0, 0.0)),
    "power_law_normal": Family(_box_cox, _box_cox_parameters, (0.0, 3.0)),
    "logit_normal": Family(_logit, _logit_parameters, (1e-15, -math.log(1 - 1 / ROOM_ABOVE))),
}
POSITIVE = ("sdlog", "sigma", "ceiling")


@dataclass(frozen=True)
class Transformed:
    """One member of a family."""

    family: Family
    anchors: Anchors
    shape: float
    mean: float
    width: float

    @quietly
    def log_density(self, x: Floats) -> Floats:
        """Before truncation."""
        z, log_slope = self.family.transform(x, self.shape, self.anchors)
        value = log_slope - 0.5 * ((z - self.mean) / self.width) ** 2
        return np.where(np.isfinite(z), value - math.log(self.width) - HALF_LOG_2PI, -np.inf)

    @quietly
    def log_survival(self, x: Floats) -> Floats:
        z = self.family.transform(x, self.shape, self.anchors)[0]
        return np.asarray(log_ndtr((self.mean - z) / self.width))

    def params(self) -> dict[str, float]:
        named = self.family.named(self.shape, self.mean, self.width, self.anchors)
        return {name: float(value) for name, value in named.items()}

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {"nu": self.family.shapes, "ceiling": (ROOM_ABOVE * self.anchors.largest, math.inf)}

    @quietly
    def at_limit(self) -> bool:
        floor = _floor(self.family, self.anchors, self.shape)
        on_bound = self.family.k == 3 and self.shape in self.family.shapes
        return bool(on_bound or (floor - self.mean) / self.width > DEEPEST_CUT - 1e-3)


def anchors_of(values: Floats, counts: Floats, truncation: float) -> Anchors:
    middle = np.searchsorted(np.cumsum(counts), counts.sum() / 2)
    return Anchors(truncation, float(values[middle]), float(values[-1]))


@quietly
def fit(
    family: Family, anchors: Anchors, values: Floats, counts: Floats
) -> tuple[Transformed, float]:
    """The best member for sorted distinct values, and its log-likelihood."""

    total = counts.sum()

    def profile(shape: float) -> Floats:
        z, log_slope = family.transform(values, shape, anchors)
        sums = np.array([total, counts @ z, (counts * z) @ z, counts @ log_slope])
        return _profile(_floor(family, anchors, shape), sums)

    shape = family.shapes[0]
    if family.k == 3:
        nodes = _coarse_shapes(family)
        scores = np.nan_to_num([profile(node)[0] for node in nodes], nan=-np.inf)
        best = int(scores.argmax())
        around = (nodes[max(best - 1, 0)], nodes[min(best + 1, len(nodes) - 1)])
        found = minimize_scalar(lambda s: -profile(s)[0], bounds=around, options={"xatol": 1e-9})
        rounding = 1e-11 * (abs(scores[best]) + total)
        shape = float(found.x if -found.fun > scores[best] + rounding else nodes[best])
        if scores[0] + rounding >= max(scores[best], -found.fun):
            shape = family.shapes[0]
    loglik, mean, width = profile(shape)
    return Transformed(family, anchors, shape, float(mean), float(width)), float(loglik)


@quietly
def refit(best: Transformed, values: Floats, drawn: Floats) -> tuple[Floats, dict[str, Floats]]:
    """Log-likelihoods and parameters in every resample. `drawn` is resamples by values."""
    if "ceiling" not in best.params():
        return _refit(best, values, drawn)
    # The least ceiling follows the largest abundance, which a resample may lack.
    drawn_ends = (len(values) - (drawn[:, ::-1] > 0).argmax(axis=1)) * drawn.any(axis=1)
    logliks = np.full(len(drawn), np.nan)
    params = {name: logliks.copy() for name in best.params()}
    for end in np.unique(drawn_ends[drawn_ends > 0]):
        largest = float(values[end - 1])
        alike = drawn_ends == end
        anchors = replace(best.anchors, largest=largest, median=min(best.anchors.median, largest))
        own = replace(best, anchors=anchors)
        logliks[alike], found = _refit(own, values[:end], drawn[alike, :end])
        for name, column in params.items():
            column[alike] = found[name]
    return logliks, params


def _refit(best: Transformed, values: Floats, drawn: Floats) -> tuple[Floats, dict[str, Floats]]:
    family = best.family
    anchors = best.anchors
    nodes = _shapes_around(best)
    terms = np.ones((4, len(nodes), len(values)))
    for place, node in enumerate(nodes):
        terms[1, place], terms[3, place] = family.transform(values, node, anchors)
    np.square(terms[1], out=terms[2])
    sums = (terms.reshape(-1, len(values)) @ drawn.T).reshape(4, len(nodes), -1)
    floors = np.array([[_floor(family, anchors, node)] for node in nodes])
    profiles = _profile(floors, sums).swapaxes(0, 1)
    shape, (loglik, mean, width) = _peaks(nodes, profiles)
    return loglik, family.named(shape, mean, width, anchors)


def _coarse_shapes(family: Family) -> Floats:
    low, high = family.shapes
    return low + (high - low) * np.linspace(0, 1, COARSE_NODES) ** 2


def _shapes_around(best: Transformed) -> Floats:
    """Nodes that crowd round the estimate, so a parabola finds a resample's peak at any scale."""
    low, high = best.family.shapes
    if low == high:
        return np.array([low])
    offsets = (high - low) * 0.8 ** np.arange(42)
    near = np.concatenate([best.shape - offsets, [best.shape], best.shape + offsets])
    inside = (near > low + offsets[-1] / 2) & (near < high - offsets[-1] / 2)
    return np.unique(np.concatenate([[low, high], near[inside]]))


def _peaks(nodes: Floats, profiles: Floats) -> tuple[Floats, Floats]:
    """Where each resample's profile (nodes, quantity, resample) peaks, and the quantities there."""
    if len(nodes) == 1:
        return np.full(profiles.shape[2], nodes[0]), profiles[0]
    best = np.nan_to_num(profiles[:, 0], nan=-np.inf).argmax(axis=0)
    index = np.clip(best, 1, len(nodes) - 2) + np.array([[-1], [0], [1]])
    a, b, c = nodes[index]
    at_a, at_b, at_c = profiles[index, :, np.arange(len(best))].transpose(0, 2, 1)
    slope = (at_b - at_a) / (b - a)
    bend = ((at_c - at_b) / (c - b) - slope) / (c - a)
    vertex = np.clip((a + b) / 2 - slope[0] / (2 * bend[0]), a, c)
    peak = np.where(bend[0] < 0, vertex, nodes[best])
    return peak, at_a + (peak - a) * (slope + bend * (peak - b))


def _floor(family: Family, anchors: Anchors, shape: float) -> Floats:
    return family.transform(np.array(anchors.truncation), shape, anchors)[0]


def _profile(floor: Floats, sums: Floats) -> Floats:
    """The greatest log-likelihood at one shape, with its mean and width. z is cut at `floor`."""
    n, total, squares, log_slopes = sums
    mean = total / n
    variance = squares / n - mean**2
    variance = np.where(variance > 1e-13 * mean**2, variance, np.nan)
    excess = mean - floor
    ratios, cuts = _cut_by_ratio()
    ratio = excess / np.sqrt(variance)
    cut = np.interp(ratio, ratios, cuts)
    second = variance + excess**2
    cut_width = 2 * second / (np.sqrt((cut * excess) ** 2 + 4 * second) - cut * excess)
    uncut = ratio >= ratios[-1]
    width = np.where(uncut, np.sqrt(variance), cut_width)
    centre = np.where(uncut, mean, floor - cut * cut_width)
    misfit = (variance + (mean - centre) ** 2) / (2 * width**2)
    each = misfit + np.log(width) + HALF_LOG_2PI + log_ndtr((centre - floor) / width)
    return np.array([log_slopes - n * each, centre, width])


@cache
def _cut_by_ratio() -> tuple[Floats, Floats]:
    """A normal cut at μ + aσ has a ratio (mean − cut)/SD that falls steadily with a."""
    cuts = np.linspace(DEEPEST_CUT, -9, 20_001)
    hazard = math.sqrt(2 / math.pi) / erfcx(cuts / math.sqrt(2))
    return (hazard - cuts) / np.sqrt(1 + cuts * hazard - hazard**2), cuts
