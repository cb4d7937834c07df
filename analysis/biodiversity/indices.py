"""`diversity`: the indices of one community, or their means over many."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.analysis.biodiversity import estimators, expected, sampling_error
from ecosweep.analysis.biodiversity.communities import (
    Replication,
    bounded,
    gather_communities,
    title,
)
from ecosweep.analysis.biodiversity.samples import Samples
from ecosweep.analysis.biodiversity.sampling_error import MIN_SIZE
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.inputs import Column, Groups
from ecosweep.analysis.common.results import PrintedTable, TableResult, frame_of, json_ready

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RANGES = {"simpson": (0.0, 1.0), "pielou": (0.0, 1.0), "coverage": (0.0, 1.0)}
RANGES |= dict.fromkeys(["richness", "shannon", "total_abundance"], (0.0, math.inf))
SPECIES = (1.0, math.inf)
"""The range of every other index, which is a number of species."""
UNSEEN_IN_COUNTS = {"chao1": estimators.chao1_unseen, "ace": estimators.ace_unseen}
UNSEEN_IN_PRESENCES = {
    "chao2": estimators.chao_unseen,
    "jackknife_1": estimators.first_jackknife_unseen,
    "jackknife_2": estimators.second_jackknife_unseen,
}
LIMIT_OF = {"ace": "chao1", "jackknife_1": "chao2", "jackknife_2": "chao2"}
"""These overshoot where species are equally common, so they take the limit of a true bound."""
MISSED_SPECIES = (
    "The intervals are for the whole community, if {units} were sampled at random. They allow "
    "for missed species, so they are not centred on the values. No sample shows how many very rare "
    "species it missed, so {bounds} have no upper limit, and Pielou's evenness no lower one."
)
LOW_COVERAGE = 0.8


class Indices(TableResult):
    """A table of `index`, `value`, `low` and `high`."""

    def __getitem__(self, index: str) -> float | None:
        values: dict[str, float | None] = dict(self._table.select("index", "value").rows())
        if index not in values:
            raise KeyError(f"There is no index {index!r}. The indices are: {', '.join(values)}.")
        return values[index]

    def to_dict(self) -> dict[str, Any]:
        values = dict(self._table.select("index", "value").rows())
        return dict(json_ready(values)) | super().to_dict()


@dataclass(kw_only=True, repr=False, eq=False)
class Diversity(Indices):
    """Diversity indices. Look one up by name, as in `result["shannon"]`; an undefined one is None.

    `to_polars` has the columns `index`, `value`, `low` and `high`.

    Attributes
    ----------
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    _samples: Samples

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
        each = [estimators.hill(self._samples, order) for order in wanted.ravel()]
        return np.reshape([np.nanmean(numbers) for numbers in each], wanted.shape)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        orders = np.linspace(0, 4, 41)
        axes.plot(orders, self.predict(orders))
        axes.set_ylim(bottom=0)
        return plotting.finish(axes, "order q", "effective number of species")

    def _tables(self) -> list[PrintedTable]:
        return [PrintedTable(title("Diversity", len(self._samples.size)), self._table.to_dicts())]


