"""The power law x^−α, with or without a cutoff exp(−λx), for tails and for abundances alike."""

import math
from functools import partial

import numpy as np

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.fitting.likelihood import Distribution, Sample
from ecosweep.analysis.fitting.sums import log_integrals, log_power_integrals, log_sums

STEEPEST = 1e4


def log_kernel(alpha: float, rate: float, x: Floats) -> Floats:
    return np.asarray(-alpha * np.log(x) - rate * x)


def log_mass(alpha: float, rate: float, lows: Floats, high: float, discrete: bool) -> Floats:
    log_f = partial(log_kernel, alpha, rate)

    def integral(starts: Floats, end: float) -> Floats:
        if rate == 0:
            return log_power_integrals(alpha, starts, end)
        negligible = starts.max() + (45 + 3 * max(-alpha, 0)) / rate
        return log_integrals(log_f, starts, min(end, negligible))

    return log_sums(log_f, integral, lows, high) if discrete else integral(lows, high)


def power_law(sample: Sample, name: str = "alpha") -> Distribution:
    """θ = ln(α − 1), or asinh α on a bounded range, where any real α is valid."""
    bounded = math.isfinite(sample.high)

    def alpha(theta: Floats) -> float:
        return float(np.sinh(theta[0]) if bounded else 1 + np.exp(theta[0]))

    guess = 1 + 1 / max(_mean_log_excess(sample), 1 / STEEPEST)
    reach = math.asinh(STEEPEST)
    return Distribution(
        lambda x, theta: log_kernel(alpha(theta), 0, x),
        lambda lows, high, theta: log_mass(alpha(theta), 0, lows, high, sample.discrete),
        lambda theta: {name: alpha(theta)},
        starts=[[math.asinh(guess) if bounded else math.log(guess - 1)]],
        bounds=[(-reach, reach) if bounded else (-12, math.log(STEEPEST))],
    )


def power_law_with_cutoff(
    sample: Sample, names: tuple[str, str] = ("alpha", "rate")
) -> Distribution:
    """θ = (α, ln λ). As λ → 0 it becomes the power law."""
    mean = sample.observed.mean()
    largest = sample.observed.values[-1]
    guess = 1 + 1 / max(_mean_log_excess(sample), 0.02)
    spread = max(sample.observed.mean((sample.observed.values - mean) ** 2), 1e-3 * mean**2)
    return Distribution(
        lambda x, theta: log_kernel(theta[0], np.exp(theta[1]), x),
        lambda lows, high, theta: log_mass(theta[0], np.exp(theta[1]), lows, high, sample.discrete),
        lambda theta: dict(zip(names, (theta[0], np.exp(theta[1])), strict=True)),
        starts=[
            [guess, -math.log(10 * largest)],
            [guess - 0.5, -math.log(largest)],
            [1 - mean**2 / spread, math.log(mean / spread)],
        ],
        bounds=[(-1000, 1000), (-math.log(largest) - 60, math.log(2000 / sample.smallest))],
        positive=names[1:],
    )


def _mean_log_excess(sample: Sample) -> float:
    return sample.observed.mean(np.log(sample.observed.values / sample.edge))
