"""Alternatives to the power law on the same range, and the tests between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import chdtrc, erfcx, exprel, gammaln, log_ndtr, ndtr, stdtr

from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.results import show
from ecosweep.analysis.fitting.likelihood import (
    Distribution,
    Sample,
    between,
    log_terms,
    rounded,
)
from ecosweep.analysis.fitting.maximum_likelihood import Builder, DistributionFit, resample
from ecosweep.analysis.fitting.power import power_law, power_law_with_cutoff
from ecosweep.analysis.fitting.ranking import POOLED_CRITERIA, Ranking, choose_models
from ecosweep.analysis.fitting.resampling import Resampler
from ecosweep.analysis.fitting.sums import log_poisson_at_least
from ecosweep.analysis.fitting.transformed import HALF_LOG_2PI
from ecosweep.analysis.tails.lifetimes import LifetimeRows, Lifetimes
from ecosweep.analysis.tails.steps import InSteps
from ecosweep.analysis.tails.survival import thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(kw_only=True, repr=False, eq=False)
class TailModelFit(DistributionFit):
    _data: Lifetimes
    _label: str

    def _draw(self, fits: Sequence[Self], axes: "Axes") -> "Axes":
        """The share of values at or above x (by Kaplan-Meier if censored), with the fits."""
        data = self._data
        sample = self._sample
        shown = thinned(data)
        if len(shown):
            axes.loglog(
                data.values[shown], data.survival[shown], **plotting.DATA | {"markersize": 2.5}
            )
            limits = axes.get_ylim()
        for fit, dashes in zip(fits, plotting.DASHES, strict=False):
            if fit._distribution is None:
                continue
            x = np.geomspace(sample.smallest, min(sample.high, data.values[-1]), 200)
            x = np.unique(np.round(x)) if sample.discrete else x
            start = data.survival[np.searchsorted(data.values, sample.smallest)]
            beyond = 0.0
            if math.isfinite(sample.high):
                beyond = data.survival[np.searchsorted(data.values, sample.high, "right")]
            share = beyond + (start - beyond) * fit._survival(x - sample.discrete)
            label = fit.model.replace("_", " ")
            if fit.rejected:
                label += " (does not fit)"
            elif "alpha" in fit.shown_params:
                label += f", α = {fit.params['alpha']:.3g}"
            axes.plot(x, share, dashes, label=label)
            axes.set_ylim(limits)
        return plotting.finish(axes, self._label, "share at or above")


def _as_sampled(distribution: Distribution, sample: Sample) -> Distribution:
    return rounded(distribution) if sample.discrete else distribution


def _exponential(sample: Sample) -> Distribution:
    edge = sample.edge
    excess = sample.observed.mean() - sample.edge
    distribution = Distribution(
        lambda x, theta: theta[0] - np.exp(theta[0]) * (x - edge),
        between(lambda x, theta: -np.exp(theta[0]) * (x - edge)),
        lambda theta: {"rate": np.exp(theta[0])},
        starts=[[-math.log(excess)]],
        bounds=[(-math.log(excess) - 25, -math.log(excess) + 10)],
        positive=["rate"],
    )
    return _as_sampled(distribution, sample)


def _lognormal(sample: Sample) -> Distribution:
    """θ = (the log-log slope at the edge, ln σ). As σ → ∞ it becomes the power law."""
    edge = math.log(sample.edge)
    centre, width = sample.observed.log_moments()

    def exponents(x: Floats, theta: Floats) -> tuple[Floats, Floats, bool]:
        """z and −z²/2. Far above the mode the edge's own huge −z²/2 is left out, as it cancels."""
        start = theta[0] * np.exp(theta[1])
        rise = (np.log(x) - edge) / np.exp(theta[1])
        z = start + rise
        if start > 0:
            return z, -rise * (rise / 2 + start), True
        return z, -z * z / 2, False

    def log_survival(x: Floats, theta: Floats) -> Floats:
        z, exponent, shifted = exponents(x, theta)
        if shifted:
            return np.asarray(np.log(erfcx(z / math.sqrt(2)) / 2) + exponent)
        return np.asarray(log_ndtr(-z))

    slope = 1 / (centre - edge)
    scale = math.log(max(width, 1e-9))
    distribution = Distribution(
        lambda x, theta: exponents(x, theta)[1] - theta[1] - np.log(x) - HALF_LOG_2PI,
        between(log_survival),
        lambda theta: {"mu": edge - theta[0] * np.exp(2 * theta[1]), "sigma": np.exp(theta[1])},
        starts=[
            [slope, scale + 3],
            [slope / 2, scale + 1],
            [(edge - centre) / np.exp(2 * scale), scale],
        ],
        bounds=[(-1e9, 1e9), (scale - 5, scale + 6)],
        positive=["sigma"],
    )
    return _as_sampled(distribution, sample)


def _stretched_exponential(sample: Sample) -> Distribution:
    """Survival exp(−h((x/edge)^β − 1)/β) with θ = (ln h, ln β). As β → 0 it is the power law."""
    edge = sample.edge
    slope = -math.log(sample.observed.log_moments()[0] - math.log(edge))

    def log_survival(x: Floats, theta: Floats) -> Floats:
        logs = np.log(x / edge)
        return np.asarray(-np.exp(theta[0]) * logs * exprel(np.exp(theta[1]) * logs))

    def log_density(x: Floats, theta: Floats) -> Floats:
        hazard = theta[0] + np.exp(theta[1]) * np.log(x / edge) - np.log(x)
        return np.asarray(hazard + log_survival(x, theta))

    distribution = Distribution(
        log_density,
        between(log_survival),
        lambda theta: {"beta": np.exp(theta[1]), "slope": np.exp(theta[0])},
        starts=[[slope, slope - 3], [slope - 1, slope - 0.5], [slope - 3, slope + 1]],
        bounds=[(slope - 200, slope + 10), (slope - 16, slope + 6)],
        positive=["beta", "slope"],
    )
    return _as_sampled(distribution, sample)


