"""What a model returns, checked and sorted into scalars and tables."""

import dataclasses
import datetime
import decimal
import enum
import functools
import numbers
import re
import types
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ecosweep.outputs.tables import LabelledArray, as_array, is_a, labelled, long_table
from ecosweep.store.arrays import ARRAY_TYPES, Block, Stack
from ecosweep.store.columns import (
    ARRAY_KINDS,
    DTYPES,
    MAX_VALUES,
    Array,
    Columns,
    Kind,
    OutputError,
    kinds_of,
    length,
    missing_column,
)
from ecosweep.store.serialisation import recorded

Scalar = bool | int | float | str | None
_KINDS: dict[type, Kind] = {bool: "bool", int: "int64", float: "float64", str: "str"}
_NAME = re.compile(r"[^\W_][\w .()%+-]{0,79}")
_KEY_COLUMNS = {"point", "point_id", "replicate", "zarr.json"}
_OWN_TABLES = {"runs", "points", "failures"}


class Output(NamedTuple):
    """One run's outputs in their stored types. A missing value is None, or masked in a table."""

    scalars: dict[str, Scalar]
    tables: dict[str, Columns | Stack]

    def shape(self) -> tuple[Any, ...]:
        """Equal for runs that can share a block."""
        shape: tuple[Any, ...] = (*self.scalars, *map(type, self.scalars.values()))
        for name, table in self.tables.items():
            if isinstance(table, Stack):
                shape += (repr(table.layout),)
            else:
                shape += ((name, *kinds_of(table).items(), *map(type, table.values())),)
        return shape

    @property
    def nbytes(self) -> int:
        size = 0
        for table in self.tables.values():
            size += (
                table.nbytes if isinstance(table, Stack) else sum(c.nbytes for c in table.values())
            )
        return size + sum(len(value) for value in self.scalars.values() if type(value) is str)

    def flat(self) -> Columns:
        return run_of(block_of([(0, 0, self)]), 0)


def run_of(block: Block, row: int) -> Columns:
    """One run's outputs, with a table's columns named `table.column`."""
    flat = {name: values[row : row + 1] for name, values in block.scalars.items()}
    for name, table in block.tables.items():
        if isinstance(table, Stack):
            flat |= table.flat(row)
            continue
        start = block.counts[name][:row].sum()
        rows = slice(start, start + block.counts[name][row])
        flat |= {f"{name}.{column}": values[rows] for column, values in table.items()}
    return flat


def outputs_in(block: Block) -> list[Output]:
    columns = {name: values.tolist() for name, values in block.scalars.items()}
    rows = range(len(block.point))
    outputs = [Output({name: values[row] for name, values in columns.items()}, {}) for row in rows]
    for name, table in block.tables.items():
        ends = np.cumsum(block.counts[name])
        for row, output in enumerate(outputs):
            if isinstance(table, Stack):
                output.tables[name] = dataclasses.replace(table, rows=table.rows[row : row + 1])
            else:
                own = slice(ends[row] - block.counts[name][row], ends[row])
                output.tables[name] = {column: values[own] for column, values in table.items()}
    return outputs


def block_of(runs: list[tuple[int, int, Output]]) -> Block:
    points, replicates, outputs = zip(*runs, strict=True)
    scalars = {
        name: missing_column(len(runs))
        if value is None
        else np.array([o.scalars[name] for o in outputs], DTYPES[_KINDS[type(value)]])
        for name, value in outputs[0].scalars.items()
    }
    block = Block(np.array(points), np.array(replicates), scalars, {}, {})
    for name, first in outputs[0].tables.items():
        parts: list[Any] = [output.tables[name] for output in outputs]
        if isinstance(first, Stack):
            rows = np.concatenate([part.rows for part in parts])
            block.tables[name] = Stack(first.layout, first.coordinates, rows)
            block.counts[name] = np.full(len(runs), first.layout.size)
        else:
            block.tables[name] = {c: _joined([part[c] for part in parts]) for c in first}
            block.counts[name] = np.array([length(part) for part in parts])
    return block


def _joined(parts: list[Array]) -> Array:
    joined: Array = (np.ma if np.ma.isMaskedArray(parts[0]) else np).concatenate(parts)
    return joined


