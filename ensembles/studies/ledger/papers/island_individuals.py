"""The claims of Bastolla et al. 2001 about the individual-based model."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.estimates import Estimate, EstimateError, jackknife, mean, share_of
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import (
    Choice,
    Evidence,
    Finding,
    Study,
    above,
    at_least,
    below,
    between,
    near,
)
from ecosweep.studies.ledger.papers import island_findings as shared
from ecosweep.studies.ledger.papers.drawing import (
    draw_densities,
    draw_richness,
    draw_sweep,
    figure_block,
    panel,
)
from ecosweep.studies.measures import Range, exponent

STUDY = Study(
    "island_individuals",
    "Island individuals",
    "Bastolla, Lässig, Manrubia & Valleriani 2001: the individual-based model. The paper does not "
    "give an immigrant's energy, so we try a newborn's (20) and half of that needed to breed "
    f"(100). The figures show the first. {shared.SLOPE}",
)
_ENERGY = Choice("an immigrant's energy", {"20": 20, "100": 100})
_POOL = Choice("the pool", {"cascade": "cascade", "random": "random"})
_CURVES = ("triangles", "squares", "circles", "cascade")
_RATE = pl.col("immigration")
_AREA = pl.col("area")
_CHOSEN = "The order of a step's rules is partly ours, and was chosen with these exponents in view."
_TURNOVER_PLANTS = 4


@STUDY.claim(
    "Sec. IV",
    "A large random network collapses to very few species",
    method=f"The species left after 400,000 steps with no immigration. {shared.FEW} The paper "
    "gives no time. The run is long because plants that nothing eats are lost only by drift.",
    choices=[_ENERGY, Choice("the starting abundance", {"3": 3, "30": 30})],
)
def _full_start(runs: Evidence, energy: float, abundance: int) -> Iterator[Finding]:
    for pool in ("cascade", "random"):
        point = runs["full"].where(immigrant_energy=energy, initial_abundance=abundance, pool=pool)
        yield shared.survivors(f"{pool} pool", point)


def _draw_stop(runs: Evidence) -> FigureBlock:
    axes = panel("steps", "mean richness")
    for rate in (1, 10):
        point = runs["stop"].where(immigrant_energy=20, immigration=rate)
        draw_richness(axes, point, label=f"I = {rate}")
    axes.set(ylim=(0, None), xticks=[0, 60_000, 120_000])
    return figure_block(axes, "As Fig. 1, for individuals. Arrivals stop halfway through the run.")


@STUDY.claim(
    "Sec. IV",
    "Richness collapses when immigration stops",
    method=f"{shared.STOP} The paper says this of all its models, but plots only the others.",
    choices=[_ENERGY, Choice("immigration", {"1": 1, "10": 10})],
    figures=[_draw_stop],
)
def _stop(runs: Evidence, energy: float, rate: float) -> Iterator[Finding]:
    return shared.collapse(runs["stop"].where(immigrant_energy=energy, immigration=rate))


def _draw_turnover(runs: Evidence) -> FigureBlock:
    point = runs["turnover"].where(immigrant_energy=20, plant_capacity=100, immigration=0.01)
    stays = point.table("lifetimes").filter(replicate=0)
    axes = panel("steps", "species")
    for name, plant, colour in [("plants", True, "C2"), ("animals", False, "C1")]:
        own = stays.filter((pl.col("species") < _TURNOVER_PLANTS) == plant)
        axes.hlines(own["species"], own["arrival"], own["end"], colour, linewidth=5, label=name)
    axes.set(ylim=(-1, 19), yticks=[0, 7, 14])
    return figure_block(
        axes, "As Fig. 2: who is present in the first run, with 100 plants and I = 0.01."
    )


@STUDY.claim(
    "Fig. 2",
    "On an island with a pool of 15 species, one set of plants can wholly replace another",
    paper="one example, within 3000 steps",
    method="The share of runs that end with plants, none of whose species was present 3000 steps "
    "before. The figure's parameters are not given. We use a random pool with four plants.",
    choices=[
        _ENERGY,
        Choice("the island's capacity", {"100": 100, "1000": 1000}),
        Choice("immigration", {"0.01": 0.01, "0.1": 0.1}),
    ],
    figures=[_draw_turnover],
)
def _turnover(runs: Evidence, energy: float, capacity: int, rate: float) -> Iterator[Finding]:
    point = runs["turnover"].where(
        immigrant_energy=energy, plant_capacity=capacity, immigration=rate
    )
    species = pl.col("species")
    plant = species < _TURNOVER_PLANTS
    start = pl.max("end") - 3000
    before = species.filter(plant & (pl.col("arrival") <= start) & (pl.col("end") > start))
    after = species.filter(plant & pl.col("censored"))
    disjoint = before.append(after).n_unique() == before.len() + after.len()
    replaced = point.values(disjoint & (before.len() > 0) & (after.len() > 0), "lifetimes")
    yield Finding("share of runs", share_of(replaced), at_least(0.01))


def _draw_immigration(runs: Evidence) -> FigureBlock:
    axes = panel("immigration I", "mean richness", "xy")
    for name, marker in zip(_CURVES, "^so.", strict=True):
        curve = runs[name].where(immigrant_energy=20)
        draw_sweep(axes, curve, "immigration", fmt=f"{marker}-", label=name)
    return figure_block(axes, "Fig. 3. The three curves named by their symbols have random pools.")


@STUDY.claim(
    "Fig. 3",
    "At middling immigration, richness grows as I^a",
    paper="a ≈ 0.75",
    method="The curves are named as in the figure.",
    calibrated=_CHOSEN,
    choices=[_ENERGY, Choice("the fit range", {"0.01 to 1": (0.01, 1), "0.1 to 10": (0.1, 10)})],
    figures=[_draw_immigration],
)
def _immigration(runs: Evidence, energy: float, rates: Range) -> Iterator[Finding]:
    for name in _CURVES:
        curve = runs[name].where(_RATE.is_between(*rates), immigrant_energy=energy)
        yield Finding(name, exponent(curve, "immigration"), near(0.75))


@STUDY.claim(
    "Fig. 3",
    "Richness has a plateau at low immigration and another at high",
    method="The log-log slope over the first and the last decade of Table I's range of I, with a "
    "cascade pool. We count a slope below half of 0.75 as a plateau.",
    choices=[_ENERGY],
)
def _plateaus(runs: Evidence, energy: float) -> Iterator[Finding]:
    for name, decade in [("low", _RATE <= 0.01), ("high", _RATE >= 100)]:
        curve = runs["cascade"].where(decade, immigrant_energy=energy)
        yield Finding(f"slope at {name} I", exponent(curve, "immigration"), below(0.375))


@STUDY.claim(
    "Sec. II B",
    "With low dissipation and high immigration, nearly the whole pool is present",
    choices=[_ENERGY],
)
def _whole_pool(runs: Evidence, energy: float) -> Iterator[Finding]:
    point = runs["cascade"].where(immigrant_energy=energy, immigration=1000)
    share = mean(point.values("mean_richness") / 1000).within(0, 1)
    yield Finding("share of the pool at I = 1000", share, at_least(0.9))


@STUDY.claim(
    "Sec. II B",
    "When dissipation is close to the growth of plants, few species are present",
    method="Plants gain 10 per step, and we ask that richness at least halves. The paper names no "
    "pool or immigration, but its next sentence is about a high one.",
    choices=[_ENERGY, _POOL, Choice("immigration", {"1": 1, "100": 100})],
)
def _dissipation(runs: Evidence, energy: float, pool: str, rate: float) -> Iterator[Finding]:
    pair = runs["dissipation"].where(immigrant_energy=energy, pool=pool, immigration=rate)
    low, high = pair.values("mean_richness").T
    yield Finding("richness at d = 9 over that at d = 1", mean(high / low).within(0), below(0.5))


def _draw_area(runs: Evidence) -> FigureBlock:
    axes = panel("area", "mean richness", "xy")
    for size in (300, 1000):
        curve = runs["area"].where(immigrant_energy=20, pool_size=size)
        draw_sweep(axes, curve, "area", label=f"cascade of {size}")
    draw_sweep(axes, runs["area_random"].where(immigrant_energy=20), "area", label="random, 1000")
    return figure_block(axes, "Fig. 6: species-area curves, which bend as the pool runs out.")


def _area_exponent(runs: Evidence, energy: float, pool_size: int) -> Estimate:
    curve = runs["area"].where(immigrant_energy=energy, pool_size=pool_size)
    areas = curve.axis("area")[curve.values("mean_richness").mean(axis=0) < pool_size / 2]
    if len(areas) < 2:
        raise EstimateError("Fewer than two islands hold under half of the pool.")
    return exponent(curve.where(_AREA.le(areas.max())), "area")


@STUDY.claim(
    "Fig. 6",
    "Richness grows with area as a power law",
    paper="z from 0.6 to 0.8",
    method="The pool is a cascade of 1000 species. The paper's line leaves out the bend towards "
    "the ceiling, so we fit the islands that hold under half of the pool.",
    calibrated=_CHOSEN,
    choices=[_ENERGY],
    figures=[_draw_area],
)
def _area(runs: Evidence, energy: float) -> Iterator[Finding]:
    yield Finding("z", _area_exponent(runs, energy, 1000), between(0.6, 0.8))


@STUDY.claim(
    "Fig. 6",
    "A larger pool raises the curve's ceiling, and leaves its exponent unchanged",
    method="The pool goes from 300 species to 1000, and each curve is fitted below its bend.",
    choices=[_ENERGY],
)
def _pool_size(runs: Evidence, energy: float) -> Iterator[Finding]:
    pools = [runs["area"].where(immigrant_energy=energy, pool_size=size) for size in (300, 1000)]
    small, large = (mean(pool.values("mean_richness")[:, -1]) for pool in pools)
    yield Finding("species gained on the largest island", large - small, above(0))
    small, large = (_area_exponent(runs, energy, size) for size in (300, 1000))
    yield Finding("change in z", large - small, between(-0.05, 0.05))


@STUDY.claim(
    "Fig. 6",
    "A random pool gives slightly fewer species than a cascade",
    method="The ratio of their richness, averaged over the areas. We read 'slightly' as by under "
    "a quarter. The random pool has the 100 plants of Fig. 3.",
    choices=[_ENERGY],
)
def _pool_kind(runs: Evidence, energy: float) -> Iterator[Finding]:
    random = runs["area_random"].where(immigrant_energy=energy).values("mean_richness")
    cascade = runs["area"].where(immigrant_energy=energy, pool_size=1000).values("mean_richness")
    yield Finding("ratio", mean(random / cascade), between(0.75, 1))


def _draw_abundances(runs: Evidence) -> FigureBlock:
    axes = panel("individuals", "density", "xy")
    sweep = runs["cascade"].where(immigrant_energy=20)
    draw_densities(axes, sweep, "abundance", "I", immigration=(0.01, 1, 100))
    return figure_block(axes, "Fig. 8: the distribution of abundances, with a cascade pool.")


def _cut_off_exponent(point: Ensemble, least: int) -> Estimate:
    """ξ of p(N) ∝ N^−ξ exp(−N/N₀), from the bins that begin at `least` or above."""
    table = point.table("abundance_histogram").filter(pl.col("low") >= least, pl.col("count") > 0)
    edges, place = np.unique(table.select("low", "high").to_numpy(), axis=0, return_inverse=True)
    counts = np.zeros((point.replicates, len(edges)))
    counts[table["replicate"].to_numpy(), place.ravel()] = table["count"].to_numpy()
    low, high = edges.T
    centre = np.sqrt(low * (high - 1))
    terms = np.column_stack([np.ones(len(centre)), -np.log(centre), -centre])

    def fit(means: Floats) -> float:
        seen = means > 1e-9
        weights = np.sqrt(means[seen])  # the log of a count has a variance of 1 over the count
        logs = np.log(means[seen] / (high - low)[seen])
        return float(np.linalg.lstsq(terms[seen] * weights[:, None], logs * weights)[0][1])

    return jackknife(fit, counts)


@STUDY.claim(
    "Fig. 8",
    "The distribution of abundances is a power law at slow, middling and fast immigration",
    paper="an exponent ξ ≈ 1, between an initial fall and an exponential cut-off",
    method="We fit N^−ξ exp(−N/N₀) to logarithmic bins by weighted least squares, with a cascade "
    "pool. The paper does not say where the initial fall, of starving immigrants, ends.",
    calibrated=_CHOSEN,
    choices=[_ENERGY, Choice("the least abundance fitted", {"3": 3, "10": 10})],
    figures=[_draw_abundances],
)
def _abundances(runs: Evidence, energy: float, least: int) -> Iterator[Finding]:
    for rate in (0.01, 1, 100):
        point = runs["cascade"].where(immigrant_energy=energy, immigration=rate)
        yield Finding(f"ξ at I = {rate}", _cut_off_exponent(point, least), near(1))


@STUDY.claim(
    "Fig. 8",
    "Faster immigration makes the commonest species less abundant",
    method="The abundance of the commonest species at the end of a run.",
    choices=[_ENERGY],
)
def _cutoff(runs: Evidence, energy: float) -> Iterator[Finding]:
    points = (runs["cascade"].where(immigrant_energy=energy, immigration=i) for i in (0.01, 100))
    slow, fast = (point.values(pl.max("abundance"), "species") for point in points)
    yield Finding("change from I = 0.01 to 100", mean(fast - slow), below(0))


def _draw_capacity(runs: Evidence) -> FigureBlock:
    axes = panel("plant capacity", "mean richness", "x")
    for rate in (0.1, 1):
        sweep = runs["capacity"].where(immigrant_energy=20, immigration=rate)
        draw_sweep(axes, sweep, "plant_capacity", label=f"I = {rate}")
    return figure_block(axes, "Eq. 13: richness against the resource.")


@STUDY.claim(
    "Eq. 13",
    "Richness is linear in the logarithm of the resource",
    method="The capacity for plants covers the range of Table I. The paper names no immigration.",
    choices=[_ENERGY, Choice("immigration", {"0.1": 0.1, "1": 1})],
    figures=[_draw_capacity],
)
def _resources(runs: Evidence, energy: float, rate: float) -> Iterator[Finding]:
    sweep = runs["capacity"].where(immigrant_energy=energy, immigration=rate)
    return shared.logarithmic_increase(sweep, "plant_capacity")
