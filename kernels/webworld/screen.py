"""Rejecting a mutant that is bound to die, before the web is touched."""

from ecosweep.kernels.contract import Array
from ecosweep.kernels.jit import tight
from ecosweep.kernels.webworld.lanes import WIDTH, load, spread, store, total
from ecosweep.kernels.webworld.mutants import fill_floor_load, floor_load_on
from ecosweep.kernels.webworld.sharing import FAILED, share
from ecosweep.kernels.webworld.web import Links, Rules, Shares, Web

_SMALLEST_PARENT = 3.0  # a smaller one may itself die of the attempt
_MARGIN = 0.1
_FAST_MARGIN = 0.03


@tight
def screened_out(
    web: Web, rules: Rules, links: Links, shares: Shares, parent: int, diet: Array
) -> bool:
    """Whether the mutant cannot outgrow its predators.

    A mutant that passes has its row of Φ ready for `add_mutant`.
    """
    mutant, intake = web.size[0], links.row
    if web.abundance[parent] < _SMALLEST_PARENT:
        fill_floor_load(web, rules)
        return False
    surplus = rules.efficiency * _best_intake(web, rules, shares.target, parent, diet, intake) - 1.0
    exposure = spread(0.0)
    for i in range(0, mutant, WIDTH):
        exposure = exposure + load(web.score[mutant], i) * load(web.abundance, i)
    floor_pressure = rules.minimum_effort * total(exposure)
    if surplus < floor_pressure / (rules.saturation + floor_pressure):
        return True
    fill_floor_load(web, rules)
    shares.active_count[mutant] = 0
    deaths = share(web, rules, shares, mutant, 1.0)
    if deaths == FAILED:
        return False
    if not rules.solve:
        return surplus < deaths - _MARGIN
    return _room(web, rules, diet, intake, (1.0 + deaths - _FAST_MARGIN) / rules.efficiency) < 1.0


@tight
def _best_intake(
    web: Web, rules: Rules, rivals: Array, parent: int, diet: Array, intake: Array
) -> float:
    """Fill `intake` with the return on a first, small effort on each prey."""
    mutant, best = web.size[0], 0.0
    for i in range(0, mutant, WIDTH):
        store(rivals, i, load(web.overlap[mutant], i) * load(web.abundance, i))
    rivals[parent] -= web.overlap[mutant, parent]
    for prey in range(mutant):
        crowding = spread(0.0)
        for i in range(0, mutant, WIDTH):
            pressure = load(web.score[prey], i) * load(web.effort[prey], i)
            crowding = crowding + pressure * load(rivals, i)
        abundance = web.abundance[prey] - (prey == parent)
        intake[prey] = diet[prey] * abundance / (rules.saturation * abundance + total(crowding))
        best = max(best, intake[prey])
    return best


@tight
def _room(web: Web, rules: Rules, diet: Array, intake: Array, needed: float) -> float:
    """The most effort that could earn `needed`, even if every rival gave way.

    Many mutants are good at eating only prey that are too rare to feed one individual.
    """
    room = 0.0
    for prey in range(web.size[0]):
        if intake[prey] > needed:
            abundance = web.abundance[prey]
            floor = rules.saturation * abundance + floor_load_on(web, rules, prey)
            room += abundance / needed - floor / diet[prey]
    return room
