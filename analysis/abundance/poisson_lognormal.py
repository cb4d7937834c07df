"""The Poisson-lognormal distribution, whose every probability is an integral."""

import math

import numpy as np
from scipy.special import gammaln, log_ndtr, wrightomega

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.fitting.likelihood import Distribution, Sample, between
from ecosweep.analysis.fitting.sums import log_poisson_at_least, log_sum
from ecosweep.analysis.fitting.transformed import HALF_LOG_2PI


def poisson_lognormal(sample: Sample) -> Distribution:
    """θ = (mu/√(1 + sig⁴), ln sig), which straightens the ridge towards a power law."""

    def natural(theta: Floats) -> tuple[float, float]:
        return theta[0] * np.sqrt(1 + np.exp(4 * theta[1])), np.exp(theta[1])

    centre, width = sample.observed.log_moments()
    guesses = [(centre, max(width, 0.3)), (centre - 1, width + 0.5)]
    return Distribution(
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
    mode, width = _peak(n, mu, sig)
    rate = np.exp(mode)
    # Newton's method for where the integrand is e³⁶ below its peak, on each side.
    left = 9 * width
    right = np.minimum(9 * width, np.maximum(np.log(80 + 2 * rate) - mode, 2))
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


def _peak(n: Floats, mu: float, sig: float) -> tuple[Floats, Floats]:
    """Where in t the integrand of P(n) is greatest, and its width there."""
    variance = sig**2
    omega = wrightomega(math.log(variance) + mu + n * variance).real
    mode = np.where(omega > 1e-3, np.log(omega / variance), mu + n * variance - omega)
    return mode, sig / np.sqrt(1 + omega)


def _log_above(count: float, mu: float, sig: float) -> float:
    """ln P(n > count), integrated directly because 1 − P(0) may be tiny.

    Far into the tail the integrand peaks where that of P(count + 1) does. A grid that missed the
    peak would give too small a total, and so a likelihood too good for the optimiser to resist.
    """
    least = count + 1
    width = 1 / math.sqrt(count + 1)
    mode, mode_width = (float(value[0]) for value in _peak(np.array([least]), mu, sig))
    if count > 30 and sig > width:
        # n > count when a Gamma(count + 1) variable is below eᵗ. Integrate over that narrower one.
        reach = max(1.0, mode_width / width)
        whole = width * np.arange(-14, 12, 0.4)
        s = min(0.0, mode - math.log(least)) + width * np.arange(-14 * reach, 12 * reach, 0.4)
        terms = least * (s - np.expm1(s)) + log_ndtr((mu - math.log(least) - s) / sig)
        return float(log_sum(terms) - log_sum(least * (whole - np.expm1(whole))))
    step = min(sig / 2, 0.3 * width)
    t = max(mu, mode) + np.arange(-10 * sig, 10 * sig, step)
    exponent = log_poisson_at_least(least, t) - ((t - mu) / sig) ** 2 / 2
    return float(log_sum(exponent) + math.log(step / sig) - HALF_LOG_2PI)
