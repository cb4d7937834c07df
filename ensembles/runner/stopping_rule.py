"""Replicate until precise: how many replicates a point needs.

Precision is looked at only at fixed counts, and only once every replicate below the count is in.
So the answer depends on the values alone, never on which run came back first.
"""

import math

import numpy as np

from ecosweep.analysis.intervals import t_half_width
from ecosweep.spec.validation import Until
from ecosweep.store.columns import Array

_GROWTH = 1.25


def relative_error(values: Array) -> float:
    """Half the width of the mean's 95% t interval, over the mean. NaNs are left out."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return math.inf
    half_width = t_half_width(values.std(ddof=1) / math.sqrt(len(values)), len(values) - 1)
    if half_width == 0:
        return 0.0
    return float(half_width / abs(values.mean())) if values.mean() else math.inf


def replicates_wanted(until: Until, count: int, values: Array, done: Array) -> int:
    """From the look at `count`, go on to the first that is precise, the last, or incomplete."""
    while (
        count < until.max_replicates
        and done[:count].all()
        and relative_error(values[:count]) > until.relative_error
    ):
        count = min(until.max_replicates, math.ceil(count * _GROWTH))
    return count
