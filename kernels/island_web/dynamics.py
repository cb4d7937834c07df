"""The population equations (Eqs. 3, 4 and 6), and one Bogacki-Shampine 3(2) step of them.

Slot 0 of a vector of biomasses holds the logarithm of the resource. Lotka-Volterra consumers can
draw it down by thousands of decades, from which it recovers.
"""

import math
from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, jit_no_alloc

_LINE = 8
"""The floats in a cache line."""


class Equations(NamedTuple):
    ratio_dependent: bool
    depletable: bool
    max_strength: float
    efficiency: float
    dissipation: float
    self_damping: float


class Links(NamedTuple):
    """Slots of predator and prey. They are unsigned, which spares Numba a test on every use."""

    predator: Array
    prey: Array
    strength: Array


class Workspace(NamedTuple):
    """Vectors with a place for every slot. `first` to `fourth` are the stages' rates."""

    trial: Array
    first: Array
    second: Array
    third: Array
    fourth: Array
    pressure: Array
    food: Array


def new_workspace(slots: int) -> Workspace:
    """Each vector starts a cache line, and a margin keeps them from contending for the same set."""
    vectors, width = len(Workspace._fields), (slots // _LINE + 3) * _LINE
    cells = np.zeros(vectors * width + _LINE)
    start = -(cells.ctypes.data // cells.itemsize) % _LINE
    return Workspace(*cells[start : start + vectors * width].reshape(vectors, width)[:, :slots])


@jit_no_alloc
def find_rates(
    equations: Equations, links: Links, biomass: Array, rates: Array, space: Workspace
) -> None:
    predator, prey, strength = links
    pressure, food, slots = space.pressure, space.food, len(biomass)
    efficiency, dissipation = equations.efficiency, equations.dissipation
    damping = equations.self_damping
    for slot in range(slots):
        pressure[slot] = 0.0
    for link in range(len(prey)):
        pressure[prey[link]] += strength[link] * biomass[predator[link]]
    if equations.ratio_dependent:
        for slot in range(slots):
            response = 1.0 / (biomass[slot] + pressure[slot])
            food[slot] = efficiency * response * biomass[slot]
            rates[slot] = -response * pressure[slot] - dissipation - damping * biomass[slot]
        food[0] = efficiency / (1.0 + pressure[0])
    else:
        for slot in range(slots):
            food[slot] = efficiency * biomass[slot]
            rates[slot] = -pressure[slot] - dissipation - damping * biomass[slot]
        food[0] = efficiency * math.exp(biomass[0])
    for link in range(len(prey)):
        rates[predator[link]] += strength[link] * food[prey[link]]
    for slot in range(slots):
        rates[slot] *= biomass[slot]
    # Uneaten, the resource of Eq. 4 would grow without bound, so it waits for a consumer.
    eaten = equations.depletable and pressure[0] != 0.0
    rates[0] = equations.max_strength - pressure[0] if eaten else 0.0


@jit_no_alloc
def try_step(
    equations: Equations, links: Links, biomass: Array, step: float, space: Workspace
) -> float:
    """From the rates in `first`, put a step's result in `trial` and its rates in `fourth`.

    Returns the largest relative error, which is not finite if a biomass is not, or not positive.
    """
    slots = len(biomass)
    trial = space.trial[:slots]
    first, second, third, fourth = space.first, space.second, space.third, space.fourth
    for slot in range(slots):
        trial[slot] = biomass[slot] + 0.5 * step * first[slot]
    find_rates(equations, links, trial, second, space)
    for slot in range(slots):
        trial[slot] = biomass[slot] + 0.75 * step * second[slot]
    find_rates(equations, links, trial, third, space)
    for slot in range(slots):
        slope = 2 / 9 * first[slot] + 1 / 3 * second[slot] + 4 / 9 * third[slot]
        trial[slot] = biomass[slot] + step * slope
    find_rates(equations, links, trial, fourth, space)
    return step * _largest_error(biomass, space)


@jit_no_alloc
def _largest_error(biomass: Array, space: Workspace) -> float:
    trial, first, second, third, fourth, _, error = space
    for slot in range(len(biomass)):
        error[slot] = abs(
            -5 / 72 * first[slot] + 1 / 12 * second[slot] + 1 / 9 * third[slot] - fourth[slot] / 8
        )
    # The resource's error is already relative, being that of a logarithm.
    for slot in range(1, len(biomass)):
        relative = error[slot] / max(biomass[slot], trial[slot])
        error[slot] = math.inf if trial[slot] <= 0.0 else abs(relative)
    # Read as integers, the errors keep their order with NaN on top, and the search vectorises.
    bits, largest = error.view(np.int64), np.int64(0)
    for slot in range(len(biomass)):
        largest = max(largest, bits[slot])
    bits[0] = largest
    return float(error[0])
