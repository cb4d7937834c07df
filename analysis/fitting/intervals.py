"""The two 95% confidence intervals that the whole project shares: Student's t and Wilson's.

Both work on numbers and on arrays. SciPy is imported on first use, so this module loads quickly.
"""

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.analysis.common.arrays import Floats, quietly

Z_95 = 1.959963984540054
"""The 97.5% quantile of the standard normal distribution."""


@quietly
def t_half_width(standard_error: ArrayLike, dof: ArrayLike) -> Floats:
    """Return half the width of the 95% t interval: the interval is the estimate ± this.

    Parameters
    ----------
    standard_error : float or array
        The standard error of the estimate. For a mean of n values it is SD / √n.
    dof : float or array
        The degrees of freedom: n − 1 for a mean, or infinity for the normal interval.

    Returns
    -------
    float or array
        NaN where there are no degrees of freedom.

    Examples
    --------
    >>> from ecosweep.analysis.fitting.intervals import t_half_width
    >>> t_half_width(1.0, [0, 9, float("inf")]).round(3)
    array([  nan, 2.262, 1.96 ])
    """
    from scipy.special import stdtrit

    half: Floats = stdtrit(np.minimum(dof, 1e9), 0.975) * np.asarray(standard_error, dtype=float)
    return half


@quietly
def wilson_interval(successes: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """Return Wilson's 95% score interval for a probability.

    It lies within 0 to 1, and keeps a width when all trials succeed or all fail.

    Parameters
    ----------
    successes : int or array
        The number of trials in which the event happened.
    trials : int or array
        The number of independent trials.

    Returns
    -------
    low, high : float or array
        NaN where there are no trials.

    Examples
    --------
    >>> from ecosweep.analysis.fitting.intervals import wilson_interval
    >>> low, high = wilson_interval([0, 10, 20], 20)
    >>> low.round(3), high.round(3)
    (array([0.   , 0.299, 0.839]), array([0.161, 0.701, 1.   ]))
    """
    k, n = np.asarray(successes, dtype=float), np.asarray(trials, dtype=float)
    reach = Z_95**2 / 2 + Z_95 * np.sqrt(k * (n - k) / n + Z_95**2 / 4)
    # Each end is written as a ratio, so that it is exactly 0 or 1 when the sample is.
    return k**2 / (n * (k + reach)), 1 - (n - k) ** 2 / (n * (n - k + reach))
