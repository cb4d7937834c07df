"""Small compiled pieces of the models' inner loops."""

import math

from ecosweep.kernels import Array, jit_inline, jit_no_alloc, uniform
from ecosweep.kernels.shared.census import (
    BASAL,
    LINKS,
    NO_LEVEL,
    RICHNESS,
    ROOTLESS,
    TOP_LEVEL,
    Census,
)

_NEVER = 2.0**62


@jit_inline
def failures_before_success(stream: Array, probability: float) -> int:
    """One geometric draw, in place of a coin for every trial."""
    if probability <= 0.0:
        return int(_NEVER)
    if probability >= 1.0:
        return 0
    return int(min(math.log(1.0 - uniform(stream)) / math.log1p(-probability), _NEVER))


@jit_inline
def record_residence(ended: Array, row: int, species: int, arrival: float, end: float) -> None:
    ended[row, 0] = species
    ended[row, 1] = arrival
    ended[row, 2] = end


@jit_no_alloc
def propagate_levels(level: Array, predator: Array, prey: Array) -> None:
    """Give each species its fewest links to one that already has a level."""
    changed = True
    while changed:
        changed = False
        for link in range(len(predator)):
            through, known = level[prey[link]] + 1, level[predator[link]]
            if level[prey[link]] != NO_LEVEL and (known == NO_LEVEL or through < known):
                level[predator[link]] = through
                changed = True


@jit_no_alloc
def take_census(
    census: Census, row: int, abundance: Array, level: Array, links: int, pooled: bool
) -> None:
    """Fill a row of the series from the species with any abundance, and pool them if asked."""
    richness = basal = rootless = top_level = 0
    for species in range(len(abundance)):
        present = abundance[species] != 0
        richness += present
        basal += present & (level[species] == 1)
        rootless += present & (level[species] == NO_LEVEL)
        top_level = max(top_level, present * level[species])
    sample = census.series[row]
    sample[RICHNESS], sample[BASAL], sample[ROOTLESS] = richness, basal, rootless
    sample[LINKS], sample[TOP_LEVEL] = links, top_level
    if not pooled:
        return
    for species in range(len(abundance)):
        if abundance[species] != 0:
            census.level_counts[level[species] - NO_LEVEL] += 1
            place, last = 0, len(census.abundance_counts) - 1
            while place < last and abundance[species] >= census.abundance_edges[place + 1]:
                place += 1
            census.abundance_counts[place] += 1
