"""Arrays that grow during a run, and the limit on what a run may be asked to keep."""

import numpy as np

from ecosweep.kernels import Array

MAX_ROWS = 50_000_000


def with_room(array: Array, rows: int) -> Array:
    """The array itself if it has `rows` rows, otherwise a longer copy padded with zeros."""
    if len(array) >= rows:
        return array
    longer = np.zeros((max(rows, 2 * len(array)), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def at_most(rows: int = MAX_ROWS) -> str:
    """The words that state a table's limit, at the end of its description."""
    return f"(at most {rows:,} rows per run)"


def check_rows(table: str, rows: float, remedy: str, limit: int = MAX_ROWS) -> None:
    if rows > limit:
        raise ValueError(
            f"the table `{table}` would have about {rows:.3g} rows in one run, and the limit is "
            f"{limit:,}: {remedy}"
        )
