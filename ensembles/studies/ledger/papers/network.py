"""The claims of Solé, Alonso & McKane 1999, about its model and about its mean field."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.analysis.common.arrays import Floats
from ecosweep.kernels.network import mean_field
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies import measures
from ecosweep.studies.estimates import Estimate, jackknife, log_slope, mean, r_squared
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import (
    Choice,
    Evidence,
    Finding,
    Study,
    below,
    between,
    near,
    straightness,
)
from ecosweep.studies.ledger.papers.drawing import (
    draw_densities,
    draw_richness,
    draw_sweep,
    figure_block,
    panel,
)
from ecosweep.studies.measures import Range

STUDY = Study(
    "network",
    "Network model",
    "Solé, Alonso & McKane 1999. Its Fig. 2 and its formulas for richness come from a mean-field "
    "theory, so we test them on that theory's exact solution, Eq. 9. The other claims are tested "
    "on simulations with a fixed matrix.",
)
_CONTEST = Choice("who can win", {"either": "both", "the first picked": "first"})
_PAIRING = Choice("the links", {"directed": "directed", "symmetric": "symmetric"})
_POOL = Choice("the size of the pool", {"N/10": 500, "N": 5000})
_FIGURE_1: dict[str, Any] = {"individuals": 5000, "pool_size": 300, "immigration": 0.005}
_FIGURE_2: dict[str, Any] = {"individuals": 50_000, "pool_size": 500}
_SWEPT: dict[str, Any] = {"individuals": 5000, "immigration": 1e-3}
_CONNECTANCES = (0.01, 0.1, 0.5, 1)
_SWEEP = "N = 5000 and μ = 0.001, with C* from 0.1 to 1."


def _draw_climb(runs: Evidence) -> FigureBlock:
    axes = panel("time steps", "mean richness")
    draw_richness(axes, runs["climb"], label="ours")
    axes.axhline(125, color="0.3", linestyle="--", linewidth=1, label="the paper's plateau")
    return figure_block(axes, "Fig. 1, with directed links and either individual able to win.")


@STUDY.claim(
    "Fig. 1",
    "Richness settles at about 125 species",
    choices=[_CONTEST, _PAIRING],
    figures=[_draw_climb],
)
def _richness(runs: Evidence, contest: str, pairing: str) -> Iterator[Finding]:
    point = runs["readings"].where(contest=contest, pairing=pairing)
    yield Finding("richness", mean(point.values("mean_richness")), near(125))


@STUDY.claim(
    "Text",
    "The final richness does not depend on the start",
    method="Richness from a single species, over that from a random mixture, run for longer.",
)
def _start(runs: Evidence) -> Iterator[Finding]:
    ratio = jackknife(lambda means: means[0] / means[1], runs["starts"].values("mean_richness"))
    yield Finding("ratio", ratio, near(1))


@STUDY.claim(
    "Text",
    "The distribution of abundances is a power law",
    paper="an exponent γ = 1",
    method="Maximum likelihood, at the parameters of Fig. 1.",
    choices=[_CONTEST, _PAIRING, Choice("the fit range", {"1 to 30": 30, "1 to 100": 100})],
)
def _abundances(runs: Evidence, contest: str, pairing: str, top: int) -> Iterator[Finding]:
    point = runs["readings"].where(contest=contest, pairing=pairing)
    yield Finding("γ", measures.tail_exponent(point, "abundance", (1, top)), near(1))


def _abundance_shares(point: Ensemble) -> Floats:
    """By replicate: the probability that a species of the pool has 0, 1, 2 and more individuals."""
    table = point.table("abundance_histogram")
    sizes = table["low"].to_numpy()
    counts = np.zeros((point.replicates, max(sizes.max(), 100) + 1))
    counts[table["replicate"].to_numpy(), sizes] = table["count"].to_numpy()
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


@STUDY.claim(
    "Eq. 10",
    "The mean field's distribution of abundances agrees with simulations",
    method="The simulated probability of n individuals over that of Eq. 10, at the parameters of "
    "Fig. 1. We allow a factor of 1.5, which is hard to see on logarithmic axes.",
    choices=[_CONTEST, _PAIRING],
)
def _mean_field(runs: Evidence, contest: Any, pairing: Any) -> Iterator[Finding]:
    shares = _abundance_shares(runs["readings"].where(contest=contest, pairing=pairing))
    linked = mean_field.interaction_probability(0.5, contest=contest, pairing=pairing)
    for size in (1, 10, 100):
        expected = mean_field.approximate_law(size, **_FIGURE_1, interaction=linked)
        yield Finding(f"ratio at n = {size}", mean(shares[:, size] / expected), between(0.67, 1.5))


def _draw_lifetimes(runs: Evidence) -> FigureBlock:
    axes = panel("lifetime, in steps", "density", "xy")
    sweep = runs["lifetimes"].where(contest="both", immigration=0.005)
    draw_densities(axes, sweep, "lifetime", "C", connectance=_CONNECTANCES)
    axes.set_xlim(left=0.1)
    return figure_block(axes, "Lifetimes at μ = 0.005, with either individual able to win.")


@STUDY.claim(
    "Text",
    "Lifetimes follow a power law whose exponent falls as interactions grow",
    paper="θ = 3/2 at low connectance, and 1 where interactions dominate",
    method="Maximum likelihood, with N and S as in Fig. 1 and directed links. The paper gives no "
    "fit range. An individual's contests are 1/C* steps apart, and the power law can begin only "
    "then, so we try a range in that unit too.",
    choices=[
        _CONTEST,
        Choice("immigration", {"0.005": 0.005, "0.0005": 0.0005}),
        Choice(
            "the fit range", {"1 to 100": (1, 100), "10 to 1000": (10, 1000), "1/C* to 30/C*": None}
        ),
    ],
    figures=[_draw_lifetimes],
)
def _lifetimes(runs: Evidence, contest: Any, rate: float, steps: Range | None) -> Iterator[Finding]:
    thetas = []
    for connectance in (_CONNECTANCES[0], _CONNECTANCES[-1]):
        point = runs["lifetimes"].where(contest=contest, immigration=rate, connectance=connectance)
        wait = 1 / mean_field.interaction_probability(connectance, contest=contest)
        thetas.append(measures.tail_exponent(point, "lifetime", steps or (wait, 30 * wait)))
        yield Finding(f"θ at C = {connectance}", thetas[-1])
    yield Finding("change", thetas[-1] - thetas[0], below(0))


def _law_of_figure_2(linked: float, immigration: float = 1e-3) -> Floats:
    """Eq. 9, for a species that is present: the probabilities of 1, 2 and more individuals."""
    pmf = mean_field.stationary_law(**_FIGURE_2, immigration=immigration, interaction=linked)[1:]
    return np.asarray(pmf / pmf.sum())


def _skewness(values: Floats, pmf: Floats) -> Estimate:
    centred = values - pmf @ values
    return Estimate(float(pmf @ centred**3 / (pmf @ centred**2) ** 1.5))


def _draw_shapes(_: Evidence) -> FigureBlock:
    axes = panel("abundance n", "probability", "xy")
    sizes = np.unique(np.geomspace(1, 10_000, 300).astype(int))
    for linked, rate in [(0.001, 1e-3), (0.01, 1e-3), (0.5, 1e-3), (0.1, 1e-6)]:
        pmf = _law_of_figure_2(linked, rate)
        axes.plot(sizes, pmf[sizes - 1], linewidth=1, label=f"C* = {linked}, μ = {rate:g}")
    axes.set(ylim=(1e-6, 1), xlim=(1, 1e4))
    return figure_block(axes, "Fig. 2, from the mean field.")


@STUDY.claim(
    "Fig. 2",
    "As connectance rises, abundances go from Gaussian to log-normal to a power law",
    method="Eq. 9 with N = 50,000, S = 500 and μ = 0.001. We count a skewness within ±0.5 as "
    "bell-shaped. The power law is the figure's curve at μ = 10⁻⁶ and C* = 0.1. With a fixed "
    "matrix and few links, simulated abundances have several peaks instead of one.",
    figures=[_draw_shapes],
)
def _shapes(_: Evidence) -> Iterator[Finding]:
    sparse, middling = _law_of_figure_2(0.001), _law_of_figure_2(0.01)
    sizes = np.arange(1.0, len(sparse) + 1)
    bell = between(-0.5, 0.5)
    yield Finding("skewness of n at C* = 0.001", _skewness(sizes, sparse), bell)
    yield Finding("skewness of ln n at C* = 0.01", _skewness(np.log(sizes), middling), bell)
    fall = -log_slope(sizes[:1000], _law_of_figure_2(0.1, 1e-6)[:1000])
    yield Finding("exponent from n = 1 to 1000", Estimate(fall), near(1))


def _draw_connectance(runs: Evidence) -> FigureBlock:
    axes = panel("connectance C*", "mean richness", "xy")
    linked = np.geomspace(0.1, 1, 10)
    for size in _POOL.options.values():
        curve = runs["connectance"].where(contest="both", pool_size=size)
        draw_sweep(axes, curve, "connectance", label=f"S = {size}")
    formula = [mean_field.scaling_richness(**_SWEPT, interaction=c) for c in linked]
    axes.plot(linked, formula, "--", color="0.3", linewidth=1, label="Eq. 12")
    return figure_block(axes, "As Fig. 3, simulated with either individual able to win.")


@STUDY.claim(
    "Abstract",
    "Richness falls with connectance as the power law seen in real ecosystems",
    paper="an exponent from −1 to −1/2",
    method=f"The log-log line at {_SWEEP}",
    choices=[_CONTEST, _POOL],
    figures=[_draw_connectance],
)
def _connectance(runs: Evidence, contest: str, size: int) -> Iterator[Finding]:
    curve = runs["connectance"].where(contest=contest, pool_size=size)
    logs = np.log(curve.axis("connectance"))
    richness = curve.values("mean_richness")
    yield Finding("exponent", measures.exponent(curve, "connectance"), between(-1, -0.5))
    yield straightness(jackknife(lambda s: r_squared(logs, np.log(s)), richness))


@STUDY.claim(
    "Fig. 3",
    "That fall is steeper for a larger pool",
    method=_SWEEP,
    choices=[_CONTEST],
)
def _pool(runs: Evidence, contest: str) -> Iterator[Finding]:
    curves = (runs["connectance"].where(contest=contest, pool_size=n) for n in (500, 5000))
    small, large = (measures.exponent(curve, "connectance") for curve in curves)
    yield Finding("change in the exponent from S = 500 to 5000", large - small, below(0))


def _exact_richness(rate: float, linked: float) -> float:
    """The mean field's, for a pool as large as the community and five immigrants a step."""
    size = round(5 / rate)
    return mean_field.mean_richness(
        individuals=size, pool_size=size, immigration=rate, interaction=linked
    )


