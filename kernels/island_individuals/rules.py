"""The seven rules of one step, applied to plants and animals in separate dense arrays."""

from typing import NamedTuple

import numpy as np

from ecosweep.kernels.contract import Array
from ecosweep.kernels.island_individuals.breeders import Breeders, breeder_place, count_breeders
from ecosweep.kernels.jit import jit_inline, jit_no_alloc
from ecosweep.kernels.shared.loops import failures_before_success
from ecosweep.kernels.stream import randint

ABSENT = -1
"""The arrival time of a species that is not on the island."""


class Rules(NamedTuple):
    plant_capacity: int
    satiety: float
    breeding_energy: float
    newborn_energy: float
    immigrant_energy: float
    plant_growth: float
    dissipation: float
    death_probability: float
    immigrants: int
    period: int


class Mainland(NamedTuple):
    """The pool. Species i's links are `first_link[i]` up to `first_link[i + 1]`, by prey."""

    is_plant: Array
    first_link: Array
    predator: Array
    prey: Array
    link_energy: Array
    diet_bits: Array
    """Bit j % 64 is set for each prey j. Most meetings are settled by this word alone."""


class Group(NamedTuple):
    """The plants or the animals, which fill the first `size[0]` places in no order."""

    size: Array
    species: Array
    energy: Array


class SpeciesCounts(NamedTuple):
    """By species: numbers and arrival. `emptied` lists those whose number fell to 0 this step."""

    population: Array
    arrival: Array
    emptied: Array
    emptied_count: Array


@jit_inline
def _add(group: Group, counts: SpeciesCounts, species: int, energy: float) -> None:
    group.species[group.size[0]], group.energy[group.size[0]] = species, energy
    group.size[0] += 1
    counts.population[species] += 1


@jit_inline
def _remove(group: Group, counts: SpeciesCounts, place: int) -> None:
    """The last individual takes the place."""
    species, last = group.species[place], group.size[0] - 1
    group.species[place], group.energy[place] = group.species[last], group.energy[last]
    group.size[0] = last
    counts.population[species] -= 1
    if counts.population[species] == 0:
        counts.emptied[counts.emptied_count[0]] = species
        counts.emptied_count[0] += 1


@jit_inline
def _swap(group: Group, one: int, other: int) -> None:
    a, b = np.uint64(one), np.uint64(other)
    group.species[a], group.species[b] = group.species[b], group.species[a]
    group.energy[a], group.energy[b] = group.energy[b], group.energy[a]


@jit_inline
def _link_energy(mainland: Mainland, predator: int, prey: int) -> float:
    """The entry C_ij, or 0 if the first species does not eat the second."""
    if (mainland.diet_bits[predator] >> np.uint64(prey & 63)) & np.uint64(1):
        low, high = mainland.first_link[predator], mainland.first_link[predator + 1] - 1
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if mainland.prey[middle] < prey else (low, middle)
        if mainland.prey[low] == prey:
            return float(mainland.link_energy[low])
    return 0.0


@jit_inline
def _try_meal(
    rules: Rules,
    mainland: Mainland,
    counts: SpeciesCounts,
    animals: Group,
    eater: int,
    food: Group,
    eaten: int,
) -> bool:
    gain = _link_energy(mainland, animals.species[np.uint64(eater)], food.species[np.uint64(eaten)])
    if gain == 0.0:
        return False
    if animals.energy[eater] <= rules.satiety:
        animals.energy[eater] += gain * min(1.0, food.energy[eaten] / rules.breeding_energy)
    _remove(food, counts, eaten)
    return True


@jit_no_alloc
def pair_and_feed(
    rules: Rules,
    mainland: Mainland,
    counts: SpeciesCounts,
    plants: Group,
    animals: Group,
    stream: Array,
) -> None:
    """Rules 1 and 2. Two plants do nothing to each other, so only animals draw partners.

    The paired gather at the end of their arrays, where a removal disturbs none of the unpaired.
    """
    free_plants, free_animals = plants.size[0], animals.size[0]
    blanks = (free_plants + free_animals) % 2
    while free_animals > 0:
        free_animals -= 1
        animal = free_animals
        partner = randint(stream, free_plants + free_animals + blanks)
        if partner < free_plants:
            free_plants -= 1
            _swap(plants, partner, free_plants)
            _try_meal(rules, mainland, counts, animals, animal, plants, free_plants)
        elif partner < free_plants + free_animals:
            free_animals -= 1
            _swap(animals, partner - free_plants, free_animals)
            if not _try_meal(rules, mainland, counts, animals, animal, animals, free_animals):
                _try_meal(rules, mainland, counts, animals, free_animals, animals, animal)
        else:
            blanks = 0


@jit_no_alloc
def grow_plants(
    rules: Rules, counts: SpeciesCounts, plants: Group, breeders: Breeders, stream: Array
) -> None:
    """Rules 3 and 5. If room is short, a uniformly random subset of the plants breeds."""
    energy, count = plants.energy, plants.size[0]
    for place in range(count):
        grown = energy[place] + (rules.plant_growth if energy[place] <= rules.satiety else 0.0)
        energy[place], breeders.flags[place] = grown, grown >= rules.breeding_energy
    room = rules.plant_capacity - count
    if room == 0:
        return
    waiting = count_breeders(breeders, count)
    for _ in range(min(room, waiting)):
        drawn = randint(stream, waiting)
        parent = breeder_place(breeders, count, drawn)
        waiting -= 1
        breeders.places[drawn] = breeder_place(breeders, count, waiting)
        energy[parent] -= rules.newborn_energy
        _add(plants, counts, plants.species[parent], rules.newborn_energy)


@jit_no_alloc
def metabolise_animals(rules: Rules, counts: SpeciesCounts, animals: Group) -> None:
    """Rules 4 and 5, and starvation. Going backwards, no one is visited twice."""
    energy = animals.energy
    for place in range(animals.size[0] - 1, -1, -1):
        left = energy[np.uint64(place)] - rules.dissipation
        energy[np.uint64(place)] = left
        if left >= rules.breeding_energy:
            energy[place] -= rules.newborn_energy
            _add(animals, counts, animals.species[place], rules.newborn_energy)
        elif left <= 0.0:
            _remove(animals, counts, place)


@jit_no_alloc
def die_by_chance(rules: Rules, counts: SpeciesCounts, group: Group, stream: Array) -> None:
    """Rule 6, jumping from one victim to the next."""
    place = group.size[0]
    while place > 0:
        place -= 1 + failures_before_success(stream, rules.death_probability)
        if place >= 0:
            _remove(group, counts, place)


@jit_no_alloc
def immigrate(
    rules: Rules,
    mainland: Mainland,
    counts: SpeciesCounts,
    plants: Group,
    animals: Group,
    stream: Array,
    began: int,
) -> None:
    """Rule 7, in the step that began at this time."""
    for _ in range(rules.immigrants):
        species = randint(stream, len(mainland.is_plant))
        if not mainland.is_plant[species]:
            _add(animals, counts, species, rules.immigrant_energy)
        elif plants.size[0] < rules.plant_capacity:
            _add(plants, counts, species, rules.immigrant_energy)
        else:
            continue
        if counts.arrival[species] == ABSENT:
            counts.arrival[species] = began
