"""A power law fitted to counts in bins, for runs that keep a histogram in place of every value."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from scipy.optimize import minimize_scalar

from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.inputs import Groups, are_whole, gather
from ecosweep.analysis.fitting.fits import Fit
from ecosweep.analysis.fitting.laws import NEGLIGIBLE, Verdict, joint_p, local_slopes, waves
from ecosweep.analysis.fitting.lines import Means, fit_lines
from ecosweep.analysis.fitting.optimise import STEP
from ecosweep.analysis.fitting.power import log_mass
from ecosweep.analysis.fitting.resampling import Resampler, cluster

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-9
_ALPHA_BOUNDS = (-5.0, 20.0)
_MERGED_PER_DECADE = 10


@dataclass(kw_only=True, repr=False, eq=False)
class HistogramFit(Fit):
    """`params` has `alpha`, by maximum likelihood, and `regression_alpha`, from the log bins."""

    bins: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Columns `centre` and `density`, of the occupied bins above zero."""
    span: tuple[float, float] = (np.nan, np.nan)
    """The least and greatest value covered by the bins that lie wholly within the range."""
    prefactor: float = np.nan

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        axes.loglog(self.bins["centre"], self.bins["density"], **plotting.DATA)
        if self.status != "failed":
            axes.plot(self.span, self.predict(self.span), label=f"α = {self.params['alpha']:.3g}")
        return plotting.finish(axes, "value", "density")

    def _predict(self, at: Floats) -> Floats:
        return np.asarray(self.prefactor * at ** -self.params["alpha"])


@dataclass(frozen=True)
class _Bins:
    """Left-closed. Integer edges mean whole values, so a bin's last value is `high` - 1."""

    low: Floats
    high: Floats
    discrete: bool

    @property
    def centre(self) -> Floats:
        return np.asarray(np.sqrt(self.low * (self.high - self.discrete)))

    def densities(self, counts: Floats, start: float, end: float) -> tuple["_Bins", Floats]:
        """Counts per unit, with bins of single integers first merged into logarithmic ones."""
        if not self.discrete or (self.high - self.low > 1).any():
            return self, counts / (self.high - self.low)
        steps = np.arange(int(_MERGED_PER_DECADE * np.log10(end / start)) + 1)
        edges = np.unique(
            np.ceil([*(start * 10 ** (steps / _MERGED_PER_DECADE)), end]).clip(0, end)
        )
        running = np.cumsum(np.insert(counts, 0, 0, axis=-1), axis=-1)
        merged = np.diff(running[..., np.searchsorted(self.low, edges)])
        return _Bins(edges[:-1], edges[1:], True), merged / np.diff(edges)


@quietly
def fit_histogram(
    frame: pl.DataFrame,
    within: tuple[float, float] | None,
    *,
    groups: Groups,
    resamples: int = 200,
) -> HistogramFit:
    """Pool the rows `low`, `high`, `count` of all groups, and fit the bins `within` a range."""
    rows = gather(frame, {"low": "low", "high": "high", "weight": "count"}, {"groups": groups})
    rows.refuse("weight", rows["weight"] < 0, "a count cannot be negative")
    rows.refuse("high", rows["high"] <= rows["low"], "a bin must end above its `low`")
    discrete = frame.schema["low"].is_integer() and are_whole(rows["high"])
    # Whole values of zero are species that are absent; continuous ones are only too small to draw.
    rows.drop((rows["weight"] == 0) | (discrete & (rows["low"] <= 0)), "")
    total = rows["weight"].sum()
    rows.drop(rows["low"] <= 0, "")
    fit = HistogramFit(model="power_law", n=0, k=1)
    if not len(rows):
        fit.bins = pl.DataFrame(schema={"centre": float, "density": float})
        fit._fail("it has no counts")
        return fit

    edges, place = np.unique(np.c_[rows["low"], rows["high"]], axis=0, return_inverse=True)
    bins = _Bins(edges[:, 0], edges[:, 1], discrete)
    pooled = np.bincount(place.ravel(), rows["weight"])
    shown, density = bins.densities(pooled / total, bins.low[0], bins.high.max())
    fit.bins = pl.DataFrame({"centre": shown.centre, "density": density}).filter(density > 0)
    if within is None:
        fit._fail("the model declares no range over which to fit one")
        return fit
    start, end = _whole_bins(bins, *within)
    inside = (bins.low >= start) & (bins.high <= end)
    if inside.sum() < 3:
        fit._fail("fewer than three occupied bins lie in the fit range")
        return fit

    clusters, resampler = cluster(rows["groups"], resamples=resamples, seed=0)
    weights = resampler.data_and_weights()
    counts = weights @ Means.of(clusters, place.ravel(), rows["weight"]).sums[:, inside]
    used = _Bins(bins.low[inside], bins.high[inside], discrete)
    estimates = {
        "alpha": np.array([_maximum_likelihood(used, row, start, end) for row in counts]),
        "regression_alpha": _regressed(*used.densities(counts, start, end)),
    }
    fit.n = round(counts[0].sum())
    fit.params = {name: float(draws[0]) for name, draws in estimates.items()}
    for name, d in estimates.items():
        fit._set_uncertainty(name, resampler.uncertainty(d[0], d[1:]))
    fit.span = (start, end - discrete)
    fit.notes = resampler.cautions()
    mass = _masses_above(fit.params["alpha"], np.array([start]), end, discrete)[0]
    fit.prefactor = float(counts[0].sum() / total / np.exp(mass))
    merged, density = used.densities(counts[0], start, end)
    slopes = local_slopes(merged.centre, density)
    p = _bend_p(used, counts, fit.params["alpha"], (start, end), resampler)
    fit.verdict = Verdict.of(p, slopes and (-slopes[1], -slopes[0]))
    return fit


