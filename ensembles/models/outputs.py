"""What models return, checked and gathered into columns."""

import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecosweep.store.columns import (
    ARRAY_KINDS,
    DTYPES,
    Array,
    Block,
    Columns,
    Kind,
    OutputError,
    kinds_of,
    length,
)

_SCALAR_KINDS: dict[type, Kind] = {bool: "bool", int: "int64", float: "float64", str: "str"}
_NAME = re.compile(r"[^\W_][\w .()%+-]{0,79}")
_KEY_COLUMNS = {"point", "point_id", "replicate", "zarr.json"}
_OWN_TABLES = {"runs", "points", "failures"}


class Output(NamedTuple):
    """One run's outputs in their stored types."""

    scalars: dict[str, bool | int | float | str]
    tables: dict[str, Columns]

    def shape(self) -> tuple[Any, ...]:
        """Equal for runs that can share a block."""
        tables = [(name, *kinds_of(table).items()) for name, table in self.tables.items()]
        return (*self.scalars, *map(type, self.scalars.values()), *tables)


def block_of(runs: list[tuple[int, int, Output]]) -> Block:
    points, replicates, outputs = zip(*runs, strict=True)
    first = outputs[0]
    scalars = {
        name: np.array([o.scalars[name] for o in outputs], DTYPES[_SCALAR_KINDS[type(value)]])
        for name, value in first.scalars.items()
    }
    tables = {
        name: {c: np.concatenate([o.tables[name][c] for o in outputs]) for c in table}
        for name, table in first.tables.items()
    }
    counts = {name: np.array([length(o.tables[name]) for o in outputs]) for name in tables}
    return Block(np.array(points), np.array(replicates), scalars, tables, counts)


def checked(returned: object, swept: Mapping[str, Any]) -> Output:
    """Sort a model's return value into scalars and tables, or raise `OutputError`."""
    if not isinstance(returned, Mapping):
        raise OutputError(
            f"the model returned {type(returned).__name__}; return a dict of named outputs, "
            'such as {"richness": 12}'
        )
    _check_names(tuple(returned))
    output = Output({}, {})
    for name, value in returned.items():
        if type(value) is not float and (isinstance(value, Mapping) or hasattr(value, "columns")):
            output.tables[name] = _table(name, value, swept)
        elif name not in swept:
            output.scalars[name] = _scalar(name, value)
        elif _scalar(name, value) != swept[name]:
            raise OutputError(f"output {name!r} has the name of a swept parameter; rename it")
    return output


@functools.lru_cache(256)
def _check_names(names: tuple[Any, ...]) -> None:
    for name in names:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise OutputError(
                f"{name!r} cannot name an output; use up to 80 letters, digits and underscores, "
                "beginning with a letter"
            )
        if name in _KEY_COLUMNS:
            raise OutputError(f"ecosweep uses the name {name!r} itself; rename that output")
    if len({name.casefold() for name in names}) < len(names):
        raise OutputError(
            f"two of the outputs {', '.join(names)} differ only in case, which some disks ignore; "
            "rename one"
        )


def _scalar(name: str, value: Any) -> bool | int | float | str:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | float):
        return value if type(value) is bool else float(value)
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, int):
        if not -(2**63) <= value < 2**63:
            raise OutputError(f"output {name!r} does not fit 64 bits; return it as a float")
        return int(value)
    raise OutputError(
        f"output {name!r} is {type(value).__name__}; return a float (NaN if absent), an integer, "
        'a boolean, a string, or a table such as {"time": t, "size": n}'
    )


def _table(name: str, table: Any, swept: Mapping[str, Any]) -> Columns:
    if name.casefold() in _OWN_TABLES:
        raise OutputError(f"ecosweep has a table called {name!r} itself; rename that output")
    names = tuple(table if isinstance(table, Mapping) else table.columns)
    _check_names(names)
    if clash := [column for column in names if column in swept]:
        raise OutputError(f"column {name}.{clash[0]} has the name of a swept parameter; rename it")
    columns = {column: _column(f"{name}.{column}", table[column]) for column in names}
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{column} has {len(values)}" for column, values in columns.items())
        raise OutputError(f"the columns of table {name!r} must be of one length, but {lengths}")
    return columns


def _column(name: str, given: Any) -> Array:
    # NumPy would quietly turn a list of numbers and text into text.
    mixed = isinstance(given, list | tuple) and any(isinstance(item, str) for item in given)
    values = np.asarray(given, object if mixed else None)
    if values.ndim != 1:
        raise OutputError(f"column {name} must be a 1-D array or list, not of shape {values.shape}")
    if values.dtype == np.uint64 and len(values) and values.max() >= 2**63:
        raise OutputError(f"column {name} does not fit signed 64-bit integers; return floats")
    if values.dtype.kind in ARRAY_KINDS:
        return values.astype(DTYPES[ARRAY_KINDS[values.dtype.kind]])
    items = values.tolist()
    if values.dtype.kind == "S" or not all(isinstance(item, str) for item in items):
        raise OutputError(
            f"column {name} must hold only numbers (NaN if absent), only booleans or only strings"
        )
    return np.array([_text(item) for item in items], object)


def _text(value: str) -> str:
    """A plain string that UTF-8 can hold."""
    return value.encode(errors="backslashreplace").decode()
