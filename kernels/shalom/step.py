"""One step of the dynamics: growth, dispersal and extinction (equations 1 to 4).

Equation 1 is summed through the resources: first the load on each, then the loads that a species
feels. That costs as many terms as the diets have, where a competition matrix would cost S².
Diets of three resources, the paper's, are written out: so short a loop costs more than its sums.
"""

import math

import numpy as np

from ecosweep.kernels import Array, jit_inline, jit_no_alloc, normal
from ecosweep.kernels.shalom.layout import ABSENT, Populations, Rules

SMALL = 1 / 32
"""Most exponents are below this, where seven terms of the series are exact to rounding."""

_STAGE_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_NEXT_STAGE = (0.5, 0.5, 1.0, 0.0)


@jit_inline
def take_step(rules: Rules, populations: Populations, stream: Array) -> None:
    patches = len(rules.habitat)
    for patch in range(patches):
        _add_up_loads(rules, populations, patch)
        _grow(rules, populations, stream, patch)
    if rules.disperses:
        for patch in range(patches):
            _emigrate(rules, populations, patch)
        for patch in range(patches):
            _add_arrivals(rules, populations, patch)


@jit_inline
def _add_up_loads(rules: Rules, populations: Populations, patch: int) -> None:
    load, demand = populations.load[patch], rules.demand[rules.habitat[patch]]
    for resource in range(len(load)):
        load[resource] = 0.0
    for position in range(populations.resident_count[patch]):
        species = populations.residents[patch, position]
        abundance = populations.abundance[patch, species]
        first, end = rules.diet_start[species], rules.diet_start[species + 1]
        if end == first + 3:
            load[rules.resource[first]] += demand[first] * abundance
            load[rules.resource[first + 1]] += demand[first + 1] * abundance
            load[rules.resource[first + 2]] += demand[first + 2] * abundance
        else:
            for entry in range(first, end):
                load[rules.resource[entry]] += demand[entry] * abundance


@jit_inline
def _rates(rules: Rules, populations: Populations, patch: int, species: int) -> tuple[float, float]:
    """Births and deaths per individual."""
    load, resource, pressure = populations.load[patch], rules.resource, 0.0
    first, end = rules.diet_start[species], rules.diet_start[species + 1]
    if end == first + 3:
        pressure = load[resource[first]] + load[resource[first + 1]] + load[resource[first + 2]]
    else:
        for entry in range(first, end):
            pressure += load[resource[entry]]
    saturation = pressure * rules.per_supply[patch]
    births = rules.fertility[rules.habitat[patch], species] * max(0.0, 1 - saturation)
    return births, rules.death[species] * (1 + saturation)


@jit_inline
def _grow(rules: Rules, populations: Populations, stream: Array, patch: int) -> None:
    """Without dispersal nothing comes between growth and extinction, so this does both."""
    count = populations.resident_count[patch]
    residents, abundance = populations.residents[patch], populations.abundance[patch]
    births, deaths = populations.births, populations.deaths
    for position in range(count):
        births[position], deaths[position] = _rates(rules, populations, patch, residents[position])
    dwindled = False
    if rules.runge_kutta:
        dwindled = _runge_kutta_step(rules, populations, stream, patch)
    else:
        for position in range(count):
            species = residents[position]
            before = abundance[species]
            after = before * _exp(rules.step * (births[position] - deaths[position]))
            if rules.noise > 0 and before >= rules.threshold:
                variance = rules.step * before * (births[position] ** 2 + deaths[position] ** 2)
                after = max(0.0, after + rules.noise * math.sqrt(variance) * normal(stream))
            abundance[species] = after
            dwindled |= not after >= rules.threshold
    if rules.disperses:
        for position in range(count):
            populations.growth[patch, residents[position]] = births[position] - deaths[position]
            populations.arrivals[patch, residents[position]] = 0.0
    elif dwindled:
        remove_extinct(rules, populations, patch)


