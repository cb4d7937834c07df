"""Abundances of one community or many, counted by value."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Rows, are_whole, gather_values, one_row_each
from ecosweep.analysis.common.realisations import communities_of, groups_of, require_one_setting
from ecosweep.analysis.common.roles import ABUNDANCE
from ecosweep.analysis.files.frames import one_row_per_species
from ecosweep.analysis.fitting.likelihood import Communities, Frequencies, Sample
from ecosweep.analysis.fitting.maximum_likelihood import ResampledCounts
from ecosweep.analysis.fitting.resampling import Resampler, blocks, cluster, spans_several

USUAL_COLUMNS = (ABUNDANCE, "biomass", "value")
WITH_GROUPS = 400
"""The usual number of resamples."""
MAX_RESAMPLED_VALUES = 3000


@dataclass(frozen=True)
class ClusterCounts:
    """How many species have each abundance, in each cluster of groups."""

    values: Floats
    """Sorted and distinct."""
    counts: csr_array
    """Clusters by values."""
    independent: bool = False
    """Whether there are no groups to tell apart, so that each species counts as independent."""
    repeated: bool = False
    """Whether a group has several communities, such as snapshots, which repeat its species."""

    def total(self) -> Floats:
        return np.asarray(self.counts.sum(axis=0))

    def in_classes(self, place: Integers, classes: int) -> csr_array:
        """Clusters by classes of abundance, given the class of each value."""
        cells = np.arange(len(place)), place
        members = csr_array((np.ones(len(place)), cells), (len(place), classes))
        return csr_array(self.counts @ members)

    def resampled(self, weights: Floats) -> ResampledCounts:
        thinned = self._thinned()
        return ResampledCounts(thinned.values, weights @ thinned.counts)

    def _thinned(self) -> "ClusterCounts":
        """The same on a few thousand of the values.

        Each count is shared between the two nearest, so as to keep every cluster's sum of ln N.
        Each cluster's largest value is among them, since a fitted ceiling depends on it.
        """
        if len(self.values) <= MAX_RESAMPLED_VALUES:
            return self
        logs = np.log(self.values)
        cells = self.counts.tocoo()
        largest = np.zeros(self.counts.shape[0], int)
        np.maximum.at(largest, cells.row, cells.col)
        steps = np.linspace(0, 1, MAX_RESAMPLED_VALUES // 4)
        even_in_log = np.searchsorted(logs, logs[0] + steps[:-1] * np.ptp(logs))
        even_in_rank = (steps * (len(logs) - 1)).astype(int)
        kept = np.unique(np.concatenate([largest, even_in_log, even_in_rank]))
        place = np.interp(logs, logs[kept], np.arange(len(kept)))
        place[kept] = np.arange(len(kept))  # neighbouring values can have one logarithm
        below = np.minimum(place.astype(int), len(kept) - 2)
        shares = np.concatenate([1 - (place - below), place - below])
        where = np.tile(np.arange(len(logs)), 2), np.concatenate([below, below + 1])
        counts = csr_array(self.counts @ csr_array((shares, where)))
        return replace(self, values=self.values[kept], counts=counts)

    def quantiles(self) -> tuple[Floats, Floats]:
        """Enough abundances for a plot, and their cumulative shares, (rank − ½)/n."""
        cumulative = np.cumsum(self.total())
        n = cumulative[-1]
        lower = np.round(np.geomspace(1, (n + 1) / 2, 150))
        ranks = np.unique(np.clip(np.concatenate([lower, n + 1 - lower]), 1, n))
        return self.values[np.searchsorted(cumulative, ranks)], (ranks - 0.5) / n


@dataclass(frozen=True)
class Abundances:
    rows: Rows
    values: Floats
    """Sorted and distinct."""
    place: Integers
    """Each row's index in `values`."""
    cluster: Integers
    communities: Communities
    resampler: Resampler
    truncation: float
    grouped: bool

    @property
    def whole(self) -> bool:
        return are_whole(self.values)

    def sample(self, discrete: bool, weights: Floats | None = None) -> Sample:
        count = self.rows["count"]
        communities = self.communities
        if weights is not None:
            count = count * weights[self.cluster]
            communities = replace(communities, cluster_weights=weights)
        counts = np.bincount(self.place, count, len(self.values))
        low = math.floor(self.truncation) if discrete else self.truncation
        observed = Frequencies(self.values, counts).where(counts > 0)
        return Sample(observed, discrete, float(low), communities=communities)

    def by_cluster(self) -> ClusterCounts:
        if not self.grouped or len(self.communities.species) < 2:
            counts = np.bincount(self.place, self.rows["count"], len(self.values))
            return ClusterCounts(self.values, csr_array(counts[None]), independent=True)
        shape = (max(self.resampler.clusters, 1), len(self.values))
        table = csr_array((self.rows["count"], (self.cluster, self.place)), shape)
        repeated = len(self.communities.species) > self.resampler.groups
        return ClusterCounts(self.values, table, repeated=repeated)


