"""The claims of Bastolla et al. 2001 about the continuous models A and B."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from scipy.optimize import minimize_scalar
from scipy.stats import poisson

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.roles import RUN
from ecosweep.analysis.sweeps import fit_scaling
from ecosweep.analysis.tails import HistogramFit
from ecosweep.studies.estimates import (
    RESAMPLES,
    Estimate,
    fitted,
    jackknife,
    log_slope,
    mean,
    r_squared,
)
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import (
    Choice,
    Criterion,
    Evidence,
    Finding,
    Study,
    above,
    below,
    between,
    exactly,
    near,
    straightness,
)
from ecosweep.studies.ledger.papers import island_findings as shared
from ecosweep.studies.ledger.papers import island_web_figures as figures
from ecosweep.studies.measures import Range, exponent, histogram_fit

STUDY = Study(
    "island_web",
    "Island food webs",
    "Bastolla, Lässig, Manrubia & Valleriani 2001: the continuous models A (Lotka-Volterra) and "
    "B (ratio-dependent). The paper gives model B's rates only as multiples of the dissipation α, "
    "but α itself matters, so we try α = 1 and 0.1. Rates and times below are in the paper's "
    f"units of α and 1/α. {shared.SLOPE} Where the paper gives no settings for a remark, we change "
    "one parameter of its Fig. 9, and other settings may behave differently.",
)


@dataclass(frozen=True)
class Alpha:
    """Model B's dissipation, and the ending of the names of the experiments that use it."""

    value: float
    suffix: str

    def of(self, runs: Evidence, experiment: str, **rates: float) -> Ensemble:
        """An experiment, at any swept rates that are given in units of α."""
        equal = (pl.col(name) == self.rate(rate) for name, rate in rates.items())
        return runs[experiment + self.suffix].where(*equal)

    def rate(self, multiple: float) -> float:
        return float(f"{multiple * self.value:.6g}")


_ALPHA = Choice("α", {"1": Alpha(1, ""), "0.1": Alpha(0.1, "_slow")})
_PREY = Choice("the largest number of prey", {"4": 4, "8": 8})
_MAPPING = Choice(
    "what area changes",
    {"the resource (caption)": "resource", "the threshold (Eq. 18)": "threshold"},
)
_TOP_RATE = Choice("the highest immigration", {"3.33": 3.333, "100": 100})
_RATES_A = Choice(
    "the range of immigration", {"10 to 1000": (10, 1000), "100 to 3333": (100, 3333)}
)
_ARRIVAL = Choice("an immigrant's biomass", {"N_c": 1, "4 N_c": 4})
_START = Choice("the starting biomass", {"4 N_c": 4, "100 N_c": 100})
_ESTIMATOR = Choice("the estimator", {"regression": "regression_alpha", "likelihood": "alpha"})
_IMMIGRATION = pl.col("immigration")
_TIME = pl.col("time")
_RICHNESS = pl.col("richness")
_OFFSET = "Eq. 10 is fitted with its offset, by `fit_scaling`."
_SHIFTED = "Eq. 19, S = c (A − A_0)^z, by least squares on ln S, for areas from 1 to 81."
_TWO_RATES = "Here a is the slope from I = 3.33 to 33.3."
_FULL = f"The species left of 1000, with four links each and no immigration. {shared.FEW}"


def _survivors(full: Ensemble, size: float) -> Iterator[Finding]:
    for web in ("cascade", "random"):
        yield shared.survivors(f"{web} web", full.where(initial_web=web, arrival_size=size))


@STUDY.claim(
    "Sec. IV",
    "In model B, a large random network collapses to very few species",
    method=f"{_FULL} The run has the parameters of Fig. 9, and lasts 2000 time units.",
    choices=[_ALPHA, _START],
)
def _full_start_b(runs: Evidence, alpha: Alpha, size: float) -> Iterator[Finding]:
    return _survivors(alpha.of(runs, "full_b"), size)


@STUDY.claim(
    "Sec. IV",
    "In model A, a large random network collapses to very few species",
    method="The same, with the parameters of Fig. 4, for 1000 time units.",
    choices=[_START],
)
def _full_start_a(runs: Evidence, size: float) -> Iterator[Finding]:
    yield from _survivors(runs["full_a"], size)
    late = _RICHNESS.filter(_TIME.max() / 2 <= _TIME)
    lost = runs["full_a"].where(arrival_size=size).values(late.max() - late.min(), "series")
    yield Finding("species lost in the second half", mean(lost).within(0))


