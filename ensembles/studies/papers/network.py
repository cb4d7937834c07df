"""The claims of Solé, Alonso & McKane 1999. Its Figs. 2 and 3 are of the mean field."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.analysis.arrays import Floats
from ecosweep.kernels.network import mean_field
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies import measures
from ecosweep.studies.claims import Evidence, Finding, Study, above, between, exactly, near
from ecosweep.studies.estimates import Estimate, log_slope, mean
from ecosweep.studies.measures import NETWORK_ABUNDANCES, NETWORK_LIFETIMES
from ecosweep.studies.papers.drawing import draw_richness, figure_block, panel

_FIGURE_1: dict[str, Any] = {"individuals": 5000, "pool_size": 300, "immigration": 0.005}
_LARGE: dict[str, Any] = {"individuals": 50_000, "immigration": 1e-3}
_PURE: dict[str, Any] = {
    "individuals": 50_000,
    "pool_size": 500,
    "immigration": 1e-6,
    "interaction": 0.1,
}
_INTERACTIONS = np.geomspace(0.1, 1, 10)
_POOLS = (500, 5000, 50_000)
_SMALL_SIZES = np.arange(1.0, 101)
_MEAN_FIELD = "The exact mean field at N = 50,000"


def _abundance_pmf(interaction: float) -> tuple[Floats, Floats]:
    """Fig. 2's abundances, and their probabilities for a species that is present."""
    pmf = mean_field.stationary_law(**_LARGE, pool_size=500, interaction=interaction)[1:]
    return np.arange(1.0, len(pmf) + 1), pmf / pmf.sum()


def _richness_curve(pool_size: int) -> Floats:
    chain = _LARGE | {"pool_size": pool_size}
    return np.array([mean_field.mean_richness(**chain, interaction=c) for c in _INTERACTIONS])


def _figures(runs: Evidence) -> Iterator[FigureBlock]:
    axes = panel("time steps", "mean richness")
    draw_richness(axes, runs["climb"], label="ours")
    axes.axhline(125, color="0.3", linestyle="--", linewidth=1, label="the paper's plateau")
    yield figure_block(axes, "Fig. 1: richness climbs from a single species.")

    axes = panel("abundance n", "probability", "xy")
    for interaction in (0.001, 0.01, 0.5):
        axes.plot(*_abundance_pmf(interaction), label=f"C* = {interaction}")
    axes.set(ylim=(1e-6, 1), xlim=(1, 1e4))
    yield figure_block(axes, "Fig. 2: the mean field's abundance distributions.")

    axes = panel("connectivity C*", "share of the pool present", "xy")
    for size in _POOLS:
        axes.plot(_INTERACTIONS, _richness_curve(size) / size, label=f"S = {size:,}")
    yield figure_block(axes, "Fig. 3: the mean field's richness against connectivity.")

    fit = measures.histogram_fit(runs["lifetimes"], "lifetime", NETWORK_LIFETIMES)
    axes = fit.plot(panel("", ""))
    axes.set_xlabel("lifetime, in steps")
    yield figure_block(axes, "Lifetimes, and the power law fitted from 1 to 100 steps.")


STUDY = Study("network", "Network model", "Solé, Alonso & McKane 1999.", [_figures])


@STUDY.claim("Fig. 1", "Stationary richness", paper="about 125")
def _richness(runs: Evidence) -> Iterator[Finding]:
    yield Finding("richness", mean(runs["quenched"].values("mean_richness")), near(125))


def _add_reading(reading: str, contest: str, pairing: str) -> None:
    @STUDY.claim("Fig. 1", f"The same, if {reading}", paper="about 125")
    def _(runs: Evidence) -> Iterator[Finding]:
        point = runs["readings"].where(contest=contest, pairing=pairing)
        yield Finding("richness", mean(point.values("mean_richness")), near(125))


_add_reading("only the first individual picked can win", "first", "directed")
_add_reading("links are symmetric", "both", "symmetric")
_add_reading("both of those hold", "first", "symmetric")


@STUDY.claim(
    "Eq. 9",
    "The mean field gives the richness when the matrix is redrawn at every encounter",
    paper="Eq. 9 at the parameters of Fig. 1",
    method="The annealed process is our addition; the mean field is exact for it alone.",
)
def _annealed(runs: Evidence) -> Iterator[Finding]:
    linked = mean_field.interaction_probability(0.5)
    expected = mean_field.mean_richness(**_FIGURE_1, interaction=linked)
    yield Finding("richness", mean(runs["annealed"].values("mean_richness")), near(expected, 0.01))


@STUDY.claim("Text", "The start is forgotten", paper="yes")
def _start(runs: Evidence) -> Iterator[Finding]:
    usual = mean(runs["quenched"].values("mean_richness")).value
    for start, label in [("single", "from one species"), ("uniform", "after ten times as long")]:
        richness = runs["starts"].where(start=start).values("mean_richness")
        yield Finding(f"richness {label}", mean(richness), near(usual))


