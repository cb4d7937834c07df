"""The seven rules of one step, applied to plants and animals in separate dense arrays.

All plants grow alike, so their growth is added to the array only every `growth_period` steps. In
between, a plant's energy is its entry plus `pending_growth`, limited by satiety as in `grown`.
"""

import math
from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, jit_inline, jit_no_alloc, randint, uniform
from ecosweep.kernels.island_individuals.breeders import Breeders, breeder_place, count_breeders

ABSENT = -1
"""The arrival time of a species that is not on the island."""
_PLANTS_PER_DRAW = 8  # checking this many in order costs about as much as drawing one at random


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
    last_arrival: int
    growth_period: int
    """A power of two."""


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
    place = np.uint64(group.size[0])
    group.species[place], group.energy[place] = species, energy
    group.size[0] += 1
    counts.population[species] += 1


@jit_inline
def _remove(group: Group, counts: SpeciesCounts, place: int) -> None:
    """The last individual takes the place."""
    gap, last = np.uint64(place), np.uint64(group.size[0] - 1)
    species = group.species[gap]
    group.species[gap], group.energy[gap] = group.species[last], group.energy[last]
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
def pending_growth(rules: Rules, step: int) -> float:
    """The growth up to the end of this step that has not been added to the plants' entries."""
    return rules.plant_growth * (step & (rules.growth_period - 1))


@jit_inline
def grown(rules: Rules, energy: float, growth: float) -> float:
    """Add whole steps of growth to a plant's energy, stopping when it first exceeds satiety."""
    if energy > rules.satiety or rules.plant_growth == 0.0:
        return energy
    steps_to_satiety = np.floor((rules.satiety - energy) / rules.plant_growth) + 1.0
    return float(energy + min(growth, rules.plant_growth * steps_to_satiety))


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
    pending: float,
) -> bool:
    gain = _link_energy(mainland, animals.species[np.uint64(eater)], food.species[np.uint64(eaten)])
    if gain == 0.0:
        return False
    if animals.energy[eater] <= rules.satiety:
        size = min(1.0, (food.energy[eaten] + pending) / rules.breeding_energy)
        animals.energy[eater] += gain * size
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
    step: int,
) -> None:
    """Rules 1 and 2. Two plants do nothing to each other, so only animals draw partners.

    The paired gather at the end of their arrays, where a removal disturbs none of the unpaired.
    """
    free_plants, free_animals = plants.size[0], animals.size[0]
    blanks, pending = (free_plants + free_animals) % 2, pending_growth(rules, step - 1)
    while free_animals > 0:
        free_animals -= 1
        animal = free_animals
        partner = randint(stream, free_plants + free_animals + blanks)
        if partner < free_plants:
            free_plants -= 1
            _swap(plants, partner, free_plants)
            _try_meal(rules, mainland, counts, animals, animal, plants, free_plants, pending)
        elif partner < free_plants + free_animals:
            free_animals -= 1
            _swap(animals, partner - free_plants, free_animals)
            if not _try_meal(rules, mainland, counts, animals, animal, animals, free_animals, 0.0):
                _try_meal(rules, mainland, counts, animals, free_animals, animals, animal, 0.0)
        else:
            blanks = 0


@jit_no_alloc
def grow_plants(
    rules: Rules, counts: SpeciesCounts, plants: Group, breeders: Breeders, stream: Array, step: int
) -> None:
    """Rules 3 and 5. If room is short, a uniformly random subset of the plants breeds.

    Parents are drawn from all the plants while that is cheap, and then from a list of those that
    can breed. Either way, each of those is as likely as another to be the next.
    """
    energy, count, pending = plants.energy, plants.size[0], pending_growth(rules, step)
    if step & (rules.growth_period - 1) == 0:
        for place in range(count):
            energy[place] = grown(rules, energy[place], rules.plant_growth * rules.growth_period)
    room, draws = rules.plant_capacity - count, count // _PLANTS_PER_DRAW
    while 0 < room <= draws:
        parent, draws = randint(stream, count), draws - 1
        if energy[np.uint64(parent)] + pending >= rules.breeding_energy:
            room, count = room - 1, count - 1
            _breed(rules, counts, plants, parent, pending)
            _swap(plants, parent, count)  # out of the draw, as a plant breeds once in a step
    if room == 0:
        return
    for place in range(count):
        breeders.flags[place] = energy[place] + pending >= rules.breeding_energy
    waiting = count_breeders(breeders, count)
    for _ in range(min(room, waiting)):
        drawn = randint(stream, waiting)
        parent = breeder_place(breeders, count, drawn)
        waiting -= 1
        breeders.places[drawn] = breeder_place(breeders, count, waiting)
        _breed(rules, counts, plants, parent, pending)


@jit_inline
def _breed(rules: Rules, counts: SpeciesCounts, plants: Group, parent: int, pending: float) -> None:
    at = np.uint64(parent)
    plants.energy[at] = grown(rules, plants.energy[at], pending) - rules.newborn_energy - pending
    _add(plants, counts, plants.species[at], rules.newborn_energy - pending)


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
    """Rule 6. The number of victims is drawn first, and then who they are."""
    for _ in range(binomial(stream, group.size[0], rules.death_probability)):
        _remove(group, counts, randint(stream, group.size[0]))


@jit_inline
def binomial(stream: Array, trials: int, probability: float) -> int:
    """Draw by inversion, in batches so that the chance of no success cannot underflow."""
    if probability in (0.0, 1.0):
        return int(probability * trials)
    log_failure, odds = math.log1p(-probability), probability / (1.0 - probability)
    successes = 0
    while trials > 0:
        batch = int(min(trials, -500.0 / log_failure))
        left, mass, found = uniform(stream), math.exp(batch * log_failure), 0
        while left >= mass and found < batch:
            left, mass = left - mass, mass * (odds * (batch - found) / (found + 1))
            found += 1
        trials, successes = trials - batch, successes + found
    return successes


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
    pending = pending_growth(rules, began + 1)
    for _ in range(rules.immigrants):
        species = randint(stream, len(mainland.is_plant))
        if not mainland.is_plant[species]:
            _add(animals, counts, species, rules.immigrant_energy)
        elif plants.size[0] < rules.plant_capacity:
            _add(plants, counts, species, rules.immigrant_energy - pending)
        else:
            continue
        if counts.arrival[species] == ABSENT:
            counts.arrival[species] = began