def checked(
    returned: object,
    labels: Mapping[str, Any],
    stored: Mapping[str, Collection[str]] = types.MappingProxyType({}),
) -> Output:
    """Sort a model's return value into scalars and tables, or raise `OutputError`.

    `labels` are the run's swept values and replicate, which it may repeat but not contradict.
    `stored` gives the columns of tables that were begun when indexes were not kept.
    """
    named = returned if type(returned) is dict else _named(returned)
    _check_names(tuple(named), tuple(labels))
    output = Output({}, {})
    for name, value in named.items():
        if type(value) is float and name not in labels:
            output.scalars[name] = value
        elif _is_table(value):
            output.tables[name] = _table(name, value, labels, stored.get(name))
        elif name not in labels:
            output.scalars[name] = _scalar(name, value)
        elif not _repeats(_column(name, [value]), labels[name]):
            raise _clash(f"output {name!r}", name)
    return output


def _named(returned: Any) -> Mapping[Any, Any]:
    """Give names to what was returned bare. None stands for a run with every output missing."""
    if returned is None:
        return {}
    if isinstance(returned, Mapping):
        return dict(returned)
    if isinstance(returned, tuple):
        names = getattr(returned, "_fields", [f"value_{place}" for place in range(len(returned))])
        return dict(zip(names, returned, strict=True))
    if isinstance(returned, types.SimpleNamespace):
        return vars(returned)
    if dataclasses.is_dataclass(type(returned)) and not isinstance(returned, LabelledArray):
        return {field.name: getattr(returned, field.name) for field in dataclasses.fields(returned)}
    if is_a(returned, "pandas", "Series") or is_a(returned, "xarray", "DataArray"):
        return {returned.name if isinstance(returned.name, str) else "value": returned}
    return {"table" if hasattr(returned, "columns") else "value": returned}


def _is_table(value: Any) -> bool:
    if type(value) in _KINDS:
        return False
    sequence = isinstance(value, Mapping | list | tuple | range | LabelledArray)
    return sequence or hasattr(value, "columns") or bool(getattr(value, "shape", ()))


@functools.lru_cache(256)
def _check_names(names: tuple[Any, ...], labels: tuple[str, ...]) -> None:
    for name in names:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise OutputError(
                f"{name!r} cannot name an output; use up to 80 letters, digits and underscores, "
                "beginning with a letter"
            )
        if name.casefold() in _KEY_COLUMNS and name not in labels:  # some disks ignore case
            raise _clash(name, name.casefold())
    if len({name.casefold() for name in names}) < len(names):
        raise OutputError(
            f"two of the outputs {', '.join(names)} differ only in case, which some disks ignore; "
            "rename one"
        )


def _clash(what: str, name: str) -> OutputError:
    if name in _KEY_COLUMNS:
        return OutputError(
            f"ecosweep uses the name {name!r} itself, in capitals or not; rename that output. "
            "For a program, the spec can `rename` or `drop` a column"
        )
    return OutputError(f"{what} has the name of a swept parameter but another value; rename it")


def _repeats(values: Array, label: Any) -> bool:
    """Whether these are all the label, at the six figures that C and R print by default."""
    if values.dtype != object and isinstance(label, int | float):
        rounded = isinstance(label, float)
        return np.allclose(values, label, 1e-5 * rounded, 5e-7 * rounded, equal_nan=True)
    return all(str(value) == str(label) for value in values.tolist())


def _scalar(name: str, value: Any) -> Scalar:
    if value is None or type(value) in (float, bool):
        return value  # type: ignore[no-any-return]
    if type(value) is int and -(2**63) <= value < 2**63:
        return value
    if value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, enum.Enum):
        return _scalar(name, recorded(value))
    if isinstance(value, np.datetime64 | datetime.date):
        return str(value)
    if np.ma.is_masked(value):
        return None
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()  # plain, and fit for UTF-8
    if isinstance(value, int):
        if not -(2**63) <= value < 2**63:
            raise OutputError(f"output {name!r} does not fit 64 bits; return it as a float")
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        return float(value)
    raise OutputError(
        f"output {name!r} is a {type(value).__name__}, which cannot be stored; return numbers, "
        "booleans, text or None, or arrays and data frames of these"
    )


