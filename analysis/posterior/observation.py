"""Observing a simulated community as the field was observed, and summarising what is seen."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError

MIN_ISLANDS = 6
MIN_AREAS = 3
_MAX_COMMUNITY = 10**9 - 1  # NumPy's limit for sampling without replacement
_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


class InvalidRun(Exception):
    """A run cannot be observed. The message completes "the run ...", with no number of its own."""


@dataclass(frozen=True, eq=False)
class Census:
    """The number of individuals of each species in one sample."""

    counts: Integers

    @classmethod
    def of(cls, abundances: Floats) -> "Census":
        if np.any(fractional := abundances % 1 != 0):
            raise DataError(
                f"An abundance is {abundances[fractional][0]:g}, but inference needs counts of "
                "individuals, because it samples each simulated community as the census did. "
                "Biomass, cover and densities cannot be used; `ecosweep fit sad` can fit them."
            )
        if not 2 <= abundances.sum() <= _MAX_COMMUNITY:
            raise DataError(
                f"The census has {abundances.sum():,.0f} individuals, and inference needs from 2 "
                f"to {_MAX_COMMUNITY:,}."
            )
        return cls(np.sort(abundances[abundances > 0]).astype(np.int64))

    @cached_property
    def size(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def octave_names(self) -> list[str]:
        return ["1", *(f"{2**k}–{2 ** (k + 1) - 1}" for k in range(1, self.size.bit_length()))]

    @property
    def names(self) -> list[str]:
        return [
            "the number of species",
            *(f"the Hill number of order {order}" for order in ("½", "1", "2", "∞")),
            "the mean log abundance",
            "the spread of log abundance",
            *(f"the {share:.0%} quantile of abundance" for share in _QUANTILES),
            *(f"the number of species seen {k}" for k in ("once", "twice", "three times")),
            *(f"the share of species with abundance {name}" for name in self.octave_names),
        ]

    def observe(self, abundances: Floats, whole: bool, rng: np.random.Generator) -> Integers:
        """Take as many individuals as the census has. `whole` says that abundances are counts."""
        total = abundances.sum(dtype=float)
        if not math.isfinite(total) or abundances.min(initial=0) < 0:
            raise InvalidRun("had an abundance that is negative, missing or infinite")
        if total == 0 or (whole and total < self.size):
            raise InvalidRun("had fewer individuals than the census")
        if not whole or total > _MAX_COMMUNITY:
            seen = rng.multinomial(self.size, abundances / total)
        elif total == self.size:
            seen = abundances.astype(np.int64)
        else:
            seen = rng.multivariate_hypergeometric(abundances.astype(np.int64), self.size)
        return np.sort(seen[seen > 0])

    def octaves(self, counts: Integers) -> Integers:
        """The number of species with 1, 2 to 3, 4 to 7, … individuals."""
        return np.bincount(np.frexp(counts)[1] - 1, minlength=len(self.octave_names))

    def summarise(self, counts: Integers) -> Floats:
        """Of counts in ascending order. This runs for every draw, so it avoids slow functions."""
        richness = len(counts)
        logs = np.log(counts)
        shares = counts / self.size
        mean = logs.sum() / richness
        first = [
            math.log(richness),
            2 * math.log(np.sqrt(shares).sum()),
            math.log(self.size) - shares @ logs,
            -math.log(shares @ shares),
            -math.log(shares[-1]),
            mean,
            math.sqrt((logs - mean) @ (logs - mean) / richness),
        ]
        quantiles = np.interp(_QUANTILES * (richness - 1), np.arange(richness), logs)
        below = counts.searchsorted([1, 2, 3, 4])
        rare = np.log1p(below[1:] - below[:-1])
        return np.concatenate([first, quantiles, rare, np.sqrt(self.octaves(counts) / richness)])


@dataclass(frozen=True, eq=False)
class Archipelago:
    """The number of species on each island, in order of area."""

    areas: Floats
    richness: Integers

    @classmethod
    def of(cls, areas: Floats, richness: Floats) -> "Archipelago":
        if np.any(areas <= 0):
            raise DataError(f"An area is {areas.min():g}, but areas must be positive.")
        if np.any(bad := (richness % 1 != 0) | (richness < 0)):
            raise DataError(
                f"A richness is {richness[bad][0]:g}, but inference needs the number of species "
                "seen on each island, not a mean or an estimate."
            )
        if len(areas) < MIN_ISLANDS or len(np.unique(areas)) < MIN_AREAS:
            raise DataError(
                f"Inference needs at least {MIN_ISLANDS} islands with {MIN_AREAS} different areas, "
                f"and here the numbers are {len(areas)} and {len(np.unique(areas))}."
            )
        # Islands of one area are shuffled, since a file may list them in order of richness.
        ties = np.random.default_rng(0).permutation(len(areas))
        order = np.lexsort((richness, areas))
        order = order[np.lexsort((ties, areas[order]))]
        return cls(areas[order], richness[order].astype(np.int64))

    def spread_over_areas(self, most: int) -> "Archipelago":
        """About so many islands, chosen without regard to richness.

        The smallest and largest areas come first, and then whichever is furthest, in log area, from
        all those chosen. So a larger choice holds the areas of a smaller one.
        """
        distinct, first, repeats = np.unique(self.areas, return_index=True, return_counts=True)
        logs = np.log(distinct)
        chosen = [0]
        while len(chosen) < min(most, len(distinct)):
            chosen.append(int(np.abs(logs[:, None] - logs[chosen]).min(axis=1).argmax()))
        each = most // len(chosen) if most < len(self.areas) else most
        while np.minimum(repeats[chosen], each).sum() < min(most, MIN_ISLANDS):
            each += 1
        rows = np.concatenate([first[i] + np.arange(min(repeats[i], each)) for i in sorted(chosen)])
        return Archipelago(self.areas[rows], self.richness[rows])

    @cached_property
    def replicates(self) -> Integers:
        """Each island's number among those of its area, from 0."""
        return np.asarray(np.arange(len(self.areas)) - self.areas.searchsorted(self.areas))

    @property
    def names(self) -> list[str]:
        return [
            "the mean log richness",
            "the slope of richness against area",
            "the curvature of richness against area",
            "the scatter about the curve",
            *(f"the scatter among the {half} islands" for half in ("smaller", "larger")),
            *(f"the richness of fifth {k} of the islands, by area" for k in range(1, 6)),
            "the least richness",
            "the greatest richness",
            "the share of empty islands",
        ]

    def observe(self, richness: Floats, scatter: Floats, rng: np.random.Generator) -> Integers:
        """A survey for each scatter σ, in which an island shows Binomial(S, exp(−σ|ε|)) species."""
        if not np.all((richness >= 0) & (richness < 2**53)):
            raise InvalidRun("gave no richness for an island, as when it reaches no equilibrium")
        noise = np.abs(rng.standard_normal((len(scatter), len(richness))))
        return rng.binomial(np.rint(richness).astype(np.int64), np.exp(-scatter[:, None] * noise))

    def summarise(self, richness: Integers) -> Floats:
        y = np.log1p(richness)
        coefficients = y @ self._polynomials
        squares = (y - self._polynomials @ coefficients) ** 2
        return np.concatenate(
            [
                coefficients,
                np.log(0.01 + np.sqrt(self._averages[:3] @ squares)),
                self._averages[3:] @ y,
                [y.min(), y.max(), np.count_nonzero(richness == 0) / len(y)],
            ]
        )

    @cached_property
    def _polynomials(self) -> Floats:
        """Orthonormal, in log area, of degree 0 to 2, and each with a positive leading term."""
        logs = np.log(self.areas)
        basis, triangle = np.linalg.qr(np.vander(logs - logs.mean(), 3, increasing=True))
        return np.asarray(basis * np.sign(triangle.diagonal()))

    @cached_property
    def _averages(self) -> Floats:
        """The weights that give the mean of all islands, of each half and of each fifth."""
        islands = np.eye(len(self.areas))
        return np.array(
            [part.mean(axis=0) for k in (1, 2, 5) for part in np.array_split(islands, k)]
        )