@quietly
def diversity(
    abundances: Any,
    *,
    value: str | None = None,
    count: Column = None,
    groups: Groups = None,
    communities: Groups = None,
    presence: bool | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> Diversity:
    """Calculate diversity indices, with 95% confidence intervals.

    The indices are `richness`, `total_abundance`, `shannon`, `simpson` (1 − Σp²), `pielou`,
    `hill_1`, `hill_2` and `hill_infinity`. Counts also get `chao1`, `ace` and `coverage`.
    Presences at several sites get `chao2`, `jackknife_1`, `jackknife_2` and `coverage` instead.

    With `groups`, each value is the mean over the communities, and its interval is for that mean.
    Without, the intervals are for the community from which the counts are a random sample.
    The estimates of richness have only a lower limit, so their `high` is infinite.

    Parameters
    ----------
    abundances : array or DataFrame
        One abundance per species, or a survey of sites. Zeros and missing values are dropped.
    value, count, groups, communities, seed
        As for `fit_sad`.
    presence : bool, optional
        Whether only presence at each site counts. By default it does if every abundance is 0 or 1.
    resamples : int, default 1000
        The number of resamples of whole groups. It is used only with `groups`.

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
    found = gather_communities(
        abundances,
        value=value,
        count=count,
        groups=groups,
        communities=communities,
        presence=presence,
        resamples=resamples,
        seed=seed,
    )
    samples = found.samples
    indices = index_table(samples, found.replication)
    rows = [
        {"index": name, "value": value, "low": low, "high": high}
        for name, ((value,), (low,), (high,)) in indices.items()
    ]
    notes = found.notes + presence_notes(samples)
    if found.replication is None:
        notes += _interval_notes(samples, indices)
    return Diversity(_table=frame_of(rows), _samples=samples, notes=notes)


def index_table(samples: Samples, replication: Replication | None = None) -> dict[str, Floats]:
    """Each index with its two limits: for each community, or with `replication` for their mean."""
    values = _values(samples)
    limits = sampling_error.intervals(samples) if samples.whole and not replication else {}
    table: dict[str, Floats] = {}
    for name, value in values.items():
        if replication:
            value, low, high = replication.means(value)
            if name in UNSEEN_IN_COUNTS | UNSEEN_IN_PRESENCES:
                high = low + math.inf
        elif name in limits:
            low, high = np.where(samples.size >= MIN_SIZE, limits[name], np.nan)
        else:
            low = high = np.full(value.shape, np.nan)
        if name in LIMIT_OF:
            low, high = table[LIMIT_OF[name]][1:].reshape(2, *value.shape)
        least, most = RANGES.get(name, SPECIES)
        if name == "richness" and replication:  # Only `diversity_by` keeps empty communities.
            least = 1.0
        table[name] = bounded(value, low, high, least, most).reshape(3, -1)
    return table


def presence_notes(samples: Samples) -> list[str]:
    if not samples.presence:
        return []
    note = "The data are presences, so a species' abundance is the number of sites that have it."
    if samples.size.max() < 2:
        note += " Estimates of the missed species need two or more sites in a community."
    return [f"{note} If they are counts of individuals, give presence=False (--counts)."]


def _values(samples: Samples) -> dict[str, Floats]:
    richness, total = estimators.richness(samples), estimators.total(samples)
    hill = {
        f"hill_{name}": np.where(richness > 0, estimators.hill(samples, order), np.nan)
        for name, order in [("1", 1), ("2", 2), ("infinity", math.inf)]
    }
    shannon = np.log(hill["hill_1"])
    values = {
        "richness": richness,
        "total_abundance": total,
        "shannon": shannon,
        "simpson": 1 - 1 / hill["hill_2"],
        "pielou": np.where(richness > 1, shannon / np.log(richness), np.nan),
        **hill,
    }
    if samples.presence:
        found = {name: richness + unseen(samples) for name, unseen in UNSEEN_IN_PRESENCES.items()}
        found["coverage"] = expected.coverage(samples, samples.size)
    elif samples.whole:
        rare = estimators.rare_counts(samples, estimators.RARE)
        found = {name: richness + unseen(rare) for name, unseen in UNSEEN_IN_COUNTS.items()}
        found["coverage"] = 1 - rare[0] / total
    else:
        return values
    enough = (richness > 0) & (samples.size >= (2 if samples.presence else 1))
    return values | {name: np.where(enough, value, np.nan) for name, value in found.items()}


def _interval_notes(samples: Samples, indices: dict[str, Floats]) -> list[str]:
    if not samples.whole:
        return ["There are no intervals: they need counts of individuals, or groups."]
    if samples.size.item() < MIN_SIZE:
        return [f"There are no intervals: they need three or more {samples.units}."]
    bounds = "Chao2 and the jackknives" if samples.presence else "Chao1 and ACE"
    notes = [MISSED_SPECIES.format(units=samples.units, bounds=bounds)]
    if (coverage := indices["coverage"][0, 0]) < LOW_COVERAGE:
        notes.append(f"The sample's coverage is only {coverage:.0%}, so every interval is rough.")
    return notes
