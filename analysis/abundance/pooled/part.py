"""The distribution of one point at one level, or at all levels together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from ecosweep.analysis.abundance.communities import ClusterCounts
from ecosweep.analysis.abundance.goodness import AbundanceRanking
from ecosweep.analysis.abundance.pooled.regressions import (
    MAX_RANKS,
    MAX_RESAMPLED_RANKS,
    TAILS,
    regress,
)
from ecosweep.analysis.abundance.sad import SadFit, builder
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.progress import with_progress
from ecosweep.analysis.common.results import frame_of
from ecosweep.analysis.fitting.likelihood import Frequencies, Sample
from ecosweep.analysis.fitting.maximum_likelihood import ResampledCounts, resample
from ecosweep.analysis.fitting.optimise import STEP
from ecosweep.analysis.fitting.resampling import Resampler, Uncertainty
from ecosweep.analysis.fitting.transformed import FAMILIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BIN_WIDTH = 0.25
MIN_VALUES = 5
_ROUNDING = 1e-9
NAMES = {
    "lnorm": "log-normal",
    "power_law_normal": "power-law normal",
    "logit_normal": "logit-normal",
}
STYLES = {
    "power_law_normal": (plotting.COLOURS[1], "-"),
    "logit_normal": (plotting.COLOURS[2], "-."),
    "lnorm": (plotting.COLOURS[0], "--"),
}


@dataclass(kw_only=True, repr=False, eq=False)
class PooledFit(SadFit):
    """The fit that `fit_sad` makes, drawn on the density per unit ln N."""

    _density: pl.DataFrame

    def _draw(self, fits: Sequence[Self], axes: "Axes") -> "Axes":
        columns = self._density.select("low", "high", "density", "density_low", "density_high")
        low, high, height, below, above = columns.to_numpy().T
        axes.bar(low, height, high - low, align="edge", **plotting.BARS)
        axes.vlines(np.sqrt(low * high), below, above, color="0.45", linewidth=0.8)
        for model, (colour, dashes) in STYLES.items():
            for fit in fits:
                if fit.model == model and fit._distribution is not None:
                    start = max(low[0] / 1.3, fit._sample.edge)
                    x = np.geomspace(start, high[-1] * 1.3, 400)
                    axes.plot(x, fit.per_unit_log(x), dashes, color=colour, label=NAMES[model])
        axes.set_xscale("log")
        axes.set_ylim(0, 1.3 * np.nanmax([*height, *above]))
        return plotting.finish(axes, "abundance N", "density per unit ln N")

    @quietly
    def per_unit_log(self, x: Floats) -> Floats:
        """The density per unit ln N. For counts it is the one that is rounded to give them."""
        if not self._discrete:
            return np.asarray(x * self.predict(x))
        assert self._distribution is not None
        # The mass of a rounded distribution is taken from half a unit above its lower limit.
        lows = np.concatenate([[self._sample.edge], x, x * math.exp(STEP)]) - 0.5
        mass = self._distribution.log_mass(lows, math.inf, self._theta)
        above, further = np.exp(mass[1:] - mass[0]).reshape(2, -1)
        return np.asarray((above - further) / STEP)


@dataclass(kw_only=True, repr=False, eq=False)
class Part(AbundanceRanking[PooledFit]):
    """The fits of one point and level, with the attributes of every `Ranking`.

    Attributes
    ----------
    point : int
        The point of the sweep.
    level : int or None
        The trophic level, or None for all levels together.
    realisations : int
        How many were pooled.
    truncation : float
        The smallest possible abundance.
    density : polars.DataFrame
        A row per bin, with its edges `low` and `high`, its `count`, and the `density` per unit ln N
        with its interval.
    tails : polars.DataFrame
        The regression line of the `low` and of the `high` tail.
    moments : dict
        Richness per community and the mean and standard deviation of ln N, with intervals.
    """

    point: int
    level: int | None
    realisations: int
    truncation: float
    density: pl.DataFrame
    tails: pl.DataFrame = field(default_factory=pl.DataFrame)
    moments: dict[str, float | None] = field(default_factory=dict)

    def plot_tail(self, tail: str, axes: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw one tail on the scale that makes it straight, with its regression line.

        Parameters
        ----------
        tail : {"low", "high"}
            The rare or the common species.
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        **style
            Passed to matplotlib, for the markers.

        Returns
        -------
        matplotlib.axes.Axes
        """
        axes = plotting.axes_or_new(axes)
        definition = TAILS[tail]
        values, shares = self.best._counts.quantiles()
        shown = shares <= 0.5 if tail == "low" else shares >= 0.5
        x, y = values[shown], definition.straighten(shares[shown])
        axes.semilogx(x, y, ".", markersize=3, alpha=0.6, **style)
        line = self.tails.filter(pl.col("tail") == tail).row(0, named=True)
        if line["slope"] is not None:
            ends = np.interp(definition.shares, shares, np.log(values))
            fitted = line["intercept"] + line["slope"] * ends
            axes.plot(np.exp(ends), fitted, color="black", linewidth=1.2)
        return plotting.finish(axes, "abundance N", definition.label)


