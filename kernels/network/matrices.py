"""Who beats whom. Only the order of Ω_ij and Ω_ji matters, so a matrix is kept as signs."""

import numpy as np

from ecosweep.kernels import Array, InputTable
from ecosweep.kernels.shared.matrices import read_matrix


def draw_signs(rng: np.random.Generator, size: int, linked: float) -> Array:
    """+1 where the row's species beats the column's, -1 where it loses, 0 where neither wins.

    Under either pairing the pairs are independent, and each of a pair is as likely to win.
    """
    signs = np.zeros((size, size), np.int8)
    for species in range(1, size):
        draws = rng.random(species)
        row = (draws < linked / 2).astype(np.int8) - (draws >= 1 - linked / 2)
        signs[species, :species], signs[:species, species] = row, -row
    return signs


def linked_share(signs: Array) -> float:
    """C*, the share of pairs in which one species beats the other."""
    return int(np.count_nonzero(signs)) / (len(signs) * (len(signs) - 1))


def read_signs(table: InputTable) -> Array:
    values = read_matrix(table).values
    return (values > values.T).astype(np.int8) - (values < values.T)
