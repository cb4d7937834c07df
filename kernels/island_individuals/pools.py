"""The mainland's species and who can eat whom: drawn at random, or read from a user's table."""

from dataclasses import dataclass

import numpy as np

from ecosweep.kernels import Array, InputTable


@dataclass(frozen=True)
class Pool:
    """The non-zero entries of the matrix C among species 0 .. size - 1."""

    size: int
    predator: Array
    prey: Array
    energy: Array
    names: tuple[str, ...] = ()

    def is_plant(self) -> Array:
        return np.isin(np.arange(self.size), self.predator, invert=True)

    def feeding_links(self) -> tuple[Array, Array, Array]:
        """Predator, prey and energy in sorted order, without pairs that could eat each other."""
        forward = self.predator * self.size + self.prey
        one_way = np.flatnonzero(~np.isin(forward, self.prey * self.size + self.predator))
        kept = one_way[np.argsort(forward[one_way])]
        return self.predator[kept], self.prey[kept], self.energy[kept]


def cascade_pool(rng: np.random.Generator, size: int, mean_prey: float, max_energy: float) -> Pool:
    """Each species eats each lower-numbered one with probability `mean_prey / size`."""
    pairs = size * (size - 1) // 2
    linked = rng.choice(pairs, rng.binomial(pairs, mean_prey / size), replace=False)
    pairs_before = np.arange(size) * (np.arange(size) - 1) // 2
    predator = np.searchsorted(pairs_before, linked, side="right") - 1
    prey = linked - pairs_before[predator]
    return Pool(size, predator, prey, _energies(rng, len(prey), max_energy))


def random_pool(
    rng: np.random.Generator, size: int, plants: int, prey_each: int, max_energy: float
) -> Pool:
    """Each species after the plants eats `prey_each` distinct others."""
    predator = np.repeat(np.arange(plants, size), prey_each)
    draws = [rng.choice(size - 1, prey_each, replace=False) for _ in range(plants, size)]
    others = np.array(draws, np.int64).ravel()
    prey = others + (others >= predator)
    return Pool(size, predator, prey, _energies(rng, len(prey), max_energy))


def _energies(rng: np.random.Generator, count: int, max_energy: float) -> Array:
    return max_energy * (1 - rng.random(count))


def read_pool(table: InputTable) -> Pool:
    """Number the species as they first appear. A row with only `prey` adds an uneaten species."""
    numbers: dict[str, int] = {}
    energies: dict[tuple[int, int], float] = {}
    for row in table.records(["predator", "prey", "energy"]):
        predator, prey, energy = row["predator"], row["prey"], row["energy"]
        if not prey.text:
            prey.refuse("expected the name of a species, found an empty cell")
        if not predator.text and not energy.text:
            numbers.setdefault(prey.text, len(numbers))
            continue
        if not predator.text:
            predator.refuse("expected the name of a species, found an empty cell")
        if predator.text == prey.text:
            prey.refuse(f"{prey.text!r} cannot eat its own species: delete this row")
        if energy.number() <= 0:
            energy.refuse(f"energy must be positive, found {energy.text}")
        eater, eaten = (numbers.setdefault(cell.text, len(numbers)) for cell in (predator, prey))
        if (eater, eaten) in energies:
            prey.refuse(f"an earlier row already has {predator.text!r} eating {prey.text!r}")
        energies[eater, eaten] = energy.number()
    if not numbers:
        raise ValueError(f"{table.source}: no rows below the header, so the pool has no species")
    eaters, foods = np.array(list(energies), np.int64).reshape(-1, 2).T
    return Pool(len(numbers), eaters, foods, np.array(list(energies.values())), tuple(numbers))
