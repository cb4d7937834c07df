"""Many samples at once, counted by abundance, and the jackknife of any estimate from them.

Every estimator here is made of sums over species. Written with `sum`, it serves all the samples
in one pass, and also each sample that the jackknife makes by leaving something out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.sparse import csr_array, eye_array

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.inputs import are_whole

Term = Callable[..., Floats]
"""What a species adds to a sum, given its abundance k, its sample's size n, and further arrays."""


@dataclass(frozen=True)
class Samples:
    """Each row says how many species of one community have one abundance.

    For presences, a species' abundance is the number of sites that have it. Whatever is known by
    community has a row for each, and one column unless it depends on a size of sample.
    """

    community: Integers
    values: Floats
    counts: Floats
    size: Floats
    """By community: its individuals, or for presences its sites."""
    presence: bool = False
    sites: csr_array | None = None
    """For presences, how many species of each row there are at each site."""
    site_community: Integers | None = None

    @classmethod
    def of(cls, community: Integers, values: Floats, counts: Floats, number: int) -> "Samples":
        """Merge the rows of equal abundance. `number` includes any empty communities."""
        rows = pl.DataFrame({"community": community, "value": values, "count": counts})
        merged = rows.group_by("community", "value").sum().sort("community", "value")
        community, values, counts = (column.to_numpy() for column in merged)
        return cls(
            community, values, counts, np.bincount(community, values * counts, number)[:, None]
        )

    @property
    def units(self) -> str:
        return "sites" if self.presence else "individuals"

    @cached_property
    def whole(self) -> bool:
        return are_whole(self.values)

    @cached_property
    def largest(self) -> Floats:
        largest = np.zeros(len(self.size))
        np.maximum.at(largest, self.community, self.values)
        return largest[:, None]

    def sum(self, term: Term, *given: Floats) -> Floats:
        return self.add(term(self.values[:, None], *self.by_row(self.size, *given)))

    def add(self, terms: Floats) -> Floats:
        return np.asarray(self._species @ terms)

    def by_row(self, *arrays: Floats) -> list[Floats]:
        return [array[self.community] for array in arrays]

    def each(self, by_community: Floats) -> Floats:
        return by_community

    @cached_property
    def _species(self) -> csr_array:
        return _adder(self.community, self.counts, len(self.size))

    @cached_property
    def jackknife(self) -> "Jackknife":
        if self.sites is not None and self.site_community is not None:
            return Jackknife(self, self.site_community, np.ones(self.sites.shape[0]), self.sites)
        # It makes no difference which individual of which equally abundant species is left out.
        one_each = eye_array(len(self.values), format="csr")
        return Jackknife(self, self.community, self.values * self.counts, one_each)


@dataclass(frozen=True)
class Jackknife:
    """The samples that lack one individual, or for presences one site."""

    whole: Samples
    community: Integers
    weights: Floats
    """In how many ways each of these samples arises."""
    removed: csr_array
    """How many species of each row of `whole` have one less in each of these samples."""

    @property
    def size(self) -> Floats:
        return self.each(self.whole.size - 1)

    def sum(self, term: Term, *given: Floats) -> Floats:
        k = self.whole.values[:, None]
        n, *others = self.whole.by_row(self.whole.size - 1, *given)
        kept = term(np.minimum(k, n), n, *others)
        return np.asarray(
            self.each(self.whole.add(kept)) + self.removed @ (term(k - 1, n, *others) - kept)
        )

    def each(self, by_community: Floats) -> Floats:
        return np.asarray(by_community[self.community])

    def variance(self, estimates: Floats) -> Floats:
        """By community, from the estimate of each of these samples."""
        n = self.whole.size
        adder = _adder(self.community, self.weights, len(n))
        deviations = estimates - self.each(adder @ estimates / n)
        return np.asarray((n - 1) / n * (adder @ deviations**2))


AnySamples = Samples | Jackknife


def _adder(community: Integers, weights: Floats, number: int) -> csr_array:
    return csr_array((weights, (community, np.arange(len(weights)))), (number, len(weights)))
