"""From `[sweep]` or `[[points]]` to the combinations of values that they stand for."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ecosweep.errors import InputError, unknown
from ecosweep.spec.checks import real_number, table_of, whole_number
from ecosweep.store.serialisation import Values

MAX_POINTS = 10**6
RANGE_KEYS = (["from", "to", "num"], ["scale"])
"""Those required, and those optional."""


def axis_length(name: str, given: Any) -> int:
    """Count without listing, so that an absurd sweep is refused at once."""
    if isinstance(given, Mapping):
        span = table_of(f"the range of {name}", given, *RANGE_KEYS)
        return whole_number(f"num in the range of {name}", span["num"], 1)
    if isinstance(given, str | bytes) or not hasattr(given, "__len__"):
        raise InputError(
            f"The sweep of {name} must be a list, or a range such as {{ from = 1, to = 100, "
            f"num = 5 }}, not {given!r}. A single value belongs under [params]."
        )
    if len(given) == 0:
        raise InputError(f"The sweep of {name} is empty. List its values, or remove it.")
    return len(given)


def axis_values(name: str, given: Any, *, whole: bool) -> list[Any]:
    if not isinstance(given, Mapping):
        return list(given)
    scale = given.get("scale", "linear")
    if scale not in ("linear", "log"):
        raise unknown(f"scale for {name}:", scale, ["linear", "log"])
    low, high = (
        real_number(f"{end!r} in the {scale} range of {name}", given[end], positive=scale == "log")
        for end in ("from", "to")
    )
    values = (np.geomspace if scale == "log" else np.linspace)(low, high, int(given["num"]))
    # Rounded, so that 0.3 in a range and 0.3 in a list are one point.
    noise = 1e-13 * max(abs(low), abs(high)) * (scale == "linear")
    return [
        round(value) if whole else float(f"{value:.12g}") if abs(value) > noise else 0.0
        for value in values.tolist()
    ]


def combinations(axes: dict[str, list[Any]]) -> Iterator[Values]:
    """Every combination. Each axis is walked alone first, so a bad value is met early."""
    first = {name: values[0] for name, values in axes.items()}
    if math.prod(map(len, axes.values())) > 1000:
        for name, values in axes.items():
            yield from (first | {name: value} for value in [values[-1], *values[:1000]])
    for chosen in itertools.product(*axes.values()):
        yield dict(zip(axes, chosen, strict=True))
