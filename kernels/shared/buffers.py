"""Arrays that grow during a run, and the limit on what a run may be asked to keep."""

import numpy as np

from ecosweep.kernels.contract import Array

MOST_ROWS = 50_000_000


def with_room(array: Array, rows: int) -> Array:
    """The array itself if it has `rows` rows, otherwise a longer copy padded with zeros."""
    if len(array) >= rows:
        return array
    longer = np.zeros((max(rows, 2 * len(array)), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def check_rows(table: str, rows: float, remedy: str) -> None:
    if rows > MOST_ROWS:
        raise ValueError(
            f"one run's {table} table would have about {rows:.3g} rows, and the limit is "
            f"{MOST_ROWS:,}: {remedy}"
        )
