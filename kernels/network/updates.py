"""The compiled loop: encounters, immigrations and what is recorded after each step."""

from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, jit_inline, jit_no_alloc, next_word, randint, uniform
from ecosweep.kernels.shared.loops import failures_before_success, record_residence

UPDATES, NEXT_IMMIGRATION, RICHNESS = range(3)
"""Places in `Community.counts`. The first two count updates from the start of the run."""


class Rules(NamedTuple):
    immigration: float
    annealed: bool
    annealed_win: float
    burn_in: int
    window: int
    sample_every: int


class Community(NamedTuple):
    counts: Array
    stream: Array
    members: Array
    population: Array
    arrival: Array
    outcome: Array
    """+1 if the row's species, picked first, replaces the column's; -1 if it is replaced."""


class Record(NamedTuple):
    richness_series: Array
    abundance_counts: Array
    tracked: Array
    trajectories: Array


@jit_no_alloc
def run(rules: Rules, community: Community, record: Record, ended: Array, stop: int) -> int:
    """Update until `stop` updates are done or `ended` is full, and return its rows written."""
    counts, size, deaths = community.counts, len(community.members), 0
    step_end = (counts[UPDATES] // size + 1) * size
    while counts[UPDATES] < stop and deaths < len(ended):
        if counts[UPDATES] == counts[NEXT_IMMIGRATION]:
            loser = _immigrate(rules, community)
        else:
            loser = _compete(rules, community, min(stop, step_end, counts[NEXT_IMMIGRATION]))
        if loser >= 0:
            time = (counts[UPDATES] - 1) / size
            record_residence(ended, deaths, loser, community.arrival[loser], time)
            counts[RICHNESS] -= 1
            deaths += 1
        if counts[UPDATES] == step_end:
            _observe(rules, community, record, step_end // size - rules.burn_in - 1)
            step_end += size
    return deaths


@jit_inline
def _compete(rules: Rules, community: Community, stop: int) -> int:
    """Hold encounters until `stop`, or until a species dies out. Returns that species, or -1."""
    counts, stream, members, population, _, outcome = community
    size, half = np.uint64(len(members)), np.uint64(32)
    for update in range(counts[UPDATES], stop):
        word = next_word(stream)
        first = ((word >> half) * size) >> half
        second = ((word & np.uint64(2**32 - 1)) * (size - np.uint64(1))) >> half
        second += np.uint64(second >= first)
        one, other = members[first], members[second]
        if rules.annealed:
            result = np.int64(uniform(stream) < rules.annealed_win)
        else:
            result = np.int64(outcome[one, other])
        # Who wins cannot be predicted, so masks cost less than branches.
        members[first] = one ^ ((one ^ other) & (result >> 1))
        members[second] = other ^ ((one ^ other) & (-result >> 1))
        # Reading a count straight after writing one doubles the time on some processors.
        gain = result * np.int64(one != other)
        ones, others = population[one] + gain, population[other] - gain
        population[one], population[other] = ones, others
        if ones == 0 or others == 0:
            counts[UPDATES] = update + 1
            return int(one if ones == 0 else other)
    counts[UPDATES] = stop
    return -1


@jit_inline
def _immigrate(rules: Rules, community: Community) -> int:
    """Replace one individual. Returns the species that this ended, or -1."""
    counts, stream, members, population, arrival, _ = community
    place, newcomer = randint(stream, len(members)), randint(stream, len(population))
    replaced = int(members[place])
    if population[newcomer] == 0:
        arrival[newcomer] = counts[UPDATES] / len(members)
        counts[RICHNESS] += 1
    members[place] = newcomer
    population[newcomer] += 1
    population[replaced] -= 1
    counts[UPDATES] += 1
    counts[NEXT_IMMIGRATION] = counts[UPDATES] + failures_before_success(stream, rules.immigration)
    return replaced if population[replaced] == 0 else -1


@jit_inline
def _observe(rules: Rules, community: Community, record: Record, row: int) -> None:
    if row < 0:
        return
    record.richness_series[row] = community.counts[RICHNESS]
    for column in range(len(record.tracked)):
        record.trajectories[column, row] = community.population[record.tracked[column]]
    if (rules.window - 1 - row) % rules.sample_every == 0:
        for population in community.population:
            record.abundance_counts[population] += 1
