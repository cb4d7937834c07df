"""Bins for the smoothed mean of scattered points, and for a histogram of runs."""

import math

import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers


def bins(x: Floats) -> Integers:
    """Number each value's bin. Bins hold about equally many, and equal values stay together."""
    if not len(x):
        return np.zeros(0, int)
    count = int(np.clip(1.3 * len(x) ** (1 / 3), 1, 30))
    distinct = np.unique(x)
    edges = distinct[1:] if len(distinct) <= count else np.quantile(x, np.arange(1, count) / count)
    return np.searchsorted(edges, x, side="right")


def histogram_edges(values: Floats) -> Floats:
    """Whole numbers get bins of a whole width, so that no bin is favoured."""
    if not len(values):
        return np.array([0.0, 1.0])
    low, high = values.min(), values.max()
    count = int(np.clip(2 * len(values) ** (1 / 3), 5, 40))
    if not (values % 1).any() and max(abs(low), abs(high)) < 1e12:
        width = math.ceil((high - low + 1) / count)
        return np.arange(low - 0.5, high + width, width)
    margin = (abs(low) / 10 or 1) if high - low <= 1e-12 * abs(low) else 0
    return np.linspace(low - margin, high + margin, count + 1)
