"""The claims of Solé, Alonso & McKane 1999, tried on its model and not on its mean field."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.analysis.common.arrays import Floats
from ecosweep.kernels.network import mean_field
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies import measures
from ecosweep.studies.estimates import Estimate, jackknife, mean, r_squared
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import (
    Choice,
    Evidence,
    Finding,
    Study,
    above,
    below,
    between,
    near,
    straight,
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
    "Solé, Alonso & McKane 1999. Its Figs. 2 and 3 are drawn from a mean-field theory. We test "
    "what they are said to show on simulations of the model itself, with a fixed matrix.",
)
_CONTEST = Choice("who can win", {"either": "both", "the first picked": "first"})
_PAIRING = Choice("the links", {"directed": "directed", "symmetric": "symmetric"})
_POOL = Choice("the size of the pool", {"N/10": 500, "N": 5000})
_FIGURE_1: dict[str, Any] = {"individuals": 5000, "pool_size": 300, "immigration": 0.005}
_FIGURE_2: dict[str, Any] = {"individuals": 50_000, "pool_size": 500, "immigration": 1e-3}
_FIGURE_3: dict[str, Any] = {"individuals": 5000, "immigration": 1e-3}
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
    method="Maximum likelihood, with N and S as in Fig. 1 and directed links.",
    choices=[
        _CONTEST,
        Choice("immigration", {"0.005": 0.005, "0.0005": 0.0005}),
        Choice("the fit range", {"1 to 100": (1, 100), "10 to 1000": (10, 1000)}),
    ],
    figures=[_draw_lifetimes],
)
def _lifetimes(runs: Evidence, contest: str, rate: float, within: Range) -> Iterator[Finding]:
    sweep = runs["lifetimes"].where(contest=contest, immigration=rate)
    thetas = [
        measures.tail_exponent(sweep.where(connectance=connectance), "lifetime", within)
        for connectance in _CONNECTANCES
    ]
    for connectance, theta in zip(_CONNECTANCES, thetas, strict=True):
        yield Finding(f"θ at C = {connectance}", theta)
    yield Finding("change", thetas[-1] - thetas[0], below(0))


def _skewness(shares: Floats, *, log: bool = False) -> Estimate:
    """Of the abundance of a species that is present, or of its logarithm."""
    sizes = np.arange(1.0, shares.shape[1])
    values = np.log(sizes) if log else sizes

    def skewness(pooled: Floats) -> float:
        pmf = pooled / pooled.sum()
        centred = values - pmf @ values
        return float(pmf @ centred**3 / (pmf @ centred**2) ** 1.5)

    return jackknife(skewness, shares[:, 1:])


def _draw_shapes(runs: Evidence) -> FigureBlock:
    axes = panel("abundance n", "probability", "xy")
    sweep = runs["shapes"].where(pairing="symmetric")
    connectances = sweep.axis("connectance")
    draw_densities(axes, sweep, "abundance", "C*", connectance=connectances)
    for number, connectance in enumerate(connectances):
        pmf = mean_field.stationary_law(**_FIGURE_2, interaction=connectance)[1:10_000]
        axes.plot(np.arange(1, 10_000), pmf / pmf.sum(), "--", color=f"C{number}", linewidth=0.8)
    axes.set(ylim=(1e-6, 1), xlim=(1, 1e4))
    return figure_block(axes, "Fig. 2, simulated. Dashed lines are the paper's mean field.")


@STUDY.claim(
    "Fig. 2",
    "As connectance rises, abundances go from Gaussian to log-normal to a power law",
    method="N = 50,000, S = 500 and μ = 0.001, and either individual can win. We count a skewness "
    "within ±0.5 as bell-shaped, and a distribution that falls from n = 1 as a power law. The "
    "figure's curve at μ = 10⁻⁶ would take too long to simulate.",
    choices=[_PAIRING],
    figures=[_draw_shapes],
)
def _shapes(runs: Evidence, pairing: str) -> Iterator[Finding]:
    points = (runs["shapes"].where(pairing=pairing, connectance=c) for c in (0.001, 0.01, 0.5))
    sparse, middling, dense = map(_abundance_shares, points)
    bell = between(-0.5, 0.5)
    yield Finding("skewness of n at C = 0.001", _skewness(sparse), bell)
    yield Finding("skewness of ln n at C = 0.01", _skewness(middling, log=True), bell)
    fall = jackknife(lambda pooled: pooled[1] / pooled[10], dense)
    yield Finding("P(1) over P(10) at C = 0.5", fall, above(1))


def _draw_connectance(runs: Evidence) -> FigureBlock:
    axes = panel("connectance C*", "mean richness", "xy")
    linked = np.geomspace(0.1, 1, 10)
    for size in _POOL.options.values():
        curve = runs["connectance"].where(contest="both", pool_size=size)
        draw_sweep(axes, curve, "connectance", label=f"S = {size}")
    formula = [mean_field.scaling_richness(**_FIGURE_3, interaction=c) for c in linked]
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
    yield Finding("R²", jackknife(lambda s: r_squared(logs, np.log(s)), richness), straight())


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


@STUDY.claim(
    "Eq. 12",
    "For a large pool, richness is (N/ε) e^(−1/ε) C*^(ε − 1)",
    paper="34.6 species at C* = 1, and an exponent of −0.855, at these parameters",
    method=f"S = {_SWEEP}",
    choices=[_CONTEST],
)
def _formula(runs: Evidence, contest: str) -> Iterator[Finding]:
    curve = runs["connectance"].where(contest=contest, pool_size=5000)
    expected = mean_field.scaling_richness(**_FIGURE_3, interaction=1.0)
    yield Finding("richness", mean(curve.values("mean_richness")[:, -1]), near(expected))
    yield Finding("exponent", measures.exponent(curve, "connectance"), near(-0.855))


@STUDY.claim(
    "Eq. 3",
    "At low immigration, richness is μN/C*",
    paper="5 species at C* = 1, at these parameters",
    method="S = N = 5000 and μ = 0.001. The paper's own Eq. 12 is larger by a factor of about "
    "ln(1/μ), which grows as μ falls.",
    choices=[_CONTEST],
)
def _heuristic(runs: Evidence, contest: str) -> Iterator[Finding]:
    point = runs["connectance"].where(contest=contest, pool_size=5000, connectance=1)
    yield Finding("richness", mean(point.values("mean_richness")), near(5))
