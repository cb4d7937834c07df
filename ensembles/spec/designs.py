"""From `[sweep]`, `[[points]]` and `[sample]` to the combinations of values that they stand for."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.analysis.files.delimited import NUMBER
from ecosweep.errors import InputError
from ecosweep.models.annotations import alternatives
from ecosweep.models.base import REQUIRED, Parameter
from ecosweep.spec.checks import range_ends, table_of, whole_number
from ecosweep.spec.input_tables import read_rows
from ecosweep.store.point_columns import ValueColumns

RANGE_KEYS = (["from", "to", "num"], ["scale"])
"""Those required, and those optional."""
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


class CellText(str):
    """A cell of a file of points, whose type depends on its parameter's."""

    place: str


def sweep_axes(given: Any) -> dict[str, Any]:
    """TOML reads `config.growth = [...]` as a table within `config`, so such names are rejoined."""
    axes: dict[str, Any] = {}
    for name, axis in table_of("[sweep]", given).items():
        nested = isinstance(axis, Mapping) and axis
        if nested and all(isinstance(inner, list | Mapping) for inner in axis.values()):
            axes |= {f"{name}.{field}": inner for field, inner in axis.items()}
        else:
            axes[name] = axis
    if not axes:
        raise InputError("[sweep] is empty. List a parameter's values under it, or remove it.")
    return axes


def axis_length(name: str, given: Any) -> int:
    """Count without listing, so that an absurd sweep is refused at once."""
    if isinstance(given, Mapping):
        span = table_of(f"the range of {name}", given, *RANGE_KEYS)
        return whole_number(f"num in the range of {name}", span["num"], 1)
    if isinstance(given, str | bytes) or not hasattr(given, "__len__"):
        raise InputError(
            f"The sweep of {name} must be a list, or a range such as {{ from = 1, to = 100, "
            f"num = 5 }}, not {given!r}. A single value belongs under [params]."
        )
    if len(given) == 0:
        raise InputError(f"The sweep of {name} is empty. List its values, or remove it.")
    return len(given)


def axis_values(name: str, given: Any, *, whole: bool) -> list[Any]:
    if type(given) is np.ndarray and given.ndim == 1 and given.dtype in (np.float64, np.int64):
        given = given.tolist()  # plain numbers are checked and recorded a column at a time
    if not isinstance(given, Mapping):
        return list(given)
    low, high, scale = range_ends(name, given)
    values = (np.geomspace if scale == "log" else np.linspace)(low, high, int(given["num"]))
    # Rounded, so that 0.3 in a range and 0.3 in a list are one point.
    noise = 1e-13 * max(abs(low), abs(high)) if scale == "linear" else 0.0
    return [
        round(value) if whole else float(f"{value:.12g}") if abs(value) > noise else 0.0
        for value in values.tolist()
    ]


def crossed(designs: list[ValueColumns]) -> ValueColumns:
    """Every combination of one row from each design. The last varies fastest."""
    sizes = [len(next(iter(design.values()), [None])) for design in designs]
    return {
        name: _repeated(column, math.prod(sizes[place + 1 :])) * math.prod(sizes[:place])
        for place, design in enumerate(designs)
        for name, column in design.items()
    }


def _repeated(column: list[Any], times: int) -> list[Any]:
    return column if times == 1 else [each for value in column for each in [value] * times]


def listed_points(given: Any, folder: Path) -> ValueColumns:
    """From a list of tables, a data frame or a file. What a table leaves out is `REQUIRED`."""
    if isinstance(given, str | os.PathLike):
        return _file_columns(folder / Path(given).expanduser())
    if hasattr(given, "columns") and len(given):
        return {str(name): _frame_column(name, given[name]) for name in given.columns}
    if not isinstance(given, list | tuple) or not given:
        raise InputError(
            "points must be one or more [[points]] tables of parameter values, a data frame with "
            "a row for each point, or the name of a CSV file."
        )
    rows = [row if type(row) is dict else table_of("Each point", row) for row in given]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, REQUIRED) for row in rows] for name in names}


def _frame_column(name: str, column: Any) -> list[Any]:
    values: list[Any] = column.to_list()
    blanks = column.isna() if hasattr(column, "isna") else [v is None or v != v for v in values]
    for row in np.flatnonzero(blanks)[:1]:
        raise InputError(f"Row {row + 1} of points has no value for {name}. Fill it in.")
    return values


def _file_columns(path: Path) -> ValueColumns:
    if not path.is_file():
        raise InputError(f"There is no file of points at {path.absolute()}.")
    rows = [(n, [cell.strip() for cell in row]) for n, row in enumerate(read_rows(path), 1)]
    rows = [(number, row) for number, row in rows if any(row)]
    if len(rows) < 2:
        raise InputError(f"{path} needs a header of parameters' names, and a row for each point.")
    header = rows[0][1]
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path} has two columns called {repeated[0]}. Remove one.")
    # R and pandas write row numbers first, under a blank heading.
    columns: ValueColumns = {name: [] for name in header if name}
    for number, row in rows[1:]:
        cells = dict(zip(header, row, strict=False))
        if any(
            cell for place, cell in enumerate(row) if place and not any(header[place : place + 1])
        ):
            raise InputError(f"{path}, row {number}, has a value under no heading. Remove it.")
        for name, column in columns.items():
            if cells.get(name, "") in ("", "NA"):
                raise InputError(f"{path}, row {number}, has no value for {name}. Fill it in.")
            if _TOTAL.fullmatch(cells[name]) and number == rows[-1][0]:
                raise InputError(f"{path}, row {number}, is a total and not a point. Remove it.")
            column.append(CellText(cells[name]))
            column[-1].place = f"{path}, row {number},"
    return columns


def typed_cells(name: str, column: list[Any], declared: Parameter) -> list[Any]:
    """Read a file's text as numbers or booleans, unless the parameter takes only text."""
    if not isinstance(column[0], CellText):
        return column
    if alternatives(declared.annotation) == [str]:
        return list(map(str, column))
    values = list(map(_typed, column))
    if set(alternatives(declared.annotation)) <= {int, float}:
        for cell, value in zip(column, values, strict=True):
            if isinstance(value, str) or (
                value % 1 and float not in alternatives(declared.annotation)
            ):
                kind = "number" if isinstance(value, str) else "whole number"
                raise InputError(f"{cell.place} has {value!r} for {name}, which must be a {kind}.")
    return values


def _typed(cell: str) -> Any:
    text = str(cell)
    if NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() and len(text) < 300 else float(text)
    return {"true": True, "false": False}.get(text.lower(), text)