@STUDY.claim(
    "Eq. 12",
    "For a large pool, richness is (N/ε) e^(−1/ε) C*^(ε − 1)",
    paper="ε = 1 / ln(1/μ), and C* must not be too small: at least 0.1 for μ = 10⁻⁵",
    method="The mean field, with S = N = 5/μ and C* from 0.1 to 1. We try the paper's example, and "
    "the rate of its Fig. 3. At that rate we also show simulations, where either individual wins.",
    choices=[Choice("immigration", {"10⁻³": 1e-3, "10⁻⁵": 1e-5})],
)
def _formula(runs: Evidence, rate: float) -> Iterator[Finding]:
    simulated = runs["connectance"].where(contest="both", pool_size=5000)
    linked = simulated.axis("connectance")
    chain: dict[str, Any] = {"individuals": round(5 / rate), "immigration": rate}
    formula = np.array([mean_field.scaling_richness(**chain, interaction=c) for c in linked])
    exact = np.array([_exact_richness(rate, c) for c in linked])
    power = log_slope(linked, formula)
    yield Finding("richness over Eq. 12's, at C* = 1", Estimate(exact[-1] / formula[-1]), near(1))
    yield Finding("exponent over Eq. 12's", Estimate(log_slope(linked, exact) / power), near(1))
    if rate == _SWEPT["immigration"]:
        richness = simulated.values("mean_richness")
        yield Finding("simulated richness over it", mean(richness[:, -1] / formula[-1]))
        ratio = jackknife(lambda means: log_slope(linked, means) / power, richness)
        yield Finding("simulated exponent over it", ratio)


@STUDY.claim(
    "Eq. 3",
    "As immigration tends to 0, richness is μN/C*",
    method="The mean field's richness over μN/C*, at C* = 1 and S = N = 5/μ. The paper's own "
    "Eq. 12 has the further factor of ln(1/μ). It agrees that richness comes to vary as 1/C*.",
    choices=[Choice("immigration", {"10⁻³": 1e-3, "10⁻⁶": 1e-6})],
)
def _heuristic(_: Evidence, rate: float) -> Iterator[Finding]:
    yield Finding("ratio", Estimate(_exact_richness(rate, 1.0) / 5), near(1))
