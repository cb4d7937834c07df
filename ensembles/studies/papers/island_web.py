"""The claims of Bastolla et al. 2001 about the continuous models A and B."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.optimize import minimize_scalar

from ecosweep.analysis.arrays import Floats
from ecosweep.studies import measures
from ecosweep.studies.claims import (
    Criterion,
    Evidence,
    Finding,
    Study,
    above,
    below,
    between,
    exactly,
    near,
)
from ecosweep.studies.estimates import Estimate, fitted, jackknife, log_slope, mean, r_squared
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.measures import exponent
from ecosweep.studies.papers import island_web_figures as figures
from ecosweep.studies.papers.island_findings import SLOPE, binned_exponent, logarithmic_increase

STUDY = Study(
    "island_web",
    "Island food webs",
    "Bastolla, Lässig, Manrubia & Valleriani 2001: the continuous models A (Lotka-Volterra) and "
    "B (ratio-dependent).",
    [figures.richness, figures.tails, figures.structure],
)
_TIME, _RICHNESS = pl.col("time"), pl.col("richness")


@STUDY.claim("Eq. 10", "B: richness grows as I^a", paper="a from 0.42 to 1", method=SLOPE)
def _immigration(runs: Evidence) -> Iterator[Finding]:
    yield Finding("a", exponent(runs["immigration"], "immigration"), between(0.42, 1))


@STUDY.claim("Fig. 4", "B: so do the figure's four curves", paper="a from 0.42 to 1", method=SLOPE)
def _four_curves(runs: Evidence) -> Iterator[Finding]:
    for name in figures.SYMBOLS:
        yield Finding(name, exponent(runs[name], "immigration"), between(0.42, 1))


def _shifted_exponent(area: Floats, richness: Floats) -> float:
    """z of Eq. 19, S = c (A − A_0)^z."""
    best = minimize_scalar(
        lambda shift: -r_squared(np.log(area - shift), np.log(richness)),
        bounds=(-10 * area[0], 0.999 * area[0]),
        method="bounded",
        options={"xatol": 1e-7},
    )
    return log_slope(area - best.x, richness)


def _area_exponent(curve: Ensemble) -> Estimate:
    area = curve.axis("area")
    return jackknife(lambda means: _shifted_exponent(area, means), curve.values("mean_richness"))


def _add_area_claims(experiment: str, scaling: str) -> None:
    method = "Eq. 19, S = c (A − A_0)^z, by least squares on ln S over all the areas."

    def exponents(runs: Evidence) -> dict[int, Estimate]:
        curves = runs[experiment]
        return {
            k: _area_exponent(curves.where(immigration_coefficient=k)) for k in figures.COEFFICIENTS
        }

    @STUDY.claim(
        "Fig. 7", f"B: richness grows as A^z, {scaling}", paper="z from 0.49 to 0.56", method=method
    )
    def _size(runs: Evidence) -> Iterator[Finding]:
        for k, z in exponents(runs).items():
            yield Finding(f"z at k = {k}", z, between(0.49, 0.56))

    @STUDY.claim(
        "Fig. 7",
        f"B: z rises with k, {scaling}",
        paper="by 0.07, from k = 2 to 50",
        method=f"{method} We ask for half the paper's rise.",
    )
    def _rise(runs: Evidence) -> Iterator[Finding]:
        z = exponents(runs)
        yield Finding("rise", z[50] - z[2], above(0.035))


_add_area_claims("area_resource", "with the resource ∝ A (the caption)")
_add_area_claims("area_threshold", "with the threshold ∝ 1/A (Eq. 18)")


@STUDY.claim("Eq. 13", "B: richness is linear in log R/N_c", paper="yes", method="All the points.")
def _resources(runs: Evidence) -> Iterator[Finding]:
    return logarithmic_increase(runs["resources"], "resource_ratio")


def _tail_claim(
    runs: Evidence, of: str, within: measures.Range, test: Criterion
) -> Iterator[Finding]:
    sweep = runs["immigration"]
    for rate in sweep.axis("immigration"):
        yield from binned_exponent(
            f"I = {rate:.3g}", sweep.where(immigration=rate), of, within, test
        )


def _tail_rise(runs: Evidence, of: str, within: measures.Range) -> Iterator[Finding]:
    sweep = runs["immigration"]
    fits = (measures.histogram_fit(sweep.where(immigration=i), of, within) for i in (1, 100))
    slow, fast = (fitted(fit, "regression_alpha", sweep.replicates) for fit in fits)
    yield Finding("rise from I = 1 to 100", fast - slow, above(0))


_BIOMASSES = "Regression on logarithmic bins, as in the paper, for N/N_c from 10 to 1000."
_LIFETIMES = "Regression on logarithmic bins, as in the paper, for lifetimes from 5 to 158."


@STUDY.claim("Fig. 9", "B: biomasses fall as N^−ξ", paper="ξ from 1 to 1.25", method=_BIOMASSES)
def _biomasses(runs: Evidence) -> Iterator[Finding]:
    return _tail_claim(runs, "abundance", measures.ISLAND_BIOMASSES, between(1, 1.25))


@STUDY.claim("Fig. 9", "B: ξ rises with immigration", paper="yes", method=_BIOMASSES)
def _biomass_trend(runs: Evidence) -> Iterator[Finding]:
    return _tail_rise(runs, "abundance", measures.ISLAND_BIOMASSES)


@STUDY.claim("Fig. 10", "B: lifetimes fall as τ^−η", paper="η from 2.1 to 2.8", method=_LIFETIMES)
def _lifetimes(runs: Evidence) -> Iterator[Finding]:
    return _tail_claim(runs, "lifetime", measures.ISLAND_LIFETIMES, between(2.1, 2.8))


@STUDY.claim("Fig. 10", "B: η rises with immigration", paper="yes", method=_LIFETIMES)
def _lifetime_trend(runs: Evidence) -> Iterator[Finding]:
    return _tail_rise(runs, "lifetime", measures.ISLAND_LIFETIMES)


@STUDY.claim(
    "Eq. 22",
    "B: the mean lifetime is S/I",
    paper="ratio 1",
    method="Lifetimes that ended within the window. This must hold in any stationary state.",
)
def _mean_lifetime(runs: Evidence) -> Iterator[Finding]:
    ensemble = runs["residences"]
    ended = pl.col("lifetime").filter(~pl.col("censored") & (pl.col("end") > 1000))
    ratios = 10 * ensemble.values(ended.mean(), "lifetimes") / ensemble.values("mean_richness")
    yield Finding("ratio", mean(ratios), near(1))


@STUDY.claim(
    "Fig. 5",
    "B: the variance of richness divided by its mean",
    paper="below 1 at low richness, above at high",
    method="The window's samples, pooled over realisations.",
)
def _dispersion(runs: Evidence) -> Iterator[Finding]:
    sampled = _RICHNESS.filter(_TIME >= 1000)
    for rate, test in [(1, below(1)), (10, None), (100, above(1))]:
        point = runs["immigration"].where(immigration=rate)
        moments = np.hstack([point.values((sampled**n).mean(), "series") for n in (1, 2)])
        yield Finding(f"I = {rate}", jackknife(lambda m: m[1] / m[0] - m[0], moments), test)


@STUDY.claim(
    "Fig. 11",
    "B: webs lengthen with immigration and with the resource",
    paper="yes",
    method="The mean top level at the last point, minus that at the first.",
)
def _levels(runs: Evidence) -> Iterator[Finding]:
    for experiment in ("immigration", "resources"):
        tops = runs[experiment].values("mean_top_level")
        yield Finding(f"gain with {experiment}", mean(tops[:, -1] - tops[:, 0]), above(0))


@STUDY.claim(
    "Fig. 12",
    "B: links per species change slowly with immigration",
    paper="logarithmically",
    method=SLOPE,
)
def _links(runs: Evidence) -> Iterator[Finding]:
    change = exponent(runs["immigration"], "immigration", "links_per_species")
    yield Finding("exponent", change, between(-0.1, 0.1))


@STUDY.claim(
    "Fig. 13",
    "B: total biomass grows as I^x",
    paper="x from 0.15 to 0.58",
    method=f"{SLOPE} The figure's parameters are not given, so we use those of Figs. 9 and 4.",
)
def _biomass(runs: Evidence) -> Iterator[Finding]:
    for name in ("immigration", *figures.SYMBOLS):
        growth = exponent(runs[name], "immigration", "mean_total_abundance")
        yield Finding(name if name in figures.SYMBOLS else "Fig. 9", growth, between(0.15, 0.58))


@STUDY.claim("Text", "B: richness vanishes as c_max falls to 1", paper="yes")
def _weak_links(runs: Evidence) -> Iterator[Finding]:
    for strength, test in [(1, exactly(0)), (1.2, above(0)), (2, None), (8, None)]:
        richness = runs["strength"].where(max_strength=strength).values("mean_richness")
        yield Finding(f"c_max = {strength}", mean(richness), test)


def _add_collapse(model: str, stop: float) -> None:
    @STUDY.claim(
        "Fig. 1",
        f"{model}: richness collapses when arrivals stop",
        paper="a steep fall",
        method="Richness at the end, divided by its mean in the last tenth of the time with "
        "arrivals.",
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        ensemble = runs[f"stop_{model.lower()}"]
        late = _RICHNESS.filter(_TIME.is_between(0.9 * stop, stop))
        before = ensemble.values(late.mean(), "series")
        yield Finding("richness before", mean(before))
        yield Finding("share left", mean(ensemble.values("richness") / before), below(0.5))


_add_collapse("B", 1000)
_add_collapse("A", 50)


@STUDY.claim("Fig. 4", "A: richness grows as I^a", paper="a below 1", method=SLOPE)
def _model_a(runs: Evidence) -> Iterator[Finding]:
    yield Finding("a", exponent(runs["model_a"], "immigration"), below(1))


@STUDY.claim("Text", "A with a constant resource: richness ∝ I", paper="a = 1", method=SLOPE)
def _constant_resource(runs: Evidence) -> Iterator[Finding]:
    yield Finding("a", exponent(runs["constant_resource"], "immigration"), near(1))


def _add_garden(strength: int, setting: str, calibrated: str = "") -> None:
    @STUDY.claim(
        "Fig. 14",
        f"A: the garden regime, {setting}",
        paper="only basal species; richness keeps rising",
        method="The basal share over the last tenth of 100,000 arrivals, and that tenth's mean "
        "richness divided by that of the second tenth.",
        calibrated=calibrated,
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        garden = runs["garden"].where(max_strength=strength)
        basal, last = (
            pl.col(n).filter(_TIME > 9000).mean() for n in ("basal_richness", "richness")
        )
        early = _RICHNESS.filter(_TIME.is_between(1000, 2000)).mean()
        yield Finding("basal share", mean(garden.values(basal / last, "series")), between(0.9, 1))
        yield Finding("growth", mean(garden.values(last / early, "series")), above(1))


_add_garden(100, "at the caption's γ_max")
_add_garden(10, "at a tenth of it", "max_strength was lowered until the regime appeared.")
