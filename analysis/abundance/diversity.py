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
from ecosweep.analysis.abundance import sampling_error
from ecosweep.analysis.abundance.communities import Abundances, check_abundances
from ecosweep.analysis.arrays import Floats, quietly
from ecosweep.analysis.distributions.likelihood import Frequencies
from ecosweep.analysis.distributions.sums import log_sum
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.inputs import Column, Groups
from ecosweep.analysis.resampling import Interval
from ecosweep.analysis.results import PrintedTable, Result, frame_of, json_ready

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RANGES = {"simpson": (0.0, 1.0), "pielou": (0.0, 1.0), "coverage": (0.0, 1.0)}
RANGES |= dict.fromkeys(["shannon", "total_abundance"], (0.0, math.inf))
SPECIES = (1.0, math.inf)
"""The range of every other index, which is a number of species."""
LOWER_BOUNDS = ("chao1", "ace")
MISSED_SPECIES = (
    "The intervals are for the whole community, if individuals were sampled at random. They allow "
    "for missed species, so they are not centred on the values. No sample shows how many very rare "
    "species it missed, so Chao1 and ACE have no upper limit, and Pielou's evenness no lower one."
)
LOW_COVERAGE = 0.8


@dataclass(kw_only=True, repr=False, eq=False)
class Diversity(Result):
    """Diversity indices. Look one up by name, as in `result["shannon"]`; an undefined one is None.

    `to_polars` has the columns `index`, `value`, `low` and `high`.

    Attributes
    ----------
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    _table: pl.DataFrame
    _communities: list[Frequencies]

    def __getitem__(self, index: str) -> float | None:
        values: dict[str, float | None] = dict(self._table.select("index", "value").rows())
        if index not in values:
            raise KeyError(f"There is no index {index!r}. The indices are: {', '.join(values)}.")
        return values[index]

    @quietly
    def predict(self, at: ArrayLike) -> Floats:
        """Return Hill numbers, the effective numbers of species.

        Parameters
        ----------
        at : array
            The orders q.

        Returns
        -------
        numpy.ndarray
        """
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
    """Expected richness by sample size.

    `to_polars` has the columns `size`, `richness`, `sd` (among samples of that size), and with
    groups the interval of the mean, `low` and `high`.

    Attributes
    ----------
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    _table: pl.DataFrame
    _communities: list[Frequencies]

    @quietly
    def predict(self, at: ArrayLike) -> Floats:
        """Return the richness expected in samples of other sizes.

        Parameters
        ----------
        at : array
            Numbers of individuals.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        DataError
            If a size exceeds the individuals in a community.
        """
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
    """Calculate diversity indices, with 95% confidence intervals.

    The indices are `richness`, `total_abundance`, `shannon`, `simpson` (1 − Σp²), `pielou`,
    `hill_1`, `hill_2` and `hill_infinity`. Counts also get `chao1`, `ace` and `coverage`.

    With `groups`, each value is the mean over the communities, and its interval is for that mean.
    Without, the intervals are for the community from which the counts are a random sample.
    `chao1` and `ace` bound richness from below, so their `high` is infinite.

    Parameters
    ----------
    abundances : array or DataFrame
        One abundance per species. Zeros and missing values are dropped, with a note.
    value : str, optional
        The column of a frame to use. By default it is `abundance`, `biomass`, `value`, or the only
        other column.
    count : str or array, optional
        How many species have each abundance, if the data are a frequency table.
    groups : str, list of str or array, optional
        The columns that name a realisation or a site (by default `replicate`), or one label per
        row. Intervals then come from resampling whole groups.
    communities : str, list of str or array, optional
        Splits each group into separate communities. Beside `replicate`, `time` and `patch` do.
    resamples : int, default 1000
        The number of resamples of whole groups. It is used only with `groups`.
    seed : int, default 0
        The seed of the resampling.

    Returns
    -------
    Diversity

    Raises
    ------
    DataError
        If there is no positive abundance, or the data cannot be used.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> indices = analysis.diversity([50, 20, 10, 5, 2, 2, 1, 1, 1])
    >>> round(indices["shannon"], 3), indices["chao1"]
    (1.377, 10.0)
    >>> indices.to_polars().columns
    ['index', 'value', 'low', 'high']
    """
    checked, each = _check(abundances, value, count, groups, communities, resamples, seed)
    indices = [_indices(one) | (_estimators(one) if checked.whole else {}) for one in each]
    means = _means(checked, np.array([list(found.values()) for found in indices]))
    found, notes = (
        ({}, []) if checked.grouped else _sampling_intervals(each, checked.whole, indices[0])
    )
    rows = []
    for name, (mean, interval) in zip(indices[0], means, strict=True):
        if interval and name in LOWER_BOUNDS:
            interval = (interval[0], math.inf)
        row = _row(mean, found.get(name, interval), RANGES.get(name, SPECIES))
        rows.append({"index": name} | row)
    return Diversity(_table=frame_of(rows), _communities=each, notes=_notes(checked) + notes)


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
    """Calculate the number of species expected in smaller samples (rarefaction).

    Individuals are drawn without replacement. With `groups`, the result is the mean over the
    communities.

    Parameters
    ----------
    abundances : array or DataFrame
        One abundance per species. Zeros and missing values are dropped, with a note.
    sizes : int or list of int, optional
        The numbers of individuals to draw. By default, 25 sizes up to that of the smallest
        community.
    value : str, optional
        The column of a frame to use. By default it is `abundance`, `biomass`, `value`, or the only
        other column.
    count : str or array, optional
        How many species have each abundance, if the data are a frequency table.
    groups : str, list of str or array, optional
        The columns that name a realisation or a site (by default `replicate`), or one label per
        row. Intervals then come from resampling whole groups.
    communities : str, list of str or array, optional
        Splits each group into separate communities. Beside `replicate`, `time` and `patch` do.
    resamples : int, default 1000
        The number of resamples of whole groups. It is used only with `groups`.
    seed : int, default 0
        The seed of the resampling.

    Returns
    -------
    Rarefaction

    Raises
    ------
    DataError
        If the abundances are not counts, or a size exceeds the individuals in a community.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> curve = analysis.rarefy([50, 20, 10, 5, 2, 2, 1, 1, 1], [1, 92])
    >>> curve.to_polars()["richness"].round(6).to_list()
    [1.0, 9.0]
    """
    checked, each = _check(abundances, value, count, groups, communities, resamples, seed)
    checked.require_counts("rarefaction")
    if sizes is None:
        sizes = np.unique(np.round(np.linspace(1, _fewest(each), 25))).tolist()
    wanted = _checked_sizes(sizes, each)
    richness, variance = np.transpose(
        [[_rarefied(one, m) for m in wanted] for one in each], (2, 0, 1)
    )
    rows = []
    sds = np.sqrt(variance.mean(axis=0))
    for size, (mean, interval), sd in zip(wanted, _means(checked, richness), sds, strict=True):
        row = _row(mean, interval, (min(size, 1), size))
        rows.append({"size": int(size), "richness": row.pop("value"), "sd": sd} | row)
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
        data, value, resamples=resamples, only_groups=True, seed=seed, **columns
    )
    if not len(checked.values):
        raise DataError("There are no positive abundances, so there is no diversity to measure.")
    return checked, list(checked.each_community())


