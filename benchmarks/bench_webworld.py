"""Webworld's engines against the compiled literal rules, and their cost as webs grow."""

import time

from benchmarks.harness import Figure, cpu_seconds
from ecosweep.kernels.webworld.model import MODEL
from tests.kernels.running import realise
from tests.kernels.webworld_trials import GrownWeb, survivors

WEBS, MUTANTS = 4, 300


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
        costs, richness, fallbacks = [], [], []
        for seed in range(2):
            grown = GrownWeb(seed, attempts=40_000, resource=resource)
            longer = grown.params.model_copy(update={"attempts": 50_000})
            costs.append(cpu_seconds(lambda: MODEL.advance(longer, grown.state, 10_000)) * 100)  # noqa: B023
            outputs = MODEL.finish(longer, grown.state)
            richness.append(outputs["richness"])
            fallbacks.append(outputs["fallback"] / 500)
        method = (
            f"attempts 40,000 to 50,000 of two webs, of {' and '.join(map(str, richness))} species"
        )
        yield Figure(f"Webworld, resource {resource:.0e}: µs an attempt", costs, "", method)
        yield Figure(f"Webworld, resource {resource:.0e}: % of attempts fall back", fallbacks)