def check_truncation(truncation: float) -> None:
    if not 0 <= truncation < math.inf:
        raise DataError(f"truncation must be 0 or more, not {truncation!r}.")


def check_abundances(
    data: Any,
    value: str | None,
    *,
    resamples: int | None,
    seed: int,
    percentile: bool = False,
    truncation: float = 0.0,
    only_groups: bool = False,
    **columns: Any,
) -> Abundances:
    """`columns` are count, groups and communities.

    Without groups, resamples draw species, or with `only_groups` there are none.
    """
    check_truncation(truncation)
    columns["groups"] = groups_of(data, columns["groups"])
    given, summed = one_row_per_species({"data": data, "value": value, **columns}, USUAL_COLUMNS)
    given["communities"] = communities_of(given["data"], given.get("communities"))
    require_one_setting(given["data"], given["groups"], given["communities"])
    rows = gather_values(usual=USUAL_COLUMNS, **given)
    rows.notes += summed
    grouped = "groups" in rows
    community = rows["groups"] if grouped else np.zeros(len(rows), int)
    if "communities" in rows:
        community = community * (rows["communities"].max(initial=0) + 1) + rows["communities"]
    rows.columns["communities"] = np.unique(community, return_inverse=True)[1]
    # N and S count what the truncation hides.
    individuals = np.bincount(rows["communities"], rows["value"] * rows["count"])
    species = np.bincount(rows["communities"], rows["count"])
    rows.drop(rows["value"] <= truncation, f"at or below the truncation, {truncation:g}")
    if not grouped and (resamples is None or only_groups):
        resamples = 0
    elif resamples is None:
        resamples = WITH_GROUPS
    if resamples and not grouped:
        rows = one_row_each(rows)
    group = rows["groups"] if "groups" in rows else np.zeros(len(rows), int)
    clusters, resampler = cluster(group, resamples=resamples, seed=seed, percentile=percentile)
    if grouped:  # Numbered as `pooled_sad` numbers them, so that the two draw the same resamples.
        clusters = blocks(group)[0]
    values, place = np.unique(rows["value"], return_inverse=True)
    communities = _communities(rows, clusters, individuals, species)
    return Abundances(rows, values, place, clusters, communities, resampler, truncation, grouped)


def _communities(
    rows: Rows, clusters: Integers, individuals: Floats, species: Floats
) -> Communities:
    """A community whose species are resampled one by one is split, each part keeping N and S."""
    whole = rows["communities"]
    key = whole
    if spans_several(whole, clusters):
        key = whole * (clusters.max(initial=0) + 1) + clusters
    _, first, part = np.unique(key, return_index=True, return_inverse=True)
    weights = np.ones(clusters.max(initial=0) + 1)
    sizes = individuals[whole[first]], species[whole[first]]
    return Communities(part, rows["value"], rows["count"], *sizes, clusters[first], weights)
