"""Sweeps over the live links alone, which are most of all sweeps.

Links are listed by prey and compete only within a prey, so the matrix that couples them is block
diagonal. Each run of `WIDTH` links meets a short span of that matrix's columns. `Links.spans` has
each run's first column, its last plus one, both rounded outwards to even numbers, and where in
`Links.coupling` those columns begin.
"""

from typing import Any

from ecosweep.kernels import jit_inline, jit_no_alloc
from ecosweep.kernels.webworld.simd import (
    WIDTH,
    bits_above,
    broadcast,
    gather,
    load,
    maximum,
    store,
)
from ecosweep.kernels.webworld.slots import clear, copy_row
from ecosweep.kernels.webworld.web import TINY, Links, Rules, Web

_EFFORT, _SUPPLY, _WEIGHT, _BASE, _PRESSURE, _RESPONSE = range(6)


@jit_inline
def excess_change(old: Any, new: Any, tolerance: float) -> Any:
    """For SIMD vectors of efforts: positive where one has changed by more than the tolerance."""
    return maximum(new - old * (1 + tolerance), old * (1 - tolerance) - new)


@jit_no_alloc
def sweep_live(web: Web, rules: Rules, links: Links, most: int) -> int:
    """Sweep until the live links pass the test, and return how many sweeps that took.

    The last sweep's G is left in `links.row`.
    """
    size, floor = web.size[0], rules.minimum_effort
    if not _lay_out_spans(web, links):
        return 0
    _pack(web, rules, links)
    count, gain = links.first[size], links.row
    effort, supply, weight = links.values[_EFFORT], links.values[_SUPPLY], links.values[_WEIGHT]
    base, pressure, response = links.values[_BASE], links.values[_PRESSURE], links.values[_RESPONSE]
    for i in range(0, count, WIDTH):
        store(pressure, i, load(weight, i) * (load(effort, i) - floor))
    sweeps, moved = 0, 1
    while moved and sweeps < most:
        sweeps, moved = sweeps + 1, 0
        copy_row(links.other_gain, gain, size)
        for i in range(0, count, WIDTH):
            span, even, odd = links.spans[i // WIDTH], load(base, i), broadcast(0.0)
            at = span[2]
            for other in range(span[0], span[1], 2):  # two sums, as each addition awaits the last
                even = even + load(links.coupling, at) * pressure[other]
                odd = odd + load(links.coupling, at + WIDTH) * pressure[other + 1]
                at += 2 * WIDTH
            store(response, i, load(supply, i) * load(effort, i) / (even + odd))
        for link in range(count):
            gain[links.predator[link]] += response[link]
        excess = broadcast(0.0)
        for i in range(0, count, WIDTH):
            old = load(effort, i)
            new = maximum(floor, load(response, i) / gather(gain, links.predator, i))
            store(effort, i, new)
            store(pressure, i, load(weight, i) * (new - floor))
            excess = maximum(excess, excess_change(old, new, rules.effort_tolerance))
        moved = bits_above(excess, 0.0)
    for prey in range(size):
        for live in range(links.first[prey], links.first[prey + 1]):
            web.effort[prey, links.predator[live]] = effort[live]
    return sweeps


@jit_no_alloc
def _lay_out_spans(web: Web, links: Links) -> bool:
    """False when so many links are live that full sweeps may as well do the work."""
    size, count = web.size[0], links.first[web.size[0]]
    prey, used = 0, 0
    for i in range(0, count, WIDTH):
        while links.first[prey + 1] <= i:
            prey += 1
        begin = links.first[prey] // 2 * 2
        while links.first[prey + 1] < min(i + WIDTH, count):
            prey += 1
        span = links.spans[i // WIDTH]
        span[0], span[1], span[2] = begin, (links.first[prey + 1] + 1) // 2 * 2, used
        used += (span[1] - begin) * WIDTH
    if used > WIDTH * size * (size + WIDTH):
        return False
    clear(links.coupling, used)
    return True


@jit_no_alloc
def _pack(web: Web, rules: Rules, links: Links) -> None:
    values, size = links.values, web.size[0]
    for prey in range(size):
        abundance = web.abundance[prey]
        begin, end = links.first[prey], links.first[prey + 1]
        for link in range(begin, end):
            i = links.predator[link]
            values[_EFFORT, link] = web.effort[prey, i]
            values[_SUPPLY, link] = web.score[prey, i] * abundance
            values[_WEIGHT, link] = web.score[prey, i] * web.abundance[i]
            values[_BASE, link] = rules.saturation * abundance + TINY + web.floor_load[prey, i]
            span = links.spans[link // WIDTH]
            corner = span[2] - span[0] * WIDTH + link % WIDTH
            for other in range(begin, end):
                rival = links.predator[other]
                links.coupling[corner + other * WIDTH] = web.overlap[i, rival]
    count = links.first[size]
    for padding in range(count, count + WIDTH):  # links that eat nothing and never move
        values[_EFFORT, padding], values[_SUPPLY, padding] = rules.minimum_effort, 0.0
        values[_BASE, padding] = 1.0
        links.predator[padding] = 0
