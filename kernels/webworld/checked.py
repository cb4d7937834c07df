"""The checked method: step until the web is calm, and solve only to show that no more will die.

In a crowded web `solve` alone keeps species that would die slowly, or kills the wrong ones.
"""

import math

from ecosweep.kernels import jit_no_alloc
from ecosweep.kernels.webworld.fixed_point import CAREFUL, CYCLING, UNSOLVED, solve
from ecosweep.kernels.webworld.slots import copy_dynamics
from ecosweep.kernels.webworld.stepping import remove_extinct, step
from ecosweep.kernels.webworld.web import GROWTH_TOLERANCE, MAX_STEPS, Links, Rules, Shares, Web

_CALM, _CALMER = 3e-3, 0.3  # calibrated against stepping


@jit_no_alloc
def step_then_solve(
    web: Web, saved: Web, rules: Rules, links: Links, shares: Shares
) -> tuple[bool, bool]:
    """Return whether a solution was accepted, and whether the web was left still moving."""
    calm = _CALM
    for _ in range(MAX_STEPS):
        dying, fastest = step(web, rules, links)
        if not dying and fastest < GROWTH_TOLERANCE:
            return False, False
        if dying:
            remove_extinct(web, rules, links)
            calm = _CALM
        elif fastest < calm:
            size = web.size[0]
            calm = fastest * _CALMER
            copy_dynamics(web, saved, size)
            outcome = solve(web, rules, links, shares, CAREFUL, math.inf)
            trusted = outcome != UNSOLVED
            for species in range(1, size):
                trusted &= web.abundance[species] > 0.0
            if trusted:
                return True, outcome == CYCLING
            copy_dynamics(saved, web, size)
    return False, True
