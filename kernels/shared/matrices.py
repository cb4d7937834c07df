"""A user's square matrix of interactions, which may have names along its top and left."""

import contextlib
from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, Cell, InputTable

Row = tuple[int, list[str]]
"""A row's number in its file, and its texts."""


class Matrix(NamedTuple):
    values: Array
    diagonal: list[Cell]


def read_matrix(table: InputTable) -> Matrix:
    rows, skipped = _body(table)
    values = np.array([_numbers(table.source, row, skipped, len(rows)) for row in rows])
    diagonal = [
        Cell(texts[place], table.source, number, str(place + 1))
        for place, (number, texts) in enumerate(rows, skipped)
    ]
    return Matrix(values, diagonal)


def _body(table: InputTable) -> tuple[list[Row], int]:
    """The rows of numbers, and how many cells of each hold its name."""
    rows = [(number, texts) for number, texts in enumerate(table.rows, 1) if any(texts)]
    if not rows:
        raise ValueError(f"{table.source}: the matrix is empty")
    corner, *across = rows[0][1]
    down = [texts[0] for _, texts in rows[1:]]
    worded = not any(map(_is_number, down))
    # Among numbers, an empty corner is a missing value unless the left edge holds names.
    cornered = not corner and len(down) > 1 and (worded or set(down) <= set(across))
    if cornered or not any(map(_is_number, rows[0][1])):
        rows, named = rows[1:], worded or not corner
    else:
        named = worded and not _is_number(corner)
    if len(rows) < 2:
        raise ValueError(f"{table.source}: the matrix needs at least 2 rows of numbers")
    if named and across != down and sorted(across) == sorted(down):
        raise ValueError(f"{table.source}: put the rows' species in the same order as the columns'")
    return rows, int(named)


def _numbers(source: str, row: Row, skipped: int, size: int) -> Array:
    number, texts = row
    filled = max(column for column, text in enumerate(texts, 1) if text)
    cells = texts[skipped:filled]
    if len(cells) != size:
        raise ValueError(
            f"{source}, row {number}: the matrix must be square, but it has {size} rows of "
            f"numbers and this row has {len(cells)} columns"
        )
    with contextlib.suppress(ValueError):
        values = np.array(cells, float)
        if np.isfinite(values).all():
            return values
    placed = enumerate(cells, 1 + skipped)
    return np.array([Cell(text, source, number, str(column)).number() for column, text in placed])


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
