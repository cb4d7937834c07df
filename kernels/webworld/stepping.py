"""Populations through time: Euler steps of dN_i/dt = λ G_i N_i − N_i − P_i."""

from ecosweep.kernels import jit_no_alloc
from ecosweep.kernels.webworld.foraging import balance_efforts
from ecosweep.kernels.webworld.slots import delete, refresh_floor_load
from ecosweep.kernels.webworld.web import (
    GROWTH_TOLERANCE,
    MAX_STEPS,
    TIME_STEP,
    Links,
    Rules,
    Web,
)


@jit_no_alloc
def step(web: Web, rules: Rules, links: Links) -> tuple[int, float]:
    """Return how many fell below 1, still to be removed, and the largest size of a growth rate."""
    refresh_floor_load(web, rules, links.slots)
    balance_efforts(web, rules, links)
    dying, fastest = 0, 0.0
    for species in range(1, web.size[0]):
        abundance = web.abundance[species]
        if abundance > 0.0:
            growth = rules.efficiency * web.gain[species] - 1.0 - links.loss[species] / abundance
            web.abundance[species] = abundance * (1.0 + TIME_STEP * growth)
            fastest = max(fastest, abs(growth))
        dying += web.abundance[species] < 1.0
    return dying, fastest


@jit_no_alloc
def remove_extinct(web: Web, rules: Rules, links: Links) -> None:
    for species in range(web.size[0] - 1, 0, -1):
        if web.abundance[species] < 1.0:
            delete(web, rules, links.slots, species)


@jit_no_alloc
def step_to_equilibrium(web: Web, rules: Rules, links: Links) -> bool:
    """Step until at rest. False if the cap on steps came first."""
    for _ in range(MAX_STEPS):
        dying, fastest = step(web, rules, links)
        if not dying and fastest < GROWTH_TOLERANCE:
            return True
        if dying:
            remove_extinct(web, rules, links)
    return False