@STUDY.claim(
    "Text",
    "Abundances fall as n^−γ",
    paper="γ = 1",
    method="Maximum likelihood for n from 1 to 30. The paper gives no range.",
)
def _abundances(runs: Evidence) -> Iterator[Finding]:
    quenched, annealed = runs["quenched"], runs["annealed"]
    yield Finding("γ", measures.tail_exponent(quenched, "abundance", NETWORK_ABUNDANCES), near(1))
    yield Finding("up to 100", measures.tail_exponent(quenched, "abundance", (1, 100)))
    yield Finding("annealed", measures.tail_exponent(annealed, "abundance", NETWORK_ABUNDANCES))


@STUDY.claim(
    "Text",
    "Lifetimes fall as T^−θ",
    paper="θ from 1 to 1.5",
    method="Maximum likelihood for T from 1 to 100 steps. The paper gives no range.",
)
def _lifetimes(runs: Evidence) -> Iterator[Finding]:
    theta = measures.tail_exponent(runs["lifetimes"], "lifetime", NETWORK_LIFETIMES)
    yield Finding("θ", theta, between(1, 1.5))


def _skewness(values: Floats, pmf: Floats) -> Estimate:
    centred = values - pmf @ values
    return Estimate(float(pmf @ centred**3 / (pmf @ centred**2) ** 1.5))


@STUDY.claim(
    "Fig. 2",
    "Abundances go from Gaussian to log-normal to a power law as connectivity rises",
    paper="at C = 0.001, 0.01 and 0.5",
    method=f"{_MEAN_FIELD}, S = 500 and μ = 0.001. We count a skewness within ±0.5 as "
    "bell-shaped, and a distribution with no hump as a power law. All three are in fact "
    "close to gamma distributions.",
)
def _shapes(_: Evidence) -> Iterator[Finding]:
    bell = between(-0.5, 0.5)
    yield Finding("skewness of n at 0.001", _skewness(*_abundance_pmf(0.001)), bell)
    sizes, pmf = _abundance_pmf(0.01)
    yield Finding("of ln n at 0.01", _skewness(np.log(sizes), pmf), bell)
    yield Finding("of n at 0.01", _skewness(sizes, pmf))
    sizes, pmf = _abundance_pmf(0.5)
    yield Finding("commonest n at 0.5", Estimate(sizes[pmf.argmax()]), exactly(1))


@STUDY.claim(
    "Fig. 2, Eq. 10",
    "At very low immigration the power law is pure",
    paper="γ = 1",
    method=f"{_MEAN_FIELD}, S = 500, μ = 1e-6 and C* = 0.1, for n from 1 to 100.",
)
def _pure_law(_: Evidence) -> Iterator[Finding]:
    exact = mean_field.stationary_law(**_PURE)[1:101]
    yield Finding("γ", Estimate(-log_slope(_SMALL_SIZES, exact)), near(1))
    ratios = mean_field.approximate_law(_SMALL_SIZES, **_PURE) / exact
    worst = Estimate(float(ratios[np.abs(ratios - 1).argmax()]))
    yield Finding("Eq. 10 divided by the exact value, at worst", worst, near(1))


@STUDY.claim(
    "Fig. 3",
    "Richness falls as C*^(ε − 1) for a large pool, and less steeply for a small one",
    paper="ε − 1 = −0.855",
    method=f"{_MEAN_FIELD} and μ = 0.001. Log-log slope over ten C* from 0.1 to 1.",
)
def _connectivity(_: Evidence) -> Iterator[Finding]:
    small, middle, large = (Estimate(log_slope(_INTERACTIONS, _richness_curve(s))) for s in _POOLS)
    yield Finding("slope at S = 50,000", large, near(-0.855))
    yield Finding("at 5000", middle, above(round(large.value, 3)))
    yield Finding("at 500", small, above(round(middle.value, 3)))


def _exact_richness() -> float:
    return mean_field.mean_richness(**_LARGE, pool_size=50_000, interaction=1.0)


_AT_FULL = f"{_MEAN_FIELD}, S = 50,000, μ = 0.001 and C* = 1."


@STUDY.claim("Eq. 12", "Richness is (N/ε) e^(−1/ε) C*^(ε − 1)", paper="345.7", method=_AT_FULL)
def _scaling(_: Evidence) -> Iterator[Finding]:
    formula = mean_field.scaling_richness(**_LARGE, interaction=1.0)
    yield Finding("richness", Estimate(_exact_richness()), near(formula))


@STUDY.claim("Eq. 3", "Richness is μN/C*", paper="50", method=_AT_FULL)
def _heuristic(_: Evidence) -> Iterator[Finding]:
    formula = _LARGE["immigration"] * _LARGE["individuals"]
    yield Finding("richness", Estimate(_exact_richness()), near(formula))
