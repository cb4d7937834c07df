"""Diversity indices and rarefaction. With groups, each is the mean over the communities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import gammaln

from ecosweep.analysis import plotting
from ecosweep.analysis.abundance.communities import Abundances, check_abundances
from ecosweep.analysis.arrays import Floats, quietly
from ecosweep.analysis.distributions.likelihood import Frequencies
from ecosweep.analysis.distributions.sums import log_sum
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.inputs import Column, Groups
from ecosweep.analysis.results import PrintedTable, Result, frame_of, json_ready

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RARE = 10
"""ACE treats a species with at most this many individuals as rare."""


@dataclass(kw_only=True, repr=False, eq=False)
class Diversity(Result):
    """Index it by name, as in `result["shannon"]`. An undefined index is None."""

    _table: pl.DataFrame
    _communities: list[Frequencies]

    def __getitem__(self, index: str) -> float | None:
        values: dict[str, float | None] = dict(self._table.select("index", "value").rows())
        if index not in values:
            raise KeyError(f"There is no index {index!r}. The indices are: {', '.join(values)}.")
        return values[index]

    @quietly
    def predict(self, at: ArrayLike) -> Floats:
        """Hill numbers of these orders q."""
        wanted = np.asarray(at, dtype=float)
        each = [[_hill(one, order) for order in wanted.ravel()] for one in self._communities]
        return np.reshape(np.mean(each, axis=0), wanted.shape)

    def to_polars(self) -> pl.DataFrame:
        return self._table

    def to_dict(self) -> dict[str, Any]:
        return (
            dict(json_ready(dict(self._table.select("index", "value").rows()))) | super().to_dict()
        )

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        orders = np.linspace(0, 4, 41)
        axes.plot(orders, self.predict(orders))
        axes.set_ylim(bottom=0)
        return plotting.finish(axes, "order q", "effective number of species")

    def _tables(self) -> list[PrintedTable]:
        return [PrintedTable(_title("Diversity", self._communities), self._table.to_dicts())]


@dataclass(kw_only=True, repr=False, eq=False)
class Rarefaction(Result):
    _table: pl.DataFrame
    """`richness` expected in a sample of each `size`, and its `sd` between such samples."""
    _communities: list[Frequencies]

    @quietly
    def predict(self, at: ArrayLike) -> Floats:
        """The richness expected in samples of these sizes."""
        wanted = _checked_sizes(at, self._communities)
        each = [
            [one.counts @ (1 - _missed(one, one.values, m)) for m in wanted]
            for one in self._communities
        ]
        return np.reshape(np.mean(each, axis=0), np.shape(at))

    def to_polars(self) -> pl.DataFrame:
        return self._table

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        size, richness, sd = self._table.sort("size").select("size", "richness", "sd")
        axes.errorbar(size, richness, sd, marker=".")
        return plotting.finish(axes, "individuals sampled", "expected species ± SD")

    def _tables(self) -> list[PrintedTable]:
        return [PrintedTable(_title("Rarefaction", self._communities), self._table.to_dicts())]


@quietly
def diversity(
    abundances: Any,
    *,
    value: str | None = None,
    count: Column = None,
    groups: Groups = None,
    communities: Groups = None,
    resamples: int = 1000,
    seed: int = 0,
) -> Diversity:
    """Shannon, Simpson, Pielou and Hill numbers; for counts also Chao1, ACE and coverage."""
    checked, each = _check(abundances, value, count, groups, communities, resamples, seed)
    indices = [_indices(one) | (_estimators(one) if checked.whole else {}) for one in each]
    means = _means(checked, np.array([list(found.values()) for found in indices]))
    rows = [{"index": name, **mean} for name, mean in zip(indices[0], means, strict=True)]
    return Diversity(_table=frame_of(rows), _communities=each, notes=_notes(checked))


@quietly
def rarefy(
    abundances: Any,
    sizes: int | Sequence[int] | None = None,
    *,
    value: str | None = None,
    count: Column = None,
    groups: Groups = None,
    communities: Groups = None,
    resamples: int = 1000,
    seed: int = 0,
) -> Rarefaction:
    """The richness expected among so many individuals, drawn without replacement."""
    checked, each = _check(abundances, value, count, groups, communities, resamples, seed)
    checked.require_counts("rarefaction")
    if sizes is None:
        sizes = np.unique(np.round(np.linspace(1, _fewest(each), 25))).tolist()
    wanted = _checked_sizes(sizes, each)
    richness, variance = np.transpose(
        [[_rarefied(one, m) for m in wanted] for one in each], (2, 0, 1)
    )
    rows = [
        {"size": int(size), "richness": mean.pop("value"), "sd": sd} | mean
        for size, mean, sd in zip(
            wanted, _means(checked, richness), np.sqrt(variance.mean(axis=0)), strict=True
        )
    ]
    return Rarefaction(_table=frame_of(rows), _communities=each, notes=_notes(checked))


def _check(
    data: Any,
    value: str | None,
    count: Column,
    groups: Groups,
    communities: Groups,
    resamples: int,
    seed: int,
) -> tuple[Abundances, list[Frequencies]]:
    columns = {"count": count, "groups": groups, "communities": communities}
    checked = check_abundances(
        data, value, resamples=0 if groups is None else resamples, seed=seed, **columns
    )
    if not len(checked.values):
        raise DataError("There are no positive abundances, so there is no diversity to measure.")
    return checked, list(checked.each_community())


def _means(checked: Abundances, values: Floats) -> list[dict[str, Any]]:
    """Each column's mean over the communities where it is defined, with its interval."""
    resampler, defined = checked.resampler, np.isfinite(values)
    sums, sizes = np.zeros((2, resampler.clusters, values.shape[1]))
    np.add.at(sums, checked.communities.cluster, np.where(defined, values, 0))
    np.add.at(sizes, checked.communities.cluster, defined)
    weights = np.vstack([np.ones(resampler.clusters), resampler.weights()])
    rows = []
    for mean in ((weights @ sums) / (weights @ sizes)).T:
        low, high = resampler.uncertainty(mean[0], mean[1:]).interval or (None, None)
        rows.append({"value": mean[0], "low": low, "high": high})
    return rows


