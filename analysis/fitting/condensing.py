"""Stands a few weighted points in for very many values, in sums of smooth functions."""

import numpy as np

from ecosweep.analysis.common.arrays import Floats

_CELLS = 8
"""Times the fourth root of the total count, since the error falls as the width's fourth power."""


def condensed(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Gauss's two-point rule in ln x, for each narrow cell of the sorted values.

    A cell's two points lie within it, and have its count, mean, variance and skewness.
    """
    logs = np.log(values)
    steps = np.linspace(0, 1, int(_CELLS * counts.sum() ** 0.25), endpoint=False)
    even_in_log = np.searchsorted(logs, logs[0] + steps * np.ptp(logs))
    even_in_rank = (steps * len(logs)).astype(int)
    starts = np.union1d(even_in_log, even_in_rank)
    total = np.add.reduceat(counts, starts)
    mean = np.add.reduceat(counts * logs, starts) / total
    gaps = logs - np.repeat(mean, np.diff(starts, append=len(logs)))
    squares = counts * gaps**2
    sd = np.sqrt(np.add.reduceat(squares, starts) / total)
    half_skew = np.add.reduceat(squares * gaps, starts) / np.maximum(2 * total * sd**3, 1e-300)
    reach = np.hypot(1, half_skew)
    sides = np.array([[-1], [1]])
    points = np.exp(mean + sd * (half_skew + sides * reach))
    weights = total * (1 - sides * half_skew / reach) / 2
    return points.T.ravel().clip(values[0], values[-1]), weights.T.ravel()
