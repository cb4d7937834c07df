"""Files, frames and lists that users give for a model's input tables."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.errors import InputError
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.models.annotations import alternatives, choices
from ecosweep.models.base import Parameter


def takes_table(declared: Parameter) -> bool:
    return InputTable in alternatives(declared.annotation)


def with_input_table(name: str, value: Any, declared: Parameter, folder: Path) -> Any:
    """The value as an `InputTable`, where the parameter takes one and the value is meant as one."""
    if not takes_table(declared) or (
        isinstance(value, str) and value in choices(declared.annotation)
    ):
        return value
    if isinstance(value, str | os.PathLike):
        return _read(name, os.fspath(value), declared, folder)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
        names = dict.fromkeys(key for row in value for key in row)
        value = {key: [row.get(key) for row in value] for key in names}
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return InputTable(name, _rows_of_columns(name, value))
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        return InputTable(name, value)
    return value


def _read(name: str, given: str, declared: Parameter, folder: Path) -> InputTable:
    path = folder / Path(given).expanduser()
    if not path.is_file():
        raise InputError(
            f"{name} = {given!r} is not allowed: it must be {declared.allowed}, and there is no "
            f"file {path.absolute()}."
        )
    return InputTable(given, read_rows(path))


def read_rows(path: Path) -> list[list[str]]:
    """The cells of a CSV file or a spreadsheet, as text."""
    from ecosweep.analysis.common.errors import DataError
    from ecosweep.analysis.files.cells import read_cells
    from ecosweep.analysis.files.questions import Question

    try:
        return read_cells(path)
    except Question as question:  # a spec has no flags with which to answer
        raise InputError(question.text(offered=())) from None
    except DataError as error:
        raise InputError(str(error)) from None


def _rows_of_columns(name: str, table: Any) -> list[Any]:
    header = list(table if isinstance(table, Mapping) else table.columns)
    try:
        rows = list(zip(*(table[column] for column in header), strict=True))
    except (TypeError, ValueError):
        raise InputError(f"The columns of {name} must be lists of one length.") from None
    # pandas marks a blank with NaN.
    blanked = [[None if isinstance(v, float) and math.isnan(v) else v for v in r] for r in rows]
    return [header, *blanked]
