"""`rarefy`: diversity at equal effort or at equal coverage, within a sample and beyond it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ecosweep.analysis.biodiversity import curves, expected
from ecosweep.analysis.biodiversity.communities import (
    Communities,
    gather_communities,
    separate_sites,
    title,
)
from ecosweep.analysis.biodiversity.curves import ORDERS
from ecosweep.analysis.biodiversity.expected import MAX_EXTRAPOLATION
from ecosweep.analysis.biodiversity.indices import presence_notes
from ecosweep.analysis.biodiversity.samples import Samples
from ecosweep.analysis.biodiversity.sites import SiteTable
from ecosweep.analysis.biodiversity.surveys import survey_frame
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Column, Groups, Names, as_list
from ecosweep.analysis.common.results import PrintedTable, TableResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZES = 25
MAX_LABELLED = 10


@dataclass(kw_only=True, repr=False, eq=False)
class Rarefaction(TableResult):
    """Expected diversity by sample size.

    `to_polars` has any columns of `by`, then `size`, `richness`, `sd` (among subsamples of that
    size) and the interval of richness, `low` and `high`. `hill_1`, `hill_2` and `coverage` follow,
    each with `_low` and `_high`, and last whether the row is `extrapolated` for any community.

    Attributes
    ----------
    by : list of str
        The columns that name the curves.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    by: list[str]
    _samples: Samples
    _along: str

    @quietly
    def predict(self, at: ArrayLike) -> Floats:
        """Return the richness expected in samples of other sizes.

        Parameters
        ----------
        at : array
            Numbers of individuals, or for presences of sites.

        Returns
        -------
        numpy.ndarray
            With `by`, it has a row for each group.

        Raises
        ------
        DataError
            If a size is more than twice that of the sample.
        """
        each = expected.richness(self._samples, _sizes(self._samples, at, bool(self.by)))
        if not self.by:
            return np.reshape(each.mean(axis=0), np.shape(at))
        return np.where(np.ravel(at) <= curves.reach(self._samples), each, np.nan)

    def plot(
        self, axes: "Axes | None" = None, *, along: str | None = None, order: int | None = None
    ) -> "Axes":
        """Draw each curve with its interval. It is dashed where it is extrapolated.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        along : {"size", "coverage"}, optional
            The horizontal axis. By default it is the one that was standardised.
        order : int, optional
            The Hill number to draw. By default all are drawn, or with `by` the lowest.

        Returns
        -------
        matplotlib.axes.Axes
        """
        along = along or self._along
        orders = [q for q in ORDERS if ORDERS[q] in self._table]
        if along not in ("size", "coverage") or order not in (None, *orders):
            raise DataError(f'Draw an order among {orders}, along "size" or "coverage".')
        axes = plotting.axes_or_new(axes)
        if order is not None:
            orders = [order]
        elif self.by:
            orders = orders[:1]
        parts = self._table.partition_by(self.by) if self.by else [self._table]
        for number, (part, q) in enumerate(product(parts, orders)):
            rows = part.sort("size").select(along, *curves.columns(ORDERS[q]), "extrapolated")
            rows = rows.drop_nulls([along, ORDERS[q]])
            if len(parts) > MAX_LABELLED:
                _draw(axes, rows, "0.5", None)
            else:
                label = ", ".join(part[self.by].row(0)) if self.by else f"order {q}"
                _draw(axes, rows, f"C{number}", label)
        axes.set_ylim(bottom=0)
        x_label = f"{self._samples.units} sampled" if along == "size" else "coverage of the sample"
        y_label = "species" if orders == [0] else "effective number of species"
        return plotting.finish(axes, x_label, y_label)

    def _tables(self) -> list[PrintedTable]:
        rows = []
        for row in self._table.to_dicts():
            shown = {name: row[name] for name in (*self.by, "size", "coverage")}
            for name in filter(row.__contains__, ORDERS.values()):
                value, low, high = (row[column] for column in curves.columns(name))
                shown |= {name: value, f"{name} interval": (low, high)}
            rows.append(shown | {"remark": "extrapolated" if row["extrapolated"] else None})
        name = f"Rarefaction by {self._samples.units}"
        return [PrintedTable(name if self.by else title(name, len(self._samples.size)), rows)]


