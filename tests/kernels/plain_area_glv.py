"""Equation 4 of Vikrant & Nilsson Jacobi as printed, run to convergence by SciPy's `odeint`."""

import numpy as np
from scipy.integrate import odeint


def per_capita_rates(params, pool, area, x):
    """Growth and interactions, without immigration."""
    capacity = pool["capacity"] * (area / params.largest_area) ** params.capacity_exponent
    return pool["growth"] * (1 - x / capacity) + pool["effects"].T @ x / area


def inflow(params, area):
    return params.immigration * np.exp(-params.isolation / area**params.isolation_exponent)


def converge(params, pool, area):
    """In ln x, where rounding can neither kill a species that would return nor go below zero."""
    arriving = inflow(params, area)

    def slope(logs, time):
        rescue = arriving * np.exp(-logs) if arriving else 0.0
        return per_capita_rates(params, pool, area, np.exp(logs)) + rescue

    path = odeint(slope, np.log(pool["initial"]), [0, 1e6], rtol=1e-10, atol=1e-10, mxstep=10**6)
    return np.exp(path[-1])
