"""Arrivals, extinctions and samples: the compiled loop around the population equations.

Living species fill slots 1, 2, ... in order of arrival, so prey come before their predators,
except within a random starting web.
"""

import math
from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, jit_inline, jit_no_alloc, randint, uniform
from ecosweep.kernels.island_web.dynamics import Equations, Links, Workspace, find_rates, try_step
from ecosweep.kernels.island_web.parameters import SAME_TIME
from ecosweep.kernels.shared.census import FIRST_OWN_COLUMN, NO_LEVEL, TIME, Census
from ecosweep.kernels.shared.loops import propagate_levels, record_residence, take_census

SLOTS, LINKS, ARRIVALS, SAMPLES = range(4)
"""Places in `Web.counts`. The resource counts as a slot."""
NOW, STEP = range(2)
"""Places in `Web.clock`."""
RUNNING, DONE, STALLED = range(3)

LONGEST_STEP = 0.5
_SMALLEST_RELATIVE_STEP = 1e-15
_ONE = np.uint64(1)
"""Keeps an index unsigned, which spares Numba a test on every use."""


class Schedule(NamedTuple):
    immigration: float
    batch: int
    arrivals_end: float
    name_offset: int
    """What to add to the count of arrivals to number a new species."""
    prey_come_first: bool
    max_prey: int
    max_strength: float
    threshold: float
    arrival_biomass: float
    sample_interval: float
    first_in_window: int
    duration: float
    tolerance: float


class Web(NamedTuple):
    counts: Array
    clock: Array
    stream: Array
    biomass: Array
    species: Array
    arrival: Array
    predator: Array
    prey: Array
    strength: Array


@jit_no_alloc
def run(
    equations: Equations,
    schedule: Schedule,
    web: Web,
    census: Census,
    space: Workspace,
    labels: Array,
    ended: Array,
    work: int,
) -> tuple[int, int, int]:
    """Take up to `work` samples, arrivals and trial steps, or fewer if an array fills.

    Returns the status, the work done and the rows written to `ended`.
    """
    counts, deaths, rates_known = web.counts, 0, False
    for done in range(work):
        now = web.clock[NOW]
        next_sample = _sample_time(schedule, counts[SAMPLES], len(census.series))
        next_arrival = _arrival_time(schedule, counts[ARRIVALS])
        if next_sample <= now * SAME_TIME:
            _sample(web, census, labels, next_sample, counts[SAMPLES] >= schedule.first_in_window)
        elif next_arrival <= now * SAME_TIME:
            full = counts[SLOTS] == len(web.biomass)
            if full or counts[LINKS] + schedule.max_prey > len(web.prey):
                return RUNNING, done, deaths
            _arrive(schedule, web)
            rates_known = False
        elif now >= schedule.duration:
            return DONE, done, deaths
        elif deaths + counts[SLOTS] > len(ended):
            return RUNNING, done, deaths
        else:
            biomass, links = web.biomass[: counts[SLOTS]], _links(web)
            if not rates_known:
                find_rates(equations, links, biomass, space.first, space)
            target = min(next_sample, next_arrival, schedule.duration)
            step = min(web.clock[STEP], target - now)
            error = try_step(equations, links, biomass, step, space) / schedule.tolerance
            _adapt_step(web.clock, step, error)
            if web.clock[STEP] < _SMALLEST_RELATIVE_STEP * target:
                return STALLED, done, deaths
            rates_known = True
            if error <= 1.0:
                web.clock[NOW] = target if step == target - now else min(now + step, target)
                died = _accept(schedule, web, space, labels, ended[deaths:], now)
                deaths += died
                rates_known = died == 0
    return RUNNING, work, deaths


@jit_inline
def _sample_time(schedule: Schedule, number: int, samples: int) -> float:
    if number == samples:
        return math.inf
    return min(number * schedule.sample_interval, schedule.duration)


@jit_inline
def _arrival_time(schedule: Schedule, number: int) -> float:
    time = (number - number % schedule.batch) / schedule.immigration
    return time if time * SAME_TIME < schedule.arrivals_end else math.inf


@jit_inline
def _links(web: Web) -> Links:
    count = web.counts[LINKS]
    return Links(web.predator[:count], web.prey[:count], web.strength[:count])


