"""Checks of the plain settings that stand beside a model's parameters."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ecosweep.analysis.common.errors import check_whole
from ecosweep.errors import InputError, unknown

MAX_DEPTH = 32
MAX_ITEMS = 10**8
_MAX_WHOLE = 10**300


def within_limits(given: Mapping[str, Any]) -> None:
    """Refuse what later steps would take too long over, without looking at anything twice."""
    for key, value in given.items():
        _size(key, value, 0, {})


def _size(key: str, value: Any, depth: int, sizes: dict[tuple[int, int], int]) -> int:
    """The number of plain values, counting those that are held in several places each time."""
    if type(value) is int and abs(value) > _MAX_WHOLE:
        raise InputError(f"{key} holds a whole number of over 300 digits. Give a smaller one.")
    if isinstance(value, range):
        size = max(0, (value.stop - value.start) // value.step)
    elif not isinstance(value, Mapping | list | tuple):
        size = getattr(value, "size", 1) if type(value).__module__ == "numpy" else 1
    elif depth > MAX_DEPTH:
        raise InputError(
            f"{key} has lists or tables nested more than {MAX_DEPTH} deep, or one that holds "
            "itself. Give flatter values."
        )
    elif (id(value), depth) in sizes:
        size = sizes[id(value), depth]
    else:
        items = value.values() if isinstance(value, Mapping) else value
        inner = [item for item in items if type(item) not in (float, str, bool)]
        size = len(items) - len(inner) + sum(_size(key, item, depth + 1, sizes) for item in inner)
        sizes[id(value), depth] = size
    if size > MAX_ITEMS:
        raise InputError(f"{key} holds over the limit of {MAX_ITEMS:,} values. Give fewer.")
    return int(size)


def _plain(value: Any) -> Any:
    from ecosweep.kernels.contract.parameters import (
        plain,  # late, to keep pydantic out of `settings`
    )

    return plain(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    return check_whole(name, _plain(value), least, most, InputError)


def real_number(name: str, value: Any, *, positive: bool = False) -> float:
    number = _plain(value)
    if type(number) not in (int, float) or not abs(number) < 1e308 or (positive and number <= 0):
        kind = "positive number" if positive else "number"
        raise InputError(f"{name} must be a {kind}, not {value!r}.")
    return float(number)


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def byte_count(name: str, value: Any) -> int:
    """A number of bytes, or text such as "2 GB" or "512MiB"."""
    found = re.fullmatch(
        r"\s*(\d+\.?\d*(?:e\+?\d\d?)?)\s*(?:([kmgt])(i?))?b?\s*", str(value).lower()
    )
    number, prefix, binary = found.groups("") if found else ("0", "", "")
    count: float = float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
    if not 1e6 <= count < 1e18:
        raise InputError(f'{name} must be a size of at least 1 MB, such as "2 GB", not {value!r}.')
    return round(count)


def range_ends(name: str, span: Mapping[str, Any]) -> tuple[float, float, str]:
    """The two ends of a parameter's range, and its scale."""
    scale = span.get("scale", "linear")
    if scale not in ("linear", "log"):
        raise unknown(f"scale for {name}:", scale, ["linear", "log"])
    negative = all(
        type(end := _plain(span[key])) in (int, float) and end < 0 for key in ("from", "to")
    )
    positive = scale == "log" and not negative
    low, high = (
        real_number(f"{end!r} in the {scale} range of {name}", span[end], positive=positive)
        for end in ("from", "to")
    )
    return low, high, scale


def table_of(
    name: str, value: Any, required: Iterable[str] = (), optional: Iterable[str] | None = None
) -> dict[str, Any]:
    """A table with these keys, or with any if `optional` is None."""
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of names and values, not {value!r}.")
    known = [*required, *(optional or ())]
    for key in value:
        if optional is not None and key not in known:
            raise unknown(f"key in {name}:", key, known)
    if missing := [key for key in required if key not in value]:
        raise InputError(f"{name} lacks {' and '.join(missing)}; add it.")
    return dict(value)
