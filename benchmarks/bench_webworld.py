"""Webworld's engines against the compiled literal rules, and their cost as webs grow."""

import time

import numpy as np

from benchmarks.harness import Figure, cpu_seconds
from ecosweep.kernels.webworld.evolution import FALLBACK, TIME
from ecosweep.kernels.webworld.model import MODEL
from tests.kernels.running import realise
from tests.kernels.webworld_trials import GrownWeb, survivors

WEBS, MUTANTS, GROWING_SECONDS = 4, 300, 4


def measure():
    yield from _against_literal()
    yield from _large_webs()


def _against_literal():
    ratios, alike = {"fast": [], "sparse": []}, {"fast": [], "sparse": []}
    for seed in range(WEBS):
        grown = GrownWeb(seed, attempts=30_000)
        mutations = grown.mutations(MUTANTS)
        grown.by_literal(mutations[0])
        began = time.process_time()
        expected = [set(grown.by_literal(mutation)) for mutation in mutations]
        literal_seconds = time.process_time() - began
        for engine in ratios:
            rules, webs = grown.rules(engine), [grown.copy() for _ in mutations]
            grown.apply(grown.copy(), rules, mutations[0])
            began = time.process_time()
            for web, mutation in zip(webs, mutations, strict=True):
                grown.apply(web, rules, mutation)
            ratios[engine].append(literal_seconds / (time.process_time() - began))
            same = sum(
                set(survivors(web)) == names for web, names in zip(webs, expected, strict=True)
            )
            alike[engine].append(100 * same / MUTANTS)
    method = f"{MUTANTS} mutants in each of {WEBS} grown webs, resource 1e5"
    for engine, target in (("fast", "≥ 40"), ("sparse", "≥ 3")):
        yield Figure(f"Webworld `{engine}`: speed over literal", ratios[engine], target, method)
        yield Figure(
            f"Webworld `{engine}`: % with literal's survivors", alike[engine], "", "the same"
        )


def _large_webs():
    realise(MODEL, attempts=10)
    for resource in (1e4, 1e5, 1e6):
        costs, richness, fallbacks = zip(*(_cost(resource, seed) for seed in range(2)), strict=True)
        method = f"grown for {GROWING_SECONDS} s, to {' and '.join(map(str, richness))} species"
        yield Figure(f"Webworld, resource {resource:.0e}: µs an attempt", list(costs), "", method)
        yield Figure(f"Webworld, resource {resource:.0e}: % that fall back", list(fallbacks))


def _cost(resource, seed):
    """Bounded in time, not in attempts: a web that cannot be solved is a thousand times dearer."""
    params = MODEL.parameters(resource=resource, attempts=10**9)
    state = MODEL.start(params, np.random.default_rng(seed))
    for seconds in (GROWING_SECONDS, 2):
        before, spent = state["counts"].copy(), 0.0
        while spent < seconds:
            spent += cpu_seconds(lambda: MODEL.advance(params, state, 100))
    counts = state["counts"] - before
    return 1e6 * spent / counts[TIME], state["size"][0] - 1, 100 * counts[FALLBACK] / counts[TIME]
