"""Straight lines by least squares, for many resamples at once."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ecosweep.analysis.common.arrays import Floats, Integers, quietly

EXACT_FIT = 1e-12
"""Residuals this small beside the data are rounding, so all exact fits tie."""


@quietly
def fit_lines(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Intercepts and slopes along the last axis. A point without weight may be NaN."""
    y = np.where(weights > 0, y, 0.0)
    total = weights.sum(axis=-1, keepdims=True)
    mean_x = (weights * x).sum(axis=-1, keepdims=True) / total
    mean_y = (weights * y).sum(axis=-1, keepdims=True) / total
    moment = (weights * (x - mean_x) ** 2).sum(axis=-1)
    slope = (weights * (x - mean_x) * (y - mean_y)).sum(axis=-1) / moment
    slope = np.where(moment > 1e-24 * (weights * x**2).sum(axis=-1), slope, np.nan)
    return mean_y[..., 0] - slope * mean_x[..., 0], slope


@quietly
def normal_loglik(rss: Floats | float, n: Floats | float, scale: float) -> Floats:
    """Least squares' log-likelihood. `scale` is the size of the data, and keeps it finite."""
    variance = np.maximum(rss / n, (EXACT_FIT * scale) ** 2 + 1e-300)
    return np.asarray(-n / 2 * (np.log(2 * math.pi * variance) + 1))


@dataclass(frozen=True)
class Means:
    """The mean of y at each distinct x, in any resample of clusters."""

    counts: csr_array
    sums: csr_array

    @classmethod
    def of(
        cls, cluster: Integers, place: Integers, y: Floats, shape: tuple[int, int] | None = None
    ) -> "Means":
        cells = (cluster, place)
        return cls(csr_array((np.ones(len(y)), cells), shape), csr_array((y, cells), shape))

    @quietly
    def under(self, weights: Floats) -> tuple[Floats, Floats]:
        """For each row of weights: the means (0 where no row was drawn) and their sizes."""
        sizes = np.asarray(weights @ self.counts)
        return np.where(sizes > 0, np.asarray(weights @ self.sums) / sizes, 0.0), sizes
