"""Columns as they are stored."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kind = Literal["bool", "int64", "float64", "str"]
Columns = dict[str, Array]
Kinds = dict[str, Kind]

MAX_VALUES = 250_000_000
"""In one table or array of one run."""
DTYPES: dict[Kind, Any] = {"bool": bool, "int64": np.int64, "float64": np.float64, "str": object}
ARRAY_KINDS: dict[str, Kind] = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
MISSING: dict[Kind, Any] = {"bool": False, "int64": -(2**63), "float64": np.nan, "str": ""}
"""What an array holds where its mask says that the value is missing."""


class OutputError(ValueError):
    """A run returned something that cannot be stored."""


def length(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def missing_column(rows: int) -> Array:
    return np.ma.MaskedArray(np.zeros(rows), np.ones(rows, bool))


def all_missing(values: Array) -> bool:
    """Whether the column has no value, and so says nothing about its type."""
    return bool(np.count_nonzero(np.ma.getmask(values)) == len(values))


def joined(parts: list[Array], kind: Kind) -> "np.ma.MaskedArray[Any, Any]":
    """The parts of a column as one array of this kind, with `MISSING` under its mask."""
    filled = [_filled(part, kind) if np.ma.isMaskedArray(part) else part for part in parts]
    values = np.concatenate(filled, dtype=DTYPES[kind])
    if not any(map(np.ma.is_masked, parts)):
        return np.ma.MaskedArray(values)
    return np.ma.MaskedArray(values, np.concatenate([np.ma.getmaskarray(part) for part in parts]))


def _filled(part: Array, kind: Kind) -> Array:
    values, present = np.full(len(part), MISSING[kind], DTYPES[kind]), ~np.ma.getmaskarray(part)
    values[present] = np.ma.getdata(part)[present]
    return values


def kinds_of(columns: Columns) -> Kinds:
    return {name: ARRAY_KINDS.get(values.dtype.kind, "str") for name, values in columns.items()}
