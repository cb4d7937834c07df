"""Numbers and quantities as people write them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

_UNBOUNDED = 1e4
"""An interval that reaches this many times its estimate says only that the data set no limit."""


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def size(count: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= length:
            return f"{count / length:,.1f} {unit}"
    return f"{count / 1e3:.0f} kB"


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Such as `1 row` or `2,500 rows`."""
    return f"{count:,} {plural(noun, count)}"


def listed(items: Iterable[str], limit: int = 8) -> str:
    """Such as `a, b and c`, or `a, b and 12 more`."""
    names = list(items)
    if len(names) > limit:
        names[limit - 1 :] = [f"{len(names) - limit + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def cell(value: Any, figures: int = 4) -> str:
    """A value as text, with a dash for what is missing."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        large = 10 ** min(figures, 3) - 0.5 <= abs(value) < 1e9
        return f"{value:,.0f}" if large else f"{value:z.{figures}g}"
    return str(value)


def setting(values: Mapping[str, Any], figures: int = 4) -> str:
    """Such as `growth = 2, noise = 0.1`."""
    return ", ".join(
        f"{name} = {'none' if value is None else cell(value, figures)}"
        for name, value in values.items()
    )


def estimate(value: float | None, low: float | None, high: float | None, figures: int = 3) -> str:
    """Such as `1.5 (1.2 to 1.8)`. An interval with no width is left out."""
    if value is None and low is not None and not math.isnan(low):
        return f"at least {cell(low, figures)}"
    if value is None or low is None or high is None or not high - low > 1e-9 * abs(value):
        return cell(value, figures)
    while figures < 10 and cell(low, figures) == cell(high, figures):
        figures += 1
    middle, lower, upper = (cell(number, figures) for number in (value, low, high))
    if value > 0 and high > _UNBOUNDED * value and value - low < (high - value) / 100:
        return f"{middle} (at least {lower}; no upper limit)"
    return f"{middle} ({lower} to {upper})"