@quietly
def rarefy(
    abundances: Any,
    sizes: int | Sequence[int] | None = None,
    *,
    coverage: float | Sequence[float] | None = None,
    orders: int | Sequence[int] = 0,
    extrapolate: bool = False,
    by: Names = None,
    value: str | None = None,
    count: Column = None,
    groups: Groups = None,
    communities: Groups = None,
    presence: bool | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> Rarefaction:
    """Calculate the diversity expected in a sample of another size, or of a given coverage.

    A smaller sample is drawn without replacement (rarefaction). A larger one is extrapolated, up
    to twice the size. Presences accumulate over sites. With `groups`, the result is the mean over
    the communities.

    Parameters
    ----------
    abundances : array or DataFrame
        One abundance per species, or a survey of sites. Zeros and missing values are dropped.
    sizes : int or list of int, optional
        The numbers of individuals, or for presences of sites. By default, 25 sizes up to that of
        the smallest community, or with `by` of each.
    coverage : float or list of float, optional
        In place of `sizes`, the share of a community's individuals that should belong to species
        in the sample, such as 0.95.
    orders : int or list of int, default 0
        Which Hill numbers to give: 0 is `richness`, 1 is `hill_1` and 2 is `hill_2`.
    extrapolate : bool, default False
        Continue the default sizes to twice that of the sample.
    by : str or list of str, optional
        The columns that divide a survey, as for `diversity_by`. Each part gets its own curve,
        with missing values where it cannot reach a size or a coverage.
    value, count, groups, communities, presence, resamples, seed
        As for `diversity`.

    Returns
    -------
    Rarefaction

    Raises
    ------
    DataError
        If the abundances are not counts or presences, or a size or a coverage is out of reach.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> curve = analysis.rarefy([50, 20, 10, 5, 2, 2, 1, 1, 1], [1, 92, 184])
    >>> curve.to_polars()["richness"].round(2).to_list()
    [1.0, 9.0, 10.64]
    """
    at = {"sizes": sizes, "coverage": coverage, "orders": orders, "extrapolate": extrapolate}
    if by is None:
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
        return _rarefaction(found, pl.DataFrame(), **at)
    if count is not None or groups is not None or communities is not None:
        raise DataError("by= gives each group a curve, so give no count, groups or communities.")
    frame, reading = survey_frame(abundances, as_list(by), presence, column=value)
    if reading:
        reading.announce()
    return rarefy_each(separate_sites(frame, as_list(by), presence), **at)


@quietly
def rarefy_each(table: SiteTable, **at: Any) -> Rarefaction:
    return _rarefaction(Communities(table.samples(), None, table.notes), table.names, **at)


def _rarefaction(
    found: Communities,
    names: pl.DataFrame,
    sizes: Any,
    coverage: Any,
    orders: Any,
    extrapolate: Any,
) -> Rarefaction:
    """`names` has a row for each community, if each is to have its own curve."""
    wanted = np.unique(orders).tolist()
    if not wanted or not set(wanted) <= set(ORDERS):
        raise DataError(f"orders must be among 0, 1 and 2, not {orders!r:.60}.")
    if sizes is not None and coverage is not None:
        raise DataError("Give sizes or coverage, but not both.")
    samples = found.samples
    apart = bool(names.width)
    _require_units(samples)
    if coverage is not None:
        frame = curves.at_coverage(found, wanted, _coverages(samples, coverage, apart))
    elif sizes is not None:
        frame = curves.at_sizes(found, wanted, _sizes(samples, sizes, apart))
    else:
        frame = curves.at_sizes(found, wanted, _usual_sizes(samples, apart, extrapolate))
        frame = frame.unique([curves.COMMUNITY, "size"], maintain_order=True)
    notes = found.notes + presence_notes(samples) + _notes(frame, found)
    community = frame.drop_in_place(curves.COMMUNITY)
    if apart:
        names = names.rename({name: f"{name} (group)" for name in names.columns if name in frame})
        frame = names[community].hstack(frame)
    along = "size" if coverage is None else "coverage"
    return Rarefaction(by=names.columns, _table=frame, _samples=samples, _along=along, notes=notes)


def _require_units(samples: Samples) -> None:
    if not samples.whole:
        raise DataError(
            "Rarefaction needs whole numbers of individuals. To accumulate species over sites, "
            "give presence=True (--presence)."
        )
    if samples.presence and samples.size.max() < 2:
        raise DataError(
            "The data are presences, which accumulate over sites, but each community has one site. "
            "Give several, or presence=False (--counts) if these are counts of individuals."
        )


def _usual_sizes(samples: Samples, apart: bool, extrapolate: bool) -> Floats:
    n = samples.size if apart else np.full_like(samples.size, samples.size.min())
    steps = np.linspace(0, 1, SIZES)
    sizes = 1 + (n - 1) * steps
    if extrapolate:
        sizes = np.hstack([sizes, n + n * (MAX_EXTRAPOLATION - 1) * steps[2::2]])
    return np.asarray(np.round(sizes))


def _sizes(samples: Samples, sizes: ArrayLike, apart: bool) -> Floats:
    wanted = _numbers(sizes)
    reach = curves.reach(samples)
    most = reach.max() if apart else reach.min()
    if not np.all((wanted >= 0) & (wanted <= most) & (wanted % 1 == 0)):
        raise DataError(
            f"A sample size must be a whole number up to {most:.0f} {samples.units}, not "
            f"{np.ravel(sizes).tolist()!r:.60}. The data cannot tell what more than twice their "
            "size would hold."
        )
    return np.tile(wanted, (len(reach), 1))


def _coverages(samples: Samples, coverage: ArrayLike, apart: bool) -> Floats:
    wanted = _numbers(coverage)
    if not np.all((wanted > 0) & (wanted < 1)):
        raise DataError(f"A coverage must lie between 0 and 1, such as 0.95, not {coverage!r:.60}.")
    least = expected.coverage(samples, np.ones_like(samples.size))
    most = expected.coverage(samples, curves.reach(samples))
    reached = (least <= wanted) & (wanted <= most)
    if not np.all(reached.any(axis=0) if apart else reached):
        raise DataError(
            "That coverage is out of reach. Every community reaches those from "
            f"{np.ceil(np.nanmax(least) * 1e4) / 1e4} to {np.floor(np.nanmin(most) * 1e4) / 1e4}, "
            "which is that of a sample twice as large."
        )
    return np.where(reached, wanted, np.nan)


def _numbers(given: ArrayLike) -> Floats:
    """NaN stands for anything that is not numbers, which then fails every check of a range."""
    array = np.ravel(given)
    return array.astype(float) if array.size and array.dtype.kind in "iuf" else np.array([np.nan])


def _notes(frame: pl.DataFrame, found: Communities) -> list[str]:
    notes = []
    if withheld := frame["coverage"].null_count():
        notes.append(
            f"{withheld:,} of {frame.height:,} rows have no value, because they are out of their "
            "group's reach. A sample is extrapolated to at most twice its size."
        )
    if found.replication is None and frame["coverage_low"].count():
        notes.append(
            f"The intervals are for what a new sample of {found.samples.units} would hold on "
            "average, if they are drawn at random."
        )
    return notes


def _draw(axes: "Axes", rows: pl.DataFrame, colour: str, label: str | None) -> None:
    x, y, low, high, beyond = rows.cast(pl.Float64).to_numpy().T
    seen = int((beyond == 0).sum())
    last = max(seen - 1, 0)
    axes.plot(x[:seen], y[:seen], color=colour, label=label)
    axes.plot(x[last:], y[last:], "--", color=colour)
    axes.plot(x[last : last + 1], y[last : last + 1], "o", color=colour, markersize=4)
    if label is None:
        return
    if len(x) == 1:
        axes.vlines(x, low, high, color=colour)
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
