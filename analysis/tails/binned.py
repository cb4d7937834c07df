"""Regression on logarithmic bins, for comparison with papers that used it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.fitting.fits import ExponentFit
from ecosweep.analysis.fitting.lines import fit_lines
from ecosweep.analysis.tails.lifetimes import LifetimeRows, Lifetimes
from ecosweep.analysis.tails.search import TailEstimate, XminSearch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BINS = 100_000


@dataclass(kw_only=True, repr=False, eq=False)
class LogBinned(ExponentFit):
    """A regression on logarithmic bins, with the attributes of every `Fit`.

    It has an interval only after resampling, because the regression's own standard error is not
    valid.

    Attributes
    ----------
    alpha : float or None
        The exponent of the density.
    interval : tuple of float, or None
        The exponent's 95% interval.
    standard_error : float or None
        The exponent's standard error.
    bins : polars.DataFrame
        The columns `low`, `high`, `centre`, `count`, `density` and `used`.
    """

    bins: pl.DataFrame = field(default_factory=pl.DataFrame)
    _label: str

    @property
    def alpha(self) -> float | None:
        return self.params.get("alpha")

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        centre, density = self.bins.filter(pl.col("density") > 0).select("centre", "density")
        axes.loglog(centre, density, **plotting.DATA)
        if self.alpha is not None:
            likeliest = self.statistics["maximum_likelihood_alpha"]
            label = f"regression, α = {self.alpha:.3g} (maximum likelihood: {likeliest:.3g})"
            axes.plot(centre, self.predict(centre), label=label)
        return plotting.finish(axes, self._label, "density")

    def _predict(self, at: Floats) -> Floats:
        return np.asarray(self.params["prefactor"] * at ** -self.params["alpha"])


@quietly
def log_binned(
    lifetime_rows: LifetimeRows, search: XminSearch, found: TailEstimate, ratio: float, least: int
) -> LogBinned:
    data = lifetime_rows.counted()
    edges = _edges(found.xmin, data, search, ratio)
    low, high = edges[:-1], edges[1:]
    centre = np.sqrt(low * (high - search.discrete))

    def regress(lifetimes: Lifetimes) -> tuple[Floats, Floats, Floats, Floats]:
        tail = lifetimes.where(lifetimes.values >= found.xmin)
        places = np.searchsorted(tail.values, edges)
        places[-1] = np.searchsorted(tail.values, search.xmax, "right")
        counts = np.diff(np.append(0, np.cumsum(tail.deaths))[places])
        mass = -np.diff(tail.survival[places])
        density = mass / (mass.sum() if math.isfinite(search.xmax) else 1) / (high - low)
        used = (counts >= max(least, 1)) & (density > 0)
        return counts, density, *fit_lines(np.log(centre), np.log(density), 1.0 * used)

    counts, density, intercept, slope = regress(data)
    fit = LogBinned(
        model="log_binned", n=int(counts.sum()), k=2, _label=lifetime_rows.rows.labels["value"]
    )
    columns = {"low": low, "high": high, "centre": centre, "count": counts.astype(np.int64)}
    fit.bins = pl.DataFrame(columns | {"density": density, "used": counts >= max(least, 1)})
    fit.statistics = {"maximum_likelihood_alpha": found.alpha}
    if np.isnan(slope):
        fit._fail(f"it needs two bins with {least} or more values")
        return fit
    fit.params = {"alpha": float(-slope), "prefactor": float(np.exp(intercept))}
    resampler = lifetime_rows.resampler
    slopes = [regress(drawn)[3] for drawn in lifetime_rows.resampled("Resampling the bins")]
    fit._set_uncertainty("alpha", resampler.uncertainty(float(-slope), -np.array(slopes)))
    return fit


def _edges(xmin: float, data: Lifetimes, search: XminSearch, ratio: float) -> Floats:
    """Left-closed. For integers an edge is its bin's first integer, so widths count them."""
    largest = data.values[(data.deaths > 0) & (data.values <= search.xmax)][-1]
    if not 1 < ratio < math.inf or math.log(largest / xmin) > MAX_BINS * math.log(ratio):
        raise DataError(f"ratio must be above 1 and give at most {MAX_BINS:,} bins, not {ratio!r}.")
    edges = xmin * float(ratio) ** np.arange(int(math.log(largest / xmin, ratio)) + 3)
    edges = edges[: np.searchsorted(edges, largest, "right") + 1]
    edges = np.minimum(edges, search.xmax + search.discrete)
    return np.unique(np.ceil(edges) if search.discrete else edges)
