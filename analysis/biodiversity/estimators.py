"""What a sample says about its whole community, missed species included.

One formula serves counts and presences wherever it can: n is then the number of sites, and the
total of the abundances no longer equals it.
"""

import numpy as np
from scipy.special import digamma, exp1

from ecosweep.analysis.biodiversity.samples import AnySamples, Samples
from ecosweep.analysis.common.arrays import Floats

RARE = 10
"""ACE treats a species with at most this many individuals as rare."""


def richness(samples: AnySamples) -> Floats:
    return samples.sum(lambda k, _: 1.0 * (k > 0))


def total(samples: AnySamples) -> Floats:
    return samples.sum(lambda k, _: k)


def rare_counts(samples: AnySamples, most: int = 2) -> Floats:
    """The numbers of species that were seen 1, 2, ... `most` times, along the first axis."""
    return samples.sum(lambda k, _: 1.0 * (k == np.arange(1, most + 1))).T[..., None]


def hill(samples: Samples, order: float) -> Floats:
    """The sample's own Hill number."""
    if order == 0:
        return richness(samples)
    dominance = samples.largest / total(samples)
    if np.isinf(order):
        return 1 / dominance
    if abs(order - 1) < 1e-8:
        return np.exp(-samples.sum(lambda k, _, u: k / u * np.log(k / u), total(samples)))
    # Shares of the commonest species cannot all underflow, however high the order.
    powers = samples.sum(lambda k, _, top: (k / top) ** order, samples.largest)
    return np.exp((np.log(powers) + order * np.log(dominance)) / (1 - order))


def chao1_unseen(rare: Floats) -> Floats:
    """The number of species that were missed, by the bias-corrected Chao1."""
    return np.asarray(rare[0] * (rare[0] - 1) / (2 * (rare[1] + 1)))


def ace_unseen(rare: Floats) -> Floats:
    """The same by ACE. NaN if every rare species is a singleton."""
    times = np.arange(1, RARE + 1)
    species = rare.sum(axis=0)
    individuals, pairs = np.tensordot([times, times * (times - 1)], rare, 1)
    covered = 1 - rare[0] / individuals
    unevenness = np.maximum(species / covered * pairs / (individuals * (individuals - 1)) - 1, 0)
    unseen = (species + rare[0] * unevenness) / covered - species
    return np.select([pairs > 0, species > 0], [unseen, np.nan], 0.0)


def chao_unseen(samples: AnySamples) -> Floats:
    """The same by Chao's original estimator, which for presences is Chao2."""
    n = samples.size
    rare = rare_counts(samples)
    unseen = np.where(rare[1] > 0, rare[0] ** 2 / (2 * rare[1]), chao1_unseen(rare))
    return np.asarray((n - 1) / n * unseen)


def first_jackknife_unseen(samples: AnySamples) -> Floats:
    return np.asarray(rare_counts(samples)[0] * (samples.size - 1) / samples.size)


def second_jackknife_unseen(samples: AnySamples) -> Floats:
    n = samples.size
    once, twice = rare_counts(samples)
    return np.asarray(np.maximum(once * (2 * n - 3) / n - twice * (n - 2) ** 2 / (n * (n - 1)), 0))


def still_missed(samples: AnySamples) -> Floats:
    """The chance that a missed species is missed by one more individual or site."""
    unseen = samples.size * chao_unseen(samples)
    return np.where(unseen > 0, unseen / (unseen + rare_counts(samples)[0]), 0.0)


def entropy(samples: AnySamples) -> Floats:
    """Chao, Wang and Jost's (2013), with their series for the unseen species as an integral."""
    n = samples.size
    seen = total(samples)
    once, twice = rare_counts(samples)
    known = samples.sum(lambda k, n: k * (digamma(n) - digamma(np.maximum(k, 1))))
    rate = np.log1p(np.where(twice > 0, 2 * twice / once, 2 / (once - 1)) / (n - 1))
    x = np.clip(rate * (n - 0.5), 0, 1e6)
    integral = np.where(x < 500, np.exp(x) * exp1(x), 1 / (x + 1))
    unseen = np.nan_to_num(once * np.exp(-rate / 2) * integral)
    return np.asarray((known + unseen) / seen + np.log(seen / n))


def concentration(samples: AnySamples) -> Floats:
    """Σp², without the bias of the sample's own."""
    n = samples.size
    pairs = samples.sum(lambda k, _: k * (k - 1))
    return np.asarray(pairs / total(samples) ** 2 * n / (n - 1))
