"""The loop over attempts: add a mutant, let the web settle, count what happened."""

from ecosweep.kernels import Array, jit_no_alloc, randint
from ecosweep.kernels.webworld.checked import step_then_solve
from ecosweep.kernels.webworld.fixed_point import CROWDED, CYCLING, QUICK, UNSOLVED, solve
from ecosweep.kernels.webworld.foraging import sweep_near_mutant
from ecosweep.kernels.webworld.mutants import add_mutant, draw_mutant
from ecosweep.kernels.webworld.screen import DIES, UNCERTAIN, screen
from ecosweep.kernels.webworld.slots import copy_dynamics, copy_row, enter_floor_load
from ecosweep.kernels.webworld.stepping import remove_extinct, step, step_to_equilibrium
from ecosweep.kernels.webworld.web import (
    BIRTH,
    GROWTH_TOLERANCE,
    PARENT,
    SPECIES,
    FeaturePool,
    Links,
    Rules,
    Shares,
    Web,
)

COUNTERS = ("establishments", "extinctions", "screened", "undone", "solved", "fallback", "capped")
ESTABLISHMENTS, EXTINCTIONS, SCREENED, UNDONE, SOLVED, FALLBACK, CAPPED, TIME, RICHNESS_SUM = range(
    9
)
"""Positions in the array of counts."""

_TRIAL_STEPS = 5
# These are calibrated against stepping.
_FAST_TRIAL_STEPS, _TAKING_OFF = 10, 1.015
_CLEAR_FALL, _CLEAR_RISE, _SAFE_PARENT = -0.1, 0.075, 1.2


@jit_no_alloc
def evolve(
    web: Web,
    saved: Web,
    rules: Rules,
    links: Links,
    shares: Shares,
    pool: FeaturePool,
    stream: Array,
    counts: Array,
    until: int,
) -> None:
    """Make attempts up to time `until`, or until the web is empty or its arrays are full.

    If `until` is 0, only settle the web. A second entry from Python would be slow to compile.
    """
    if until == 0:
        remove_extinct(web, rules, links)
        counts[CAPPED] += not step_to_equilibrium(web, rules, links)
    while counts[TIME] < until and 1 < web.size[0] < web.score.shape[0]:
        counts[TIME] += 1
        parent = 1 + randint(stream, web.size[0] - 1)
        if draw_mutant(web, rules, links, pool, stream, parent):
            attempt(web, saved, rules, links, shares, parent, counts)
        else:
            counts[SCREENED] += 1
        counts[RICHNESS_SUM] += web.size[0] - 1


@jit_no_alloc
def attempt(
    web: Web,
    saved: Web,
    rules: Rules,
    links: Links,
    shares: Shares,
    parent: int,
    counts: Array,
) -> None:
    """Try the mutant that waits in the first free slot."""
    outlook = screen(web, rules, links, shares, parent)
    if outlook == DIES:
        counts[SCREENED] += 1
        return
    mutant = web.size[0]
    name = counts[ESTABLISHMENTS] + 2  # the environment is 0 and the founder 1
    web.identity[mutant, SPECIES] = name
    web.identity[mutant, PARENT] = web.identity[parent, SPECIES]
    web.identity[mutant, BIRTH] = counts[TIME]
    if outlook == UNCERTAIN:
        copy_dynamics(web, saved, mutant + 1)
    add_mutant(web, rules, links, parent)
    if outlook == UNCERTAIN and _dies_alone(web, rules, links, parent):
        enter_floor_load(web, rules, links.slots, mutant, 0.0)
        copy_dynamics(saved, web, mutant + 1)
        web.size[0] = mutant
        for prey in range(mutant):
            web.score[prey, mutant] = 0.0
        counts[UNDONE] += 1
        return
    remove_extinct(web, rules, links)
    _equilibrate(web, saved, rules, links, shares, counts)
    established = 0
    for slot in range(1, web.size[0]):
        established += web.identity[slot, SPECIES] == name
    counts[ESTABLISHMENTS] += established
    counts[EXTINCTIONS] += mutant + established - web.size[0]


@jit_no_alloc
def _dies_alone(web: Web, rules: Rules, links: Links, parent: int) -> bool:
    if rules.fast:
        growth = sweep_near_mutant(web, rules, links, parent)
        if web.abundance[parent] > _SAFE_PARENT and (growth < _CLEAR_FALL or growth > _CLEAR_RISE):
            return growth < 0.0
    for _ in range(_FAST_TRIAL_STEPS if rules.fast else _TRIAL_STEPS):
        dying, fastest = step(web, rules, links)
        mutants = web.abundance[web.size[0] - 1]
        if dying or fastest < GROWTH_TOLERANCE or (rules.fast and mutants > _TAKING_OFF):
            return bool(dying == 1 and mutants < 1.0)
    return False


@jit_no_alloc
def _equilibrate(
    web: Web, saved: Web, rules: Rules, links: Links, shares: Shares, counts: Array
) -> None:
    if not rules.fast:
        counts[CAPPED] += not step_to_equilibrium(web, rules, links)
        return
    outcome = CROWDED
    if web.size[0] - 1 <= rules.crowded_richness:
        copy_row(web.abundance, saved.abundance, web.size[0])
        outcome = solve(web, rules, links, shares, QUICK, rules.crowded_floor_deaths)
    if outcome == CROWDED:
        solved, capped = step_then_solve(web, saved, rules, links, shares)
    elif outcome == UNSOLVED:
        copy_row(saved.abundance, web.abundance, web.size[0])
        solved, capped = False, not step_to_equilibrium(web, rules, links)
    else:
        remove_extinct(web, rules, links)
        solved, capped = True, outcome == CYCLING
    counts[SOLVED if solved else FALLBACK] += 1
    counts[CAPPED] += capped
