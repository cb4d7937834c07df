"""The sparse matrix-vector product on which the solver and the integrator spend their time."""

import numpy as np

from ecosweep.kernels import Array, jit_no_alloc

ActiveSpecies = tuple[Array, Array]
"""A list of the species common enough to affect others, and their abundances."""

SPARSE = 0.03
"""The share of non-zero effects below which a list of them is quicker than the matrix."""

Links = tuple[Array, Array, Array, Array]
"""Where each species' links begin, each link's target, its effect, and zeros to work in."""


def links_of(effects: Array) -> Links:
    """The effects that are not zero, by the species that exerts them, or none if they are many."""
    size = len(effects)
    is_sparse = np.count_nonzero(effects) < SPARSE * effects.size
    source, target = np.nonzero(effects if is_sparse else effects[:0])
    first = np.searchsorted(source, np.arange(size + 1)).astype(np.uint32)
    return first, target.astype(np.uint32), effects[source, target], np.zeros((size, 2))


def new_active_species(size: int) -> ActiveSpecies:
    return np.empty(size + 3, np.uint32), np.empty(size + 3)


@jit_no_alloc
def add_effects(effects: Array, active: ActiveSpecies, count: int, rates: Array) -> None:
    """Add to `rates` the effects of the first `count` active species, each times its x."""
    species, x = active
    for spare in range(count, count + 3):
        species[spare], x[spare] = 0, 0.0
    # Four species at a time, so that the rates are read and written a quarter as often.
    for k in range(0, count, 4):
        a, b, c, d = species[k], species[k + 1], species[k + 2], species[k + 3]
        xa, xb, xc, xd = x[k], x[k + 1], x[k + 2], x[k + 3]
        for i in range(len(rates)):
            rates[i] += (xa * effects[a, i] + xb * effects[b, i]) + (
                xc * effects[c, i] + xd * effects[d, i]
            )


@jit_no_alloc
def add_sparse_effects(links: Links, active: ActiveSpecies, count: int, rates: Array) -> None:
    """As `add_effects`. The terms are grouped in the same way, so the last bits are the same."""
    species, x = active
    first, target, effect, pairs = links
    for group in range(0, count, 4):
        members = range(group, min(group + 4, count))
        for k in members:
            pair, abundance = np.uint64(k >> 1 & 1), x[k]
            for link in range(first[species[k]], first[species[k] + 1]):
                pairs[target[link], pair] += abundance * effect[link]
        for k in members:
            for link in range(first[species[k]], first[species[k] + 1]):
                i = target[link]
                rates[i] += pairs[i, 0] + pairs[i, 1]
                pairs[i, 0] = pairs[i, 1] = 0.0
