"""The matrix-vector product on which both the solver and the integrator spend their time."""

import numpy as np

from ecosweep.kernels.contract import Array
from ecosweep.kernels.jit import tight

Felt = tuple[Array, Array]
"""A list of the species common enough to affect others, and their abundances."""


def new_felt(size: int) -> Felt:
    return np.empty(size + 3, np.uint32), np.empty(size + 3)


@tight
def add_effects(effects: Array, felt: Felt, count: int, rates: Array) -> None:
    """Add to `rates` the rows of `effects` of the first `count` felt species, each times its x."""
    species, x = felt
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
