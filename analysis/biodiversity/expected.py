"""The Hill numbers and the coverage to expect in a sample of another size, m.

Up to the size observed they are exact, for drawing without replacement. Beyond it they are the
extrapolations of Chao and others (2014). `m` has a row for each community.
"""

import numpy as np
import polars as pl
from scipy.special import gammaln, xlogy

from ecosweep.analysis.biodiversity import estimators
from ecosweep.analysis.biodiversity.samples import AnySamples, Samples
from ecosweep.analysis.common.arrays import Floats

MAX_EXTRAPOLATION = 2
"""Further than this multiple of a sample, its missed species cannot be foreseen."""
_MANY = 100
"""Above this mean, a series in the moments replaces the sum over a species' possible counts."""
_TABULATED = 100_000


def richness(samples: AnySamples, m: Floats) -> Floats:
    within = samples.sum(lambda k, n, m: 1 - _missed(k, n, np.minimum(m, n)), m)
    further = np.maximum(samples.each(m) - samples.size, 0)
    found = 1 - estimators.still_missed(samples) ** further
    return np.asarray(within + estimators.chao_unseen(samples) * found)


def hill_1(samples: AnySamples, m: Floats) -> Floats:
    share = samples.each(m) / samples.size
    drawn = estimators.total(samples) * np.minimum(share, 1)
    within = np.log(drawn) - samples.sum(_mean_k_log_k, m) / drawn
    beyond = within / share + (1 - 1 / share) * estimators.entropy(samples)
    return np.asarray(np.exp(np.where(share > 1, beyond, within)))


def hill_2(samples: AnySamples, m: Floats) -> Floats:
    m = samples.each(m)
    same_unit = samples.size / estimators.total(samples)
    return np.asarray(m / (same_unit + (m - 1) * np.nan_to_num(estimators.concentration(samples))))


def coverage(samples: AnySamples, m: Floats) -> Floats:
    """The share of a community's individuals, or presences, whose species are in a sample."""
    within = samples.sum(lambda k, n, m: k * _missed(k - 1, n - 1, m), m)
    further = samples.each(m) - samples.size + 1
    beyond = estimators.rare_counts(samples)[0] * estimators.still_missed(samples) ** further
    return np.asarray(1 - np.where(further > 0, beyond, within) / estimators.total(samples))


def size_below(samples: Samples, wanted: Floats) -> Floats:
    """The largest size whose coverage is less than this, found by bisection."""
    low = np.ones_like(wanted)
    high = MAX_EXTRAPOLATION * samples.size + np.zeros_like(wanted)
    for _ in range(int(high.max()).bit_length()):
        middle = np.floor((low + high) / 2)
        enough = coverage(samples, middle) >= wanted
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return low


def richness_variance(samples: Samples, m: Floats) -> Floats:
    """Heck's, among the subsamples of one sample. NaN beyond its size."""
    rows = pl.LazyFrame({"at": samples.community, "k": samples.values, "count": samples.counts})
    # The chance of missing two species depends only on the sum of their abundances.
    pairs = rows.join(rows, "at").group_by("at", pl.col("k") + pl.col("k_right"))
    summed = pairs.agg((pl.col("count") * pl.col("count_right")).sum()).sort("at", "k")
    community, k, counts = (column.to_numpy() for column in summed.collect(engine="streaming"))
    both = Samples(community, k, counts, samples.size).sum(_missed, m)
    with_itself = samples.sum(lambda k, n, m: _missed(2 * k, n, m), m)
    mean = samples.sum(_missed, m)
    variance = np.maximum(both - with_itself + mean - mean**2, 0)
    return np.where(m <= samples.size, variance, np.nan)


def _missed(k: Floats, n: Floats, m: Floats) -> Floats:
    """The chance that m of n units include none of a given k: C(n − k, m)/C(n, m)."""
    spare = n - k - m
    logs = _log_factorial(n - m) - _log_factorial(spare)
    logs += _log_factorial(n - k) - _log_factorial(n)
    return np.asarray(np.exp(logs, out=np.zeros_like(logs), where=spare >= 0))


def _log_factorial(x: Floats) -> Floats:
    """Of whole numbers, with 0 for negative ones. Looking them up is several times as quick."""
    most = x.max(initial=0)
    if most > _TABULATED:
        return np.asarray(gammaln(np.maximum(x, 0) + 1))
    return np.asarray(gammaln(np.arange(most + 1) + 1).take(x.astype(int), mode="clip"))


def _mean_k_log_k(k: Floats, n: Floats, m: Floats) -> Floats:
    """The mean of K ln K, where K is how many of k units are among m drawn from n."""
    k, n, m = np.broadcast_arrays(k, n, np.minimum(m, n))
    mean = k * m / n
    spread = (1 - k / n) * (n - m) / (n - 1)
    skew = (n - 2 * k) * (n - 2 * m) / (n * (n - 2))
    result = xlogy(mean, mean) + spread / 2 + spread * (spread / 4 - skew / 6) / mean
    few = mean < _MANY
    k, n, m = k[few], n[few], m[few]
    drawn = np.maximum(m + k - n, 0)
    weight = np.ones(len(k))
    weights, sums = np.zeros((2, len(k)))
    active = np.arange(len(k))
    while len(active):
        weights[active] += weight
        sums[active] += weight * xlogy(drawn, drawn)
        weight *= (k - drawn) * (m - drawn) / ((drawn + 1) * (n - k - m + drawn + 1))
        kept = weight > 1e-17 * weights[active]
        active = active[kept]
        weight = weight[kept]
        drawn = drawn[kept] + 1
        k, n, m = k[kept], n[kept], m[kept]
    result[few] = sums / weights
    return np.asarray(result)
