"""The 95% interval of a mean, which `summary` gives and `until` waits for."""

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.fitting.intervals import t_half_width

ROUNDING = 1e-13
"""Values are equal if their standard deviation is less than this share of their mean."""


@quietly
def hall_interval(
    n: ArrayLike, mean: ArrayLike, sd: ArrayLike, skewness: ArrayLike
) -> tuple[Floats, Floats]:
    """Student's interval, with Hall's (1992) cubic transformation of t to allow for skew.

    `skewness` is the third central moment over the second to the power 3/2. Equal values get NaN,
    because they do not show how far the next one could be.
    """
    n, mean, sd = (np.asarray(each, float) for each in (n, mean, sd))
    skew = np.nan_to_num(skewness) * (1 - 1 / n) ** 1.5
    sd = np.where(sd > ROUNDING * np.abs(mean), sd, np.nan)

    def limit(t: Floats) -> Floats:
        shifted = t - skew / (6 * n)
        root = np.cbrt(1 + skew * shifted)
        # This equals 3 (root − 1) / skew, and is also defined where there is no skew.
        return np.asarray(mean - sd * 3 * shifted / (root**2 + root + 1))

    half = t_half_width(1 / np.sqrt(n), n - 1)
    return limit(half), limit(-half)