@jit_inline
def _adapt_step(clock: Array, step: float, error: float) -> None:
    factor = 0.2 if math.isnan(error) else min(5.0, max(0.2, 0.9 * error ** (-1 / 3)))
    # A step cut short by an event says nothing against the longer one.
    if error > 1.0 or math.isnan(error) or step == clock[STEP] or step * factor > clock[STEP]:
        clock[STEP] = min(step * factor, LONGEST_STEP)


@jit_no_alloc
def _arrive(schedule: Schedule, web: Web) -> None:
    slot, first = web.counts[SLOTS], web.counts[LINKS]
    last = first + min(1 + randint(web.stream, schedule.max_prey), slot)
    link = first
    while link < last:
        prey, repeated = randint(web.stream, slot), False
        for earlier in range(first, link):
            repeated |= web.prey[earlier] == prey
        if not repeated:
            web.predator[link], web.prey[link] = slot, prey
            web.strength[link] = schedule.max_strength * uniform(web.stream)
            link += 1
    web.counts[SLOTS], web.counts[LINKS] = slot + 1, last
    web.counts[ARRIVALS] += 1
    web.biomass[slot] = schedule.arrival_biomass
    web.species[slot] = schedule.name_offset + web.counts[ARRIVALS]
    web.arrival[slot] = web.clock[NOW]


@jit_no_alloc
def _accept(
    schedule: Schedule, web: Web, space: Workspace, moved_to: Array, ended: Array, began: float
) -> int:
    """Move to the trial step's end, and remove the species that fell below the threshold."""
    biomass, trial, slots = web.biomass, space.trial, np.uint64(web.counts[SLOTS])
    threshold = schedule.threshold
    # Those who die are mostly young, so most slots lie before the first gap and stay put.
    gap = slots
    for slot in range(_ONE, slots):
        gap = min(gap, slots if trial[slot] >= threshold else np.uint64(slot))
    for slot in range(gap):
        biomass[slot] = trial[slot]
    if gap == slots:
        for slot in range(slots):
            space.first[slot] = space.fourth[slot]
        return 0
    for slot in range(gap):
        moved_to[slot] = slot
    kept = gap
    for slot in range(gap, slots):
        if trial[slot] >= threshold:
            biomass[kept], moved_to[slot] = trial[slot], kept
            web.species[kept], web.arrival[kept] = web.species[slot], web.arrival[slot]
            kept += _ONE
        else:
            share = math.log(biomass[slot] / threshold) / math.log(biomass[slot] / trial[slot])
            end = began + share * (web.clock[NOW] - began)
            record_residence(
                ended, int(np.int64(slot - kept)), web.species[slot], web.arrival[slot], end
            )
            moved_to[slot] = -1
    web.counts[SLOTS] = kept
    unchanged_below = gap * np.uint64(schedule.prey_come_first)
    web.counts[LINKS] = _renumber_links(_links(web), moved_to, unchanged_below)
    return int(np.int64(slots - kept))


@jit_inline
def _renumber_links(links: Links, moved_to: Array, gap: np.uint64) -> np.uint64:
    """Return how many are left. They are in their predators' order: those before the gap stand."""
    kept, span = np.uint64(0), np.uint64(len(links.prey))
    while span > _ONE:
        half = span >> _ONE
        kept += half * np.uint64(links.predator[kept + half] < gap)
        span -= half
    for link in range(kept, np.uint64(len(links.prey))):
        predator, prey = moved_to[links.predator[link]], moved_to[links.prey[link]]
        links.predator[kept], links.prey[kept] = predator, prey
        links.strength[kept] = links.strength[link]
        kept += np.uint64((predator | prey) >= 0)
    return kept


@jit_no_alloc
def find_levels(web: Web, level: Array) -> None:
    for slot in range(web.counts[SLOTS]):
        level[slot] = NO_LEVEL if slot else 0
    links = _links(web)
    propagate_levels(level, links.predator, links.prey)


@jit_no_alloc
def _sample(web: Web, census: Census, level: Array, time: float, pooled: bool) -> None:
    row, slots = web.counts[SAMPLES], web.counts[SLOTS]
    find_levels(web, level)
    take_census(census, row, web.biomass[1:slots], level[1:slots], web.counts[LINKS], pooled)
    census.series[row, TIME] = time
    for slot in range(1, slots):
        census.series[row, FIRST_OWN_COLUMN] += web.biomass[slot]
    census.series[row, FIRST_OWN_COLUMN + 1] = math.exp(web.biomass[0])
    web.counts[SAMPLES] += 1
