"""Densities for abundances such as biomass."""

import math
from functools import partial

import numpy as np
from scipy.special import gammaincc, gammaln

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.fitting import transformed
from ecosweep.analysis.fitting.likelihood import Distribution, Sample, between
from ecosweep.analysis.fitting.maximum_likelihood import FitError
from ecosweep.analysis.fitting.transformed import FAMILIES, Transformed

SAME_AS_LOGNORMAL = "it is the same as the log-normal"


def exponential(sample: Sample) -> Distribution:
    excess = sample.observed.mean() - sample.low
    if excess <= 0:
        raise FitError("every value equals the truncation")
    best = -math.log(excess)
    return Distribution(
        lambda x, theta: theta[0] - np.exp(theta[0]) * (x - sample.low),
        between(lambda x, theta: -np.exp(theta[0]) * (x - sample.low)),
        lambda theta: {"rate": np.exp(theta[0])},
        starts=[[best]],
        bounds=[(best - 10, best + 10)],
        positive=["rate"],
        solve=lambda: ([best], False),
    )


def gamma(sample: Sample) -> Distribution:
    """θ = (ln shape, ln(rate/(1 + shape))), whose second part settles at either extreme."""

    def natural(theta: Floats) -> tuple[float, float]:
        return np.exp(theta[0]), np.exp(theta[1]) * (1 + np.exp(theta[0]))

    def log_density(x: Floats, theta: Floats) -> Floats:
        shape, rate = natural(theta)
        return np.asarray(shape * np.log(rate * x) - rate * x - np.log(x) - gammaln(shape))

    mean = sample.observed.mean()
    gap = max(math.log(mean) - sample.observed.log_moments()[0], 1e-9)
    shape = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # Nearly the MLE.
    start = [math.log(shape), math.log(shape / (1 + shape) / mean)]
    return Distribution(
        log_density,
        between(lambda x, theta: np.log(gammaincc(natural(theta)[0], natural(theta)[1] * x))),
        lambda theta: dict(zip(("shape", "rate"), natural(theta), strict=True)),
        starts=[start],
        bounds=[(-18, 18), (start[1] - 30, start[1] + 10)],
        positive=["shape", "rate"],
    )


def weibull(sample: Sample) -> Distribution:
    """θ = (ln shape, ln of the cumulative hazard's log-slope at the geometric mean)."""
    centre, width = sample.observed.log_moments()
    shape = math.log(1.28 / max(width, 1e-9))

    def log_hazard(x: Floats, theta: Floats) -> Floats:
        return np.asarray(theta[1] + np.exp(theta[0]) * (np.log(x) - centre))

    def log_survival(x: Floats, theta: Floats) -> Floats:
        return np.asarray(-np.exp(log_hazard(x, theta) - theta[0]))

    def named(theta: Floats) -> dict[str, float]:
        log_scale = centre + (theta[0] - theta[1]) / np.exp(theta[0])
        return {"shape": np.exp(theta[0]), "scale": np.exp(log_scale)}

    return Distribution(
        lambda x, theta: log_hazard(x, theta) - np.log(x) + log_survival(x, theta),
        between(log_survival),
        named,
        starts=[[shape, shape - 0.58], [shape - 1, shape - 1.5]],
        bounds=[(min(shape - 1, -4), shape + 6), (shape - 30, shape + 6)],
        positive=["shape", "scale"],
    )


def pareto(sample: Sample) -> Distribution:
    """The scale is the smallest value, or half a unit below it if the values are rounded."""
    scale = sample.observed.values[0] - 0.5 * sample.discrete
    best = -math.log(max(sample.observed.mean(np.log(sample.observed.values / scale)), 1e-300))

    def log_survival(x: Floats, theta: Floats) -> Floats:
        return np.asarray(-np.exp(theta[0]) * np.log(np.maximum(x / scale, 1)))

    return Distribution(
        lambda x, theta: np.where(
            x >= scale, theta[0] - np.log(x) + log_survival(x, theta), -np.inf
        ),
        between(log_survival),
        lambda theta: {"shape": np.exp(theta[0]), "scale": scale},
        starts=[[best]],
        bounds=[(best - 10, best + 10)],
        positive=["shape", "scale"],
        solve=lambda: ([best], False),
        fixed=1,
    )


def normal_after_transform(name: str, sample: Sample) -> Distribution:
    """θ = (mean in units of the SD of ln x, ln width), then the shape if the family has one."""
    family = FAMILIES[name]
    observed = sample.observed
    anchors = transformed.anchors_of(observed.values, observed.counts, sample.edge)
    if len(observed.values) < family.k:
        raise FitError(f"it needs {family.k} distinct values")
    best, loglik = transformed.fit(family, anchors, observed.values, observed.counts)
    if not math.isfinite(loglik):
        raise FitError("the values are too nearly equal")
    unit = observed.log_moments()[1]

    def member(theta: Floats) -> Transformed:
        shape = theta[2] if family.k == 3 else 0.0
        return Transformed(family, anchors, shape, theta[0] * unit, np.exp(theta[1]))

    def suits(resample: Sample) -> bool:
        """The least ceiling follows the largest abundance, which a resample may lack."""
        return name != "logit_normal" or resample.observed.values[-1] == anchors.largest

    is_lognormal = family.k == 3 and best.shape == family.shapes[0]
    start = [best.mean / unit, math.log(best.width), best.shape][: family.k]
    return Distribution(
        lambda x, theta: member(theta).log_density(x),
        between(lambda x, theta: member(theta).log_survival(x)),
        lambda theta: member(theta).params(),
        starts=[start],
        bounds=[(-1e4, 1e4), (start[1] - 8, start[1] + 5), family.shapes][: family.k],
        positive=transformed.POSITIVE,
        ranges=best.ranges(),
        solve=lambda: (start, best.at_limit()),
        limit=SAME_AS_LOGNORMAL if is_lognormal else "",
        refit_many=partial(transformed.refit, best),
        suits=suits,
    )


TRANSFORMED = {name: partial(normal_after_transform, name) for name in FAMILIES}
