"""Replicate until precise: how many replicates a point needs.

Precision is checked only at fixed counts, and only once every replicate below the count is in.
So the answer depends on the values alone, never on which run came back first.
"""

import math

import numpy as np

from ecosweep.analysis.intervals import t_half_width, wilson_interval
from ecosweep.errors import unknown
from ecosweep.spec.validation import Until
from ecosweep.store.columns import Array, Columns

_GROWTH = 1.25


class StoppingRule:
    """The watched output of every run so far."""

    def __init__(self, until: Until, points: int) -> None:
        self._until, self._boolean = until, False
        self._values = np.zeros((points, until.max_replicates))

    def record(self, point: Array, replicate: Array, scalars: Columns) -> None:
        numeric = [name for name, values in scalars.items() if values.dtype != object]
        if self._until.output not in numeric:
            raise unknown("numeric output in until:", self._until.output, numeric)
        values = scalars[self._until.output]
        self._boolean |= values.dtype == bool
        self._values[point, replicate] = np.ma.filled(values.astype(float), np.nan)

    def wanted(self, point: int, count: int, done: Array) -> int:
        return replicates_wanted(self._until, count, self._values[point], done, self._boolean)

    def is_met(self, point: int) -> bool:
        return is_precise(self._until, self._values[point], self._boolean)


def half_width(values: Array, boolean: bool = False) -> float:
    """Half the width of the mean's 95% interval: Wilson's for booleans, and otherwise Student's."""
    if len(values) < 2:
        return math.inf
    if boolean:
        low, high = wilson_interval(values.sum(), len(values))
        return float(high - low) / 2
    return float(t_half_width(values.std(ddof=1) / math.sqrt(len(values)), len(values) - 1))


def is_precise(until: Until, values: Array, boolean: bool = False) -> bool:
    values = values[np.isfinite(values)]
    relative = (until.relative_error or 0) * abs(values.mean()) if len(values) else 0
    return bool(half_width(values, boolean) <= max(relative, until.absolute_error or 0))


def replicates_wanted(
    until: Until, count: int, values: Array, done: Array, boolean: bool = False
) -> int:
    """From the check at `count`, go on to the first that is precise, the last, or incomplete."""
    while (
        count < until.max_replicates
        and done[:count].all()
        and not is_precise(until, values[:count], boolean)
    ):
        count = min(until.max_replicates, math.ceil(count * _GROWTH))
    return count
