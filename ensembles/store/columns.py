"""Columns as they are stored, and blocks of finished runs."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kind = Literal["bool", "int64", "float64", "str"]
Columns = dict[str, Array]
Kinds = dict[str, Kind]

DTYPES: dict[Kind, Any] = {"bool": bool, "int64": np.int64, "float64": np.float64, "str": object}
ARRAY_KINDS: dict[str, Kind] = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


class OutputError(ValueError):
    """A run returned something that cannot be stored."""


@dataclass
class Block:
    """Finished runs with like outputs. Each table holds the runs' rows one after another."""

    point: Array
    replicate: Array
    scalars: Columns
    tables: dict[str, Columns]
    counts: Columns


def length(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def kinds_of(columns: Columns) -> Kinds:
    return {name: ARRAY_KINDS.get(values.dtype.kind, "str") for name, values in columns.items()}
