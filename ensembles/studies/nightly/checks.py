"""What is measured each night. Names are kept in baselines and histories, so they never change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from ecosweep.analysis.area.sar import fit_sar
from ecosweep.analysis.pooled.part import Part
from ecosweep.studies import measures
from ecosweep.studies.estimates import RESAMPLES, Estimate, fitted, mean
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.measures import LATE, exponent, tail_exponent

Measure = Callable[[Ensemble], Estimate]

_TREATMENTS = {
    "competition": (False, False, False),
    "catastrophes": (False, True, False),
    "noise": (True, False, False),
    "both": (True, True, False),
    "dispersal": (True, True, True),
}


@dataclass(frozen=True)
class Check:
    name: str
    """The model's name, a full stop, and the quantity's."""
    experiment: str
    meaning: str
    measure: Measure
    expected: float | None = None
    """A value known in advance. The baseline then gives only the spread, and cannot move it."""

    @property
    def model(self) -> str:
        return self.name.partition(".")[0]


def _mean(output: str | pl.Expr, table: str | None = None, **point: float) -> Measure:
    return lambda ensemble: mean(ensemble.where(**point).values(output, table))


def _exponent(swept: str) -> Measure:
    return lambda ensemble: exponent(ensemble, swept)


def _tail(of: str, within: measures.Range, **point: float) -> Measure:
    return lambda ensemble: tail_exponent(ensemble.where(**point), of, within)


@lru_cache(maxsize=1)
def _second_level(ensemble: Ensemble) -> Part:
    return measures.pooled_abundances(measures.late_species(ensemble).filter(level=2)).part()


def _shape(ensemble: Ensemble) -> Estimate:
    return measures.shape(_second_level(ensemble))


def _tail_slope(tail: str) -> Measure:
    return lambda ensemble: measures.tail_slope(_second_level(ensemble), tail)


def _engine_difference(output: str | pl.Expr, table: str | None = None) -> Measure:
    def measure(ensemble: Ensemble) -> Estimate:
        fast, sparse = (ensemble.where(engine=e).values(output, table) for e in ("fast", "sparse"))
        return mean(fast - sparse)

    return measure


def _predator_share(abundance: pl.Expr) -> pl.Expr:
    return (abundance * (pl.col("level") > 1)).sum() / abundance.sum()


def _webworld() -> Iterator[Check]:
    late = pl.col("abundance") * LATE
    summed = late.sum() / pl.col("time").filter(LATE).n_unique()
    predators = "share of individuals above level 1"
    for name, meaning, measure in [
        ("mean_richness", "mean richness", _mean("mean_richness")),
        ("shape", "power-law-normal ν at level 2", _shape),
        ("low_tail", "low tail slope at level 2", _tail_slope("low")),
        ("high_tail", "high tail slope at level 2", _tail_slope("high")),
        ("total_abundance", "total abundance", _mean(summed, "snapshots")),
        ("predator_share", predators, _mean(_predator_share(late), "snapshots")),
        ("mean_height", "mean trophic height", _mean("mean_height")),
        ("establishments", "mutants that survived", _mean("establishments")),
    ]:
        yield Check(f"webworld.{name}", "webworld_growth", meaning, measure)
    final_share = _predator_share(pl.col("abundance"))
    for name, meaning, measure in [
        ("mean_richness", "mean richness", _engine_difference("mean_richness")),
        ("total_abundance", "total abundance", _engine_difference("total_abundance")),
        ("predator_share", predators, _engine_difference(final_share, "species")),
    ]:
        difference = f"{meaning}, fast minus sparse"
        yield Check(f"webworld.engines_{name}", "webworld_engines", difference, measure, 0.0)


def _island_web() -> Iterator[Check]:
    for name, meaning, measure in [
        ("immigration_exponent", "a in S ∝ I^a", _exponent("immigration")),
        (
            "abundance_exponent",
            "ξ at I = 30, for N/N_c from 10 to 1000",
            _tail("abundance", measures.ISLAND_BIOMASSES, immigration=30),
        ),
        (
            "lifetime_exponent",
            "η at I = 30, for lifetimes from 5 to 158",
            _tail("lifetime", measures.ISLAND_LIFETIMES, immigration=30),
        ),
        ("mean_richness", "mean richness over the sweep", _mean("mean_richness")),
        ("mean_total_abundance", "total biomass over the sweep", _mean("mean_total_abundance")),
        ("links_per_species", "links per species over the sweep", _mean("links_per_species")),
    ]:
        yield Check(f"island_web.{name}", "island_web_immigration", meaning, measure)
    z = _exponent("area")
    yield Check("island_web.area_exponent", "island_web_area", "z in S ∝ A^z", z)


def _island_individuals() -> Iterator[Check]:
    animals = pl.col("animals").filter(LATE).mean()
    for name, meaning, measure in [
        ("area_exponent", "z in S ∝ A^z", _exponent("area")),
        ("mean_richness", "mean richness over the sweep", _mean("mean_richness")),
        ("animals", "animals over the sweep", _mean(animals, "series")),
    ]:
        yield Check(f"island_individuals.{name}", "island_individuals_area", meaning, measure)
    yield Check(
        "island_individuals.mortal_richness",
        "island_individuals_mortal",
        "mean richness when chance deaths are common",
        _mean("mean_richness"),
    )


def _network() -> Iterator[Check]:
    gamma = _tail("abundance", measures.NETWORK_ABUNDANCES)
    theta = _tail("lifetime", measures.NETWORK_LIFETIMES)
    for name, meaning, measure in [
        ("mean_richness", "mean richness", _mean("mean_richness")),
        ("abundance_exponent", "γ, for n from 1 to 30", gamma),
        ("lifetime_exponent", "θ, for lifetimes from 1 to 100", theta),
    ]:
        yield Check(f"network.{name}", "network_stationary", meaning, measure)


def _curve_slope(curve: str) -> Measure:
    def measure(ensemble: Ensemble) -> Estimate:
        fits = fit_sar(
            measures.settled_islands(ensemble),
            area="area",
            richness="richness",
            models=[curve],
            groups="replicate",
            resamples=RESAMPLES,
        )
        return fitted(fits[curve], "z", ensemble.replicates)

    return measure


def _area_glv() -> Iterator[Check]:
    for name, system, meaning, measure in [
        ("semi_log_slope", "closed", "b in S = a + b ln A", _curve_slope("loga")),
        ("closed_richness", "closed", "richness without immigration", _mean("mean_richness")),
        ("area_exponent", "open", "z in S = c A^z", _curve_slope("power")),
        ("open_richness", "open", "richness with immigration", _mean("mean_richness")),
    ]:
        yield Check(f"area_glv.{name}", f"area_glv_{system}", meaning, measure)


def _shalom() -> Iterator[Check]:
    for name, switches in _TREATMENTS.items():
        point = dict(zip(("demographic_noise", "catastrophes", "dispersal"), switches, strict=True))
        # Where all patches hold the same species, a patch's richness would add nothing.
        alike = name in ("competition", "dispersal")
        second = "total_abundance" if alike else "mean_patch_richness"
        for output in ("richness", second):
            meaning = f"{output.replace('_', ' ')}, treatment “{name}”"
            measure = _mean(output, None, **point)
            yield Check(f"shalom.{name}_{output}", "shalom_treatments", meaning, measure)


def _neutral() -> Iterator[Check]:
    """The expected values are exact, for the J, θ and m of the experiment."""
    size, theta, abundance = 10_000, 50, pl.col("abundance")
    dispersal = 0.01 * (size - 1) / 0.99
    ancestors, richness = (sum(x / (x + j) for j in range(size)) for x in (dispersal, theta))
    alike = (abundance * (abundance - 1)).sum() / (size * (size - 1))
    for name, meaning, measure, expected in [
        ("richness", "richness at m = 0.01", _mean("richness", immigration=0.01), None),
        ("ancestors", "ancestors at m = 0.01", _mean("ancestors", immigration=0.01), ancestors),
        (
            "simpson",
            "chance that two individuals are of one species, at m = 0.01",
            _mean(alike, "species", immigration=0.01),
            (1 + dispersal / (theta + 1)) / (dispersal + 1),
        ),
        ("ewens_richness", "richness at m = 1", _mean("richness", immigration=1), richness),
    ]:
        yield Check(f"neutral.{name}", "neutral_immigration", meaning, measure, expected)


CHECKS = (
    *_webworld(),
    *_island_web(),
    *_island_individuals(),
    *_network(),
    *_area_glv(),
    *_shalom(),
    *_neutral(),
)
MODELS = tuple(dict.fromkeys(check.model for check in CHECKS))
