"""Replicate until precise: how many replicates a point needs.

Precision is checked only at fixed counts, and only once every replicate below the count is in.
So the answer depends on the values alone, never on which run came back first.
"""

import math

import numpy as np

from ecosweep.analysis.fitting import wilson_interval
from ecosweep.analysis.sweeps import hall_interval
from ecosweep.errors import unknown
from ecosweep.spec.validation import Until
from ecosweep.store.columns import Array, Columns

_GROWTH = 1.25


class StoppingRule:
    """The watched output of every run so far."""

    def __init__(self, until: Until, points: int, deterministic: bool) -> None:
        self._until, self._deterministic, self._whole = until, deterministic, True
        self._values = np.zeros((points, until.max_replicates))

    def record(self, point: Array, replicate: Array, scalars: Columns) -> None:
        numeric = [name for name, values in scalars.items() if values.dtype != object]
        if self._until.output not in numeric:
            raise unknown("numeric output in until:", self._until.output, numeric)
        values = scalars[self._until.output]
        self._whole &= values.dtype.kind != "f" or not np.ma.count(values)
        self._values[point, replicate] = np.ma.filled(values.astype(float), np.nan)

    def wanted(self, point: int, count: int, done: Array) -> int:
        if self._deterministic:
            return count
        return replicates_wanted(self._until, count, self._values[point], done, self._whole)

    def is_met(self, point: int) -> bool:
        return self._deterministic or is_precise(self._until, self._values[point], self._whole)


def interval(values: Array, whole: bool = False) -> tuple[float, float]:
    """The mean's 95% interval, or NaN. `whole` says that the output is an integer or a boolean."""
    if len(values) < 2:
        return math.nan, math.nan
    if np.isin(values, (0, 1)).all() and (whole or np.ptp(values)):
        low, high = wilson_interval(values.sum(), len(values))
    else:
        scores = (values - values.mean()) / (values.std() or 1)
        low, high = hall_interval(
            len(values), values.mean(), values.std(ddof=1), np.mean(scores**3)
        )
    return float(low), float(high)


def is_precise(until: Until, values: Array, whole: bool = False) -> bool:
    values = values[np.isfinite(values)]
    relative = (until.relative_error or 0) * abs(values.mean()) if len(values) else 0
    low, high = interval(values, whole)
    return bool((high - low) / 2 <= max(relative, until.absolute_error or 0))


def replicates_wanted(
    until: Until, count: int, values: Array, done: Array, whole: bool = False
) -> int:
    """From the check at `count`, go on to the first that is precise, the last, or incomplete."""
    while (
        count < until.max_replicates
        and done[:count].all()
        and not is_precise(until, values[:count], whole)
    ):
        count = min(until.max_replicates, math.ceil(count * _GROWTH))
    return count
