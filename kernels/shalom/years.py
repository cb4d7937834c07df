"""The loop over years: each has its steps, perhaps a catastrophe, and the records."""

import numpy as np

from ecosweep.kernels import Array, jit_inline, jit_no_alloc, randint, uniform
from ecosweep.kernels.shalom.layout import Populations, Rules
from ecosweep.kernels.shalom.step import remove_extinct, take_step


@jit_no_alloc
def run_years(
    rules: Rules,
    populations: Populations,
    stream: Array,
    first: int,
    last: int,
    last_seen: Array,
    series: Array,
    year_before: Array,
) -> int:
    """Run the years `first` to `last`, and return how many catastrophes struck."""
    draws = rules.noise > 0 or rules.catastrophe_probability > 0
    catastrophes, at_rest = 0, False
    for year in range(first, last + 1):
        if not at_rest:
            for _ in range(rules.steps_per_year):
                take_step(rules, populations, stream)
            at_rest = not draws and not _copy_changes(populations.abundance, year_before)
        if rules.catastrophe_probability > 0 and uniform(stream) < rules.catastrophe_probability:
            _catastrophe(rules, populations, stream)
            catastrophes += 1
        if not at_rest or year == last:
            _record_presence(rules, populations, year, last_seen)
        if rules.record_every and year % rules.record_every == 0:
            _copy_changes(populations.abundance, series[year // rules.record_every])
    return catastrophes


@jit_inline
def _catastrophe(rules: Rules, populations: Populations, stream: Array) -> None:
    order = populations.order
    count = 1 + randint(stream, rules.max_struck)
    survival = 1 - rules.catastrophe_loss * uniform(stream)
    for patch in range(len(order)):
        order[patch] = patch
    for struck in range(count):
        pick = struck + randint(stream, len(order) - struck)
        # Of any other type, the patch would have `remove_extinct` compiled a second time.
        patch, order[pick] = int(np.int64(order[pick])), order[struck]
        for position in range(populations.resident_count[patch]):
            populations.abundance[patch, populations.residents[patch, position]] *= survival
        remove_extinct(rules, populations, patch)


@jit_inline
def _record_presence(rules: Rules, populations: Populations, year: int, last_seen: Array) -> None:
    for patch in range(len(rules.habitat)):
        for position in range(populations.resident_count[patch]):
            species = populations.residents[patch, position]
            if populations.abundance[patch, species] >= rules.threshold:
                last_seen[species] = year


@jit_inline
def _copy_changes(abundance: Array, copy: Array) -> bool:
    """Bring `copy` up to date, and say whether it differed."""
    changed = False
    for patch in range(abundance.shape[0]):
        for species in range(abundance.shape[1]):
            changed |= copy[patch, species] != abundance[patch, species]
            copy[patch, species] = abundance[patch, species]
    return changed
