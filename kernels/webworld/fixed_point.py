"""The `fast` engine's shortcut: iterate to the settled web in place of stepping there.

A round shares out each prey whose division is out of date, the rarest first, so that gains pass
down the food chains at once. Then each population moves to the `target` that its prey can feed,
the commonest first, so that food passes up. Populations fall slowly and the starving die promptly,
which mimics the order of deaths in time: a predator that overeats its prey starves first.

A species with damping D moves only to N (1 + r / D), for a growth rate r: an implicit step of
1 / D. Damping changes no fixed point. Without it rare species, whose deaths to efforts at the
minimum change steeply with N, overshoot for ever.

The constants are calibrated, so that the survivors are as often as possible those of stepping.
"""

from typing import NamedTuple

import numpy as np

from ecosweep.kernels import jit_inline, jit_no_alloc
from ecosweep.kernels.webworld.active_set import FAILED, feed, release, share
from ecosweep.kernels.webworld.foraging import list_live
from ecosweep.kernels.webworld.simd import (
    WIDTH,
    bits_above,
    broadcast,
    if_above,
    load,
    maximum,
    store,
)
from ecosweep.kernels.webworld.slots import clear, refresh_floor_load
from ecosweep.kernels.webworld.web import GROWTH_TOLERANCE, Links, Rules, Shares, Web

UNSOLVED, AT_REST, CYCLING, CROWDED = range(4)

_MAX_ROUNDS = 400
_STEEPEST_FALL = 0.6
_ROUNDS_TO_STARVE = 2
_DAMPING_PER_FLOOR_DEATH = 0.4
_EASY_ROUNDS, _LATE_DAMPING = 20, 0.1
_RESTLESS_EASY_ROUNDS = 4
# Rich webs can cycle without end under stepping too.
_CYCLING_ROUNDS, _WIDEST_CYCLE = 100, 0.2


class Precision(NamedTuple):
    smallest_move: float
    slack_per_floor_death: float
    """A rare prey's death rate is steep in its abundance, so an error in it moves that little."""
    restless: float
    """If the death rates from efforts at the minimum add up to more, rare species keep disturbing
    the rest. The web is then damped sooner, and solved only to `restless_slack`."""
    restless_slack: float


QUICK = Precision(1e-3, 0.01, 3.0, 1e-3)
CAREFUL = Precision(2e-4, 1e-3, 20.0, 2e-4)


@jit_no_alloc
def solve(
    web: Web, rules: Rules, links: Links, shares: Shares, precision: Precision, crowded: float
) -> int:
    """Find the fixed point, leaving the dead at zero. If `UNSOLVED`, abundances are half-way.

    It gives up, as `CROWDED`, if the death rates from efforts at the minimum sum to over `crowded`.
    """
    _begin(web, rules, links, shares)
    quiet_rounds, restless = 0, bool(np.bool_(False))  # False would compile the callee twice
    for round_number in range(_MAX_ROUNDS):
        refresh_floor_load(web, rules, links.slots)
        late = round_number >= (_RESTLESS_EASY_ROUNDS if restless else _EASY_ROUNDS)
        shared = _share_stale_prey(web, rules, shares, precision, _LATE_DAMPING * late, restless)
        if shared < 0:
            break
        if round_number == 0:
            floor_deaths = 0.0
            for prey in range(web.size[0]):
                floor_deaths += shares.floor_deaths[prey]
            if floor_deaths > crowded:
                return CROWDED
            restless = floor_deaths > precision.restless
        largest_move, any_below_one, starved = _update_abundances(web, shares, precision)
        quiet_rounds = 0 if any_below_one else quiet_rounds + 1
        at_rest = not (any_below_one or shared or largest_move)
        if starved:
            _remove(web, shares, starved)
        elif at_rest or (quiet_rounds >= _CYCLING_ROUNDS and largest_move < _WIDEST_CYCLE):
            _set_efforts(web, rules, shares)
            return AT_REST if at_rest else CYCLING
    return UNSOLVED


@jit_no_alloc
def _begin(web: Web, rules: Rules, links: Links, shares: Shares) -> None:
    list_live(web, rules, links)
    clear(shares.target, web.size[0])
    for slot in range(web.size[0]):
        shares.tolerance[slot] = 1.0 / max(web.gain[slot], 1.0 / rules.efficiency)
        shares.damping[slot] = shares.floor_deaths[slot] = 0.0
        shares.rounds_below_one[slot], shares.death_rate_bound[slot] = 0, 1.0
        count = 0
        for link in range(links.first[slot], links.first[slot + 1]):
            i = shares.predator[slot, count] = links.predator[link]
            shares.fed[slot, count] = web.effort[slot, i] * web.abundance[i]
            shares.target[i] += shares.fed[slot, count]
            count += 1
        shares.active_count[slot] = count
        place = slot
        while place and web.abundance[shares.order[place - 1]] > web.abundance[slot]:
            shares.order[place] = shares.order[place - 1]
            place -= 1
        shares.order[place] = slot


