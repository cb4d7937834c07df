"""Telling that a mutant is bound to die, or bound to grow, before the web is touched.

The `fast` engine's constants are calibrated, so that stepping would seldom disagree.
"""

from ecosweep.kernels import jit_inline, jit_no_alloc
from ecosweep.kernels.webworld.active_set import FAILED, SMALLEST_PIVOT, share
from ecosweep.kernels.webworld.mutants import fill_floor_load, floor_load_on
from ecosweep.kernels.webworld.simd import WIDTH, broadcast, if_above, load, store, total
from ecosweep.kernels.webworld.web import Links, Rules, Shares, Web

DIES, UNCERTAIN, GROWS = range(3)

_SMALLEST_PARENT, _FAST_SMALLEST_PARENT = 3.0, 2.2  # a smaller one may itself die of the attempt
_MARGIN, _FAST_MARGIN = 0.1, 0.005
_SPECIALIST = 0.7  # a rival with this much of its effort on a prey does not give way
_SURE_GROWTH, _SURE_ROOM = 0.05, 1.5
_USED_EFFORT, _NOTICED = 1e-3, 1.2  # sweeps find an unused prey only if it is this much better


@jit_no_alloc
def screen(web: Web, rules: Rules, links: Links, shares: Shares, parent: int) -> int:
    """Foresee whether the mutant will outgrow its predators. Only `fast` ever says `GROWS`.

    Unless it `DIES`, its row of Φ is left ready for `add_mutant`.
    """
    mutant = web.size[0]
    surplus = rules.efficiency * _best_intake(web, rules, links, parent) - 1.0
    if web.abundance[parent] < (_FAST_SMALLEST_PARENT if rules.fast else _SMALLEST_PARENT):
        fill_floor_load(web, rules, links)
        return UNCERTAIN
    exposure = broadcast(0.0)
    for i in range(0, mutant, WIDTH):
        exposure = exposure + load(web.score[mutant], i) * load(web.abundance, i)
    floor_pressure = rules.minimum_effort * total(exposure)
    if surplus < floor_pressure / (rules.saturation + floor_pressure):
        return DIES
    fill_floor_load(web, rules, links)
    shares.active_count[mutant] = 0
    for i in range(0, mutant, WIDTH):
        gain = load(web.gain, i)
        store(shares.tolerance, i, if_above(gain, 0.0, 1.0 / gain, 0.0))
        store(shares.damping, i, broadcast(0.0))
    deaths = share(web, rules, shares, mutant, 1.0)
    if deaths == FAILED:
        return UNCERTAIN
    if not rules.fast:
        return DIES if surplus < deaths - _MARGIN else UNCERTAIN
    needed = (1.0 + deaths - _FAST_MARGIN) / rules.efficiency
    if not _has_room(web, rules, links, shares, needed):
        return DIES
    web.gain[mutant] = (1.0 + deaths + _SURE_GROWTH) / rules.efficiency
    return GROWS if _sure_room(web, links, parent, web.gain[mutant]) > _SURE_ROOM else UNCERTAIN


@jit_inline
def _sure_room(web: Web, links: Links, parent: int, needed: float) -> float:
    """How many mutants could earn `needed` from prey that they will find, if no rival gave way."""
    room = 0.0
    for prey in range(web.size[0]):
        intake = links.row[prey]
        if intake > needed:
            intake /= 1.0 if web.effort[prey, parent] > _USED_EFFORT else _NOTICED
            room += web.abundance[prey] * max(0.0, 1.0 / needed - 1.0 / intake)
    return room


@jit_no_alloc
def _best_intake(web: Web, rules: Rules, links: Links, parent: int) -> float:
    """Fill `links.row` with the return on a first, small effort on each prey."""
    mutant, best = web.size[0], 0.0
    diet, intake, rivals, edible = links.diet, links.row, links.loss, links.slots
    for i in range(0, mutant, WIDTH):
        store(rivals, i, load(web.overlap[mutant], i) * load(web.abundance, i))
    rivals[parent] -= web.overlap[mutant, parent]
    count = 0
    for prey in range(mutant):  # listed first, as a branch on the diet cannot be predicted
        intake[prey], edible[count] = 0.0, prey
        count += diet[prey] > 0.0
    for position in range(count):
        prey, crowding = edible[position], broadcast(0.0)
        for i in range(0, mutant, WIDTH):
            pressure = load(web.score[prey], i) * load(web.effort[prey], i)
            crowding = crowding + pressure * load(rivals, i)
        abundance = web.abundance[prey] - (prey == parent)
        intake[prey] = diet[prey] * abundance / (rules.saturation * abundance + total(crowding))
        best = max(best, intake[prey])
    return best


@jit_no_alloc
def _has_room(web: Web, rules: Rules, links: Links, shares: Shares, needed: float) -> bool:
    """Whether one individual's whole effort could earn `needed`, if its rivals gave way.

    Many mutants are good at eating only prey that are too rare to feed them.
    """
    diet, intake, room = links.diet, links.row, 0.0
    for prey in range(web.size[0]):
        if intake[prey] > needed:
            abundance = web.abundance[prey]
            floor = rules.saturation * abundance + floor_load_on(web, rules, prey)
            alone = abundance / needed - floor / diet[prey]
            beside_rivals = abundance * (1.0 / needed - 1.0 / intake[prey])
            if beside_rivals >= 1.0 and alone >= 1.0:
                return True
            room += min(alone, beside_rivals / _self_crowding(web, rules, shares, prey))
    return room >= 1.0


@jit_no_alloc
def _self_crowding(web: Web, rules: Rules, shares: Shares, prey: int) -> float:
    """The share of the mutant's load on a prey that still crowds it once rivals have given way.

    They give way until their own crowding is as before, so this is a Schur complement of α.
    """
    rivals, system, count = shares.order, shares.system, 0
    for k in range(1, web.size[0]):
        rivals[count] = k
        count += (web.effort[prey, k] > rules.minimum_effort) & (web.effort[prey, k] < _SPECIALIST)
    rivals[count] = web.size[0]
    for a in range(count + 1):
        for b in range(a + 1):
            system[a, b] = web.overlap[rivals[a], rivals[b]]
    for a in range(count):
        for b in range(a + 1, count + 1):
            factor = system[b, a] / max(system[a, a], SMALLEST_PIVOT)
            for c in range(a + 1, b + 1):
                system[b, c] -= factor * system[c, a]
    return float(max(system[count, count], SMALLEST_PIVOT))
