"""Efforts: sweeps towards the evolutionarily stable way to divide them.

    g_ij = S_ij f_ij N_j / (b N_j + Φ_ij + Σ_k α_ik S_kj (f_kj − f_min) N_k)
    f_ij ← max(g_ij / G_i, f_min)

Only the few *live* links, those above f_min, enter the sum over k.
"""

import numpy as np

from ecosweep.kernels import jit_inline, jit_no_alloc
from ecosweep.kernels.webworld.live_sweeps import excess_change, sweep_live
from ecosweep.kernels.webworld.simd import (
    WIDTH,
    bits_above,
    broadcast,
    if_above,
    load,
    lowest_bit,
    maximum,
    store,
    total,
)
from ecosweep.kernels.webworld.slots import clear
from ecosweep.kernels.webworld.web import MAX_SWEEPS, TINY, Links, Rules, Web

_WORD = 64
_RARE_PREY, _RARE_PREDATOR, _SMALL_EFFORT = 300.0, 100.0, 0.05  # calibrated against full sweeps


@jit_no_alloc
def balance_efforts(web: Web, rules: Rules, links: Links) -> None:
    """Sweep until a full sweep changes little. Leaves G and P of that sweep."""
    sweeps = 0
    clear(links.other_gain, web.size[0])
    list_live(web, rules, links)
    while True:
        respond(web, rules, links)
        sweeps += 1
        if _update_efforts(web, rules, links) or sweeps >= MAX_SWEEPS:
            return
        list_live(web, rules, links)
        sweeps += sweep_live(web, rules, links, MAX_SWEEPS - sweeps - 1)


@jit_no_alloc
def sweep_near_mutant(web: Web, rules: Rules, links: Links, parent: int) -> float:
    """Balance only the efforts that a new mutant disturbs, and return its growth rate, or NaN.

    The rest of the web is at rest, so there each link earns its share f of its predator's G.
    `links.row` must hold the mutant's return on a first, small effort on each prey.
    """
    mutant, floor, swept = web.size[0] - 1, rules.minimum_effort, links.slots
    for other in range(mutant):  # links that will grow are put just above the minimum, to be listed
        if links.row[other] * rules.efficiency > 1.0:
            web.effort[other, mutant] = max(web.effort[other, mutant], 1.01 * floor)
        crowding = rules.saturation + web.floor_load[mutant, other]
        web.effort[mutant, other] *= 1.0 + 0.01 * (
            web.score[mutant, other] > crowding * web.gain[other]
        )
    list_live(web, rules, links)
    _find_disturbed(web, rules, links, parent)
    clear(links.other_gain, mutant + 1)
    count = 0
    for prey in range(mutant + 1):
        live = range(links.first[prey], links.first[prey + 1])
        links.first[prey] = count
        for link in live:
            k = links.predator[count] = links.predator[link]
            links.other_gain[k] += web.effort[prey, k] * web.gain[k] * (1 - swept[prey])
            count += swept[prey]
    links.first[mutant + 1] = count
    if not sweep_live(web, rules, links, np.int64(MAX_SWEEPS)):  # type: ignore[arg-type]
        return np.nan
    _respond_to(web, rules, links, mutant)
    web.gain[mutant] = links.row[mutant]
    return float(rules.efficiency * web.gain[mutant] - 1.0 - links.loss[mutant])


@jit_no_alloc
def _find_disturbed(web: Web, rules: Rules, links: Links, parent: int) -> None:
    """Flag in `links.slots` the mutant, its prey, and the prey of rare rivals that must adjust."""
    mutant, swept, adjusts = web.size[0] - 1, links.slots, links.row
    clear(adjusts, mutant + 1)
    adjusts[parent] = web.abundance[parent] < _RARE_PREDATOR
    for prey in range(mutant):
        swept[prey] = web.effort[prey, mutant] > rules.minimum_effort
        if swept[prey] and web.abundance[prey] < _RARE_PREY:
            for link in range(links.first[prey], links.first[prey + 1]):
                k = links.predator[link]
                rare = web.abundance[k] < _RARE_PREDATOR
                adjusts[k] += rare & (web.effort[prey, k] > _SMALL_EFFORT)
    swept[mutant] = 1
    swept[parent] |= web.abundance[parent] < _RARE_PREDATOR
    for prey in range(mutant):
        for link in range(links.first[prey], links.first[prey + 1]):
            k = links.predator[link]
            swept[prey] |= (adjusts[k] > 0) & (web.effort[prey, k] > _SMALL_EFFORT)


@jit_no_alloc
def list_live(web: Web, rules: Rules, links: Links) -> None:
    size, count = web.size[0], 0
    for prey in range(size):
        links.first[prey] = count
        effort = web.effort[prey]
        for base in range(0, size, _WORD):
            bits = 0
            for i in range(base, min(size, base + _WORD), WIDTH):
                bits |= bits_above(load(effort, i), rules.minimum_effort) << (i - base)
            while bits:
                links.predator[count] = base + lowest_bit(bits)
                count += 1
                bits &= bits - 1
    links.first[size] = count


@jit_no_alloc
def respond(web: Web, rules: Rules, links: Links) -> None:
    """Compute g, G and P on every possible link. The live links must be listed."""
    clear(web.gain, web.size[0])
    for prey in range(web.size[0]):
        _respond_to(web, rules, links, prey)


@jit_inline
def _respond_to(web: Web, rules: Rules, links: Links, prey: int) -> None:
    """Compute g and P on one prey, and add g to each predator's G."""
    score, effort, response = web.score[prey], web.effort[prey], links.response[prey]
    live, pressure = range(links.first[prey], links.first[prey + 1]), links.values[0]
    for link in live:
        k = links.predator[link]
        pressure[link] = score[k] * (effort[k] - rules.minimum_effort) * web.abundance[k]
    abundance, loss = web.abundance[prey], broadcast(0.0)
    for i in range(0, web.size[0], WIDTH):
        crowding = load(web.floor_load[prey], i) + (rules.saturation * abundance + TINY)
        for link in live:
            crowding = crowding + load(web.overlap[links.predator[link]], i) * pressure[link]
        eaten = load(score, i) * load(effort, i) * abundance / crowding
        store(response, i, eaten)
        store(web.gain, i, load(web.gain, i) + eaten)
        loss = loss + eaten * load(web.abundance, i)
    links.loss[prey] = total(loss)


@jit_no_alloc
def _update_efforts(web: Web, rules: Rules, links: Links) -> bool:
    size, floor = web.size[0], rules.minimum_effort
    excess = broadcast(0.0)
    for i in range(0, size, WIDTH):
        gain = load(web.gain, i)
        inverse = if_above(gain, 0.0, 1.0 / gain, 0.0)
        for prey in range(size):
            old = load(web.effort[prey], i)
            wanted = load(links.response[prey], i) * inverse
            new = if_above(wanted, floor, wanted, if_above(old, 0.0, floor, 0.0))
            store(web.effort[prey], i, new)
            excess = maximum(excess, excess_change(old, new, rules.effort_tolerance))
    return not bits_above(excess, 0.0)
