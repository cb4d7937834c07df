"""Distributions that are conditional on a community's number of individuals N, or of species S.

Each community keeps its own N and S. Its log-likelihood is tabulated once on a grid of θ, so a
resample is a weighted sum of tables, whose peak a spline finds.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import expit

from ecosweep.analysis.abundance import neutral
from ecosweep.analysis.common.arrays import Floats, Integers, quietly
from ecosweep.analysis.common.cores import on_every_core
from ecosweep.analysis.fitting.intervals import Z_95
from ecosweep.analysis.fitting.likelihood import Distribution, Sample
from ecosweep.analysis.fitting.maximum_likelihood import FitError
from ecosweep.analysis.fitting.optimise import maximise_nearby
from ecosweep.analysis.fitting.sums import log_integrals, log_sum, log_sums

LogChances = Callable[[Floats, float, float, float, Sequence[Floats]], Floats]
"""(n, N, S, truncation, an axis of values for each θ) to ln P(n), of shape (n, *axes)."""

SIZES_IN_A_CURVE = 16
VALUES_PER_TABLE = 1000
PROFILE_POINTS = 500


@dataclass(frozen=True)
class ConditionalModel:
    log_chances: LogChances
    named: Callable[[Floats], dict[str, float]]
    axes: tuple[tuple[float, float, int], ...]
    """The grid of each θ: from, to, points."""
    uses_species: bool = False


class ConditionalBuilder:
    """Builds one distribution for a sample and then for its resamples, sharing the tables."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.axes = [np.linspace(*axis) for axis in self.model.axes]
        self.bounds = [axis[:2] for axis in self.model.axes]
        self.tables: Floats | None = None

    @property
    def model(self) -> ConditionalModel:
        return MODELS[self.name]

    def __call__(self, sample: Sample) -> Distribution:
        assert sample.communities is not None
        data = sample.communities
        resampled = self.tables is not None
        if np.any(data.species[data.community] < 2):
            raise FitError("it needs two or more species in every community")
        if self.tables is None:
            self.tables = self._tabulate(sample, self.axes, per_cluster=True)
        surface = np.tensordot(data.cluster_weights, self.tables, 1)

        def smooth(theta: Floats) -> float:
            value = surface
            for axis, at in zip(self.model.axes, theta, strict=True):
                value = _spline_basis(axis)(at) @ value
            return float(value)

        def exact(theta: Floats) -> float:
            return float(self._tabulate(sample, list(theta[:, None]), per_cluster=False).sum())

        top = np.unravel_index(np.argmax(surface), surface.shape)
        start = np.array([axis[index] for axis, index in zip(self.axes, top, strict=True)])
        start = maximise_nearby(smooth, start, self.bounds).theta
        return Distribution(
            partial(self._log_mixture, sample),
            lambda lows, _, theta: self._log_survival(sample, lows, theta),
            self.model.named,
            starts=[start.tolist()],
            bounds=self.bounds,
            positive=["theta", "m"],
            ranges={"m": (0, 1)},
            solve=(lambda: (start.tolist(), False)) if resampled else None,
            loglik=smooth if resampled else exact,
            fixed_total=True,
            intervals=partial(self._profile_intervals, surface) if surface.ndim == 2 else None,
        )

    def _profile_intervals(self, surface: Floats) -> dict[str, tuple[float, float]]:
        """Volkov's likelihood often has two maxima, and a profile interval can span both."""
        ends = np.array(self.bounds)
        for _ in range(2):  # The second pass looks closely at what the first has found.
            grids = np.linspace(ends[:, 0], ends[:, 1], PROFILE_POINTS).T
            first, second = (
                _spline_basis(a)(g) for a, g in zip(self.model.axes, grids, strict=True)
            )
            logliks = first @ surface @ second.T
            inside = np.argwhere(logliks >= logliks.max() - Z_95**2 / 2)
            outer = np.clip([inside.min(axis=0) - 1, inside.max(axis=0) + 1], 0, PROFILE_POINTS - 1)
            ends = np.take_along_axis(grids, outer.T, axis=1)
        low, high = map(self.model.named, ends.T)
        return {name: (float(low[name]), float(high[name])) for name in low}

    def _tabulate(self, sample: Sample, axes: Sequence[Floats], *, per_cluster: bool) -> Floats:
        data = sample.communities
        assert data is not None
        tables = np.zeros((len(data.cluster_weights) if per_cluster else 1, *map(len, axes)))
        alike = list(self._rows_by_size(sample))
        tabulate = partial(self._tabulate_alike, sample, axes, per_cluster)
        if per_cluster:
            found = on_every_core(tabulate, alike, f"Fitting {self.name} to each community")
        else:  # A search asks for one point at a time, which is too quick to share out.
            found = [tabulate(rows) for rows in alike]
        for owners, own in found:
            tables[owners] += own
        return tables

    @quietly
    def _tabulate_alike(
        self, sample: Sample, axes: Sequence[Floats], per_cluster: bool, rows: Integers
    ) -> tuple[Integers, Floats]:
        """The clusters that have these rows, and their tables."""
        data = sample.communities
        assert data is not None
        first = data.community[rows[0]]
        values, place = np.unique(data.values[rows], return_inverse=True)
        size = (data.individuals[first], data.species[first], sample.low)
        chances = np.fmax(self.model.log_chances(values, *size, axes), -1e6)
        owner = data.cluster[data.community[rows]] if per_cluster else np.zeros(len(rows), int)
        owners, owner = np.unique(owner, return_inverse=True)
        counts = np.zeros((len(owners), len(values)))
        np.add.at(counts, (owner, place), data.counts[rows])
        return owners, np.tensordot(counts, chances, 1)

    def _rows_by_size(self, sample: Sample) -> Iterator[Integers]:
        data = sample.communities
        assert data is not None
        key = data.individuals
        if self.model.uses_species:
            key = key + 1j * data.species
        kind = np.unique(key, return_inverse=True)[1][data.community]
        order = np.lexsort((data.values, kind))
        for rows in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
            # A table is values by grid points, so many distinct values go in pieces.
            new = np.flatnonzero(np.diff(data.values[rows])) + 1
            yield from np.split(rows, new[VALUES_PER_TABLE::VALUES_PER_TABLE])

    def _typical_sizes(self, sample: Sample) -> list[tuple[float, float]]:
        """A curve mixes communities at evenly spaced quantiles of N, weighted by their species."""
        data = sample.communities
        assert data is not None
        order = np.argsort(data.individuals)
        many = SIZES_IN_A_CURVE if len(order) > 1 else 1
        wanted = (np.arange(many) + 0.5) / many * data.species.sum()
        chosen = order[np.searchsorted(np.cumsum(data.species[order]), wanted)]
        sizes = list(zip(data.individuals[chosen], data.species[chosen], strict=True))
        return sizes if len(set(sizes)) > 1 else sizes[:1]

    def _log_mixture(self, sample: Sample, x: Floats, theta: Floats) -> Floats:
        each = [
            self.model.log_chances(x.ravel(), *size, sample.low, list(theta[:, None])).ravel()
            for size in self._typical_sizes(sample)
        ]
        return (log_sum(np.transpose(each)) - math.log(len(each))).reshape(x.shape)

    def _log_survival(self, sample: Sample, lows: Floats, theta: Floats) -> Floats:
        if self.name == "bs":
            each = [
                neutral.stick_survival(lows, *size)
                - neutral.stick_survival(np.array(sample.low), *size)
                for size in self._typical_sizes(sample)
            ]
            return log_sum(np.transpose(each)) - math.log(len(each))
        if np.all(lows == sample.low):
            return np.zeros(len(lows))

        log_f = partial(self._log_mixture, sample, theta=theta)
        starts = np.append(sample.low, lows)
        below = np.exp(log_sums(log_f, partial(log_integrals, log_f), starts, lows.max()))
        return np.asarray(np.log(np.maximum(1 - below[0] + below[1:], 0)))


@cache
def _spline_basis(axis: tuple[float, float, int]) -> BSpline:
    return make_interp_spline(np.linspace(*axis), np.eye(axis[2]), k=5)


_LOG_THETA = (-5.0, 16.0, 64)
MODELS = {
    "bs": ConditionalModel(neutral.broken_stick, lambda _: {}, (), uses_species=True),
    "mzsm": ConditionalModel(
        neutral.zero_sum_multinomial, lambda t: {"theta": np.exp(t[0])}, (_LOG_THETA,)
    ),
    "volkov": ConditionalModel(
        neutral.volkov,
        lambda t: {"theta": np.exp(t[0]), "m": expit(t[1])},
        (_LOG_THETA, (-16.0, 12.0, 57)),
    ),
}
