"""Parameter values as a store records them and as seeds are keyed by them."""

import dataclasses
import enum
import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

Values = dict[str, Any]
TABLE_PREFIX = "table:"


@runtime_checkable
class Cells(Protocol):
    """A table that was given as a parameter."""

    source: str
    rows: list[list[str]]


def recorded(value: Any) -> Any:
    """A value as JSON, or `TypeError`. A table stands as a digest of its cells."""
    if type(value) in (int, str, bool):
        return value
    if isinstance(value, enum.Enum):
        return recorded(value.value) if isinstance(value, int | float | str) else value.name
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        if are_numbers(value):
            return list(value)
        return [recorded(item) for item in value]
    if isinstance(value, Mapping):
        return {str(name): recorded(item) for name, item in value.items()}
    if dataclasses.is_dataclass(kind := type(value)):
        return {
            f.name: recorded(getattr(value, f.name)) for f in dataclasses.fields(kind) if f.init
        }
    if isinstance(value, Cells):
        return TABLE_PREFIX + hashlib.sha256(json.dumps(value.rows).encode()).hexdigest()[:16]
    raise TypeError(type(value).__name__)


def are_numbers(items: list[Any] | tuple[Any, ...]) -> bool:
    """A quick test for a row of a large matrix, which then needs no work on each element."""
    kinds = set(map(type, items))
    return kinds == {int} or (kinds == {float} and math.isfinite(sum(items)))


def recordable(value: Any) -> bool:
    try:
        recorded(value)
    except TypeError:
        return False
    return True


def canonical(record: Any) -> str:
    """One text for equal recorded values. Seeds depend on it, so it can never change."""
    if type(record) is float and math.isfinite(record):
        return repr(int(record) if record.is_integer() else record)
    return json.dumps(_whole(record), sort_keys=True, separators=(",", ":"))


def _whole(record: Any) -> Any:
    if isinstance(record, list):
        return [_whole(item) for item in record]
    if isinstance(record, dict):
        return {name: _whole(item) for name, item in record.items()}
    return int(record) if isinstance(record, float) and record.is_integer() else record


def point_key(canonical_point: str) -> bytes:
    """The 16 bytes that name a point in its runs' seeds and checkpoints."""
    return hashlib.sha256(canonical_point.encode()).digest()[:16]


def sort_key(record: Any) -> tuple[int, Any]:
    """Numbers sort before other values, which sort as text."""
    return (0, record) if isinstance(record, int | float) else (1, text(record))


def text(record: Any) -> str:
    return record if isinstance(record, str) else canonical(record)


def label(record: Values) -> str:
    return ", ".join(f"{name} = {text(value)}" for name, value in record.items())
