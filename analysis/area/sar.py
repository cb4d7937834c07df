"""`fit_sar`: species-area curves, ranked and averaged."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ecosweep.analysis.area.curves import ALIASES, CURVES, AreaCurve, evaluate
from ecosweep.analysis.area.islands import AreaFit, Islands, area_grid, check_islands
from ecosweep.analysis.area.loglog import LogLogFit, Zeros, fit_loglog
from ecosweep.analysis.area.parameterisations import Values
from ecosweep.analysis.area.residuals import shapiro_p, spearman_p
from ecosweep.analysis.area.search import CurveOptimum, search, search_resamples
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.inputs import Column, Groups, as_list
from ecosweep.analysis.common.progress import with_progress
from ecosweep.analysis.common.results import PrintedTable, frame_of
from ecosweep.analysis.fitting.fits import Criterion, parameter_text, set_bootstrap_intervals
from ecosweep.analysis.fitting.laws import Residuals
from ecosweep.analysis.fitting.lines import EXACT_FIT
from ecosweep.analysis.fitting.ranking import Ranking, choose_models
from ecosweep.analysis.fitting.resampling import wald

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCREENING_LEVEL = 0.05
MEANS_NOTE = (
    "The curves are fitted to the mean at each area. Weights treat those means as independent; "
    "`wins` is the share of resamples of whole groups in which a model comes first."
)


@dataclass(kw_only=True, repr=False, eq=False)
class CurveFit(AreaFit):
    _draws: Values = field(default_factory=dict)
    """Each parameter in each resample."""

    def _predict(self, at: Floats) -> Floats:
        return evaluate(CURVES[self.model], at.reshape(-1), self.params).reshape(at.shape)

    def _title(self) -> str:
        return f"S = {CURVES[self.model].formula}\n{super()._title()}"


@dataclass(kw_only=True, repr=False, eq=False)
class SarRanking(Ranking[CurveFit]):
    """Species-area curves, best first, with the attributes of every `Ranking`.

    Attributes
    ----------
    loglog : Fit
        The straight line through ln S against ln A. It is not ranked with the curves, because its
        likelihood is of ln S.
    """

    loglog: LogLogFit
    _resampled_weights: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def __getitem__(self, model: str | int) -> CurveFit:
        return super().__getitem__(ALIASES.get(model, model) if isinstance(model, str) else model)

    @quietly
    def average(self, at: ArrayLike) -> pl.DataFrame:
        """Average the curves by their weights.

        Parameters
        ----------
        at : array
            Areas.

        Returns
        -------
        polars.DataFrame
            The columns `area` and `richness`. After resampling, `low` and `high` give the interval
            from fitting and weighting all the curves again in each resample.

        Raises
        ------
        DataError
            If every fit failed.
        """
        at = np.asarray(at, dtype=float).reshape(-1)
        draws = np.zeros((len(self._resampled_weights), len(at)))
        for fit, weights in zip(self.fits, self._resampled_weights.T, strict=False):
            if fit._draws:
                columns = {name: values[:, None] for name, values in fit._draws.items()}
                curves = weights[:, None] * evaluate(CURVES[fit.model], at, columns)
                draws += np.where(weights[:, None] > 0, curves, 0.0)
        draws[self._resampled_weights.sum(axis=1) == 0] = np.nan
        rows = []
        for area, richness, drawn in zip(at, self.predict(at), draws.T, strict=True):
            uncertainty = self.loglog._islands.resampler.uncertainty(richness, drawn)
            low, high = uncertainty.ends(least=0.0 if richness >= 0 else -math.inf)
            rows.append({"area": area, "richness": richness, "low": low, "high": high})
        return frame_of(rows)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """The data, the best three curves and, of several, the average with its interval."""
        axes = plotting.axes_or_new(axes)
        islands = self.loglog._islands
        if self.status != "failed" and self.best.weight:
            area, richness, low, high = self.average(area_grid(islands)).to_numpy().T
            axes.fill_between(area, low, high, color="0.88", linewidth=0)
            if len(self) > 1:
                axes.plot(area, richness, color="black", linewidth=2.2, label="average")
        return super().plot(axes)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"loglog": self.loglog.to_dict()}

    def _tables(self) -> list[PrintedTable]:
        line = self.loglog
        row = {"n": line.n, "r2": line.statistics.get("r2"), "status": line.status}
        rest = {"parameters (95% interval)": parameter_text(line), "reason": line.reason}
        title = f"Straight line of ln {'(S + 1)' if line._shift else 'S'} against ln A (not ranked)"
        return [*super()._tables(), PrintedTable(title, [row | rest])]


@quietly
def fit_sar(
    data: Any = None,
    richness: Column = None,
    *,
    area: Column = None,
    models: str | Sequence[str] | None = None,
    criterion: Criterion = "aicc",
    zeros: Zeros = None,
    screen: bool = False,
    groups: Groups = None,
    resamples: int | None = None,
    seed: int = 0,
    percentile: bool = False,
) -> SarRanking:
    """Fit species-area curves by least squares on richness, and rank them.

    Call it as `fit_sar(area, richness)` or as `fit_sar(frame, area=..., richness=...)`. A ranking
    always has a winner, so each curve's `verdict` says whether it fits.

    Parameters
    ----------
    data : array or DataFrame
        The area of each island, or a frame with a row per island.
    richness : array or str, optional
        The number of species on each island, or its column (by default `mean_richness` if there
        is one, or else `richness`).
    area : str or array, optional
        The column of areas (by default `area`), or the areas themselves.
    models : str or list of str, optional
        The curves to fit, such as `power`, `loga` or `monod`. By default, all twenty.
    criterion : {"aicc", "aic", "bic"}, default "aicc"
        The information criterion that ranks the models.
    zeros : {"drop", "shift"}, optional
        What the log-log line does with empty islands: leave them out, or fit ln(S + 1).
    screen : bool, default False
        Give no weight to a curve with negative predictions, or whose residuals fail a test of
        normality or of equal variance at the 5% level.
    groups : str, list of str or array, optional
        The columns that name a realisation (by default `replicate`), or one label per row. The mean
        at each area is then fitted, and whole groups are resampled.
    resamples : int, optional
        The number of bootstrap resamples. The default is 200 with `groups`, and none without, when
        it is the islands that are resampled.
    seed : int, default 0
        The seed of the resampling.
    percentile : bool, default False
        Use percentiles of the resamples in place of the t interval. With few groups they are too
        narrow.

    Returns
    -------
    SarRanking
        The curves, best first, and the log-log line.

    Raises
    ------
    DataError
        If the data or an option cannot be used. The message names the row or the option.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> area, richness = [1, 4, 16, 64, 256, 1024], [10, 14, 20, 28, 41, 56]
    >>> best = analysis.fit_sar(area, richness, models=["power", "linear"]).best
    >>> best.model, round(best.params["z"], 2)
    ('power', 0.25)
    """
    islands = check_islands(data, area, richness, groups, resamples, seed, percentile)
    if models is not None:
        models = [ALIASES.get(name, name) for name in as_list(models)]
    names = choose_models(models, CURVES)
    optima: dict[str, CurveOptimum] = {}
    fits = [
        _fit(name, islands, optima)
        for name in with_progress(names, len(names), "Fitting the curves")
    ]
    _share_verdicts(fits, islands)
    excluded = [fit.model for fit in fits if screen and _suspect(fit)]
    if excluded and all(fit.model in excluded or fit.status == "failed" for fit in fits):
        for fit in fits:
            if fit.status != "failed":
                fit._fail("no curve passed the screening; try screen=False")
    notes = islands.rows.notes + islands.resampler.cautions()
    if islands.averaged:
        notes.append(MEANS_NOTE)
    ranking = SarRanking(
        _title="Species-area curves",
        fits=fits,
        n=islands.n,
        dropped=islands.rows.dropped,
        criterion=criterion,
        _excluded=excluded,
        _shown_statistics=["r2"],
        loglog=fit_loglog(islands, zeros),
        notes=notes,
    )
    if excluded:
        ranking.notes.append(
            f"These curves failed the screening and have no weight: {', '.join(excluded)}."
        )
    if islands.resampler.resamples and ranking.status != "failed":
        _resample(ranking, islands, optima)
    ranking.notes += _misfits(ranking)
    return ranking


def _share_verdicts(fits: list[CurveFit], islands: Islands) -> None:
    """Where two formulae give the same curve, chance must not reject just one of them."""
    area = islands.points[0]
    passed = [fit for fit in fits if fit.verdict and fit.verdict.fits]
    for fit in (fit for fit in fits if fit.rejected):
        for other in passed:
            gap = np.sum((fit.predict(area) - other.predict(area)) ** 2)
            if gap < other.statistics["rss"] / other.n:
                fit.verdict = other.verdict


def _misfits(ranking: SarRanking) -> Iterator[str]:
    fitted = [fit for fit in ranking if fit.status != "failed"]
    if fitted and all(fit.rejected for fit in fitted):
        yield "None of these curves fits, so the ranking says only which is least bad."
    slopes = ranking.loglog._islands.local_slopes
    if slopes and any(fit.rejected for fit in [*fitted, ranking.loglog]):
        yield (
            f"The local slope of ln S against ln A runs from {slopes[0]:.3g} to {slopes[1]:.3g}. "
            "A rejected curve keeps its parameters in `params` (--json)."
        )


def _fit(name: str, islands: Islands, optima: dict[str, CurveOptimum]) -> CurveFit:
    curve = CURVES[name]
    fit = CurveFit(model=name, n=islands.n, k=len(curve.parameters) + 1, _islands=islands)
    fit.reason = islands.why_unfittable(len(curve.parameters))
    optimum = None if fit.reason else search(curve, islands.observed.data)
    if optimum is None or not math.isfinite(optimum.rss):
        fit._fail(fit.reason or "its values overflow with areas in this unit, so rescale them")
        return fit
    optima[name] = optimum
    fit.params = optimum.params
    fit._score(optimum.rss)
    fit.statistics |= _diagnostics(fit, curve)
    area, richness = islands.points
    gradient = _gradient(fit, area)
    fit.verdict = islands.verdict(Residuals(area, richness - fit.predict(area), gradient, richness))
    if optimum.at_limit:
        fit._set_limit()
    else:
        _set_wald_intervals(fit, curve, gradient)
    return fit


def _diagnostics(fit: CurveFit, curve: AreaCurve) -> dict[str, Any]:
    area, richness = fit._islands.points
    fitted = fit.predict(area)
    left = (richness - fitted) / richness.max()
    found: dict[str, Any] = {
        "asymptote": curve.asymptote(**fit.params) if curve.asymptote else None,
        "negative_predictions": bool(fitted.min() < 0),
        "normality_p": None,
        "homogeneity_p": None,
    }
    if np.ptp(left) > 1000 * EXACT_FIT:
        found |= {"normality_p": shapiro_p(left), "homogeneity_p": spearman_p(fitted, left**2)}
    return {name: None if value != value else value for name, value in found.items()}


def _suspect(fit: CurveFit) -> bool:
    tests = [fit.statistics.get(name) for name in ("normality_p", "homogeneity_p")]
    failed = any(p is not None and p < SCREENING_LEVEL for p in tests)
    return failed or bool(fit.statistics.get("negative_predictions"))


def _gradient(fit: CurveFit, area: Floats) -> Floats:
    """The curve's derivative by each parameter, at each area."""
    slopes = []
    for name, value in fit.params.items():
        step = 1e-6 * (abs(value) or 1.0)
        if fit.model == "asymp" and name == "z":  # It acts through its logarithm, often tiny.
            step = max(step * min(abs(math.log(value or 1)), 1), 1e-15)
        moved = [fit.params | {name: value + change} for change in (step, -step)]
        up, down = (evaluate(CURVES[fit.model], area, params) for params in moved)
        slopes.append((up - down) / (2 * step))
    return np.array(slopes)


