"""95% intervals for the diversity of a community, from one random sample of it.

A sample misses rare species, so its indices are biased. Each interval is therefore built around
an estimator that corrects the bias, and not around the sample's own index.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv

from ecosweep.analysis.biodiversity import estimators, expected
from ecosweep.analysis.biodiversity.samples import AnySamples, Samples
from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.fitting.intervals import Z_95, t_half_width, wilson_interval

Limits = tuple[Floats, Floats]

MIN_SIZE = 3
"""The jackknife needs this many individuals or sites."""


def intervals(samples: Samples) -> dict[str, Limits]:
    """By index.

    Any number of very rare species may have been missed. So richness has no upper limit, and
    evenness, which falls as richness rises, has no lower one.
    """
    species, total = estimators.richness(samples), estimators.total(samples)
    # Equal counts leave the jackknife no variance, so each has its second-order term as a floor.
    floor = (species - 1) / (2 * total**2)
    entropy, variance = _jackknifed(samples, estimators.entropy)
    low, high = around(entropy, np.maximum(variance, floor), samples)
    evenness, variance = _jackknifed(samples, lambda s: estimators.entropy(s) / _log_richness(s))
    variance = np.maximum(variance, floor / _log_richness(samples) ** 2)
    most_even = around(np.minimum(evenness, 1), variance, samples)[1]
    pairs = np.where(species > 1, total * (total - 1) / 2, total / 2)
    least, most = proportion(*_jackknifed(samples, estimators.concentration), pairs)
    # Entropy is at least −ln Σp², which allows for species that were missed.
    high = np.where(species == 1, -np.log(least), high)
    found = {
        "shannon": (low, high),
        "simpson": (1 - most, 1 - least),
        "pielou": (np.zeros_like(low), most_even),
        "hill_1": (np.exp(low), np.exp(high)),
        "hill_2": (1 / most, 1 / least),
    }
    return found | (_of_presences(samples) if samples.presence else _of_counts(samples))


def around(estimate: Floats, variance: Floats, samples: Samples) -> Limits:
    half = t_half_width(np.sqrt(variance), samples.size - 1)
    return estimate - half, estimate + half


def proportion(share: Floats, variance: Floats, trials: Floats) -> Limits:
    """Wilson's interval, for as many trials as give this variance, but at most `trials`."""
    varies = (share > 0) & (share < 1) & (variance > 0)
    trials = np.where(varies, np.minimum(trials, share * (1 - share) / variance), trials)
    return wilson_interval(np.clip(share, 0, 1) * trials, trials)


def _jackknifed(samples: Samples, estimator: Callable[[AnySamples], Floats]) -> Limits:
    """An estimate and its variance."""
    return estimator(samples), samples.jackknife.variance(estimator(samples.jackknife))


def _log_richness(samples: AnySamples) -> Floats:
    unseen = estimators.chao1_unseen(estimators.rare_counts(samples))
    return np.asarray(np.log(np.maximum(estimators.richness(samples) + unseen, 2)))


def _of_counts(samples: Samples) -> dict[str, Limits]:
    n = samples.size
    once, twice = estimators.rare_counts(samples)
    missed = estimators.chao1_unseen(np.array([once, twice]))
    variance = (once * (once - 0.5) ** 2 + twice * missed**2) / (twice + 1) ** 2
    return {
        "hill_infinity": _inverse_dominance(samples),
        "chao1": _at_least(samples, missed, variance),
        "coverage": proportion(1 - once / n, _estys_variance(samples), n),
    }


def _of_presences(samples: Samples) -> dict[str, Limits]:
    found = {"chao2": _at_least(samples, *_jackknifed(samples, estimators.chao_unseen))}
    covered, variance = _jackknifed(samples, lambda s: expected.coverage(s, samples.size))
    variance = np.maximum(variance, _estys_variance(samples))
    return found | {"coverage": proportion(covered, variance, estimators.total(samples))}


def _estys_variance(samples: Samples) -> Floats:
    total = estimators.total(samples)
    once, twice = estimators.rare_counts(samples) / total
    return np.asarray((once * (1 - once) + 2 * twice) / total)


def _inverse_dominance(samples: Samples) -> Limits:
    """The commonest species may lead by luck, so its lower limit allows for each close rival."""
    top, n = samples.largest, samples.size
    close = top - 2 * Z_95 * np.sqrt(top * (1 - top / n))
    rivals = samples.sum(lambda k, _, close: 1.0 * (k >= close), close)
    least, most = (betaincinv(top + 0.5, n - top + 0.5, p) for p in (0.025 / rivals, 0.975))
    return 1 / most, 1 / least


def _at_least(samples: Samples, missed: Floats, variance: Floats) -> Limits:
    """The lower end of Chao's (1987) interval, which is log-normal in the number missed."""
    factor = np.exp(Z_95 * np.sqrt(np.log1p((missed + variance) / missed**2)))
    # That end is never zero, so it would deny that a sample can be complete.
    fewest = np.where(missed / factor >= 1, missed / factor, 0 * missed)
    return estimators.richness(samples) + fewest, np.full_like(fewest, np.inf)