@jit_no_alloc
def _runge_kutta_step(rules: Rules, populations: Populations, stream: Array, patch: int) -> bool:
    """The classical fourth-order step. Returns whether any population fell below the threshold.

    The noise of equation 2 is drawn once, and held through the four stages. Loads are left as they
    were at the start, where dispersal reads them.
    """
    count, stages = populations.resident_count[patch], populations.stages
    residents, abundance = populations.residents[patch], populations.abundance[patch]
    start, total, birth_noise, death_noise = stages[0], stages[1], stages[2], stages[3]
    for position in range(count):
        start[position], total[position] = abundance[residents[position]], 0.0
        birth_noise[position] = death_noise[position] = 1.0
        if rules.noise > 0 and start[position] >= rules.threshold:
            scale = rules.noise / math.sqrt(start[position])
            birth_noise[position] = max(0.0, 1 + scale * _truncated_normal(stream))
            death_noise[position] = max(0.0, 1 + scale * _truncated_normal(stream))
    fastest = 0.0
    for stage in range(4):
        weight, reach = _STAGE_WEIGHTS[stage], _NEXT_STAGE[stage] * rules.step
        for position in range(count):
            species = residents[position]
            births, deaths = _rates(rules, populations, patch, species)
            deaths *= death_noise[position]
            slope = abundance[species] * (births * birth_noise[position] - deaths)
            total[position] += weight * slope
            abundance[species] = start[position] + reach * slope
            fastest = max(fastest, deaths)
        if stage < 3 or rules.disperses:
            _add_up_loads(rules, populations, patch)
    populations.too_fast[0] |= fastest * rules.step > 1
    dwindled = False
    for position in range(count):
        abundance[residents[position]] = start[position] + rules.step * total[position]
        dwindled |= not abundance[residents[position]] >= rules.threshold
    return dwindled


@jit_inline
def _truncated_normal(stream: Array) -> float:
    while True:
        deviate = normal(stream)
        if abs(deviate) <= 2:
            return deviate


@jit_inline
def _emigrate(rules: Rules, populations: Populations, patch: int) -> None:
    first, end = rules.neighbour_start[patch], rules.neighbour_start[patch + 1]
    neighbours = rules.neighbours[first:end]
    for position in range(populations.resident_count[patch]):
        species = populations.residents[patch, position]
        if populations.abundance[patch, species] < rules.threshold:
            continue
        here, total = populations.growth[patch, species], 0.0
        for k in range(len(neighbours)):
            populations.gains[k] = max(
                0.0, _growth_in(rules, populations, neighbours[k], species) - here
            )
            total += populations.gains[k]
        if total > 0:
            leaving = -populations.abundance[patch, species] * _expm1(
                -rules.mobility[species] * total
            )
            populations.abundance[patch, species] -= leaving
            for k in range(len(neighbours)):
                _arrive(
                    populations, neighbours[k], species, leaving * (populations.gains[k] / total)
                )


@jit_inline
def _growth_in(rules: Rules, populations: Populations, patch: int, species: int) -> float:
    """Where a species is absent, its rate is worked out only if a neighbour asks for it."""
    known: float = populations.growth[patch, species]
    if known != ABSENT:
        return known
    births, deaths = _rates(rules, populations, int(np.int64(patch)), species)
    return births - deaths


@jit_inline
def _arrive(populations: Populations, patch: int, species: int, migrants: float) -> None:
    # Rarely true, so this goes before the test of `migrants`, which cannot be predicted.
    absent = populations.growth[patch, species] == ABSENT
    if absent and migrants > 0 and populations.arrivals[patch, species] == 0:
        populations.residents[patch, populations.listed[patch]] = species
        populations.listed[patch] += 1
    populations.arrivals[patch, species] += migrants


@jit_inline
def _add_arrivals(rules: Rules, populations: Populations, patch: int) -> None:
    changed = populations.listed[patch] != populations.resident_count[patch]
    for position in range(populations.listed[patch]):
        species = populations.residents[patch, position]
        populations.abundance[patch, species] += populations.arrivals[patch, species]
        changed |= not populations.abundance[patch, species] >= rules.threshold
    if changed:
        remove_extinct(rules, populations, patch)


@jit_inline
def remove_extinct(rules: Rules, populations: Populations, patch: int) -> None:
    """Remove what is below the threshold, and sort surviving newcomers in among the residents."""
    residents, kept = populations.residents[patch], 0
    for position in range(populations.listed[patch]):
        species = residents[position]
        abundance = populations.abundance[patch, species]
        spared = rules.keep_colonists and populations.arrivals[patch, species] > 0 and abundance > 0
        if abundance >= rules.threshold or spared:
            place = kept
            while place > 0 and residents[place - 1] > species:
                residents[place] = residents[place - 1]
                place -= 1
            residents[place] = species
            kept += 1
        else:
            populations.abundance[patch, species] = populations.arrivals[patch, species] = 0.0
            populations.growth[patch, species] = ABSENT
    populations.resident_count[patch] = populations.listed[patch] = kept


@jit_inline
def _exp(x: float) -> float:
    return math.exp(x) if abs(x) > SMALL else 1 + _small_expm1(x)


@jit_inline
def _expm1(x: float) -> float:
    return math.exp(x) - 1 if abs(x) > SMALL else _small_expm1(x)


@jit_inline
def _small_expm1(x: float) -> float:
    square = x * x
    high = (1 / 24 + x * (1 / 120)) + square * (1 / 720 + x * (1 / 5040))
    return x + square * ((1 / 2 + x * (1 / 6)) + square * high)
