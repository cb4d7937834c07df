"""Find each island's equilibrium, from the largest down, in pieces of bounded cost."""

import math

import numpy as np

from ecosweep.kernels import Array, State
from ecosweep.kernels.area_glv import integration
from ecosweep.kernels.area_glv.equilibrium import find_root, find_root_quickly, is_stable
from ecosweep.kernels.area_glv.parameters import AreaGlvParameters
from ecosweep.kernels.area_glv.pool import Island, Status, island_of

FIRST_CHECK = 100.0
NEARBY = 0.01
"""How close the state must be to a root, as a share of the largest abundance."""
PRODUCTS_PER_UNIT = 2 * 10**8
MAX_STEPS = 20_000
"""Where integration gives up: cycles and chaos would otherwise never end."""


def work_on_next_island(params: AreaGlvParameters, state: State, work: int) -> int:
    """Try the direct solution or, if that has been tried, integrate. Return the work done."""
    island = island_of(params, state, float(state["areas"][int(state["done"])]))
    if "clock" in state:
        return _integrate_further(params, state, island, work)
    if params.engine == "integrate" or not _solve_directly(params, state, island):
        state["clock"] = integration.new_clock(island)
        state["logs"] = np.log(state["initial"])
        state["next_check"] = np.array(FIRST_CHECK / params.growth_mean)
    return 1


def _solve_directly(params: AreaGlvParameters, state: State, island: Island) -> bool:
    certified = island.area > float(state["certified_area"])
    if not certified and params.engine != "warm":
        return False
    # Abundances shrink about as area does. From the last island's unscaled, Newton can cycle.
    start = state["density"] * island.area
    root = find_root_quickly(island, start, float(state["mean_effect"]))
    if root is None or not (certified or is_stable(island, root)):
        return False
    _record(params, state, Status.CERTIFIED if certified else Status.LOCAL, root)
    return True


def _integrate_further(params: AreaGlvParameters, state: State, island: Island, work: int) -> int:
    clock, until = state["clock"], float(state["next_check"])
    system = integration.system_of(island)
    piece = max(5, int(PRODUCTS_PER_UNIT / (6 * integration.cost_of(system))))
    before = int(clock[integration.STEPS_TRIED])
    integration.integrate(
        system, state["logs"], clock, until, min(work * piece, MAX_STEPS - before)
    )
    exhausted = clock[integration.STEPS_TRIED] >= MAX_STEPS
    if clock[integration.TIME] >= until or exhausted:
        state["next_check"] = np.array(2 * until)
        _look_for_rest(params, state, island, exhausted)
    return math.ceil((int(clock[integration.STEPS_TRIED]) - before) / piece)


def _look_for_rest(
    params: AreaGlvParameters, state: State, island: Island, exhausted: bool
) -> None:
    root = _attractor_near(island, state["logs"])
    if root is not None:
        _record(params, state, Status.INTEGRATED, root)
    elif exhausted:
        _record(params, state, Status.UNSETTLED, None)


def _attractor_near(island: Island, logs: Array) -> Array | None:
    with np.errstate(over="ignore"):
        abundance = np.exp(logs)
    root = find_root(island, abundance)
    if root is None or np.abs(root - abundance).max() > NEARBY * abundance.max():
        return None
    return root if is_stable(island, root) else None


def _record(params: AreaGlvParameters, state: State, status: Status, root: Array | None) -> None:
    index = int(state["done"])
    state["status"][index] = status
    if root is not None:
        present = np.where(root >= params.threshold, root, 0.0)
        state["richness"][index] = np.count_nonzero(present)
        state["total_abundance"][index] = present.sum()
        state["density"] = root / state["areas"][index]
        if params.keep_populations:
            state["populations"][index] = present
    state["done"] = np.array(index + 1)
    state.pop("clock", None)
