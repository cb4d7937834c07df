"""Checks of the plain settings that stand beside a model's parameters."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ecosweep.errors import InputError, unknown
from ecosweep.kernels.parameters import plain


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    number = plain(value)
    if type(number) is not int or not least <= number <= most:
        span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return number


def real_number(name: str, value: Any, *, positive: bool = False) -> float:
    number = plain(value)
    if type(number) not in (int, float) or not abs(number) < 1e308 or (positive and number <= 0):
        raise InputError(f"{name} must be a {'positive ' * positive}number, not {value!r}.")
    return float(number)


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