def _table(
    name: str, value: Any, labels: Mapping[str, Any], stored: Collection[str] | None
) -> Columns | Stack:
    if name.casefold() in _OWN_TABLES:
        raise OutputError(f"ecosweep has a table called {name!r} itself; rename that output")
    if name.casefold() in _KEY_COLUMNS:
        raise _clash(name, name.casefold())
    if stored is None and (found := labelled(value)) and (stack := _stack(name, found, labels)):
        return stack
    index, values = long_table(name, value)
    given = {}
    for column, items in index.items():
        column = _index_name(column, labels, name if name in values else "")
        if stored is None or column in stored:
            given[column] = _labels(items)
    given |= values
    _check_names(tuple(given), tuple(labels))
    columns = {column: _column(f"{name}.{column}", items) for column, items in given.items()}
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{column} has {len(items)}" for column, items in columns.items())
        raise OutputError(f"the columns of table {name!r} must be of one length, but {lengths}")
    for column in columns.keys() & labels.keys():
        if not _repeats(columns.pop(column), labels[column]):
            raise _clash(f"column {name}.{column}", column)
    return columns


def _index_name(column: str, labels: Mapping[str, Any], value: str) -> str:
    taken = column in labels or column.casefold() in _KEY_COLUMNS or column == value
    if taken or not _NAME.fullmatch(column):
        return re.sub(r"[\W_]+", "_", f"{column[:70]}_index").lstrip("_")
    return column


def _stack(name: str, given: LabelledArray, labels: Mapping[str, Any]) -> Stack | None:
    """None for an array that only a long table can hold, such as one of text or with gaps."""
    values = given.values
    if values.dtype.name not in ARRAY_TYPES or np.ma.is_masked(values) or name in labels:
        return None
    if not 0 < values.size <= MAX_VALUES or not values.ndim:
        return None
    if values.dtype == np.uint64 and values.max() >= 2**63:
        return None
    axes = {_index_name(axis, labels, name): _labels(each) for axis, each in given.axes.items()}
    if len(axes) < values.ndim or f"{name}_row" in axes or any(map(np.ma.is_masked, axes.values())):
        return None
    _check_names((*axes, name), tuple(labels))
    return Stack.of(name, np.asarray(values), axes)


def _labels(index: Any) -> Array:
    """An index may hold anything, such as intervals. What cannot be stored is kept as text."""
    try:
        return _column("index", index)
    except OutputError:
        return np.array([str(label) for label in index], object)


def _column(name: str, given: Any) -> Array:
    values = as_array(given)
    if values.ndim != 1:
        raise OutputError(
            f"column {name} must be a 1-D array or list, not of shape {values.shape}; return an "
            "array of higher rank as an output of its own"
        )
    if len(values) > MAX_VALUES:
        raise OutputError(f"column {name} is over the limit of {MAX_VALUES:,} values for one run")
    if values.dtype == np.uint64 and len(values) and values.max() >= 2**63:
        raise OutputError(f"column {name} does not fit signed 64-bit integers; return floats")
    if values.dtype.kind in ARRAY_KINDS and not np.ma.is_masked(values):
        return np.asarray(values).astype(DTYPES[ARRAY_KINDS[values.dtype.kind]])
    if values.dtype.kind in "Mm":  # dates become text, and durations seconds
        return _column(name, values.astype(str) if values.dtype.kind == "M" else values / _SECOND)
    cells = values.tolist()
    # Plain text needs no change, so a long column of it is spared a call for each cell.
    if set(map(type, cells)) == {str} and all(_scalar(name, text) == text for text in set(cells)):
        return np.array(values, object)
    items = [_scalar(name, item) for item in cells]
    kinds = {_KINDS[type(item)] for item in items if item is not None}
    if len(kinds) > 1 and "str" in kinds:
        raise OutputError(f"column {name} must hold only numbers, only booleans or only text")
    widest_first: list[Kind] = ["str", "float64", "int64", "bool"]
    kind = min(kinds, key=widest_first.index) if kinds else widest_first[bool(items)]
    blank = "" if kind == "str" else 0
    data = np.array([blank if item is None else item for item in items], DTYPES[kind])
    return np.ma.array(data, mask=[item is None for item in items]) if None in items else data


_SECOND = np.timedelta64(1, "s")
