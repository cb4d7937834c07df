"""Parameter values as a store records them and as seeds are keyed by them."""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecosweep.kernels.input_table import InputTable

Values = dict[str, Any]
TABLE_PREFIX = "table:"


def recorded(value: Any) -> Any:
    """A value as JSON, or `TypeError`. A table stands as a digest of its cells."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [recorded(item) for item in value]
    if isinstance(value, Mapping):
        return {str(name): recorded(item) for name, item in value.items()}
    if isinstance(value, InputTable):
        return TABLE_PREFIX + hashlib.sha256(json.dumps(value.rows).encode()).hexdigest()[:16]
    raise TypeError(type(value).__name__)


def recordable(value: Any) -> bool:
    try:
        recorded(value)
    except TypeError:
        return False
    return True


def canonical(record: Any) -> str:
    """One text for equal recorded values. Seeds depend on it, so it can never change."""
    return json.dumps(_whole(record), sort_keys=True, separators=(",", ":"))


def _whole(record: Any) -> Any:
    if isinstance(record, list):
        return [_whole(item) for item in record]
    if isinstance(record, dict):
        return {name: _whole(item) for name, item in record.items()}
    return int(record) if isinstance(record, float) and record.is_integer() else record


def point_words(swept: Values) -> tuple[int, ...]:
    """Always four words below 2**32: keys of other lengths or sizes could collide."""
    digest = hashlib.sha256(canonical(recorded(swept)).encode()).digest()
    return tuple(int.from_bytes(digest[i : i + 4], "little") for i in range(0, 16, 4))


def sort_key(record: Values) -> list[tuple[int, Any]]:
    """Order points by their swept values, taking the parameters alphabetically."""
    return [
        (0, value) if isinstance(value, int | float) else (1, text(value))
        for _, value in sorted(record.items())
    ]


def point_numbers(records: list[Values]) -> list[int]:
    """Each point's place in that order, which is its `point` in the results."""
    order = sorted(range(len(records)), key=lambda row: sort_key(records[row]))
    return [int(place) for place in np.argsort(order)]


def text(record: Any) -> str:
    return record if isinstance(record, str) else canonical(record)


def label(record: Values) -> str:
    return ", ".join(f"{name} = {text(value)}" for name, value in record.items())
