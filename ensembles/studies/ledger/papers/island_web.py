"""The claims of Bastolla et al. 2001 about the continuous models A and B."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.optimize import minimize_scalar
from scipy.stats import poisson

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.roles import RUN
from ecosweep.analysis.sweeps import fit_scaling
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
    straight,
)
from ecosweep.studies.ledger.papers import island_findings as shared
from ecosweep.studies.ledger.papers import island_web_figures as figures
from ecosweep.studies.ledger.papers.island_findings import ESTIMATOR, SLOPE
from ecosweep.studies.measures import Range, exponent

STUDY = Study(
    "island_web",
    "Island food webs",
    "Bastolla, Lässig, Manrubia & Valleriani 2001: the continuous models A (Lotka-Volterra) and "
    "B (ratio-dependent). The paper gives model B's rates only as multiples of the dissipation α, "
    "but α itself matters, so we try α = 1 and 0.1. Rates and times below are in the paper's "
    "units of α and 1/α.",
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
_IMMIGRATION = pl.col("immigration")
_TIME = pl.col("time")
_RICHNESS = pl.col("richness")
_OFFSET = "Eq. 10 is fitted with its offset, by `fit_scaling`."
_SHIFTED = "Eq. 19, S = c (A − A_0)^z, by least squares on ln S, for areas from 1 to 81."
_ONE_CHANGE = (
    "The paper gives no settings for this, so we change one parameter of Fig. 9, and other "
    "settings may behave differently. Here a is the slope from I = 3.33 to 33.3."
)


@STUDY.claim(
    "Sec. IV",
    "A large random network collapses to very few species",
    method=f"The species left of 1000, with four links each on average and no immigration. "
    f"{shared.FEW} Model A has the parameters of Fig. 4 and runs for 100 time units. "
    "Model B has those of Fig. 9 and runs for 2000.",
    choices=[_ALPHA, Choice("the starting biomass", {"4 N_c": 4, "100 N_c": 100})],
)
def _full_start(runs: Evidence, alpha: Alpha, size: float) -> Iterator[Finding]:
    for model, ensemble in [("A", runs["full_a"]), ("B", alpha.of(runs, "full_b"))]:
        for web in ("cascade", "random"):
            point = ensemble.where(initial_web=web, arrival_size=size)
            yield shared.survivors(f"{model}, {web} web", point)


@STUDY.claim(
    "Fig. 1",
    "In model B, richness collapses when immigration stops",
    method=shared.STOP,
    choices=[_ALPHA],
    figures=[figures.stop("stop_b", "B, with α = 1")],
)
def _stop_b(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    return shared.collapse(alpha.of(runs, "stop_b"), 1000 / alpha.value)


@STUDY.claim(
    "Fig. 1",
    "In model A, richness collapses when immigration stops",
    method=f"{shared.STOP} That is 50 time units, so a much slower decline would not be seen.",
    figures=[figures.stop("stop_a", "A")],
)
def _stop_a(runs: Evidence) -> Iterator[Finding]:
    return shared.collapse(runs["stop_a"], 50)


def _offset_fit(curve: Ensemble, label: str, test: Criterion) -> Iterator[Finding]:
    fit = fit_scaling(
        curve.runs, x="immigration", y="mean_richness", offset=True, groups=RUN, resamples=RESAMPLES
    )
    yield Finding(f"{label}a", fitted(fit, "exponent", curve.replicates), test)
    if fit.intervals["offset"]:
        yield Finding(f"{label}S₀", fitted(fit, "offset", curve.replicates))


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
        yield from _offset_fit(curve, f"{name}, ", between(0.42, 1))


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
    yield from _offset_fit(curve, "", between(0.42, 1))
    yield Finding("plain slope", exponent(curve, "immigration"))


@STUDY.claim(
    "Sec. IV A",
    "In model A with a constant resource, richness is proportional to immigration",
    paper="a = 1",
    method=f"{_OFFSET} The paper gives no parameters, so we use those of Fig. 4.",
    choices=[_PREY, _RATES_A],
)
def _constant_resource(runs: Evidence, prey: int, rates: Range) -> Iterator[Finding]:
    curve = runs["constant_resource"].where(_IMMIGRATION.is_between(*rates), max_prey=prey)
    return _offset_fit(curve, "", near(1))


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
        yield Finding(f"{name}, R²", jackknife(lambda m: r_squared(*np.log(m)), both), straight())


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
    return exponent(curve.where(alpha.value < _IMMIGRATION), "immigration")


@STUDY.claim(
    "Sec. IV A",
    "The exponent a changes only very weakly with the resource",
    method=_ONE_CHANGE,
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
    method=f"β goes from 1 to 100. {_ONE_CHANGE}",
    choices=[_ALPHA],
)
def _damping(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    weak, strong = (alpha.of(runs, "damping", self_damping=beta) for beta in (1, 100))
    gains = strong.values("mean_richness") - weak.values("mean_richness")
    yield Finding("species gained at I = 0.1", mean(gains[:, 0]), above(0))
    yield Finding("species gained at I = 33.3", mean(gains[:, -1]), below(0))
    yield Finding("change in a", _slope(strong, alpha) - _slope(weak, alpha), below(0))


@STUDY.claim(
    "Sec. III B",
    "A lower efficiency of feeding makes no qualitative difference",
    method=f"{_ONE_CHANGE} We ask that a stays within the paper's range.",
    choices=[_ALPHA],
)
def _efficiency(runs: Evidence, alpha: Alpha) -> Iterator[Finding]:
    yield Finding("a at η = 0.75", _slope(alpha.of(runs, "efficiency"), alpha), between(0.42, 1))


@STUDY.claim(
    "Sec. III B",
    "An immigrant's biomass has only a very small influence on the patterns",
    method=f"{_ONE_CHANGE} We test only this exponent.",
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
        yield Finding(f"ratio at I = {rate}", jackknife(_variance_ratio, shares), test)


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
    yield Finding("least distance", min(distances, key=lambda d: d.value), between(0, 0.05))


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
    "Area raises richness only through immigration",
    paper="ε = 0, so that z (1 + b) = 1/2",
    method="In the runs of Fig. 7, z is the mean slope of ln S against ln A, and 1/(1 + b) is its "
    "mean slope against ln k.",
    choices=[_ALPHA, _MAPPING],
)
def _area_through_immigration(runs: Evidence, alpha: Alpha, mapping: str) -> Iterator[Finding]:
    grid = alpha.of(runs, f"area_{mapping}")
    area = grid.axis("area")
    k = grid.axis("immigration_coefficient")
    ratio = jackknife(lambda s: log_slope(area, s) / log_slope(k, s), grid.values("mean_richness"))
    yield Finding("z (1 + b)", ratio, near(0.5))


def _add_tail(
    figure: int, of: str, noun: str, symbol: str, test: Criterion, ranges: Choice
) -> None:
    choices = [_ALPHA, ranges, ESTIMATOR, _TOP_RATE]
    method = "Model B, by regression on logarithmic bins or by maximum likelihood."

    def ends(runs: Evidence, alpha: Alpha, within: Range, how: str, top: float) -> list[Estimate]:
        unit = alpha.value if of == "lifetime" else 1
        sweep = runs["immigration" + alpha.suffix]
        within = (within[0] / unit, within[1] / unit)
        rates = (alpha.rate(1), alpha.rate(top))
        return [shared.tail_exponent(sweep, of, within, how, immigration=rate) for rate in rates]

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
        method=SLOPE,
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
    method=f"{SLOPE} The figure's parameters are not given, so we try those of each curve of "
    "Fig. 4, with up to four prey.",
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
    choices=[Choice("immigration", {"10": 10, "100": 100})],
    figures=[figures.garden],
)
def _garden(runs: Evidence, rate: float) -> Iterator[Finding]:
    garden = runs["garden"].where(immigration=rate)
    done = _TIME / _TIME.max()
    basal, last = (pl.col(n).filter(done > 0.9).mean() for n in ("basal_richness", "richness"))
    early = _RICHNESS.filter(done.is_between(0.1, 0.2)).mean()
    yield Finding("basal share", mean(garden.values(basal / last, "series")), between(0.9, 1))
    yield Finding("growth", mean(garden.values(last / early, "series")), above(1))
