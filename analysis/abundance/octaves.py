"""Species counted in doubling classes of abundance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.analysis.abundance.communities import check_abundances
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Column, Groups
from ecosweep.analysis.common.results import PrintedTable, TableResult, frame_of, show
from ecosweep.analysis.fitting.likelihood import Frequencies

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(kw_only=True, repr=False, eq=False)
class Octaves(TableResult):
    """The number of species in each octave.

    `to_polars` has the columns `octave`, `at_most` and `species`, and after resampling the
    interval, `low` and `high`.

    Attributes
    ----------
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    def predict(self, at: ArrayLike) -> Floats:
        """Return the number of species in the octave of each abundance.

        Parameters
        ----------
        at : array
            Abundances.

        Returns
        -------
        numpy.ndarray
        """
        known = dict(self._table.select("octave", "species").rows())
        wanted = _octave_of(np.asarray(at, dtype=float))
        return np.reshape([known.get(octave, 0.0) for octave in wanted.ravel()], wanted.shape)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        octave, species, low, high = self._table.select("octave", "species", "low", "high")
        plot_octaves(axes, octave.to_numpy(), species.to_numpy())
        axes.vlines(octave, low.to_numpy(), high.to_numpy(), color="0.25")
        return plotting.finish(axes, "abundance (upper limit of each octave)", "species")

    def _tables(self) -> list[PrintedTable]:
        return [PrintedTable("Species by octave", self._table.to_dicts())]


def octaves(
    abundances: Any,
    *,
    preston: bool = False,
    value: str | None = None,
    count: Column = None,
    groups: Groups = None,
    resamples: int | None = None,
    seed: int = 0,
) -> Octaves:
    """Count the species in doubling classes of abundance, for a Preston plot.

    Octave j holds the abundances x with 2^(j−1) < x ≤ 2^j.

    Parameters
    ----------
    abundances : array or DataFrame
        One abundance per species. Zeros and missing values are dropped, with a note.
    preston : bool, default False
        Move half of the species at exactly 2^j up one octave, as Preston did.
    value, count, groups, resamples, seed
        As for `fit_sad`.

    Returns
    -------
    Octaves

    Raises
    ------
    DataError
        If there is no positive abundance, or the data cannot be used.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> analysis.octaves([1, 1, 2, 3, 4, 7]).to_polars().select("at_most", "species").rows()
    [(1.0, 2.0), (2.0, 1.0), (4.0, 2.0), (8.0, 1.0)]
    """
    checked = check_abundances(
        abundances, value, count=count, groups=groups, resamples=resamples, seed=seed
    )
    if not len(checked.values):
        raise DataError("There are no positive abundances to count.")
    octave, species = octave_counts(checked.sample(False).observed, preston)
    draws = np.zeros((len(checked.resampler.weights()), len(octave)))
    for row, weights in zip(draws, checked.resampler.each("Resampling the octaves"), strict=True):
        own, counts = octave_counts(checked.sample(False, weights).observed, preston)
        row[own - octave[0]] = counts
    rows = []
    for j, total, drawn in zip(octave.tolist(), species, draws.T, strict=True):
        low, high = checked.resampler.uncertainty(total, drawn, log=True).ends(least=0.0)
        rows.append({"octave": j, "at_most": 2.0**j, "species": total, "low": low, "high": high})
    return Octaves(_table=frame_of(rows), notes=checked.rows.notes + checked.resampler.cautions())


def octave_counts(observed: Frequencies, preston: bool = False) -> tuple[Integers, Floats]:
    if not len(observed.values):
        return np.zeros(0, int), np.zeros(0)
    octave = _octave_of(observed.values)
    moved = np.where(bool(preston) & (observed.values == 2.0**octave), observed.counts / 2, 0.0)
    place = np.append(octave, octave + (moved > 0)) - octave[0]
    species = np.bincount(place, np.append(observed.counts - moved, moved))
    return octave[0] + np.arange(len(species)), species


def plot_octaves(axes: "Axes", octave: Integers, species: Floats) -> None:
    axes.bar(octave, species, 1.0, **plotting.BARS)
    ticks = octave[:: 1 + len(octave) // 10]
    axes.set_xticks(ticks, [show(2.0**j) for j in ticks.tolist()])


def _octave_of(x: Floats) -> Integers:
    mantissa, exponent = np.frexp(x)
    return np.asarray(exponent - (mantissa == 0.5), dtype=int)
