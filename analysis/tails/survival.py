"""The Kaplan-Meier estimate of a survival function."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, Integers, quietly
from ecosweep.analysis.common.inputs import Column, Groups
from ecosweep.analysis.common.results import PrintedTable, TableResult
from ecosweep.analysis.fitting.intervals import t_half_width
from ecosweep.analysis.tails.lifetimes import LifetimeRows, Lifetimes, check_lifetimes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(kw_only=True, repr=False, eq=False)
class Survival(TableResult):
    """A Kaplan-Meier survival curve.

    `to_polars` has a row per `value` at which a lifetime ended, with `at_risk`, `deaths`, the
    `survival` P(T > value) and its 95% interval, `low` and `high`.

    Attributes
    ----------
    n, dropped : int
        The numbers of lifetimes used and left out.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    n: int
    dropped: int
    _label: str

    def predict(self, at: ArrayLike) -> Floats:
        """Return the share of lifetimes that last longer than each age.

        Parameters
        ----------
        at : array
            Ages.

        Returns
        -------
        numpy.ndarray
        """
        steps = np.append(1.0, self._table["survival"].to_numpy())
        return steps[np.searchsorted(self._table["value"].to_numpy(), np.asarray(at), "right")]

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        shown = self._thinned_rows(plotting.MAX_MARKERS).filter(pl.col("survival") > 0)
        if shown.height:
            x, survival, low, high = shown.select("value", "survival", "low", "high").to_numpy().T
            (line,) = axes.loglog(x, survival, drawstyle="steps-post")
            axes.fill_between(x, low, high, step="post", color=line.get_color(), alpha=0.2, lw=0)
        return plotting.finish(axes, self._label, "share that lasts longer")

    def _thinned_rows(self, most: int) -> pl.DataFrame:
        return self._table[_evenly_in_logs(self._table["value"].to_numpy(), most)]

    def _tables(self) -> list[PrintedTable]:
        return [
            PrintedTable(f"Kaplan-Meier survival, n = {self.n}", self._thinned_rows(15).to_dicts())
        ]


@quietly
def kaplan_meier(
    values: Any,
    *,
    value: str | None = None,
    count: Column = None,
    censored: Column = None,
    entry: Column = None,
    groups: Groups = None,
    resamples: int | None = None,
    seed: int = 0,
) -> Survival:
    """Estimate the share of lifetimes that last longer than each value (Kaplan-Meier).

    The intervals are Greenwood's, unless there are resamples.

    Parameters
    ----------
    values : array or DataFrame
        Positive values, such as sizes or lifetimes. Zeros and missing values are dropped, with a
        note.
    value, count, censored, entry, groups, seed
        As for `fit_tail`.
    resamples : int, optional
        The number of bootstrap resamples. The default is 200 with `groups`, and none without.

    Returns
    -------
    Survival

    Raises
    ------
    DataError
        If the data or an option cannot be used. The message names the row or the option.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> curve = analysis.kaplan_meier([1, 2, 3, 4], censored=[False, True, False, False])
    >>> curve.predict([1, 3]).tolist()
    [0.75, 0.375]
    """
    columns = {"count": count, "censored": censored, "entry": entry, "groups": groups}
    lifetime_rows = check_lifetimes(values, value, resamples, seed, False, **columns)
    data = lifetime_rows.counted()
    resampler = lifetime_rows.resampler
    survival = data.survival[1:]
    if resampler.resamples:
        error = _resampled_errors(lifetime_rows, survival)
        dof = resampler.clusters - 1.0
    else:
        terms = np.where(
            data.deaths > 0, data.deaths / (data.at_risk * (data.at_risk - data.deaths)), 0
        )
        error = survival * np.sqrt(np.cumsum(terms))
        dof = np.inf
    factor = np.exp(t_half_width(error, dof) / survival)
    table = pl.DataFrame(
        {
            "value": data.values,
            "at_risk": data.at_risk.astype(np.int64),
            "deaths": data.deaths.astype(np.int64),
            "survival": survival,
            "low": survival / factor,
            "high": np.minimum(survival * factor, 1),
        }
    )
    rows = lifetime_rows.rows
    return Survival(
        _table=table.filter(pl.col("deaths") > 0).fill_nan(None),
        n=round(data.n),
        dropped=rows.dropped,
        _label=rows.labels["value"],
        notes=rows.notes + resampler.cautions(),
    )


def thinned(data: Lifetimes) -> Integers:
    """Indices of enough deaths to draw the curve."""
    deaths = np.flatnonzero(data.deaths)
    return deaths[_evenly_in_logs(data.values[deaths], plotting.MAX_MARKERS)]


def _evenly_in_logs(values: Floats, most: int) -> Integers:
    if len(values) <= most:
        return np.arange(len(values))
    places = np.searchsorted(values, np.geomspace(values[0], values[-1], most))
    return np.unique(np.minimum(places, len(values) - 1))


def _resampled_errors(lifetime_rows: LifetimeRows, survival: Floats) -> Floats:
    resampler = lifetime_rows.resampler
    total, squares = np.zeros((2, len(survival)))
    for drawn in lifetime_rows.resampled("Resampling the survival curve", thinned=False):
        gap = drawn.survival[1:] - survival
        total += gap
        squares += np.square(gap, out=gap)
    if not resampler.usable:
        return np.full(len(survival), np.nan)
    variance = (squares - total**2 / resampler.resamples) / (resampler.resamples - 1)
    return np.asarray(np.sqrt(variance * resampler.clusters / (resampler.clusters - 1)))
