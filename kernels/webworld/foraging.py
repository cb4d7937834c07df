"""Efforts: sweeps towards the evolutionarily stable way to divide them.

    g_ij = S_ij f_ij N_j / (b N_j + Φ_ij + Σ_k α_ik S_kj (f_kj − f_min) N_k)
    f_ij ← max(g_ij / G_i, f_min)

Only the few *live* links, those above f_min, enter the sum over k.
"""

from ecosweep.kernels.jit import jit_no_alloc
from ecosweep.kernels.webworld.live_sweeps import sweep_live
from ecosweep.kernels.webworld.simd import (
    WIDTH,
    bits_above,
    broadcast,
    if_above,
    load,
    lowest_bit,
    store,
    total,
)
from ecosweep.kernels.webworld.slots import clear
from ecosweep.kernels.webworld.web import EFFORT_TOLERANCE, MAX_SWEEPS, TINY, Links, Rules, Web

_WORD = 64


@jit_no_alloc
def balance_efforts(web: Web, rules: Rules, links: Links) -> None:
    """Sweep until a full sweep changes little. Leaves G and P of that sweep."""
    sweeps = 0
    list_live(web, rules, links)
    while True:
        respond(web, rules, links)
        sweeps += 1
        if _update_efforts(web, rules, links) or sweeps >= MAX_SWEEPS:
            return
        list_live(web, rules, links)
        sweeps += sweep_live(web, rules, links, MAX_SWEEPS - sweeps - 1)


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
    size, pressure = web.size[0], links.values[0]
    clear(web.gain, size)
    for prey in range(size):
        score, effort, response = web.score[prey], web.effort[prey], links.response[prey]
        live = range(links.first[prey], links.first[prey + 1])
        for link in live:
            k = links.predator[link]
            pressure[link] = score[k] * (effort[k] - rules.minimum_effort) * web.abundance[k]
        abundance = web.abundance[prey]
        loss = broadcast(0.0)
        for i in range(0, size, WIDTH):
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
    moved = 0
    for i in range(0, size, WIDTH):
        gain = load(web.gain, i)
        inverse = if_above(gain, 0.0, 1.0 / gain, 0.0)
        for prey in range(size):
            old = load(web.effort[prey], i)
            wanted = load(links.response[prey], i) * inverse
            new = if_above(wanted, floor, wanted, if_above(old, 0.0, floor, 0.0))
            store(web.effort[prey], i, new)
            moved |= bits_above(new, old * (1 + EFFORT_TOLERANCE))
            moved |= bits_above(old * (1 - EFFORT_TOLERANCE), new)
    return moved == 0
