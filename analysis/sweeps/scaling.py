"""How an output scales with a swept parameter: a power law, with or without an offset."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, Integers, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Groups, gather, is_frame
from ecosweep.analysis.common.realisations import groups_of, present, require_one_curve
from ecosweep.analysis.common.results import frame_of
from ecosweep.analysis.common.roles import CENSORED, LIFETIME
from ecosweep.analysis.fitting.fits import ExponentFit, set_bootstrap_intervals
from ecosweep.analysis.fitting.laws import Residuals, Verdict, local_slopes
from ecosweep.analysis.fitting.lines import Means, fit_lines, normal_loglik
from ecosweep.analysis.fitting.resampling import Resampler, Uncertainty, cluster, spans_several
from ecosweep.analysis.sweeps.offset_power import (
    exponent_weights,
    fit_offset_curves,
    offset_gradient,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DISTINCT = 20_000
MAX_DISTINCT_WITH_OFFSET = 200


@dataclass(kw_only=True, repr=False, eq=False)
class ScalingFit(ExponentFit):
    """A fitted scaling law, with the attributes of every `Fit`.

    Attributes
    ----------
    x, y : str
        The names of the columns.
    exponent, prefactor : float or None
        The estimates, or None if the fit failed.
    offset : float or None
        The estimated offset, or None if none was fitted.
    interval : tuple of float, or None
        The exponent's 95% interval.
    standard_error : float or None
        The exponent's standard error.
    means : polars.DataFrame
        The points that were fitted: `x`, `mean`, its interval `low` and `high`, and `rows`.
    """

    _exponent = "exponent"
    x: str
    y: str
    means: pl.DataFrame = field(default_factory=pl.DataFrame)

    @property
    def exponent(self) -> float | None:
        return self.params.get("exponent")

    @property
    def prefactor(self) -> float | None:
        return self.params.get("prefactor")

    @property
    def offset(self) -> float | None:
        return self.params.get("offset")

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        if self.status != "failed":
            x, mean, low, high = self.means.select("x", "mean", "low", "high").to_numpy().T
            axes.vlines(x, low, high, color="0.25", linewidth=1)
            axes.loglog(x, mean, **plotting.DATA)
            label = "does not fit" if self.rejected else f"exponent {self.exponent:.3g}"
            axes.plot(x, self.predict(x), label=label)
        return plotting.finish(axes, self.x, self.y)

    def _predict(self, at: Floats) -> Floats:
        power = self.params["prefactor"] * at ** self.params["exponent"]
        return np.asarray(self.params.get("offset", 0.0) + power)

    def _title(self) -> str:
        offset = "offset + " if self.model == "power_with_offset" else ""
        formula = f"mean {self.y} = {offset}prefactor * {self.x} ^ exponent"
        return f"{formula}, fitted to {self.n} means{self._warning()}"


@quietly
def fit_scaling(
    frame: Any,
    *,
    x: str,
    y: str,
    offset: bool = False,
    groups: Groups = None,
    resamples: int = 1000,
    seed: int = 0,
    percentile: bool = False,
) -> ScalingFit:
    """Fit a power law, mean y = prefactor · x^exponent, to the runs of a sweep.

    The exponent is the slope of ln(mean y) against ln x, and each distinct x counts once. The
    intervals cover the scatter between realisations. The `verdict` says whether the law fits.

    Parameters
    ----------
    frame : DataFrame
        A row per run, such as `results.runs`.
    x, y : str
        The columns of the swept parameter and of the output.
    offset : bool, default False
        Fit mean y = offset + prefactor · x^exponent instead, again by least squares on ln(mean y).
        This needs at least four values of x, and usually leaves the exponent much less certain.
    groups : str, list of str or array, optional
        What names an independent unit. By default it is `replicate`, drawn with all its points, or
        else each row. If a sweep shared no random numbers, `["point", "replicate"]` is valid too,
        and narrower with few replicates.
    resamples : int, default 1000
        The number of bootstrap resamples.
    seed : int, default 0
        The seed of the resampling.
    percentile : bool, default False
        Use percentiles of the resamples in place of the t interval. With few groups they are too
        narrow.

    Returns
    -------
    ScalingFit

    Raises
    ------
    DataError
        If the data or an option cannot be used. The message names the row or the option.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> runs = {"size": [1, 1, 4, 4, 16, 16], "richness": [9, 11, 19, 21, 38, 42]}
    >>> round(analysis.fit_scaling(runs, x="size", y="richness").exponent, 3)
    0.5
    >>> runs = {"size": [1, 4, 16, 64], "richness": [15, 25, 45, 85]}
    >>> fit = analysis.fit_scaling(runs, x="size", y="richness", offset=True)
    >>> round(fit.exponent, 3), round(fit.offset, 3)
    (0.5, 5.0)
    """
    if not is_frame(frame):
        raise DataError("fit_scaling takes a frame, such as results.runs, and two column names.")
    if not isinstance(offset, bool | np.bool_):
        raise DataError(f"offset must be True or False, not {offset!r}. Its value is estimated.")
    require_one_curve(frame, x, groups)
    censored = CENSORED if y == LIFETIME and present(frame, CENSORED) else None
    numbers = {"x": x, "y": y, "censored": censored}
    rows = gather(frame, numbers, {"groups": groups_of(frame, groups)})
    if censored:
        rule = f"the mean {y} is unknown while any is censored. Make the runs longer"
        rows.refuse("censored", rows["censored"] != 0, rule)
    rows.drop(rows["x"] <= 0, f"where {x} is not positive, and so has no logarithm")
    place = np.unique(rows["x"], return_inverse=True)[1]
    rows.drop(np.bincount(place, rows["y"])[place] <= 0, f"where the mean {y} is not positive")
    at, place = np.unique(rows["x"], return_inverse=True)
    if len(at) > (most := MAX_DISTINCT_WITH_OFFSET if offset else MAX_DISTINCT):
        raise DataError(f"{x} takes over {most:,} values, the size limit. Round it.")
    model, k, least = ("power_with_offset", 4, "four") if offset else ("power", 3, "two")
    fit = ScalingFit(model=model, n=len(at), k=k, x=x, y=y, dropped=rows.dropped)
    fit.notes = rows.notes
    if len(at) < (4 if offset else 2):
        fit._fail(f"it needs a positive mean at {least} values of {x}")
        return fit
    group = rows["groups"] if "groups" in rows else np.arange(len(rows))
    clusters, resampler = cluster(
        group,
        None if spans_several(group, place) else place,
        resamples=resamples,
        seed=seed,
        percentile=percentile,
    )
    _estimate(fit, at, Means.of(clusters, place, rows["y"]), resampler)
    if fit.status != "failed":
        mean = fit.means["mean"].to_numpy()
        p = _residuals(fit, at, mean).against_groups(rows["y"], place, clusters, resampler)
        fit.verdict = Verdict.of(p, local_slopes(at, mean))
    return fit


def _residuals(fit: ScalingFit, at: Floats, mean: Floats) -> Residuals:
    curve = fit.predict(at)
    logs = np.log(at)
    gradient = [np.ones(len(at)), logs]
    if fit.offset is not None:
        gradient = list(offset_gradient(at, curve, fit.params["exponent"]))
    return Residuals(at, np.log(mean / curve), np.array(gradient), np.ones(len(at)))


def _estimate(fit: ScalingFit, at: Floats, means: Means, resampler: Resampler) -> None:
    mean, sizes = means.under(resampler.data_and_weights())
    estimator = _fit_power if fit.model == "power" else _fit_with_offset
    rss = estimator(fit, at, mean, resampler)
    if fit.n > 2:
        fit.loglik = float(normal_loglik(rss, fit.n, 1.0))
    total = float(np.var(np.log(mean[0])) * fit.n)
    fit.statistics = {"r2": 1 - rss / total if total > 1e-24 else None}
    fit.notes += resampler.cautions()
    if lost := int(((mean[1:] <= 0) & (sizes[1:] > 0)).any(axis=1).sum()):
        fit.notes.append(f"In {lost} resamples a mean was not positive, so it was left out.")
    fit.means = _mean_table(at, np.where(sizes > 0, mean, np.nan), sizes[0], resampler)


def _fit_power(fit: ScalingFit, at: Floats, mean: Floats, resampler: Resampler) -> float:
    """Row 0 of `mean` is the data, and the rest are resamples. Returns the sum of squares."""
    logs = np.log(at)
    intercept, slope = fit_lines(logs, np.log(mean), 1.0 * (mean > 0))
    fit.params = {"exponent": float(slope[0]), "prefactor": float(np.exp(intercept[0]))}
    draws = {"exponent": slope[1:], "prefactor": np.exp(intercept[1:])}
    resampler = _for_exponent(resampler, logs - logs.mean(), mean)
    set_bootstrap_intervals(fit, draws, resampler, positive=["prefactor"])
    return float(np.sum((np.log(mean[0]) - intercept[0] - slope[0] * logs) ** 2))


def _fit_with_offset(fit: ScalingFit, at: Floats, mean: Floats, resampler: Resampler) -> float:
    curves = fit_offset_curves(at, mean)
    found = {name: getattr(curves, name) for name in ("exponent", "prefactor", "offset")}
    fit.params = {name: float(values[0]) for name, values in found.items()}
    if np.ptp(np.log(mean[0])) < 1e-12 or not np.isfinite(curves.rss[0]):
        fit.params = {}
        fit._fail(f"the mean {fit.y} does not change with {fit.x} in a way that fixes a curve")
        return float(np.var(np.log(mean[0])) * fit.n)
    if curves.at_limit[0] or abs(curves.exponent[0]) * np.ptp(np.log(at)) < 1e-6:
        fit._set_limit()
    resampler = _for_exponent(resampler, exponent_weights(at, mean[0], curves.exponent[0]), mean)
    draws = {name: values[1:] for name, values in found.items()}
    set_bootstrap_intervals(fit, draws, resampler, positive=[])
    if fit.interval and curves.at_limit.mean() > 0.025:
        fit.standard_errors = {}
        fit.intervals = {}
        fit.notes.append("There are no intervals, because these data do not bound the exponent.")
    elif fit.interval and fit.interval[0] <= 0 <= fit.interval[1]:
        fit._set_uncertainty("prefactor", Uncertainty())
        fit._set_uncertainty("offset", Uncertainty())
        fit.notes.append(
            "The exponent may be 0, where the curve is logarithmic and the prefactor and offset "
            "are infinite. So those two have no intervals."
        )
    return float(curves.rss[0])


def _for_exponent(resampler: Resampler, weights: Floats, mean: Floats) -> Resampler:
    """An exponent weighs some means more than others, so it has Satterthwaite's fewer degrees."""
    if len(resampler.strata) == 1 or not resampler.usable:
        return resampler
    parts = weights**2 * np.var(mean[1:] / mean[0], axis=0)
    dof = parts.sum() ** 2 / np.sum(parts**2 / (np.array(resampler.strata) - 1))
    return replace(resampler, dof=max(float(dof), 1.0)) if dof > 0 else resampler


def _mean_table(at: Floats, mean: Floats, sizes: Integers, resampler: Resampler) -> pl.DataFrame:
    """Within strata, each mean has the degrees of freedom of its own stratum."""
    rows = []
    for column, value in enumerate(at):
        own = resampler.within(column) if len(resampler.strata) > 1 else resampler
        low, high = own.uncertainty(mean[0, column], mean[1:, column], log=True).ends()
        count = int(sizes[column])
        rows.append({"x": value, "mean": mean[0, column], "low": low, "high": high, "rows": count})
    return frame_of(rows)
