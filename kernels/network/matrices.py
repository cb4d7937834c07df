"""Who beats whom. Only the order of Ω_ij and Ω_ji matters, so a matrix is kept as signs."""

import contextlib

import numpy as np

from ecosweep.kernels.contract import Array
from ecosweep.kernels.sheet import Cell, Sheet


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


def read_signs(sheet: Sheet) -> Array:
    """The signs of a square table of numbers, which may have names along its top and left."""
    rows = [(number, texts) for number, texts in enumerate(sheet.rows, 1) if any(texts)]
    if not rows:
        raise ValueError(f"{sheet.source}: the matrix is empty")
    first_row = rows[0][1]
    if not any(map(_is_number, first_row)) or (not first_row[0] and len(rows) > 2):
        rows = rows[1:]
    named = not first_row[0] or not any(_is_number(texts[0]) for _, texts in rows)
    skipped = int(named)
    if len(rows) < 2:
        raise ValueError(f"{sheet.source}: the matrix needs at least 2 rows of numbers")
    across, down = first_row[1:], [texts[0] for _, texts in rows]
    if named and across != down and sorted(across) == sorted(down):
        raise ValueError(f"{sheet.source}: put the rows' species in the same order as the columns'")
    values = np.array(
        [_numbers(sheet.source, number, texts, skipped, len(rows)) for number, texts in rows]
    )
    return (values > values.T).astype(np.int8) - (values < values.T)


def _numbers(source: str, row: int, texts: list[str], skipped: int, size: int) -> Array:
    filled = max(column for column, text in enumerate(texts, 1) if text)
    cells = texts[skipped:filled]
    if len(cells) != size:
        raise ValueError(
            f"{source}, row {row}: the matrix must be square, but it has {size} rows of numbers "
            f"and this row has {len(cells)} columns"
        )
    with contextlib.suppress(ValueError):
        values = np.array(cells, float)
        if np.isfinite(values).all():
            return values
    placed = enumerate(cells, 1 + skipped)
    return np.array([Cell(text, source, row, str(column)).number() for column, text in placed])


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
