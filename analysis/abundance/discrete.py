"""Laws for counts that do not depend on the size of the community."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaln, gammainc, gammaln, log_ndtr, wrightomega

from ecosweep.analysis.arrays import Floats, log1mexp
from ecosweep.analysis.laws import power
from ecosweep.analysis.laws.law import Law, Sample, between
from ecosweep.analysis.laws.sums import log_sum
from ecosweep.analysis.laws.transformed import HALF_LOG_2PI


def log_series(sample: Sample) -> Law:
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

    return Law(
        lambda x, theta: power.log_kernel(1, np.exp(theta[0]), x),
        log_mass,
        lambda theta: {"alpha": individuals * np.expm1(np.exp(theta[0]))},
        starts=[[-math.log(mean) - 1]],
        bounds=[bounds],
        positive=["alpha"],
        solve=None if sample.low else solve,
    )


def geometric(sample: Sample) -> Law:
    """θ = ln(−ln(1 − prob))."""
    excess = sample.observed.mean() - sample.smallest
    best = math.log(math.log1p(1 / excess) if excess > 1e-13 else 30)
    return Law(
        lambda x, theta: log1mexp(np.exp(theta[0])) - np.exp(theta[0]) * (x - sample.smallest),
        between(lambda x, theta: -np.exp(theta[0]) * (x - sample.low)),
        lambda theta: {"prob": -np.expm1(-np.exp(theta[0]))},
        starts=[[best]],
        bounds=[(-math.inf, math.inf)],
        positive=["prob"],
        ranges={"prob": (0, 1)},
        solve=lambda: ([best], excess <= 1e-13),
    )


def negative_binomial(sample: Sample) -> Law:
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
    return Law(
        log_density,
        between(log_survival),
        lambda theta: {"size": np.exp(theta[0]), "mu": np.prod(size_and_odds(theta))},
        starts=[[-2, mean + 1.5], [0, mean + 0.7], [3, mean]],
        bounds=[(-18, 13), (-15, mean + 20)],
        positive=["size", "mu"],
    )


def poisson_lognormal(sample: Sample) -> Law:
    """θ = (mu/√(1 + sig⁴), ln sig), which straightens the ridge towards a power law."""

    def natural(theta: Floats) -> tuple[float, float]:
        return theta[0] * np.sqrt(1 + np.exp(4 * theta[1])), np.exp(theta[1])

    centre, width = sample.observed.log_moments()
    guesses = [(centre, max(width, 0.3)), (centre - 1, width + 0.5)]
    return Law(
        lambda x, theta: log_poisson_lognormal(x, *natural(theta)),
        between(lambda x, theta: np.array([_log_above(t, *natural(theta)) for t in x])),
        lambda theta: dict(zip(("mu", "sig"), natural(theta), strict=True)),
        starts=[[mu / math.hypot(1, sig**2), math.log(sig)] for mu, sig in guesses],
        bounds=[(-15, 250), (-7, 5)],
        positive=["sig"],
    )


def log_poisson_lognormal(n: Floats, mu: float, sig: float) -> Floats:
    """ln ∫ Poisson(n; eᵗ) Normal(t; mu, sig) dt by the trapezoid rule round each mode."""
    variance = sig**2
    omega = wrightomega(math.log(variance) + mu + n * variance).real
    mode = np.where(omega > 1e-3, np.log(omega / variance), mu + n * variance - omega)
    rate, width = np.exp(mode), sig / np.sqrt(1 + omega)
    # Newton's method for where the integrand is e³⁶ below its peak, on each side.
    left, right = 9 * width, np.minimum(9 * width, np.maximum(np.log(80 + 2 * rate) - mode, 2))
    for _ in range(3):
        drop = rate * (left + np.expm1(-left)) + left**2 / (2 * variance)
        left = left + (36 - drop) / (left / variance - rate * np.expm1(-left))
    nodes = int(
        np.clip(np.nan_to_num(np.max((left + right) / np.minimum(width / 2, 0.3))), 8, 4000)
    )
    step = (left + right) / nodes
    # Measured from ln n, so that n·t and eᵗ do not cancel when n is large.
    t = (mode - np.log(n) - left)[:, None] + step[:, None] * np.arange(nodes + 1)
    exponent = n[:, None] * (t - np.expm1(t)) - (t + (np.log(n) - mu)[:, None]) ** 2 / (
        2 * variance
    )
    stirling = np.where(
        n < 1e4, n * np.log(n) - n - gammaln(n + 1), -0.5 * np.log(n) - HALF_LOG_2PI - 1 / (12 * n)
    )
    return np.asarray(log_sum(exponent) + np.log(step / sig) - HALF_LOG_2PI + stirling)


def _log_above(count: float, mu: float, sig: float) -> float:
    """ln P(n > count), integrated directly because 1 − P(0) may be tiny."""
    width = 1 / math.sqrt(count + 1)
    if count > 30 and sig > width:
        # n > count when a Gamma(count + 1) variable is below eᵗ. Integrate over that narrower one.
        s = width * np.arange(-14, 12, 0.4)
        log_weights = (count + 1) * (s - np.expm1(s))
        above = log_ndtr((mu - math.log(count + 1) - s) / sig)
        return float(log_sum(log_weights + above) - log_sum(log_weights))
    peak = np.clip(math.log(count + 1), mu, mu + (count + 1) * sig**2)
    step = min(sig / 2, 0.3 * width)
    t = peak + np.arange(-9 * sig, 9 * sig, step)
    above = gammainc(count + 1, np.exp(t)) if count else -np.expm1(-np.exp(t))
    exponent = np.log(above) - ((t - mu) / sig) ** 2 / 2
    return float(log_sum(exponent) + math.log(step / sig) - HALF_LOG_2PI)


def zeta(sample: Sample) -> Law:
    return replace(power.power_law(sample, "s"), bounds=[(-12, math.log(40 * sample.smallest))])


def bent_power(sample: Sample) -> Law:
    return power.cutoff_law(sample, ("s", "omega"))