def _means(checked: Abundances, values: Floats) -> list[tuple[float, Interval | None]]:
    """Each column's mean over the communities where it is defined, with its interval."""
    resampler, defined = checked.resampler, np.isfinite(values)
    sums, sizes = np.zeros((2, resampler.clusters, values.shape[1]))
    np.add.at(sums, checked.communities.cluster, np.where(defined, values, 0))
    np.add.at(sizes, checked.communities.cluster, defined)
    weights = np.vstack([np.ones(resampler.clusters), resampler.weights()])
    means = ((weights @ sums) / (weights @ sizes)).T
    return [(mean[0], resampler.uncertainty(mean[0], mean[1:]).interval) for mean in means]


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
    rare = sampling_error.rare_counts(one)
    return {
        "chao1": one.n + float(sampling_error.chao1_unseen(rare)),
        "ace": one.n + float(sampling_error.ace_unseen(rare)),
        "coverage": 1 - rare[0] / (one.values @ one.counts),
    }


def _sampling_intervals(
    each: list[Frequencies], whole: bool, indices: dict[str, float]
) -> tuple[dict[str, Interval], list[str]]:
    """The intervals of data without groups, and the notes that go with them."""
    if len(each) > 1:
        return {}, ["There are no intervals. Name the independent communities with groups=."]
    if not whole:
        return {}, ["There are no intervals: they need counts of individuals, or groups."]
    if indices["total_abundance"] < 3:
        return {}, ["There are no intervals: they need three or more individuals."]
    sparse = f"The sample's coverage is only {indices['coverage']:.0%}, so every interval is rough."
    notes = [MISSED_SPECIES] + [sparse] * bool(indices["coverage"] < LOW_COVERAGE)
    return sampling_error.intervals(each[0]), notes


def _row(value: float, interval: Interval | None, limits: Interval) -> dict[str, float | None]:
    """An estimate with its interval, which is made to hold it and to stay within the limits."""
    low, high = interval if interval and not math.isnan(value) else (math.nan, math.nan)
    numbers = np.clip([value, np.minimum(low, value), np.maximum(high, value)], *limits) + 0.0
    return dict(zip(("value", "low", "high"), numbers.tolist(), strict=True))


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
