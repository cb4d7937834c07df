"""The power law fitted as a line through ln S against ln A."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecosweep.analysis.area.islands import AreaFit, Islands
from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.fitting.fits import set_bootstrap_intervals
from ecosweep.analysis.fitting.laws import Residuals, Verdict
from ecosweep.analysis.fitting.lines import Means, fit_lines, normal_loglik
from ecosweep.analysis.fitting.resampling import wald

Zeros = Literal["drop", "shift"] | None


@dataclass(kw_only=True, repr=False, eq=False)
class LogLogFit(AreaFit):
    """Its likelihood is of ln S, so it is never ranked with the curves."""

    _shift: float

    def _predict(self, at: Floats) -> Floats:
        return np.asarray(self.params["c"] * at ** self.params["z"] - self._shift)


def fit_loglog(islands: Islands, zeros: Zeros) -> LogLogFit:
    if zeros not in ("drop", "shift", None):
        raise DataError(f"zeros must be 'drop' or 'shift', not {zeros!r}.")
    area, richness = islands.points
    shift = float(zeros == "shift")
    kept = richness + shift > 0
    x = np.log(area[kept])
    y = np.log(richness[kept] + shift)
    empty = int(np.sum(~kept))
    dropped = islands.rows.dropped + empty
    fit = LogLogFit(model="loglog", n=len(x), k=3, _islands=islands, _shift=shift, dropped=dropped)
    fit.notes = islands.resampler.cautions()
    if empty and zeros is None:
        fit._fail(
            f"richness is 0 on {empty} of the islands. Leave them out with zeros='drop', or fit "
            "ln(S + 1) with zeros='shift' (--zeros drop, --zeros shift)"
        )
    elif len(x) < 3 or not np.ptp(x):
        fit._fail("it needs three islands with species, of two or more areas")
    elif not np.ptp(y):
        fit._fail("richness is constant")
    if fit.status == "failed":
        return fit
    _estimate(fit, x, y)
    fit.verdict = _verdict(fit, area[kept], richness[kept])
    if fit.n == 3:
        fit.status = "limit"
        fit.reason = "three islands leave only one degree of freedom"
    elif islands.resampler.resamples:
        intercepts, slopes = _resampled_lines(islands, shift)
        set_bootstrap_intervals(
            fit, {"c": np.exp(intercepts), "z": slopes}, islands.resampler, ["c"]
        )
    return fit


def _estimate(fit: LogLogFit, x: Floats, y: Floats) -> None:
    intercept, slope = map(float, fit_lines(x, y, np.ones(len(x))))
    rss = float(np.sum((y - intercept - slope * x) ** 2))
    fit.params = {"c": float(np.exp(intercept)), "z": slope}
    fit.loglik = float(normal_loglik(rss, fit.n, 1.0))
    fit.statistics = {"r2": 1 - rss / float(np.var(y) * fit.n)}
    error = float(np.sqrt(rss / (fit.n - 2) / (np.var(x) * fit.n)))
    c_error = fit.params["c"] * error * float(np.sqrt(np.mean(x**2)))
    fit._set_uncertainty("c", wald(fit.params["c"], c_error, fit.n - 2, log=True))
    fit._set_uncertainty("z", wald(slope, error, fit.n - 2))


def _verdict(fit: LogLogFit, area: Floats, richness: Floats) -> Verdict:
    shifted = richness + fit._shift
    left = np.log(shifted / (fit.predict(area) + fit._shift))
    gradient = np.array([np.ones(len(area)), np.log(area)])
    return fit._islands.verdict(Residuals(area, left, gradient, richness / shifted))


def _resampled_lines(islands: Islands, shift: float) -> tuple[Floats, Floats]:
    if islands.averaged:
        data = islands.resampled.data
        weights = data.weights * (data.richness + shift > 0)
        return fit_lines(np.log(islands.area), np.log(data.richness + shift), weights)
    kept = islands.rows["richness"] + shift > 0
    logs = np.log(islands.rows["richness"][kept] + shift)
    shape = (islands.resampler.clusters, len(islands.area))
    means = Means.of(islands.cluster[kept], islands.place[kept], logs, shape)
    return fit_lines(np.log(islands.area), *means.under(islands.resampler.weights()))
