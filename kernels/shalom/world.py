"""Put a design and a user's tables together into one checked world."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ecosweep.kernels import Array
from ecosweep.kernels.shalom.designs import DESIGNS
from ecosweep.kernels.shalom.food import Food, read_food
from ecosweep.kernels.shalom.parameters import ShalomParameters
from ecosweep.kernels.shalom.patches import Patches, find_patches, read_grid
from ecosweep.kernels.shalom.traits import (
    Habitats,
    Species,
    read_habitats,
    read_matches,
    read_species,
)

MAX_POPULATION_ROWS = 10_000_000
"""Of one table of one realisation, which is held in memory whole."""


@dataclass(frozen=True)
class World:
    habitats: Habitats
    species: Species
    patches: Patches
    food: Food
    area: Array
    supply: Array
    """By patch, in kcal per year."""
    fertility: Array
    """By habitat and species: b·m, which is 0 where there is nothing that it can eat."""

    def capacity(self) -> Array:
        """By patch and species: the abundance at which it would settle there alone."""
        turnover = (self.fertility + self.species.death) * self.food.own_demand()
        surplus = self.fertility - self.species.death
        per_supply = np.divide(surplus, turnover, out=np.zeros(surplus.shape), where=surplus > 0)
        capacity: Array = per_supply[self.patches.habitat] * self.supply[:, None]
        return capacity

    def first_death_rates(self) -> Array:
        """By productive patch and species: the per-capita death rate at the starting abundances."""
        productive = self.supply > 0
        pressure = self.food.competitive_load(self.species.initial)[
            self.patches.habitat[productive]
        ]
        rates: Array = self.species.death * (1 + pressure / self.supply[productive, None])
        return rates


@functools.lru_cache(maxsize=2)
def build_world(params: ShalomParameters) -> World:
    design = DESIGNS[params.design]
    habitats = read_habitats(params.habitats or design.habitats, params)
    species = read_species(params.species or design.species, params)
    patches = find_patches(read_grid(params.landscape or design.landscape, habitats.names))
    _check_size(params, max(len(patches), len(habitats.names)), len(species.names))
    _check_step(params, species)
    mapped = np.unique(patches.habitat)
    diets = params.diets or (design.diets if params.species is None else None)
    food = read_food(diets, params.resources, habitats, species, mapped)
    fed = (food.own_demand() > 0) & (habitats.productivity[:, None] > 0)
    with np.errstate(over="ignore", invalid="ignore"):
        area = patches.cell_count * (params.cell_area or design.cell_area)
        supply = habitats.productivity[patches.habitat] * area
    if not (supply < 1e100).all():
        raise ValueError("productivity × cell_area × a patch's cells passes the limit of 1e100")
    return World(
        habitats,
        species,
        patches,
        _with_competitors(params, food, species),
        area,
        supply,
        fertility=species.birth * read_matches(params.matches, habitats, species, mapped) * fed,
    )


def _with_competitors(params: ShalomParameters, food: Food, species: Species) -> Food:
    if not params.competition:
        return food.unshared()
    if params.competitors == "all":
        return food
    order = np.argsort(species.mass, kind="stable")
    for one, other in itertools.pairwise(order):
        if species.mass[one] == species.mass[other]:
            species.records[other]["mass"].refuse(
                f"{species.records[one]['species'].text!r} has this mass too, so the order that "
                "competitors = 'closest_in_size' needs is unclear; make the masses differ"
            )
    return food.between_neighbours(order)


def record_count(params: ShalomParameters) -> int:
    """How many times the series holds, year 0 included."""
    return params.years // params.record_every + 1 if params.record_every else 0


def _check_size(params: ShalomParameters, patches: int, species: int) -> None:
    if patches * species > MAX_POPULATION_ROWS:
        raise ValueError(
            f"{patches:,} patches × {species:,} species passes the limit of "
            f"{MAX_POPULATION_ROWS:,} populations; use a coarser landscape or fewer species"
        )
    rows = record_count(params) * patches * species
    if rows > MAX_POPULATION_ROWS:
        raise ValueError(
            f"record_every = {params.record_every} would give {rows:,} rows of series in each "
            f"realisation, and the limit is {MAX_POPULATION_ROWS:,}; record less often"
        )


def _check_step(params: ShalomParameters, species: Species) -> None:
    turnover, noisy = species.birth + species.death, ""
    if params.integrator == "runge_kutta" and params.demographic_noise:
        turnover = turnover * (1 + 1 / (params.noise_coefficient * math.sqrt(params.threshold)))
        noisy = " with the largest noise"
    fastest = int(turnover.argmax())
    if turnover[fastest] > params.steps_per_year:
        species.records[fastest]["species"].refuse(
            f"birth + death is {turnover[fastest]:.4g} per year{noisy}, too fast for "
            f"steps_per_year = {params.steps_per_year}; raise that to at least "
            f"{math.ceil(min(turnover[fastest], 1e18))}"
        )
