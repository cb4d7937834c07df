"""95% intervals for the diversity of a community, from one random sample of its individuals.

A sample misses rare species, so its indices are biased. Each interval is therefore built around
an estimator that corrects the bias, and not around the sample's own index.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv, digamma, hyperu

from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.distributions.likelihood import Frequencies
from ecosweep.analysis.intervals import Z_95, t_half_width, wilson_interval
from ecosweep.analysis.resampling import Interval

RARE = 10
"""ACE treats a species with at most this many individuals as rare."""


def rare_counts(sample: Frequencies) -> Floats:
    """The numbers of species with 1, 2, ... `RARE` individuals."""
    rare = sample.where(sample.values <= RARE)
    return np.bincount(rare.values.astype(int), rare.counts, RARE + 1)[1:].astype(float)


def chao1_unseen(rare: Floats) -> Floats:
    """The number of species that were missed, by the bias-corrected Chao1."""
    return np.asarray(rare[0] * (rare[0] - 1) / (2 * (rare[1] + 1)))


def ace_unseen(rare: Floats) -> Floats:
    """The number of species that were missed, by ACE. NaN if every rare species is a singleton."""
    times = np.arange(1, RARE + 1)
    species, total, pairs = rare.sum(), times @ rare, (times * (times - 1)) @ rare
    if not pairs:
        return np.asarray(math.nan if species else 0.0)
    covered = 1 - rare[0] / total
    unevenness = max(species / covered * pairs / (total * (total - 1)) - 1, 0)
    return np.asarray((species + rare[0] * unevenness) / covered - species)


def intervals(sample: Frequencies) -> dict[str, Interval]:
    """By index. The sample must have two or more individuals.

    Any number of very rare species may have been missed. So richness has no upper limit, and
    evenness, which falls as richness rises, has no lower one.
    """
    total, rare = float(sample.values @ sample.counts), rare_counts(sample)
    weights = sample.values * sample.counts
    entropy, concentration, richness = _estimates(sample)

    def variance(estimates: Floats) -> float:
        """The jackknife's, from leaving out one individual at a time."""
        left_out = estimates[1:] - weights @ estimates[1:] / total
        return float((total - 1) / total * weights @ left_out**2)

    def around(estimate: float, variance: float) -> Interval:
        half = t_half_width(math.sqrt(variance), total - 1)
        return float(estimate - half), float(estimate + half)

    # Equal counts leave the jackknife no variance, so each has its second-order term as a floor.
    floor, scale = (sample.n - 1) / (2 * total**2), np.log(np.maximum(richness, 2))
    low, high = around(entropy[0], max(variance(entropy), floor))
    evenness = entropy / scale
    most_even = around(min(evenness[0], 1), max(variance(evenness), floor / scale[0] ** 2))[1]
    pairs = total * (total - 1) / 2 if sample.n > 1 else total / 2
    least, most = _proportion(concentration[0], variance(concentration), pairs)
    if sample.n == 1:  # Entropy is at least −ln Σp², which allows for species that were missed.
        high = -math.log(least)
    missed = rare[0] / total
    esty = (missed * (1 - missed) + 2 * rare[1] / total) / total
    return {
        "shannon": (low, high),
        "simpson": (1 - most, 1 - least),
        "pielou": (0.0, most_even),
        "hill_1": (math.exp(low), math.exp(high)),
        "hill_2": (1 / most, 1 / least if least else math.inf),
        "hill_infinity": _inverse_dominance(sample, total),
        "chao1": (sample.n + _fewest_missed(rare, chao1_unseen), math.inf),
        "ace": (sample.n + _fewest_missed(rare, ace_unseen), math.inf),
        "coverage": _proportion(1 - missed, esty, total),
    }


def _estimates(sample: Frequencies) -> tuple[Floats, Floats, Floats]:
    """Shannon's entropy, Σp² and richness of the community, each corrected for bias.

    The first of each is from the whole sample. The others leave out one individual of a species
    with each abundance.
    """
    times = sample.values

    def summed(term: Callable[[Floats], Floats]) -> Floats:
        return np.asarray(sample.counts @ term(times) + np.append(0, term(times - 1) - term(times)))

    n, f1, f2 = (
        summed(lambda x: x),
        summed(lambda x: 1.0 * (x == 1)),
        summed(lambda x: 1.0 * (x == 2)),
    )
    # Chao, Wang and Jost (2013), with their series for the unseen species taken as an integral.
    seen = digamma(n) - summed(lambda x: x * digamma(np.maximum(x, 1))) / n
    rate = np.log1p(np.where(f2 > 0, 2 * f2 / f1, 2 / (f1 - 1)) / (n - 1))
    unseen = f1 / n * np.exp(-rate / 2) * hyperu(1, 1, np.clip(rate * (n - 0.5), 0, 1e6))
    return (
        seen + np.nan_to_num(unseen),
        np.nan_to_num(summed(lambda x: x * (x - 1)) / (n * (n - 1))),
        summed(lambda x: 1.0 * (x > 0)) + chao1_unseen(np.array([f1, f2])),
    )


def _proportion(share: float, variance: float, trials: float) -> Interval:
    """Wilson's interval, for as many trials as give this variance, but at most `trials`."""
    if 0 < share < 1 and variance > 0:
        trials = min(trials, share * (1 - share) / variance)
    low, high = wilson_interval(share * trials, trials)
    return float(low), float(high)


def _inverse_dominance(sample: Frequencies, total: float) -> Interval:
    """The commonest species may lead by luck, so its lower limit allows for each close rival."""
    top = sample.values.max()
    rivals = sample.counts[sample.values >= top - 2 * Z_95 * math.sqrt(top * (1 - top / total))]
    least, most = betaincinv(top + 0.5, total - top + 0.5, [0.025 / rivals.sum(), 0.975])
    return float(1 / most), float(1 / least)


def _fewest_missed(rare: Floats, unseen: Callable[[Floats], Floats]) -> float:
    """The lower end of Chao's (1987) interval, which is log-normal in the number missed."""
    missed = float(unseen(rare))
    if not missed > 1e-9:
        return missed
    steps = 1e-6 * np.diag(rare)
    changes = np.array([unseen(rare + step) - missed for step in steps]) / 1e-6
    variance = missed + np.sum(changes**2 / np.maximum(rare, 1))
    factor = math.exp(Z_95 * math.sqrt(math.log1p(variance / missed**2)))
    return missed / factor