def _poisson(sample: Sample) -> Distribution:
    start = math.log(sample.observed.mean())
    return Distribution(
        lambda x, theta: x * theta[0] - np.exp(theta[0]) - gammaln(x + 1),
        between(lambda x, theta: log_poisson_at_least(x + 1, theta[0])),
        lambda theta: {"mean": np.exp(theta[0])},
        starts=[[start]],
        bounds=[(start - 20, start + 10)],
        positive=["mean"],
    )


MODELS: dict[str, Builder] = {
    "power_law": power_law,
    "cutoff": power_law_with_cutoff,
    "lognormal": _lognormal,
    "stretched_exponential": _stretched_exponential,
    "exponential": _exponential,
    "poisson": _poisson,
}


@quietly
def compare(
    tail: TailModelFit,
    lifetime_rows: LifetimeRows,
    models: str | Sequence[str] | None,
    resamples: int | None,
) -> Ranking[TailModelFit]:
    sample = tail._sample
    known = [name for name in MODELS if sample.discrete or name != "poisson"]
    fits = []
    for name in dict.fromkeys(["power_law", *choose_models(models, known)]):
        fit = TailModelFit(
            model=name, n=round(sample.n), k=1, _sample=sample, _data=tail._data, _label=tail._label
        )
        build = MODELS[name]
        if isinstance(tail._build, InSteps) and name in ("power_law", "cutoff"):
            build = replace(tail._build, build=build)
        fit._estimate(build)
        if name != "power_law" and fit._distribution is not None:
            fit.statistics = _nested_test(tail, fit) if name == "cutoff" else _vuong_test(tail, fit)
        fits.append(fit)
    title = f"Fits to the tail from {show(sample.smallest)} (vuong_z > 0 favours the power law)"
    ranking = Ranking(
        _title=title, fits=fits, n=round(sample.n), _shown_statistics=["vuong_z", "p"]
    )
    resampler = lifetime_rows.resampler
    if resampler.resamples:
        if resamples is not None:
            resampler = replace(resampler, resamples=resamples)
        draws = replace(lifetime_rows, resampler=resampler).resampled("Resampling the alternatives")
        samples = (drawn.sample(sample.smallest, sample.high, sample.discrete) for drawn in draws)
        logliks, sizes = resample(fits, samples, resampler)
        ranking._count_wins(logliks, sizes)
        for fit in fits:
            if fit.statistics.get("p") is not None:
                _allow_for_groups(fit, ranking["power_law"], logliks, resampler)
        ranking.notes += [POOLED_CRITERIA, *resampler.cautions()]
    power = ranking["power_law"]
    power.verdict = tail.verdict
    power.intervals = dict(tail.intervals)
    power.standard_errors = dict(tail.standard_errors)
    return ranking


def _allow_for_groups(
    fit: TailModelFit, power: TailModelFit, logliks: dict[str, Floats], resampler: Resampler
) -> None:
    """A lead in log-likelihood must also stand out against its variation between groups."""
    lead = (power.loglik or 0.0) - (fit.loglik or 0.0)
    error = resampler.uncertainty(lead, logliks[power.model] - logliks[fit.model]).standard_error
    if error is None:
        fit.statistics = dict.fromkeys(fit.statistics)
        return
    t = lead / max(error, 1e-300)
    sides = 2 if "vuong_z" in fit.statistics else 1
    p = sides * float(stdtr(resampler.clusters - 1, -abs(t)))
    if p > fit.statistics["p"]:
        fit.statistics |= {"p": p, "vuong_z": t} if sides == 2 else {"p": p, "p_chi2": 2 * p}


def _nested_test(power: TailModelFit, cutoff: TailModelFit) -> dict[str, float | None]:
    """λ = 0 lies on the boundary, which halves the χ² probability that papers quote."""
    assert power.loglik is not None and cutoff.loglik is not None
    ratio = max(2 * (cutoff.loglik - power.loglik), 0.0)
    plain = float(chdtrc(1, ratio))
    return {"likelihood_ratio": ratio, "p": plain / 2, "p_chi2": plain}


def _vuong_test(power: TailModelFit, alternative: TailModelFit) -> dict[str, float | None]:
    assert power._distribution is not None and alternative._distribution is not None
    sample = power._sample
    if sample.entries.n or sample.n < 2:
        return {"vuong_z": None, "p": None}
    ours, theirs = (
        np.concatenate(log_terms(f._distribution, sample, f._theta))
        for f in (power, alternative)
        if f._distribution
    )
    counts = np.append(sample.observed.counts, sample.censored.counts)
    mean = counts @ (ours - theirs) / sample.n
    spread = math.sqrt(counts @ (ours - theirs - mean) ** 2 / (sample.n - 1))
    # An alternative that has become the power law differs from it only by rounding.
    z = float(mean * math.sqrt(sample.n) / spread) if spread > 1e-6 else 0.0
    return {"vuong_z": z, "p": float(2 * ndtr(-abs(z)))}
