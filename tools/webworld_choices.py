"""Find which rules make Webworld's richness differ from that of C. Lugo's program.

Run `python -m tools.webworld_choices` for the table in docs/models/webworld.md. It takes minutes.

Each field of `Choices` replaces one of our rules by the one in that program
(github.com/calugo/WebWorld, commit 2ae74f1). Every mutant is followed through time, as in the
literal rules: none is screened out or undone. Only the sums of a sweep are those of `sparse`.
"""

from typing import NamedTuple

import numpy as np

from ecosweep.kernels.compiler.jit import jit_no_alloc
from ecosweep.kernels.compiler.stream import new_stream, randint, uniform
from ecosweep.kernels.contract.declaration import Array
from ecosweep.kernels.webworld import foraging
from ecosweep.kernels.webworld.mutants import add_mutant, draw_mutant, fill_floor_load
from ecosweep.kernels.webworld.parameters import WebworldParameters
from ecosweep.kernels.webworld.realisation import draw_matrix, found_web, rules_of
from ecosweep.kernels.webworld.simd import WIDTH, bits_above, load
from ecosweep.kernels.webworld.slots import copy_dynamics, refresh_floor_load
from ecosweep.kernels.webworld.stepping import remove_extinct
from ecosweep.kernels.webworld.web import (
    GROWTH_TOLERANCE,
    MAX_STEPS,
    MAX_SWEEPS,
    SPECIES,
    TIME_STEP,
    FeaturePool,
    Links,
    Rules,
    Web,
    feature_pool,
    resized,
    scratch,
)

SETTING = WebworldParameters(resource=1e5, competition=0.25, attempts=1000, engine="sparse")
REPLICATES = 8
_CAPACITY = 200


class Choices(NamedTuple):
    undivided_scores: bool = False
    """Scores are not divided by L, except the founder's on the environment."""
    reversed_founder: bool = False
    """The founder is given the environment's score on it, so its own features are ill suited."""
    random_efforts: bool = False
    """A link that the parent lacks starts at a uniform random effort, not at the minimum."""
    inherited_predators: bool = False
    """The parent's predators start with the same effort on the mutant, not with the minimum."""
    absolute_efforts: bool = False
    """Sweeps stop when no effort changes by 0.1, not by a tenth of itself."""
    absolute_abundances: bool = False
    """Steps stop when no abundance changes by 0.01, not when growth rates are below 1e-4."""


@jit_no_alloc
def _balance_absolutely(web: Web, before: Web, rules: Rules, links: Links) -> None:
    for _ in range(MAX_SWEEPS):
        copy_dynamics(web, before, web.size[0])
        foraging.list_live(web, rules, links)
        foraging.respond(web, rules, links)
        foraging._update_efforts(web, rules, links)
        moved = 0
        for prey in range(web.size[0]):
            for i in range(0, web.size[0], WIDTH):
                change = load(web.effort[prey], i) - load(before.effort[prey], i)
                moved |= bits_above(change * change, 0.1**2)
        if not moved:
            return


@jit_no_alloc
def _settle(web: Web, before: Web, rules: Rules, links: Links, choices: Choices) -> None:
    for _ in range(MAX_STEPS):
        refresh_floor_load(web, rules, links.slots)
        if choices.absolute_efforts:
            _balance_absolutely(web, before, rules, links)
        else:
            foraging.balance_efforts(web, rules, links)
        at_rest = True
        for i in range(1, web.size[0]):
            old = web.abundance[i]
            change = TIME_STEP * ((rules.efficiency * web.gain[i] - 1.0) * old - links.loss[i])
            limit = 0.01 if choices.absolute_abundances else TIME_STEP * GROWTH_TOLERANCE * old
            web.abundance[i] = old + change
            at_rest &= abs(change) <= limit and old + change >= 1.0
        if at_rest:
            return
        remove_extinct(web, rules, links)


@jit_no_alloc
def _start_efforts(web: Web, rules: Rules, stream: Array, parent: int, choices: Choices) -> None:
    mutant = web.size[0] - 1
    for other in range(mutant):
        fresh = rules.minimum_effort
        if choices.random_efforts:
            fresh += (1.0 - fresh) * uniform(stream)
        if web.score[other, mutant] > 0.0 and web.effort[other, parent] == 0.0:
            web.effort[other, mutant] = fresh
        elif web.score[mutant, other] > 0.0 and web.effort[parent, other] == 0.0:
            web.effort[mutant, other] = fresh
        elif web.score[mutant, other] > 0.0 and choices.inherited_predators:
            web.effort[mutant, other] = web.effort[parent, other]


@jit_no_alloc
def _evolve(
    web: Web,
    before: Web,
    rules: Rules,
    links: Links,
    pool: FeaturePool,
    stream: Array,
    choices: Choices,
    attempts: int,
) -> int:
    """Return how many mutants were established."""
    established = 0
    _settle(web, before, rules, links, choices)
    for name in range(2, attempts + 2):
        if not 1 < web.size[0] < _CAPACITY:
            raise OverflowError("the web emptied, or outgrew its arrays")
        parent = 1 + randint(stream, web.size[0] - 1)
        draw_mutant(web, rules, links, pool, stream, parent)
        web.identity[web.size[0], SPECIES] = name
        fill_floor_load(web, rules, links)
        add_mutant(web, rules, links, parent)
        _start_efforts(web, rules, stream, parent, choices)
        _settle(web, before, rules, links, choices)
        for slot in range(web.size[0]):
            established += web.identity[slot, SPECIES] == name
    return established


def grow(choices: Choices, seed: int) -> tuple[int, float]:
    """One web's final richness, and the percentage of its mutants that were established."""
    rng, rules, length = (
        np.random.default_rng(seed),
        rules_of(SETTING),
        SETTING.features_per_species,
    )
    matrix = draw_matrix(rng, SETTING.possible_features)
    seen = -matrix if choices.reversed_founder else matrix
    web = resized(found_web(rng, seen, length, SETTING.resource, rules), _CAPACITY)
    if choices.undivided_scores:  # multiplying every score by L is the same as dividing b by L
        rules = rules._replace(saturation=rules.saturation / length)
        web.score[0, 1] /= length
    space = scratch(_CAPACITY)[0], feature_pool(matrix, _CAPACITY), new_stream(rng)
    established = _evolve(web, resized(web, _CAPACITY), rules, *space, choices, SETTING.attempts)
    return int(web.size[0]) - 1, 100 * established / SETTING.attempts


def row(switched: tuple[str, ...]) -> str:
    choices = Choices(**dict.fromkeys(switched, True))
    found = np.array([grow(choices, seed) for seed in range(REPLICATES)])
    errors = found.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
    cells = [f"{mean:.1f} ± {error:.1f}" for mean, error in zip(found.mean(0), errors, strict=True)]
    return f"| {', '.join(switched) or 'none'} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| rules switched | richness | % of mutants established |\n|---|---|---|")
    for names in [(), *((name,) for name in Choices._fields), Choices._fields]:
        print(row(names), flush=True)
