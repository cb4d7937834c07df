"""`fit_thresholds`: species-area lines with breaks, for the small-island effect."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecosweep.analysis.area.breaks import Form, best_thresholds
from ecosweep.analysis.area.islands import AreaFit, Islands, Observed, check_islands
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import check_whole
from ecosweep.analysis.common.inputs import Column, Groups
from ecosweep.analysis.common.progress import with_progress
from ecosweep.analysis.fitting.fits import Criterion
from ecosweep.analysis.fitting.ranking import Ranking, choose_models

FORMS = {
    "constant": Form(0, sloped=False),
    "line": Form(0, sloped=True),
    "cont_one": Form(1, sloped=True),
    "zslope_one": Form(1, sloped=False),
    "disc_one": Form(1, sloped=True, jumps=True),
    "cont_two": Form(2, sloped=True),
    "zslope_two": Form(2, sloped=False),
    "disc_two": Form(2, sloped=True, jumps=True),
}
MAX_AREAS_FOR_TWO_BREAKS = 1000


@dataclass(kw_only=True, repr=False, eq=False)
class ThresholdFit(AreaFit):
    """Thresholds are on the scale of x: log₁₀ of area, unless `log_area` was false."""

    _log_area: bool
    _thresholds: Floats = field(default_factory=lambda: np.zeros(0))

    def _x(self, area: Floats) -> Floats:
        return np.log10(area) if self._log_area else area

    def _predict(self, at: Floats) -> Floats:
        design = FORMS[self.model].design(self._x(at), self._thresholds)
        return np.asarray(design @ list(self.params.values())[len(self._thresholds) :])


@quietly
def fit_thresholds(
    data: Any = None,
    richness: Column = None,
    *,
    area: Column = None,
    models: str | Sequence[str] | None = None,
    breaks: int = 1,
    least: int = 3,
    log_area: bool = True,
    criterion: Criterion = "aicc",
    groups: Groups = None,
    resamples: int = 200,
    seed: int = 0,
) -> Ranking[ThresholdFit]:
    """Fit species-area lines with breakpoints, to look for a small-island effect.

    They are ranked with a constant and a straight line. The `cont` models bend, the `zslope` models
    are flat at first, and the `disc` models jump.

    Parameters
    ----------
    data, richness, area
        The islands, as for `fit_sar`.
    models : str or list of str, optional
        Any of `constant`, `line`, and `cont`, `zslope` or `disc` followed by `_one` or `_two`. By
        default, all with up to `breaks` breakpoints.
    breaks : {1, 2}, default 1
        The greatest number of breakpoints.
    least : int, default 3
        The minimum number of islands in each segment.
    log_area : bool, default True
        Fit against log₁₀ of area. Thresholds are then on that scale too.
    criterion, groups, seed
        As for `fit_sar`.
    resamples : int, default 200
        The number of bootstrap resamples.

    Returns
    -------
    Ranking
        The fits, best first.

    Raises
    ------
    DataError
        If the data or an option cannot be used. The message names the row or the option.

    Examples
    --------
    >>> import numpy as np
    >>> from ecosweep import analysis
    >>> area, richness = 10.0 ** np.arange(9), [5, 5, 5, 5, 15, 25, 35, 45, 55]
    >>> best = analysis.fit_thresholds(area, richness, resamples=0).best
    >>> best.model, round(best.params["threshold"], 2)
    ('zslope_one', 3.0)
    """
    check_whole("breaks", breaks, 1, 2)
    check_whole("least", least, 1, 10**6)
    islands = check_islands(data, area, richness, groups, resamples, seed, False)
    usual = [name for name, form in FORMS.items() if form.breaks <= breaks]
    fits = [
        ThresholdFit(model=name, n=islands.n, k=FORMS[name].k, _islands=islands, _log_area=log_area)
        for name in choose_models(usual if models is None else models, FORMS)
    ]
    for fit in fits:
        _estimate(fit, least)
    ranking = Ranking(
        _title="Thresholds in log10 of area" if log_area else "Thresholds in area",
        fits=fits,
        n=islands.n,
        dropped=islands.rows.dropped,
        criterion=criterion,
        _shown_statistics=["r2"],
        notes=islands.rows.notes + islands.resampler.cautions(),
    )
    if islands.resampler.usable and ranking.status != "failed":
        _resample(ranking, islands, least)
    return ranking


def _estimate(fit: ThresholdFit, least: int) -> None:
    form = FORMS[fit.model]
    islands = fit._islands
    fit.reason = islands.why_unfittable(form.k - 1)
    if form.breaks == 2 and len(islands.area) > MAX_AREAS_FOR_TWO_BREAKS:
        fit.reason = f"two breaks are limited to {MAX_AREAS_FOR_TWO_BREAKS} distinct areas"
    found = None if fit.reason else _solve(fit, islands.observed, 0, least)
    if found is None:
        fit._fail(fit.reason or f"it needs {least} islands in each of {form.breaks + 1} segments")
        return
    fit.params = dict(zip(_names(form), found[1:].tolist(), strict=True))
    fit._thresholds = found[1 : 1 + form.breaks]
    fit._score(found[0])


def _names(form: Form) -> list[str]:
    def each(name: str) -> list[str]:
        return [name, f"second_{name}"][: form.breaks]

    first = ["intercept", "slope"] if form.sloped else ["intercept"]
    jumps = each("jump") if form.jumps else []
    return [*each("threshold"), *first, *each("slope_change"), *jumps]


def _solve(fit: ThresholdFit, observed: Observed, row: int, least: int) -> Floats | None:
    """The sum of squares, the thresholds and the coefficients."""
    form = FORMS[fit.model]
    data = observed.data
    drawn = data.weights[row] > 0
    x = fit._x(data.area[drawn])
    y = data.richness[row, drawn]
    weights = data.weights[row, drawn]
    thresholds = best_thresholds(form, x, y, weights, least) if len(x) >= form.k - 1 else None
    if thresholds is None:
        return None
    design = form.design(x, thresholds) * np.sqrt(weights)[:, None]
    sizes = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    coefficients = np.linalg.lstsq(design / sizes, y * np.sqrt(weights))[0] / sizes
    rss = np.sum((design @ coefficients - y * np.sqrt(weights)) ** 2)
    return np.concatenate([[rss], thresholds, coefficients])


def _resample(ranking: Ranking[ThresholdFit], islands: Islands, least: int) -> None:
    fitted = [fit for fit in ranking if fit.status != "failed"]
    resampled = islands.resampled
    count = islands.resampler.resamples
    draws = {fit.model: np.full((count, 1 + len(fit.params)), np.nan) for fit in fitted}
    for row in with_progress(range(count), count, "Resampling the thresholds"):
        for fit in fitted:
            if (found := _solve(fit, resampled, row, least)) is not None:
                draws[fit.model][row] = found
    for fit in fitted:
        # A threshold jumps between islands, so its draws are nothing like normal.
        for (name, value), drawn in zip(fit.params.items(), draws[fit.model].T[1:], strict=True):
            fit._set_uncertainty(name, islands.resampler.uncertainty(value, drawn, percentile=True))
    if islands.averaged:
        logliks = {name: resampled.loglik(found[:, 0]) for name, found in draws.items()}
        ranking._count_wins(logliks, resampled.n)
