"""The dynamics in ln x, by the Dormand-Prince 5(4) pair.

In logarithms a species on its way out falls along a straight line, which costs no steps, and it
can come back from any depth.
"""

import math

import numpy as np

from ecosweep.kernels import Array, jit_inline, jit_no_alloc
from ecosweep.kernels.area_glv.active_species import (
    SPARSE,
    ActiveSpecies,
    Links,
    add_effects,
    add_sparse_effects,
    links_of,
    new_active_species,
)
from ecosweep.kernels.area_glv.pool import Island

TOLERANCE = 1e-4
"""On each ln x, in each step."""
NEGLIGIBLE = 1e-10
"""A term below this share of the mean growth rate is left out of the rates."""
TIME, STEP, STEPS_TRIED = range(3)
"""The entries of a clock."""

_WEIGHTS = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def new_clock(island: Island) -> Array:
    return np.array([0.0, 0.01 / island.growth.max(), 0.0])


System = tuple[Array, Array, Links, Array, float, float]
"""Growth rates, couplings, those as links, each ln x below which a species is negligible, ln m, and
the ln x above which immigration is negligible. Numba takes a plain tuple fastest."""


def system_of(island: Island) -> System:
    coupling = island.effects / island.area
    np.fill_diagonal(coupling, -island.crowding)
    min_rate = NEGLIGIBLE * island.growth.mean()
    log_inflow = math.log(island.inflow) if island.inflow else -math.inf
    negligible_below = np.log(min_rate / np.abs(coupling).max(axis=1))
    rescued_below = log_inflow - math.log(min_rate)
    return island.growth, coupling, links_of(coupling), negligible_below, log_inflow, rescued_below


def cost_of(system: System) -> float:
    """Of the rates, as a number of products in a dense matrix."""
    _, coupling, (_, target, _, _), *_ = system
    return len(target) / SPARSE if len(target) else coupling.size


def integrate(system: System, logs: Array, clock: Array, until: float, steps: int) -> None:
    """Move `logs` and `clock` on, until the time passes `until` or `steps` more are tried."""
    size = len(logs)
    trial, slopes = np.empty(size), np.zeros((7, size))
    _steps(system, new_active_species(size), logs, trial, slopes, clock, until, steps)


@jit_no_alloc
def _steps(
    system: System,
    active: ActiveSpecies,
    logs: Array,
    trial: Array,
    slopes: Array,
    clock: Array,
    until: float,
    steps: int,
) -> None:
    _rates(system, active, logs, slopes[0])
    for _ in range(steps):
        step = clock[STEP]
        for stage in range(6):
            _combine(logs, slopes, stage, step, trial)
            _rates(system, active, trial, slopes[stage + 1])
        error = step * _largest_error(slopes) / TOLERANCE
        clock[STEPS_TRIED] += 1
        clock[STEP] = step * min(5.0, max(0.2, 0.9 * error**-0.2))
        if error <= 1:
            for i in range(len(logs)):
                logs[i] = trial[i]
                slopes[0, i] = slopes[6, i]
            clock[TIME] += step
            if clock[TIME] >= until:
                return


@jit_inline
def _combine(logs: Array, slopes: Array, stage: int, step: float, trial: Array) -> None:
    for i in range(len(logs)):
        trial[i] = logs[i]
    for earlier in range(stage + 1):
        weight = step * _WEIGHTS[stage, earlier]
        for i in range(len(logs)):
            trial[i] += weight * slopes[earlier, i]


@jit_inline
def _largest_error(slopes: Array) -> float:
    worst = 0.0
    for i in range(slopes.shape[1]):
        error = 0.0
        for stage in range(7):
            error += _ERROR[stage] * slopes[stage, i]
        if not abs(error) < math.inf:
            return math.inf
        worst = max(worst, abs(error))
    return worst


@jit_no_alloc
def _rates(system: System, active: ActiveSpecies, logs: Array, rates: Array) -> None:
    """Fill `rates` with d ln x/dt. On a small island few species are common enough to matter."""
    growth, coupling, links, negligible_below, log_inflow, rescued_below = system
    species, x = active
    count = 0
    for i in range(len(logs)):
        rates[i] = growth[i]
        if logs[i] < rescued_below:
            rates[i] += math.exp(log_inflow - logs[i])
        if logs[i] > negligible_below[i]:
            species[count], x[count] = i, math.exp(logs[i])
            count += 1
    if len(links[1]):
        add_sparse_effects(links, active, count, rates)
    else:
        add_effects(coupling, active, count, rates)