def _bend_p(
    bins: _Bins, counts: Floats, alpha: float, span: tuple[float, float], resampler: Resampler
) -> float | None:
    """Row 0 of `counts` is the data. A histogram repeats its species, so only groups can tell."""
    if not resampler.usable:
        return None

    def shares(exponent: float) -> Floats:
        """An empty bin has no row, so it counts with the bin below."""
        logs = _masses_above(exponent, np.append(span[0], bins.low[1:]), span[1], bins.discrete)
        return np.asarray(np.maximum(-np.diff(np.exp(logs - logs[0]), append=0), 1e-300))

    expected = shares(alpha)
    gradient = np.array([np.ones(len(expected)), np.log(shares(alpha + STEP) / expected)])
    residuals = (counts / counts.sum(axis=1, keepdims=True) - expected) / np.sqrt(expected)
    scores = []
    for drawn in waves(bins.centre, gradient, 2, expected) @ residuals.T:
        error = resampler.uncertainty(drawn[0], drawn[1:]).standard_error or 0.0
        scores.append((drawn[0] / np.hypot(error, NEGLIGIBLE), resampler.clusters - 1.0))
    return joint_p(scores)


def _whole_bins(bins: _Bins, least: float, most: float) -> tuple[float, float]:
    """The range as edges, drawn in past any bin that straddles one of its ends."""
    start, end = (np.ceil(least), np.floor(most) + 1) if bins.discrete else (least, most)
    below, above = bins.low < start * (1 - _ROUNDING), bins.high > end * (1 + _ROUNDING)
    start, end = bins.high[below].max(initial=start), bins.low[above].min(initial=end)
    return bins.low[~below].min(initial=start), bins.high[~above].max(initial=end)


def _masses_above(alpha: float, edges: Floats, end: float, discrete: bool) -> Floats:
    """The logarithm of the unnormalised mass from each edge to the end."""
    return log_mass(alpha, 0.0, edges - discrete, end - discrete, discrete)


def _maximum_likelihood(bins: _Bins, counts: Floats, start: float, end: float) -> float:
    """Each bin's probability is the power law's mass in it, so wide bins add no bias."""
    edges, place = np.unique(np.concatenate([[start], bins.low, bins.high]), return_inverse=True)
    lows, highs = place[1:].reshape(2, -1)

    def cost(alpha: float) -> float:
        logs = _masses_above(alpha, edges[edges < end], end, bins.discrete)
        above = np.append(np.exp(logs - logs[0]), 0.0)
        return float(-counts @ np.log(np.maximum(above[lows] - above[highs], 1e-300)))

    if np.count_nonzero(counts) < 2:
        return np.nan
    return float(minimize_scalar(cost, bounds=_ALPHA_BOUNDS, method="bounded").x)


def _regressed(bins: _Bins, density: Floats) -> Floats:
    return -fit_lines(np.log(bins.centre), np.log(density), 1.0 * (density > 0))[1]
