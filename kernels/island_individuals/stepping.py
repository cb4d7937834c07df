"""The compiled loop over steps, with the observations made after each.

Step t runs from time t - 1 to time t, and a species seen after it counts as present throughout.
"""

from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, jit_inline, jit_no_alloc
from ecosweep.kernels.island_individuals.breeders import Breeders
from ecosweep.kernels.island_individuals.rules import (
    ABSENT,
    Group,
    Mainland,
    Rules,
    SpeciesCounts,
    die_by_chance,
    grow_plants,
    immigrate,
    metabolise_animals,
    pair_and_feed,
)
from ecosweep.kernels.shared.census import FIRST_OWN_COLUMN, NO_LEVEL, TIME, Census
from ecosweep.kernels.shared.loops import propagate_levels, record_residence, take_census


class Workspace(NamedTuple):
    """`present`, `abundance` and `level` go by species, `predator` and `prey` by link."""

    breeders: Breeders
    present: Array
    abundance: Array
    level: Array
    predator: Array
    prey: Array
    ended: Array


class Sampling(NamedTuple):
    interval: int
    burn_in: int


@jit_inline
def animals_after_a_step(rules: Rules, animals: Group) -> int:
    """The most there can be."""
    return 2 * int(animals.size[0]) + rules.immigrants


@jit_no_alloc
def run(
    rules: Rules,
    mainland: Mainland,
    counts: SpeciesCounts,
    plants: Group,
    animals: Group,
    stream: Array,
    sampling: Sampling,
    census: Census,
    space: Workspace,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Step from one time to another, or until an array fills.

    Returns the time reached and the rows written to `space.ended`.
    """
    deaths = 0
    for began in range(start, stop):
        crowded = animals_after_a_step(rules, animals) > len(animals.energy)
        if crowded or deaths + len(counts.population) > len(space.ended):
            return began, deaths
        now = began + 1
        pair_and_feed(rules, mainland, counts, plants, animals, stream, now)
        grow_plants(rules, counts, plants, space.breeders, stream, now)
        metabolise_animals(rules, counts, animals)
        die_by_chance(rules, counts, plants, stream)
        die_by_chance(rules, counts, animals, stream)
        if now % rules.period == 0 and now <= rules.last_arrival:
            immigrate(rules, mainland, counts, plants, animals, stream, began)
        deaths += _record_extinctions(counts, space.ended[deaths:], began)
        if now % sampling.interval == 0:
            row = now // sampling.interval
            sample(mainland, counts, census, space, row, now > sampling.burn_in)
            census.series[row, TIME] = now
            census.series[row, FIRST_OWN_COLUMN] = plants.size[0]
            census.series[row, FIRST_OWN_COLUMN + 1] = animals.size[0]
    return stop, deaths


@jit_inline
def _record_extinctions(counts: SpeciesCounts, ended: Array, began: int) -> int:
    """A species that an immigrant restored within the step was never seen to be absent."""
    deaths = 0
    for species in counts.emptied[: counts.emptied_count[0]]:
        if counts.population[species] == 0:
            record_residence(
                ended, deaths, int(species), float(counts.arrival[species]), float(began)
            )
            counts.arrival[species] = ABSENT
            deaths += 1
    counts.emptied_count[0] = 0
    return deaths


@jit_no_alloc
def find_levels(mainland: Mainland, population: Array, space: Workspace) -> tuple[int, int]:
    """List the species present in `space.present`, and give them their levels.

    Returns their number, and that of their links, counting one for each plant.
    """
    count = plants = links = 0
    for species in range(len(population)):
        space.present[np.uint64(count)] = species
        count += population[species] > 0
    for present in space.present[:count]:
        space.level[present] = 1 if mainland.is_plant[present] else NO_LEVEL
        plants += mainland.is_plant[present]
        for link in range(mainland.first_link[present], mainland.first_link[present + 1]):
            space.predator[links], space.prey[links] = present, mainland.prey[link]
            links += population[mainland.prey[link]] > 0
    propagate_levels(space.level, space.predator[:links], space.prey[:links])
    return count, plants + links


@jit_inline
def sample(
    mainland: Mainland,
    counts: SpeciesCounts,
    census: Census,
    space: Workspace,
    row: int,
    pooled: bool,
) -> None:
    count, links = find_levels(mainland, counts.population, space)
    for place in range(count):  # in order, so no level is overwritten before it is read
        species = space.present[place]
        space.abundance[place], space.level[place] = (
            counts.population[species],
            space.level[species],
        )
    take_census(census, row, space.abundance[:count], space.level, links, pooled)
