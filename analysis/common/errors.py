"""The one error that bad data raise, and wording that all refusals share."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class DataError(ValueError):
    """The data or an option cannot be used. The message names the cause and the fix."""


def suggestion(name: object, known: Iterable[object], cutoff: float = 0.6) -> str:
    """A sentence that offers the nearest name, with a space before it; or nothing."""
    near = get_close_matches(str(name), [str(each) for each in known], n=1, cutoff=cutoff)
    return f" Did you mean {near[0]!r}?" if near else ""


def check_whole(
    name: str, value: object, least: int, most: float = math.inf, error: type[Exception] = DataError
) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
    raise error(f"{name} must be a whole number {span}, not {value!r}.")
