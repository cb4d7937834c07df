"""Distributions for counts that do not depend on the size of the community."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaln

from ecosweep.analysis.common.arrays import Floats, log1mexp
from ecosweep.analysis.fitting import power
from ecosweep.analysis.fitting.likelihood import Distribution, Sample, between


def log_series(sample: Sample) -> Distribution:
    """P(n) ∝ xⁿ/n with θ = ln(−ln x). Fisher's alpha is N(1 − x)/x for the mean N."""
    assert sample.communities is not None
    drawn = sample.communities.cluster_weights[sample.communities.cluster]
    individuals = drawn @ sample.communities.individuals / drawn.sum()
    mean = sample.observed.mean()
    bounds = (-math.log(mean) - 12, math.log(30))

    def solve() -> tuple[list[float], bool]:
        def excess(theta: float) -> float:
            rate = np.exp(theta)
            return float(-1 / (np.expm1(rate) * log1mexp(rate)) - mean)

        if excess(bounds[1]) >= 0:
            return [bounds[1]], True
        return [brentq(excess, *bounds, xtol=1e-14)], False

    def log_mass(lows: Floats, high: float, theta: Floats) -> Floats:
        if not lows.any() and math.isinf(high):
            return np.full(len(lows), np.log(-log1mexp(np.exp(theta[0]))))
        return power.log_mass(1, np.exp(theta[0]), lows, high, True)

    return Distribution(
        lambda x, theta: power.log_kernel(1, np.exp(theta[0]), x),
        log_mass,
        lambda theta: {"alpha": individuals * np.expm1(np.exp(theta[0]))},
        starts=[[-math.log(mean) - 1]],
        bounds=[bounds],
        positive=["alpha"],
        solve=None if sample.low else solve,
        fixed_total=True,
    )


def geometric(sample: Sample) -> Distribution:
    """θ = ln(−ln(1 − prob))."""
    excess = sample.observed.mean() - sample.smallest
    best = math.log(math.log1p(1 / excess) if excess > 1e-13 else 30)
    return Distribution(
        lambda x, theta: log1mexp(np.exp(theta[0])) - np.exp(theta[0]) * (x - sample.smallest),
        between(lambda x, theta: -np.exp(theta[0]) * (x - sample.low)),
        lambda theta: {"prob": -np.expm1(-np.exp(theta[0]))},
        starts=[[best]],
        bounds=[(-math.inf, math.inf)],
        positive=["prob"],
        ranges={"prob": (0, 1)},
        solve=lambda: ([best], excess <= 1e-13),
    )


def negative_binomial(sample: Sample) -> Distribution:
    """θ = (ln size, ln(mu + mu/size)), whose second part settles as size → 0 and as size → ∞."""

    def size_and_odds(theta: Floats) -> tuple[float, float]:
        return np.exp(theta[0]), np.exp(theta[1]) / (1 + np.exp(theta[0]))

    def log_density(x: Floats, theta: Floats) -> Floats:
        size, odds = size_and_odds(theta)
        terms = -betaln(x, size) - np.log(x) - size * np.log1p(odds) - x * np.log1p(1 / odds)
        return np.asarray(terms)

    def log_survival(x: Floats, theta: Floats) -> Floats:
        size, odds = size_and_odds(theta)
        far = np.log(betainc(x + 1, size, odds / (1 + odds)))
        return np.where(x == 0, log1mexp(np.asarray(size * np.log1p(odds))), far)

    mean = math.log(sample.observed.mean())
    return Distribution(
        log_density,
        between(log_survival),
        lambda theta: {"size": np.exp(theta[0]), "mu": np.prod(size_and_odds(theta))},
        starts=[[-2, mean + 1.5], [0, mean + 0.7], [3, mean]],
        bounds=[(-18, 13), (-15, mean + 20)],
        positive=["size", "mu"],
    )


def zeta(sample: Sample) -> Distribution:
    return replace(power.power_law(sample, "s"), bounds=[(-12, math.log(40 * sample.smallest))])


def bent_power(sample: Sample) -> Distribution:
    return power.power_law_with_cutoff(sample, ("s", "omega"))
