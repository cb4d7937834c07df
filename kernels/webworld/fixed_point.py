"""The `fast` engine's shortcut: iterate to the settled web in place of stepping there.

Populations fall slowly and the starving are deleted promptly, which mimics the order of deaths in
time: a predator that overeats its prey starves before the prey is gone.
"""

from ecosweep.kernels.jit import tight
from ecosweep.kernels.webworld.foraging import list_live
from ecosweep.kernels.webworld.lanes import WIDTH, if_above, load, store
from ecosweep.kernels.webworld.sharing import FAILED, share
from ecosweep.kernels.webworld.slots import clear, delete, refresh_floor_load
from ecosweep.kernels.webworld.web import GROWTH_TOLERANCE, Links, Rules, Shares, Web

_MAX_ROUNDS = 200
_UNDAMPED_ROUNDS = 20
_STEEPEST_FALL = 0.7
_ROUNDS_TO_STARVE = 3


@tight
def solve(web: Web, rules: Rules, links: Links, shares: Shares) -> bool:
    """Find the fixed point. On False the web is left half-way, to be restored."""
    _begin(web, rules, links, shares)
    for round_number in range(_MAX_ROUNDS):
        refresh_floor_load(web, rules, links.slots)
        change = _update_gains(web, rules, shares, 1.0 if round_number < _UNDAMPED_ROUNDS else 0.5)
        if change == FAILED:
            return False
        at_rest, starved = _update_abundances(web, shares)
        if starved:
            _forget(shares, starved, web.size[0] - 1)
            delete(web, rules, links.slots, starved)
        elif at_rest and change < GROWTH_TOLERANCE:
            _set_efforts(web, rules, shares)
            return True
    return False


@tight
def _begin(web: Web, rules: Rules, links: Links, shares: Shares) -> None:
    list_live(web, rules, links)
    for slot in range(web.size[0]):
        web.gain[slot] = max(web.gain[slot], 1.0 / rules.efficiency)
        shares.rounds_low[slot] = 0
        count = 0
        for link in range(links.first[slot], links.first[slot + 1]):
            shares.predator[slot, count] = links.predator[link]
            count += 1
        shares.active_count[slot] = count


@tight
def _update_gains(web: Web, rules: Rules, shares: Shares, damping: float) -> float:
    """Share every prey and sum the targets. Return the largest change asked of a gain."""
    change = 0.0
    clear(shares.target, web.size[0])
    for prey in range(web.size[0] - 1, -1, -1):
        abundance = web.abundance[prey]
        deaths = share(web, rules, shares, prey, abundance)
        if deaths == FAILED:
            return FAILED
        for a in range(shares.active_count[prey]):
            i = shares.predator[prey, a]
            shares.target[i] += shares.load[prey, a] * abundance / web.score[prey, i]
        if prey:
            asked = (1.0 + deaths) / rules.efficiency - web.gain[prey]
            change = max(change, abs(asked) / web.gain[prey])
            web.gain[prey] += damping * asked
    return change


@tight
def _update_abundances(web: Web, shares: Shares) -> tuple[bool, int]:
    """Return whether all are at rest, and the slot of the one to delete, or 0."""
    at_rest, starved = True, 0
    for species in range(1, web.size[0]):
        old, target = web.abundance[species], shares.target[species]
        new = max(target, _STEEPEST_FALL * old)
        web.abundance[species] = max(new, 1.0)
        at_rest &= (new >= 1.0) & (abs(new - old) < GROWTH_TOLERANCE * old)
        shares.rounds_low[species] = shares.rounds_low[species] + 1 if new < 1.0 else 0
        if shares.rounds_low[species] >= _ROUNDS_TO_STARVE and (
            not starved or target < shares.target[starved]
        ):
            starved = species
    return at_rest, starved


@tight
def _forget(shares: Shares, species: int, last: int) -> None:
    """Mirror `delete` in the active sets."""
    for a in range(shares.active_count[last]):
        shares.predator[species, a] = shares.predator[last, a]
    shares.active_count[species] = shares.active_count[last]
    shares.rounds_low[species] = shares.rounds_low[last]
    for prey in range(last):
        kept = 0
        for a in range(shares.active_count[prey]):
            predator = int(shares.predator[prey, a])
            shares.predator[prey, kept] = species if predator == last else predator
            kept += predator != species
        shares.active_count[prey] = kept


@tight
def _set_efforts(web: Web, rules: Rules, shares: Shares) -> None:
    size = web.size[0]
    for prey in range(size):
        score, effort = web.score[prey], web.effort[prey]
        for i in range(0, size, WIDTH):
            store(effort, i, if_above(load(score, i), 0.0, rules.minimum_effort, 0.0))
        for a in range(shares.active_count[prey]):
            i = shares.predator[prey, a]
            effort[i] += shares.load[prey, a] * web.abundance[prey] / (score[i] * web.abundance[i])