def _set_wald_intervals(fit: CurveFit, curve: AreaCurve, slopes: Floats) -> None:
    """From the curve's derivatives, as R's nls does."""
    sizes = np.linalg.norm(slopes, axis=1)
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        return
    _, singular, axes = np.linalg.svd(np.transpose(slopes) / sizes, full_matrices=False)
    dof = fit.n - len(slopes)
    errors = (
        np.linalg.norm(axes.T / singular, axis=1) / sizes * math.sqrt(fit.statistics["rss"] / dof)
    )
    for (name, value), error in zip(fit.params.items(), errors, strict=True):
        fit._set_uncertainty(name, wald(value, error, dof, log=name in curve.positive))
    fit._clip_intervals(curve.ranges)


def _resample(ranking: SarRanking, islands: Islands, optima: dict[str, CurveOptimum]) -> None:
    fitted = [fit for fit in ranking if fit.model in optima]
    resampled = islands.resampled
    logliks = {}
    distinct = (resampled.data.weights > 0).sum(axis=1)
    for fit in with_progress(fitted, len(fitted), "Resampling the curves"):
        curve = CURVES[fit.model]
        rss = np.zeros(0)
        fit._draws = {name: np.zeros(0) for name in fit.params}
        if islands.resampler.usable:
            rss, fit._draws = search_resamples(optima[fit.model], resampled.data)
        # A resample with no more areas than parameters is fitted exactly, which means nothing.
        too_few = (distinct <= len(fit.params)) & (distinct < len(islands.area))
        logliks[fit.model] = np.where(too_few, np.nan, resampled.loglik(rss))
        draws = {name: np.where(too_few, np.nan, values) for name, values in fit._draws.items()}
        set_bootstrap_intervals(fit, draws, islands.resampler, curve.positive)
        fit._clip_intervals(curve.ranges)
    ranking._resampled_weights = ranking._count_wins(logliks, resampled.n)
