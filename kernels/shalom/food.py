"""Who uses which resource, and what share of each habitat's supply it is."""

import itertools
from dataclasses import dataclass

import numpy as np

from ecosweep.kernels import Array, InputTable
from ecosweep.kernels.shalom import cells
from ecosweep.kernels.shalom.cells import Names, Record
from ecosweep.kernels.shalom.traits import Habitats, Species

SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Food:
    """The diets as a list of entries, one for each species and resource that it uses."""

    diet_start: Array
    """Species i's entries run from `diet_start[i]` up to `diet_start[i + 1]`."""
    resource: Array
    demand: Array
    """By habitat and entry: E·u/s, the load that one individual puts on that resource."""
    unused: tuple[str, ...] = ()
    """Resources that no species uses."""

    def own_demand(self) -> Array:
        """By habitat and species: A[i, i], the load that one individual puts on its own kind."""
        return np.add.reduceat(self.demand, self.diet_start[:-1], axis=1)

    def competitive_load(self, abundance: Array) -> Array:
        """By habitat and species: Σ_l A[i, l]·N[l], for one abundance a species."""
        loads = np.zeros((self.resource.max() + 1, len(self.demand)))
        by_entry = self.demand * np.repeat(abundance, np.diff(self.diet_start))
        np.add.at(loads, self.resource, by_entry.T)
        return np.add.reduceat(loads[self.resource], self.diet_start[:-1]).T

    def unshared(self) -> "Food":
        """The same needs with no competition: each species has one resource to itself."""
        count = len(self.diet_start) - 1
        return Food(np.arange(count + 1), np.arange(count), self.own_demand(), self.unused)

    def between_neighbours(self, order: Array) -> "Food":
        """Keep A[i, l] only where l is i, or comes next to i in `order`.

        Each pair of neighbours shares one new resource, which carries their effects on each other.
        A third, private to each species, restores A[i, i]; its demand may be negative.
        """
        count = len(order)
        demand = np.zeros((len(self.demand), count, 3))
        for smaller, larger in itertools.pairwise(order):
            demand[:, larger, 0] = self._effect(larger, on=smaller)
            demand[:, smaller, 2] = self._effect(smaller, on=larger)
        demand[:, :, 1] = self.own_demand() - demand.sum(axis=2)
        resource = 2 * np.argsort(order)[:, None] + np.arange(3)
        start = 3 * np.arange(count + 1)
        return Food(start, resource.ravel(), demand.reshape(-1, 3 * count), self.unused)

    def _effect(self, species: int, on: int) -> Array:
        """By habitat: A[on, species]."""
        own, other = (slice(*self.diet_start[i : i + 2]) for i in (species, on))
        shared = np.isin(self.resource[own], self.resource[other])
        return np.asarray(self.demand[:, own][:, shared].sum(axis=1))


def read_food(
    diets: InputTable | None,
    resources: InputTable | None,
    habitats: Habitats,
    species: Species,
    mapped: Array,
) -> Food:
    count = len(species.names)
    if diets is None:
        if resources is not None:
            raise ValueError(
                f"{resources.source}: resources need diets, since without them all species use "
                "one common resource; give diets too, or leave resources out"
            )
        demand = np.tile(species.energy, (len(habitats.names), 1))
        return Food(np.arange(count + 1), np.zeros(count, dtype=np.int64), demand)
    eaten = cells.rows_of(diets, ["species", "resource", "use"])
    if resources is None:
        names = _resource_names(eaten)
        shares = np.broadcast_to(1 / len(names), (len(habitats.names), len(names)))
    else:
        offered = cells.rows_of(resources, ["habitat", "resource", "share"])
        names = _resource_names(offered)
        shares = _portions(offered, "share", habitats, names, mapped)
    uses = _portions(eaten, "use", species, names, np.arange(count))
    unused = [name for name, k in names.numbers.items() if not uses[:, k].any()]
    return Food(*_entries(uses, shares, species.energy), tuple(unused))


def _entries(uses: Array, shares: Array, energy: Array) -> tuple[Array, Array, Array]:
    """Drop from each diet what a habitat lacks, and rescale the rest to 1."""
    eater, resource = np.nonzero(uses)
    start = np.searchsorted(eater, np.arange(len(energy) + 1))
    share = shares[:, resource]
    use = np.where(share > 0, uses[eater, resource], 0.0)
    total = np.add.reduceat(use, start[:-1], axis=1)[:, eater]
    demand = np.divide(energy[eater] * use, total * share, out=np.zeros(use.shape), where=use > 0)
    return start, resource, demand


def _resource_names(records: list[Record]) -> Names:
    names = dict.fromkeys(cells.name_in(record["resource"]) for record in records)
    return Names("resource", records[0]["resource"].source, {n: k for k, n in enumerate(names)})


def _portions(
    records: list[Record], column: str, owners: Habitats | Species, resources: Names, needed: Array
) -> Array:
    """By owner and resource, portions that sum to 1. Each owner in `needed` must have some."""
    kind = owners.names.kind
    portions = np.zeros((len(owners.names), len(resources)))
    last: dict[int, Record] = {}
    for record in cells.distinct(records, kind, "resource"):
        owner = owners.names.find(record[kind])
        portions[owner, resources.find(record["resource"])] = cells.fraction(record[column])
        last[owner] = record
    for owner, record in last.items():
        # The slack lets three times 0.333333 through, which rounding puts just outside.
        if abs((total := portions[owner].sum()) - 1) > SUM_TOLERANCE + 1e-12:
            record[column].refuse(
                f"the {column}s of {kind} {record[kind].text!r} sum to {total:.7g}; they must "
                f"sum to 1 within {SUM_TOLERANCE:g}"
            )
    for owner in needed:
        if owner not in last:
            cell = owners.records[owner][kind]
            cell.refuse(f"{kind} {cell.text!r} has no rows in {records[0][kind].source}")
    return portions