@quietly
def analyse(
    table: ClusterCounts,
    resampler: Resampler,
    weights: Floats,
    *,
    truncation: float,
    whole: bool,
    communities: int,
    **identity: Any,
) -> Part:
    """`identity` is the part's point, level, title and rows dropped."""
    counts = table.total()
    density = _density(table, resampler, weights, whole)
    low = max(math.ceil(truncation) - 1.0, 0.0) if whole else truncation
    sample = Sample(Frequencies(table.values, counts), whole, low)
    fits = [_fit(name, table, sample, density) for name in FAMILIES]
    part = Part(
        fits=fits,
        n=int(counts.sum()),
        criterion="aic",
        realisations=resampler.groups,
        truncation=truncation,
        density=density,
        _shown_statistics=["gain"],
        **identity,
    )
    drawn = table.resampled(weights)
    _compare(part, drawn, resampler)
    part.tails = _tails(table, drawn, resampler)
    part.moments = _moments(table, resampler, weights, communities)
    return part


def _fit(name: str, table: ClusterCounts, sample: Sample, density: pl.DataFrame) -> PooledFit:
    n = int(sample.n)
    k = FAMILIES[name].k
    fit = PooledFit(model=name, n=n, k=k, _sample=sample, _counts=table, _density=density)
    if len(table.values) >= MIN_VALUES:
        fit._estimate(builder(name, sample.discrete), intervals=False)
    if fit.loglik is None:
        fit._fail(f"it needs {MIN_VALUES} clearly distinct abundances")
    return fit


def _compare(part: Part, drawn: ResampledCounts, resampler: Resampler) -> None:
    """Intervals, wins, and each family's gain in log-likelihood per species over the others."""
    # Rounded distributions cannot fit all the resamples at once.
    samples = (
        replace(part.best._sample, observed=Frequencies(drawn.values, counts).where(counts > 0))
        for counts in with_progress(drawn.counts, len(drawn.counts), "Resampling the abundances")
    )
    logliks, sizes = resample(part.fits, samples, resampler, drawn=drawn)
    if len(logliks) < len(FAMILIES):
        return
    part._count_wins(logliks, sizes)
    for name, model, rival in [
        *(("gain", model, "lnorm") for model in FAMILIES),
        ("gain_over_logit_normal", "power_law_normal", "logit_normal"),
    ]:
        gain = ((part[model].loglik or 0.0) - (part[rival].loglik or 0.0)) / part.n
        gain = gain if abs(gain) > _ROUNDING else 0.0
        uncertainty = resampler.uncertainty(gain, (logliks[model] - logliks[rival]) / sizes)
        least = 0.0 if rival == "lnorm" else -math.inf  # The others contain the log-normal.
        part[model].statistics |= _with_uncertainty(name, gain, uncertainty, least)


def _density(
    table: ClusterCounts, resampler: Resampler, weights: Floats, whole: bool
) -> pl.DataFrame:
    place = np.floor(np.log(table.values) / BIN_WIDTH).astype(int)
    edges = np.exp(np.arange(place.min(), place.max() + 2) * BIN_WIDTH)
    place -= place.min()
    if whole:  # A count n stands for n ± ½, and a bin that holds no whole number is dropped.
        edges, renumbered = np.unique(np.ceil(edges) - 0.5, return_inverse=True)
        place = renumbered[place]
    widths = np.diff(np.log(edges))
    by_bin = table.in_classes(place, place.max() + 1)
    counts = by_bin.sum(axis=0)
    draws = weights @ by_bin
    draws = draws / (draws.sum(axis=1, keepdims=True) * widths)
    rows = []
    for column, count in enumerate(counts):
        density = count / (counts.sum() * widths[column])
        row = _with_uncertainty(
            "density", density, resampler.uncertainty(density, draws[:, column]), 0.0
        )
        low, high = edges[column : column + 2]
        rows.append({"low": low, "high": high, "count": int(count)} | row)
    return frame_of(rows)


def _tails(table: ClusterCounts, drawn: ResampledCounts, resampler: Resampler) -> pl.DataFrame:
    rows = []
    for name, tail in TAILS.items():
        (intercept,), (slope,) = regress(tail, np.log(table.values), table.total()[None], MAX_RANKS)
        _, slopes = regress(tail, np.log(drawn.values), drawn.counts, MAX_RESAMPLED_RANKS)
        uncertainty = resampler.uncertainty(slope, slopes)
        rows.append(
            {"tail": name}
            | _with_uncertainty("slope", slope, uncertainty, least=0.0)
            | {"intercept": intercept}
        )
    return frame_of(rows)


def _moments(
    table: ClusterCounts, resampler: Resampler, weights: Floats, communities: int
) -> dict[str, float | None]:
    logs = np.log(table.values)
    powers = table.counts @ np.vander(logs - logs[0], 3, increasing=True)
    n, total, squares = (np.vstack([np.ones(resampler.clusters), weights]) @ powers).T
    estimates = {
        "richness": n / communities,
        "mean_log": logs[0] + total / n,
        "sd_log": np.sqrt(np.maximum(squares / n - (total / n) ** 2, 0)),
    }
    moments: dict[str, float | None] = {}
    for name, values in estimates.items():
        least = -math.inf if name == "mean_log" else 0.0
        moments |= _with_uncertainty(
            name, values[0], resampler.uncertainty(values[0], values[1:]), least
        )
    return moments


def _with_uncertainty(
    name: str, estimate: float, uncertainty: Uncertainty, least: float
) -> dict[str, Any]:
    low, high = uncertainty.ends(least)
    return {
        name: float(estimate),
        f"{name}_low": low,
        f"{name}_high": high,
        f"{name}_standard_error": uncertainty.standard_error,
    }