def _hill(one: Frequencies, order: float) -> float:
    logs = np.log(one.values / (one.values @ one.counts))
    if math.isinf(order):
        return float(np.exp(-logs.max()))
    if abs(order - 1) < 1e-8:
        return float(np.exp(-(one.counts * np.exp(logs)) @ logs))
    return float(np.exp(log_sum(np.log(one.counts) + order * logs) / (1 - order)))


def _indices(one: Frequencies) -> dict[str, float]:
    shannon = math.log(_hill(one, 1))
    return {
        "richness": one.n,
        "total_abundance": float(one.values @ one.counts),
        "shannon": shannon,
        "simpson": 1 - 1 / _hill(one, 2),
        "pielou": shannon / math.log(one.n) if one.n > 1 else math.nan,
        "hill_1": _hill(one, 1),
        "hill_2": _hill(one, 2),
        "hill_infinity": _hill(one, math.inf),
    }


def _estimators(one: Frequencies) -> dict[str, float]:
    singles, doubles = (one.counts[one.values == times].sum() for times in (1, 2))
    rare = one.where(one.values <= RARE)
    ace = one.n
    if rare.n:
        total = rare.values @ rare.counts
        covered = 1 - singles / total
        pairs = (rare.values * (rare.values - 1)) @ rare.counts
        unevenness = max(rare.n / covered * pairs / (total * (total - 1)) - 1, 0)
        ace += (rare.n + singles * unevenness) / covered - rare.n if covered else math.nan
    return {
        "chao1": one.n + singles * (singles - 1) / (2 * (doubles + 1)),
        "ace": ace,
        "coverage": 1 - singles / (one.values @ one.counts),
    }


def _missed(one: Frequencies, held: Floats, size: float) -> Floats:
    """The chance that a sample has none of `held` individuals: C(N − held, m)/C(N, m)."""
    total = one.values @ one.counts
    rest = np.maximum(total - held, size)
    logs = (
        gammaln(rest + 1)
        - gammaln(rest - size + 1)
        - gammaln(total + 1)
        + gammaln(total - size + 1)
    )
    return np.where(total - held >= size, np.exp(logs), 0.0)


def _rarefied(one: Frequencies, size: float) -> tuple[float, float]:
    """The mean richness, and Heck's variance."""
    values, place = np.unique(one.values, return_inverse=True)
    counts, missed = np.bincount(place, one.counts), _missed(one, values, size)
    variance = counts @ (missed * (1 - missed))
    for index in np.flatnonzero(missed > 1e-18):
        others = counts - (np.arange(len(values)) == index)
        together = _missed(one, values + values[index], size) - missed * missed[index]
        variance += counts[index] * (others @ together)
    return float(counts @ (1 - missed)), max(float(variance), 0.0)


def _fewest(communities: list[Frequencies]) -> float:
    return float(min(one.values @ one.counts for one in communities))


def _checked_sizes(sizes: ArrayLike, communities: list[Frequencies]) -> Floats:
    wanted, most = np.asarray(sizes, dtype=float).ravel(), _fewest(communities)
    if not len(wanted) or not np.all((wanted >= 0) & (wanted <= most) & (wanted % 1 == 0)):
        raise DataError(
            f"A sample size must be a whole number up to the {most:.0f} individuals counted, "
            f"not {sizes!r:.60}."
        )
    return wanted


def _title(name: str, communities: list[Frequencies]) -> str:
    return name if len(communities) == 1 else f"{name}: the mean of {len(communities)} communities"


def _notes(checked: Abundances) -> list[str]:
    return checked.rows.notes + checked.resampler.cautions()
