"""The species pool of one realisation, and its equations on an island of one area."""

import enum
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, State
from ecosweep.kernels.area_glv.input_tables import read_interactions
from ecosweep.kernels.area_glv.parameters import AreaGlvParameters


class Island(NamedTuple):
    """dx_i/dt = x_i·(growth_i − crowding_i·x_i + Σ_j x_j·effects[j, i] / area) + inflow."""

    growth: Array
    crowding: Array
    effects: Array
    """B transposed, so that all of one species' effects lie together and can be skipped."""
    area: float
    inflow: float


class Status(enum.IntEnum):
    """How an island's equilibrium was found."""

    CERTIFIED = 0
    """A root where the equilibrium is provably unique and attracts every start."""
    LOCAL = 1
    """A stable root, which may not be the one that the start leads to."""
    INTEGRATED = 2
    """The stable root that the dynamics approached from the start."""
    UNSETTLED = 3


def draw_pool(params: AreaGlvParameters, rng: np.random.Generator) -> State:
    size = params.species_count
    return {
        "growth": _positive(rng, "normal", params.growth_mean, params.growth_sd, size),
        "capacity": _positive(
            rng, params.capacity_law, params.capacity_mean, params.capacity_sd, size
        ),
        "initial": _positive(rng, "normal", params.initial_mean, params.initial_sd, size),
        "effects": _effects(params, rng, size),
    }


def island_of(params: AreaGlvParameters, pool: State, area: float) -> Island:
    capacity = pool["capacity"] * (area / params.largest_area) ** params.capacity_exponent
    inflow = params.immigration * math.exp(-params.isolation / area**params.isolation_exponent)
    return Island(pool["growth"], pool["growth"] / capacity, pool["effects"], area, inflow)


def certified_area(params: AreaGlvParameters, pool: State) -> float:
    """The area above which one equilibrium attracts every start.

    There the symmetric part of diag(crowding) − B/area is positive definite, which makes the
    usual Lotka-Volterra Lyapunov function decrease, with or without immigration.
    """
    from scipy.linalg import eigvalsh

    exponent = params.capacity_exponent
    scale = np.sqrt(pool["capacity"] / (pool["growth"] * params.largest_area**exponent))
    scaled = pool["effects"] * scale * scale[:, None]
    last = len(scale) - 1
    top = max(eigvalsh(scaled + scaled.T, subset_by_index=(last, last))[0] / 2, 0.0)
    with np.errstate(over="ignore"):
        return float(np.power(top, 1 / (1 - exponent)))


def _positive(rng: np.random.Generator, family: str, mean: float, sd: float, size: int) -> Array:
    """Draw with this mean and standard deviation, redrawing values of 0 or less."""
    sigma = math.sqrt(2 * math.log(math.hypot(1, sd / mean)))
    families: dict[str, Callable[[int], Array]] = {
        "normal": lambda count: rng.normal(mean, sd, count),
        "uniform": lambda count: mean + sd * math.sqrt(3) * rng.uniform(-1, 1, count),
        "lognormal": lambda count: mean * rng.lognormal(-(sigma**2) / 2, sigma, count),
    }
    values = families[family](size)
    for _ in range(200):
        refused = ~(values > 0)
        if not refused.any():
            return values
        values[refused] = families[family](int(refused.sum()))
    raise ValueError(
        f"a {family} distribution with mean {mean:g} and standard deviation {sd:g} gives no "
        "positive values"
    )


def _effects(params: AreaGlvParameters, rng: np.random.Generator, size: int) -> Array:
    shape = (size, size)
    if params.interactions is not None:
        effects = read_interactions(params.interactions).T.copy()
    elif params.interaction_law == "normal":
        effects = rng.normal(params.interaction_mean, params.interaction_sd, shape)
    elif params.interaction_law == "exponential":
        effects = -rng.exponential(1 / params.interaction_rate, shape)
    else:
        effects = -rng.pareto(params.interaction_shape, shape)  # NumPy's Pareto is the Lomax
        if params.interaction_law == "pareto":
            effects -= 1
    if params.connectance < 1:
        dropped = rng.random(shape) >= params.connectance
        if params.pairing == "symmetric":
            dropped = np.triu(dropped) | np.triu(dropped).T
        effects[dropped] = 0.0
    np.fill_diagonal(effects, 0.0)
    return effects