@jit_no_alloc
def _share_stale_prey(
    web: Web, rules: Rules, shares: Shares, precision: Precision, min_damping: float, restless: bool
) -> int:
    """Update their gains too. Return how many were shared, or -1 if one could not be."""
    shared = 0
    for place in range(web.size[0]):
        prey = shares.order[place]
        abundance = web.abundance[prey]
        floor_deaths = min(1.0, shares.floor_deaths[prey])
        slack = GROWTH_TOLERANCE + precision.slack_per_floor_death * floor_deaths
        slack = precision.restless_slack if restless else slack
        if abundance == 0.0 or not _is_stale(web, shares, prey, slack):
            continue
        deaths = share(web, rules, shares, prey, abundance)
        if deaths == FAILED:
            return -1
        shared += 1
        web.gain[prey], shares.death_rate_bound[prey] = (1.0 + deaths) / rules.efficiency, 0.0
        inverse = 1.0 / web.gain[prey]
        damping = min_damping + _DAMPING_PER_FLOOR_DEATH * shares.floor_deaths[prey]
        shares.damping[prey] = damping * inverse * inverse / (rules.efficiency * abundance)
        shares.tolerance[prey] = inverse - shares.damping[prey] * (shares.target[prey] - abundance)
    return shared


@jit_inline
def _is_stale(web: Web, shares: Shares, prey: int, slack: float) -> bool:
    """Whether its death rate may have moved, or a predator now wants more or less of it."""
    if shares.death_rate_bound[prey] > slack:
        return True
    score, crowding, stale = web.score[prey], shares.crowding[prey], False
    for a in range(shares.active_count[prey]):
        k = shares.predator[prey, a]
        stale |= abs(score[k] * shares.tolerance[k] - crowding[k]) > slack * crowding[k]
    if stale:
        return True
    excess = broadcast(0.0)
    for i in range(0, web.size[0], WIDTH):
        wanted = load(score, i) * load(shares.tolerance, i)
        excess = maximum(excess, wanted - load(crowding, i) * (1.0 + slack))
    return bool(bits_above(excess, 0.0))


@jit_no_alloc
def _update_abundances(web: Web, shares: Shares, precision: Precision) -> tuple[float, bool, int]:
    """Return the largest relative move, whether any are below 1, and who has starved, or 0."""
    largest_move, any_below_one, starved, moved, everyone = 0.0, False, 0, 0.0, 0.0
    for place in range(web.size[0] - 1, -1, -1):
        species = shares.order[place]
        old, target = web.abundance[species], shares.target[species]
        if species == 0 or old == 0.0:
            continue
        new = max(target, _STEEPEST_FALL * old)
        shares.rounds_below_one[species] = shares.rounds_below_one[species] + 1 if new < 1.0 else 0
        if shares.rounds_below_one[species] >= _ROUNDS_TO_STARVE and (
            not starved or target < shares.target[starved]
        ):
            starved = species
        any_below_one, new, everyone = any_below_one or new < 1.0, max(new, 1.0), everyone + old
        move = abs(new - old)
        if move > precision.smallest_move * old:
            largest_move, moved = max(largest_move, move / old), moved + move
            _resize(web, shares, species, new)
    for i in range(0, web.size[0], WIDTH):  # floor deaths follow all the predators' numbers
        more = load(shares.floor_deaths, i) * (moved / max(everyone, 1.0))
        store(shares.death_rate_bound, i, load(shares.death_rate_bound, i) + more)
    return largest_move, any_below_one, starved


@jit_inline
def _resize(web: Web, shares: Shares, species: int, abundance: float) -> None:
    """Move a population, and in proportion the numbers that it feeds."""
    ratio = abundance / web.abundance[species]
    shares.death_rate_bound[species] += shares.floor_deaths[species] * abs(ratio - 1.0)
    shares.tolerance[species] += shares.damping[species] * (abundance - web.abundance[species])
    web.abundance[species] = abundance
    for a in range(shares.active_count[species]):
        feed(shares, species, a, shares.fed[species, a] * ratio)


@jit_no_alloc
def _remove(web: Web, shares: Shares, species: int) -> None:
    for prey in range(web.size[0]):
        for a in range(shares.active_count[prey] - 1, -1, -1):
            if prey == species or shares.predator[prey, a] == species:
                release(shares, prey, a)
                shares.death_rate_bound[prey] = 1.0
    web.abundance[species] = shares.tolerance[species] = 0.0


@jit_no_alloc
def _set_efforts(web: Web, rules: Rules, shares: Shares) -> None:
    size = web.size[0]
    for prey in range(size):
        score, effort = web.score[prey], web.effort[prey]
        for i in range(0, size, WIDTH):
            store(effort, i, if_above(load(score, i), 0.0, rules.minimum_effort, 0.0))
        for a in range(shares.active_count[prey]):
            i = shares.predator[prey, a]
            effort[i] += shares.fed[prey, a] / shares.target[i]
