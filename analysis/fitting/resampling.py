"""The cluster bootstrap: draw whole groups with replacement, and turn the draws into intervals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers, quietly
from ecosweep.analysis.common.errors import check_whole
from ecosweep.analysis.common.progress import with_progress
from ecosweep.analysis.fitting.intervals import t_half_width

Interval = tuple[float, float]

UNDETERMINED = (0.0, math.inf)
_MAX_FACTOR = 1e4
"""A positive parameter that is less certain than this is not bounded by the data at all."""
FEW_GROUPS = 10
MAX_RESAMPLES = 100_000
MAX_CLUSTERS = 1000
"""Beyond this, groups are merged at random into this many clusters, which stay independent."""


class Uncertainty(NamedTuple):
    standard_error: float | None = None
    interval: Interval | None = None

    def ends(self, least: float = -math.inf) -> tuple[float | None, float | None]:
        """For a table's two columns. `least` is the smallest value that the estimate can take."""
        if self.interval is None:
            return None, None
        return max(self.interval[0], least), self.interval[1]


@dataclass(frozen=True)
class Resampler:
    """A resample is a row of weights: how often each cluster was drawn."""

    strata: tuple[int, ...]
    """Clusters are numbered stratum by stratum, and drawn within their stratum."""
    groups: int
    resamples: int
    seed: int = 0
    percentile: bool = False
    dof: float | None = None
    """Degrees of freedom, for an estimate that rests on some strata more than on others."""

    def __post_init__(self) -> None:
        check_resampling(self.resamples, self.seed)

    @property
    def clusters(self) -> int:
        return sum(self.strata)

    @property
    def usable(self) -> bool:
        return self.resamples > 1 and min(self.strata, default=0) > 1

    def weights(self) -> Floats:
        """Shape (resamples, clusters); no rows if nothing can be resampled."""
        if not self.usable:
            return np.zeros((0, self.clusters))
        random = np.random.default_rng(self.seed)
        draws = [random.multinomial(n, np.full(n, 1 / n), self.resamples) for n in self.strata]
        return np.concatenate(draws, axis=1, dtype=float)

    def data_and_weights(self) -> Floats:
        """Row 0 stands for the data themselves, and the rest are the resamples."""
        return np.vstack([np.ones(self.clusters), self.weights()])

    def within(self, stratum: int) -> "Resampler":
        """For the uncertainty of something that depends on one stratum alone."""
        return replace(self, strata=(self.strata[stratum],))

    def each(self, label: str) -> Iterator[Floats]:
        weights = self.weights()
        return with_progress(weights, len(weights), label)

    @quietly
    def uncertainty(
        self, estimate: float, draws: Floats, *, log: bool = False, percentile: bool = False
    ) -> Uncertainty:
        """estimate ± t·√(R/(R−1))·SD*, which keeps its coverage with few groups."""
        draws = draws[np.isfinite(draws)]
        if not self.usable or len(draws) < max(2, self.resamples / 2) or np.isnan(estimate):
            return Uncertainty()
        spare = self.clusters - len(self.strata)
        dof = self.dof or spare
        widen = math.sqrt(self.clusters / spare)
        error = float(widen * draws.std(ddof=1))
        if percentile or self.percentile:
            low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf")
            return Uncertainty(error, (float(low), float(high)))
        if log and estimate > 0 and draws.min() > 0:
            relative = widen * np.log(draws).std(ddof=1)
            return Uncertainty(error, wald(estimate, estimate * relative, dof, log=True).interval)
        return wald(estimate, error, dof)

    def cautions(self) -> list[str]:
        smallest = min(self.strata, default=0)
        if not self.resamples or not smallest:
            return []
        if smallest == 1:
            return ["There are no intervals, because they need two or more groups (realisations)."]
        if self.groups < FEW_GROUPS:
            return [
                f"The intervals rest on only {self.groups} groups (realisations), so they are "
                f"rough. Use {FEW_GROUPS} or more."
            ]
        return []


def check_resampling(resamples: int, seed: int, least: int = 0) -> None:
    check_whole("resamples", resamples, least, MAX_RESAMPLES)
    check_whole("seed", seed, 0, 2**64)


def cluster(
    group: Integers,
    stratum: Integers | None = None,
    *,
    resamples: int,
    seed: int,
    percentile: bool = False,
) -> tuple[Integers, Resampler]:
    """Each row's cluster, and their resampler. No group may lie in two strata."""
    _, first, group = np.unique(group, return_index=True, return_inverse=True)
    home = np.zeros(len(first), int) if stratum is None else stratum[first]
    _, home, sizes = np.unique(home, return_inverse=True, return_counts=True)
    order = np.lexsort((np.random.default_rng(0).permutation(len(home)), home))
    place = np.empty(len(home), int)
    place[order] = np.arange(len(home)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    kept = np.minimum(sizes, max(50, MAX_CLUSTERS // max(len(sizes), 1)))
    number = (np.cumsum(kept) - kept)[home] + place % kept[home]
    strata = tuple(kept.tolist())
    return number[group], Resampler(strata, len(home), resamples, seed, percentile)


def blocks(group: Integers) -> tuple[Integers, int]:
    """Each row's cluster where there are no strata, and the number of groups."""
    labels, number = np.unique(group, return_inverse=True)
    return number % MAX_CLUSTERS, len(labels)


def spans_several(group: Integers, x: Integers) -> bool:
    """Whether any group has rows at more than one x."""
    if not len(group):
        return False
    return len(np.unique(group * (x.max() + 1) + x)) > len(np.unique(group))


@quietly
def wald(estimate: float, error: float, dof: float = math.inf, *, log: bool = False) -> Uncertainty:
    """The t interval; with `log`, symmetric in the logarithm so that it stays positive."""
    if not (math.isfinite(error) and math.isfinite(estimate)) or dof < 1:
        return Uncertainty()
    half = float(t_half_width(error, dof))
    if log and estimate > 0:
        factor = float(np.exp(np.float64(half) / estimate))
        if factor > _MAX_FACTOR:
            return Uncertainty(float(error), UNDETERMINED)
        return Uncertainty(float(error), (float(estimate / factor), float(estimate * factor)))
    return Uncertainty(float(error), (float(estimate - half), float(estimate + half)))
