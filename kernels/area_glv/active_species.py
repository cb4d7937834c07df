"""The sparse matrix-vector product on which the solver and the integrator spend their time."""

import numpy as np

from ecosweep.kernels import Array, jit_no_alloc

ActiveSpecies = tuple[Array, Array]
"""A list of the species common enough to affect others, and their abundances."""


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
