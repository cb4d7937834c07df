"""The cells of a file as polars columns, without the rows that are not data."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import layout
from ecosweep.analysis.files.cells import pad, rows_of
from ecosweep.analysis.files.decimals import has_decimal_commas
from ecosweep.analysis.files.delimited import Delimited, Rows
from ecosweep.analysis.files.limits import MAX_CELLS, MAX_LINES


class Body(NamedTuple):
    columns: list[tuple[int, str, pl.Series]]
    """The position, heading and cells of each."""
    lines: Integers
    skipped: list[int]
    has_commas: bool


def find_body(source: Rows | Delimited, header_row: int | None) -> Body:
    """`header_row` counts from 1. It is 0 if there is no header, and None if it is to be found."""
    grid, lengths = cell_grid(source)
    first = grid.to_series()
    numbers = np.arange(1, grid.height + 1, dtype=np.int32)
    unsure = (first < "!").arg_true().to_numpy()  # It is empty, or starts with a space.
    if len(unsure):
        is_blank = grid[unsure].select(pl.all_horizontal(pl.all().str.strip_chars() == ""))
        numbers = np.delete(numbers, unsure[is_blank.to_series().to_numpy()])
    if not len(numbers):
        raise DataError("the file is empty. It needs at least one row of data.")
    depth = min(max(5000 // grid.width, 12), 100)
    sample = layout.without_comments(_lines(grid, numbers[: 2 * depth]))
    numeric = layout.value_columns(sample)
    if header_row is None:
        header_row, start = layout.find_header(sample, numeric)
    elif 0 <= header_row <= grid.height:
        start = header_row + 1 if header_row else min(sample)
    else:
        raise DataError(f"there are {grid.height} rows, so row {header_row} is no header.")
    header = [cell.strip() if header_row else "" for cell in grid.row(header_row - 1)]
    above, numbers = np.split(numbers, [np.searchsorted(numbers, start)])

    # Far from the ends, only a comment or the header again can be anything but data.
    inner = (first.str.starts_with("#") | (first == (header[0] or "#"))).arg_true().to_numpy() + 1
    ends = np.concatenate([numbers[:depth], inner[inner >= start], numbers[-depth:]])
    lines = _lines(grid, np.unique(ends))
    skipped = layout.lines_to_skip(lines, header, numeric)
    rows = [row for number, row in lines.items() if number not in skipped]
    if not rows:
        raise DataError("there are no rows of data. It needs numbers below its header.")
    if skipped:
        numbers = numbers[~np.isin(numbers, skipped)]
    is_unbroken = numbers[-1] - numbers[0] < len(numbers)
    body = grid.slice(numbers[0] - 1, len(numbers)) if is_unbroken else grid[numbers - 1]
    cells = body.get_columns()
    used = [i for i, column in enumerate(cells) if header[i] or (column != "").any()]
    names = [header[i].lstrip("# ") or header[i] for i in used]
    is_short = 0 < header_row <= len(lengths) and lengths[header_row - 1] <= used[-1]
    names = layout.aligned(names, [[row[i] for i in used] for row in rows], is_short)
    return Body(
        [(i + 1, name, cells[i]) for i, name in zip(used, names, strict=True)],
        numbers,
        [number for number in above.tolist() if number != header_row] + skipped,
        has_decimal_commas([[row[i] for i in numeric] for row in rows]),
    )


def cell_grid(source: Rows | Delimited) -> tuple[pl.DataFrame, list[int]]:
    """A row for each row of the file, blank or not, and the lengths of the first few."""
    if isinstance(source, Delimited) and (found := _split_by_polars(source)):
        return found
    rows = rows_of(source)
    lengths = [len(row) for row in rows]
    pad(rows)
    schema = dict.fromkeys(map(str, range(len(rows[0]))), pl.String)
    return pl.DataFrame(rows, schema, orient="row"), lengths


def _split_by_polars(source: Delimited) -> tuple[pl.DataFrame, list[int]] | None:
    """None unless polars splits this text as `Delimited.rows` does, which is far slower."""
    text, separator = source
    lengths = [len(row) for row in source.start().rows()]
    if separator == " " or not separator.isascii() or not any(lengths):
        return None
    # The first line sets the width for polars, so a title must not be the first.
    has_header = lengths[0] < max(lengths)
    header = separator.join(map(str, range(max(lengths))))
    data = (f"{header}\n{text}" if has_header else text).encode()
    most = min(MAX_LINES, MAX_CELLS // max(lengths))
    with suppress(pl.exceptions.PolarsError):
        grid = pl.read_csv(
            data, has_header=has_header, separator=separator, infer_schema=False, n_rows=most + 1
        )
        if any(grid.null_count().row(0)):
            grid = grid.fill_null("")
        if grid.height <= most and ('"' not in text or _has_plain_quotes(source, grid)):
            return grid, lengths
    return None


def _has_plain_quotes(source: Delimited, grid: pl.DataFrame) -> bool:
    """Readers differ over a quote that neither opens nor closes a cell within one line."""
    if grid.height != source.text.count("\n", 0, -1) + 1:
        return False
    inside = rf"[^\x{ord(source.separator):02x}\n]"
    if pl.Series([source.text]).str.contains(f'{inside}"{inside}').item():
        return False
    return not any(column.str.contains('"', literal=True).any() for column in grid)


def _lines(grid: pl.DataFrame, numbers: Integers) -> layout.Lines:
    rows = (list(map(str.strip, row)) for row in grid[numbers - 1].rows())
    return dict(zip(numbers.tolist(), rows, strict=True))