@STUDY.claim(
    "Fig. 1",
    "In model B, richness collapses when immigration stops",
    method=shared.STOP,
    choices=[_ALPHA],
    figures=[figures.stop("stop_b", "B, with α = 1")],
)
def _stop_b(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    return shared.collapse(alpha.of(runs, "stop_b"))


@STUDY.claim(
    "Fig. 1",
    "In model A, richness collapses when immigration stops",
    method="The same. Arrivals stop at time 1000, when the paper's transient is over.",
    choices=[_ARRIVAL],
    figures=[figures.stop("stop_a", "A, with immigrants of 4 N_c", arrival_size=4)],
)
def _stop_a(runs: Evidence, size: float) -> Iterator[Finding]:
    return shared.collapse(runs["stop_a"].where(arrival_size=size))


def _offset_fit(curve: Ensemble, label: str, test: Criterion) -> Finding:
    fit = fit_scaling(
        curve.runs, x="immigration", y="mean_richness", offset=True, groups=RUN, resamples=RESAMPLES
    )
    return Finding(label, fitted(fit, "exponent", curve.replicates), test)


@STUDY.claim(
    "Eq. 10, Fig. 4",
    "In model B, richness grows with immigration as S₀ + c I^a",
    paper="a from 0.42 to 1",
    method=f"{_OFFSET} I runs from 0.33 to 100. The curves are named by the figure's symbols.",
    choices=[_ALPHA, _PREY],
    figures=[figures.four_curves("mean_richness", "mean richness", 4)],
)
def _immigration_b(runs: Evidence, alpha: Alpha, prey: int) -> Iterator[Finding]:
    for name in figures.SYMBOLS:
        curve = alpha.of(runs, name).where(max_prey=prey)
        yield _offset_fit(curve, f"a, {name}", between(0.42, 1))


@STUDY.claim(
    "Eq. 10, Fig. 4",
    "In model A, richness grows with immigration as S₀ + c I^a",
    paper="a from 0.42 to 1",
    method=f"{_OFFSET} The slope without the offset is shown too.",
    choices=[_PREY, _RATES_A],
    figures=[figures.model_a],
)
def _immigration_a(runs: Evidence, prey: int, rates: Range) -> Iterator[Finding]:
    curve = runs["model_a"].where(_IMMIGRATION.is_between(*rates), max_prey=prey)
    yield _offset_fit(curve, "a", between(0.42, 1))
    yield Finding("plain slope", exponent(curve, "immigration"))


@STUDY.claim(
    "Sec. IV A",
    "In model A with a constant resource, richness is proportional to immigration",
    paper="a = 1",
    method=f"{_OFFSET} The paper reports one such case without its parameters, so we use those "
    "of Fig. 4.",
    choices=[_PREY, _RATES_A],
)
def _constant_resource(runs: Evidence, prey: int, rates: Range) -> Iterator[Finding]:
    curve = runs["constant_resource"].where(_IMMIGRATION.is_between(*rates), max_prey=prey)
    yield _offset_fit(curve, "a", near(1))


@STUDY.claim(
    "Eqs. 11, 12, 24, 25",
    "The extinction curve is a power law, and each species' risk rises with richness",
    paper="E ∝ S^(1 + b), with a competition exponent b above 0",
    method="Extinctions are counted in model B at the settings of Fig. 4, and the line is fitted "
    "to ln E against ln S. Extinction balances immigration, so this is close to a restatement of "
    "Eq. 10, and is not separate evidence.",
    choices=[_ALPHA, _PREY],
    figures=[figures.extinction_curve],
)
def _extinction_curve(runs: Evidence, alpha: Alpha, prey: int) -> Iterator[Finding]:
    for name in figures.SYMBOLS:
        curve = alpha.of(runs, name).where(max_prey=prey)
        both = np.stack([curve.values("mean_richness"), figures.extinctions(curve)], axis=1)
        yield Finding(f"{name}, b", jackknife(lambda m: log_slope(*m) - 1, both), above(0))
        yield straightness(jackknife(lambda m: r_squared(*np.log(m)), both), f"{name}, R²")


@STUDY.claim(
    "Eqs. 13, 17",
    "Richness is linear in the logarithm of the resource",
    method="Model B, with R/N_c from 10³ to 10⁷ and the other parameters of Fig. 9.",
    choices=[_ALPHA],
    figures=[
        figures.sweep("resources", "resource_ratio", "mean_richness", "mean richness", "Eq. 13")
    ],
)
def _resources(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    return shared.logarithmic_increase(alpha.of(runs, "resources"), "resource_ratio")


def _slope(curve: Ensemble, alpha: Alpha) -> Estimate:
    return exponent(
        curve.where(_IMMIGRATION.is_between(alpha.value, 40 * alpha.value)), "immigration"
    )


@STUDY.claim(
    "Sec. IV A",
    "The exponent a changes only very weakly with the resource",
    method=_TWO_RATES,
    choices=[_ALPHA],
)
def _exponent_and_resource(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    sweep = alpha.of(runs, "thresholds")
    poor, rich = (_slope(sweep.where(resource_ratio=ratio), alpha) for ratio in (1e4, 1e6))
    yield Finding("change in a from R/N_c = 10⁴ to 10⁶", rich - poor, between(-0.1, 0.1))


@STUDY.claim(
    "Sec. IV A",
    "In model B, richness rises with the strength of links, from none at c_max = 1",
    method="Immigrants arrive at the extinction threshold, as the paper specifies for this.",
    choices=[_ALPHA],
)
def _strength(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    richness = alpha.of(runs, "strength").values("mean_richness")
    yield Finding("richness at c_max = 1", mean(richness[:, 0]), exactly(0))
    for strength, gain in zip((1.2, 2, 8), np.diff(richness).T, strict=True):
        yield Finding(f"further gain at {strength}", mean(gain), above(0))


@STUDY.claim(
    "Sec. IV A",
    "Self-damping raises richness at low immigration, lowers it at high, and so lowers a",
    method="β goes from 1 to 100, its range in the paper's figures. The high rate is the highest "
    f"that the paper states for model B. {_TWO_RATES}",
    choices=[_ALPHA],
)
def _damping(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    weak, strong = (alpha.of(runs, "damping", self_damping=beta) for beta in (1, 100))
    gains = strong.values("mean_richness") - weak.values("mean_richness")
    yield Finding("species gained at I = 0.1", mean(gains[:, 0]), above(0))
    yield Finding("species gained at I = 143", mean(gains[:, -1]), below(0))
    yield Finding("change in a", _slope(strong, alpha) - _slope(weak, alpha), below(0))


@STUDY.claim(
    "Sec. III B",
    "A lower efficiency of feeding makes no qualitative difference",
    method=f"{_TWO_RATES} We ask that a stays within the paper's range.",
    choices=[_ALPHA],
)
def _efficiency(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    yield Finding("a at η = 0.75", _slope(alpha.of(runs, "efficiency"), alpha), between(0.42, 1))


@STUDY.claim(
    "Sec. III B",
    "An immigrant's biomass has only a very small influence on the patterns",
    method=f"{_TWO_RATES} We test only this exponent. Richness includes the immigrants that are "
    "starving, whose number grows with their biomass and which the paper calls spurious.",
    choices=[_ALPHA],
)
def _arrival_size(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    small, large = (_slope(alpha.of(runs, "arrivals").where(arrival_size=n), alpha) for n in (1, 4))
    yield Finding("change in a from N_c to 4 N_c", large - small, between(-0.05, 0.05))


def _variance_ratio(shares: Floats) -> float:
    richness = np.arange(len(shares))
    return float(shares @ richness**2 / (shares @ richness) - shares @ richness)


def _poisson_distance(shares: Floats) -> float:
    richness = np.arange(len(shares))
    return float(1 - np.minimum(shares, poisson.pmf(richness, shares @ richness)).sum())


@STUDY.claim(
    "Fig. 5a",
    "Richness varies less than a Poisson number on poor islands, and more on rich ones",
    method="The variance of richness over its mean, from the window's samples of all realisations.",
    choices=[_ALPHA],
    figures=[figures.dispersion],
)
def _dispersion(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    for rate, test in [(1, below(1)), (100, above(1))]:
        shares = figures.richness_shares(alpha.of(runs, "immigration", immigration=rate))
        yield Finding(f"ratio at I = {rate}", jackknife(_variance_ratio, shares).within(0), test)


@STUDY.claim(
    "Fig. 5b",
    "For some parameters, the distribution of richness is very close to a Poisson",
    method="The total variation distance from the Poisson with the same mean, at whichever of the "
    "five immigration rates gives the least. Sampling noise makes it a little too large.",
    choices=[_ALPHA],
    figures=[figures.richness_distributions],
)
def _poisson(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    sweep = alpha.of(runs, "immigration")
    points = (sweep.where(immigration=rate) for rate in sweep.axis("immigration"))
    distances = [jackknife(_poisson_distance, figures.richness_shares(point)) for point in points]
    least = min(distances, key=lambda distance: distance.value)
    yield Finding("least distance", least.within(0, 1), between(0, 0.05))


def _shifted_exponent(area: Floats, richness: Floats) -> float:
    """z of Eq. 19, S = c (A − A_0)^z."""
    best = minimize_scalar(
        lambda shift: -r_squared(np.log(area - shift), np.log(richness)),
        bounds=(-10 * area[0], 0.999 * area[0]),
        method="bounded",
        options={"xatol": 1e-7},
    )
    return log_slope(area - best.x, richness)


def _area_exponent(runs: Evidence, alpha: Alpha, mapping: str, k: float) -> Estimate:
    curve = alpha.of(runs, f"area_{mapping}", immigration_coefficient=k)
    area = curve.axis("area")
    return jackknife(lambda means: _shifted_exponent(area, means), curve.values("mean_richness"))


@STUDY.claim(
    "Eq. 19, Fig. 7",
    "Richness grows with area as a power law",
    paper="z from 0.49 to 0.56",
    method=f"{_SHIFTED} The figure's other parameters are not given, so they are ours.",
    choices=[_ALPHA, _MAPPING],
    figures=[figures.area],
)
def _area(runs: Evidence, alpha: Alpha, mapping: str) -> Iterator[Finding]:
    for k in figures.COEFFICIENTS:
        yield Finding(f"z at k = {k}", _area_exponent(runs, alpha, mapping, k), between(0.49, 0.56))


@STUDY.claim(
    "Fig. 7",
    "The exponent z rises with the immigration coefficient k",
    paper="a rise of 0.07 from k = 2 to 50",
    method=f"{_SHIFTED} We ask for half the paper's rise.",
    choices=[_ALPHA, _MAPPING],
)
def _area_and_immigration(runs: Evidence, alpha: Alpha, mapping: str) -> Iterator[Finding]:
    low, high = (_area_exponent(runs, alpha, mapping, k) for k in (2, 50))
    yield Finding("rise", high - low, above(0.035))


@STUDY.claim(
    "Eqs. 26, 27",
    "At fixed immigration, area adds a logarithm to richness, and no power",
    paper="ε = 0",
    method="The runs are those of Eq. 13, since R/N_c is proportional to area. We compare a line "
    "through S with one through ln S, both against ln R/N_c.",
    choices=[_ALPHA],
)
def _area_adds_a_logarithm(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    sweep = alpha.of(runs, "resources")
    logs = np.log(sweep.axis("resource_ratio"))
    lead = jackknife(
        lambda means: r_squared(logs, means) - r_squared(logs, np.log(means)),
        sweep.values("mean_richness"),
    )
    yield Finding("R² of the logarithm minus that of a power", lead, above(0))


@cache
def _tail_fit(sweep: Ensemble, of: str, within: Range, rate: float) -> HistogramFit:
    return histogram_fit(sweep.where(immigration=rate), of, within)


def _add_tail(
    figure: int, of: str, noun: str, symbol: str, test: Criterion, ranges: Choice
) -> None:
    choices = [_ALPHA, ranges, _ESTIMATOR, _TOP_RATE]
    method = "Model B, by regression on logarithmic bins or by maximum likelihood."

    def ends(runs: Evidence, alpha: Alpha, within: Range, how: str, top: float) -> list[Estimate]:
        unit = alpha.value if of == "lifetime" else 1
        sweep = runs["immigration" + alpha.suffix]
        within = (within[0] / unit, within[1] / unit)
        fits = (_tail_fit(sweep, of, within, alpha.rate(rate)) for rate in (1, top))
        return [fitted(fit, how, sweep.replicates) for fit in fits]

    @STUDY.claim(
        f"Fig. {figure}a",
        f"The distribution of species' {noun} is a power law",
        paper=f"an exponent {symbol} {test.text}",
        method=method,
        choices=choices,
        figures=[figures.tail(of, noun, figure)],
        key=f"{of}-exponent",
    )
    def _size(runs: Evidence, a: Alpha, within: Range, how: str, top: float) -> Iterator[Finding]:
        slow, fast = ends(runs, a, within, how, top)
        yield Finding(f"{symbol} at I = 1", slow, test)
        yield Finding(f"{symbol} at the highest I", fast, test)

    @STUDY.claim(
        f"Fig. {figure}b",
        f"The exponent of {noun} rises with immigration",
        method=method,
        choices=choices[:-1],
        key=f"{of}-trend",
    )
    def _trend(runs: Evidence, alpha: Alpha, within: Range, how: str) -> Iterator[Finding]:
        slow, fast = ends(runs, alpha, within, how, 100)
        yield Finding(f"rise in {symbol} from I = 1 to 100", fast - slow, above(0))


_BIOMASSES = {"10 to 1000 N_c": (1e-4, 1e-2), "100 to 10,000 N_c": (1e-3, 1e-1)}
_LIFETIMES = {"5 to 158": (10**0.7, 10**2.2), "10 to 316": (10.0, 10**2.5)}
_add_tail(9, "abundance", "biomass", "ξ", between(1, 1.25), Choice("the fit range", _BIOMASSES))
_add_tail(10, "lifetime", "lifetime", "η", between(2.1, 2.8), Choice("the fit range", _LIFETIMES))


@STUDY.claim(
    "Sec. IV E",
    "Webs have from four to ten trophic levels",
    method="The highest level in a sample, at the parameters of Fig. 9. Over a run's window we "
    "take either its mean or its maximum.",
    choices=[_ALPHA, Choice("how levels are counted", {"mean": "mean", "maximum": "max"})],
)
def _level_count(runs: Evidence, alpha: Alpha, summary: str) -> Iterator[Finding]:
    top = getattr(pl.col("top_level").filter(_TIME.max() / 2 < _TIME), summary)()
    for rate in (1, 100):
        levels = alpha.of(runs, "immigration", immigration=rate).values(top, "series")
        yield Finding(f"levels at I = {rate}", mean(levels), between(4, 10))


@STUDY.claim(
    "Fig. 11",
    "Food chains lengthen with immigration and with the resource",
    method="The mean top level at the last point of each sweep, minus that at the first.",
    choices=[_ALPHA],
    figures=[
        figures.levels("immigration", "immigration", "I", "11a"),
        figures.levels("resources", "resource_ratio", "R/N_c", "11b"),
    ],
)
def _levels(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    for experiment in ("immigration", "resources"):
        tops = alpha.of(runs, experiment).values("mean_top_level")
        yield Finding(f"levels gained with {experiment}", mean(tops[:, -1] - tops[:, 0]), above(0))


def _add_links(figure: str, experiment: str, swept: str, cause: str) -> None:
    output = "links_per_species"

    @STUDY.claim(
        figure,
        f"The number of links per species changes very slowly with {cause}",
        choices=[_ALPHA],
        figures=[figures.sweep(experiment, swept, output, "links per species", figure)],
        key=f"links-{experiment}",
    )
    def _(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
        change = exponent(alpha.of(runs, experiment), swept, output)
        yield Finding("exponent", change, between(-0.1, 0.1))


_add_links("Fig. 12a", "immigration", "immigration", "immigration")
_add_links("Fig. 12b", "resources", "resource_ratio", "the resource")


@STUDY.claim(
    "Fig. 13",
    "Total biomass grows with immigration as a power law",
    paper="an exponent from 0.15 to 0.58",
    method="The figure's parameters are not given, so we try those of each curve of Fig. 4, "
    "with up to four prey.",
    choices=[_ALPHA, Choice("the parameters", {name: name for name in figures.SYMBOLS})],
    figures=[figures.four_curves("mean_total_abundance", "mean total biomass", 13)],
)
def _biomass(runs: Evidence, alpha: Alpha, name: str) -> Iterator[Finding]:
    growth = exponent(alpha.of(runs, name).where(max_prey=4), "immigration", "mean_total_abundance")
    yield Finding("exponent", growth, between(0.15, 0.58))


@STUDY.claim(
    "Fig. 14",
    "With weak links, model A keeps only basal species, and their number keeps rising",
    method="The basal share over the last tenth of 100,000 arrivals, and that tenth's mean "
    "richness divided by that of the second tenth.",
    choices=[Choice("immigration", {"10": 10, "100": 100}), _ARRIVAL],
    figures=[figures.garden],
)
def _garden(runs: Evidence, rate: float, size: float) -> Iterator[Finding]:
    garden = runs["garden"].where(immigration=rate, arrival_size=size)
    done = _TIME / _TIME.max()
    basal, last = (pl.col(n).filter(done > 0.9).mean() for n in ("basal_richness", "richness"))
    early = _RICHNESS.filter(done.is_between(0.1, 0.2)).mean()
    share = mean(garden.values(basal / last, "series")).within(0, 1)
    yield Finding("basal share", share, between(0.9, 1))
    yield Finding("growth", mean(garden.values(last / early, "series")).within(0), above(1))
