"""Webworld against the literal rules, and its engines against each other."""

import copy
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Figure, cpu_seconds
from ecosweep.kernels.compiler.stream import new_stream
from ecosweep.kernels.webworld.model import MODEL
from tests.kernels.running import realise
from tests.kernels.webworld_trials import GrownWeb, survivors

WEBS, MUTANTS = 4, 300


class Setting(NamedTuple):
    given: dict
    seeds: int
    times: Sequence[int]
    """When each seed's web is kept."""
    compared: int


SETTINGS = {
    "the defaults": Setting({}, 4, range(10_000, 100_001, 10_000), 200),
    "`competition` 0.2": Setting({"competition": 0.2}, 3, (1500, 3000), 40),
    "`resource` 10⁶": Setting({"resource": 1e6}, 4, (4000,), 50),
    "`resource` 10⁷, `scaled`": Setting({"resource": 1e7, "minimum_effort": 1e-8}, 4, (5000,), 100),
}


def measure():
    realise(MODEL, attempts=10)
    seconds = [cpu_seconds(lambda seed=seed: realise(MODEL, seed)) for seed in range(5)]
    yield Figure("`webworld`: seconds a realisation", seconds, method="the defaults; five seeds")
    yield from _against_literal()
    for label in SETTINGS:
        yield from _against_sparse(label)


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
    method = (
        f"the same {MUTANTS} mutants in each of {WEBS} grown webs; the baseline is compiled too"
    )
    for engine in ratios:
        what = f"`webworld`, `{engine}`: speed-up over the literal rules"
        yield Figure(what, ratios[engine], method)
        yield Figure("and % of attempts that leave the same survivors", alike[engine])


def _against_sparse(label):
    given, seeds, times, compared = SETTINGS[label]
    given = given | {"attempts": 10**7}
    states = [state for seed in range(seeds) for state in _grown(given, seed, times)]
    sizes = [state["size"][0] - 1 for state in states]
    sparse = list(_survivors(MODEL.parameters(engine="sparse", **given), states, compared))
    for engine in ("fast", "unchecked") if MODEL.parameters(**given).may_be_crowded else ("fast",):
        found = list(_survivors(MODEL.parameters(engine=engine, **given), states, compared))
        differing, extra = _differences(found, sparse)
        yield Figure(
            f"`webworld` at {label}: % of attempts in which `{engine}` and `sparse` leave other "
            "survivors",
            [differing],
            method=f"{len(sparse):,} mutants in {len(states)} webs of {min(sizes)} to {max(sizes)} "
            f"species. Per 1,000 attempts, `{engine}` keeps {extra:+.1f} species",
        )


def _survivors(params, states, mutants):
    for number, state in enumerate(states):
        for seed in range(mutants):
            trial = copy.deepcopy(state, {id(state["matrix"]): state["matrix"]})
            trial["stream"] = new_stream(np.random.default_rng([number, seed]))
            MODEL.advance(params, trial, 1)
            yield sorted(trial["identity"][: trial["size"][0], 0].tolist())


def _grown(given, seed, times):
    params = MODEL.parameters(engine="unchecked", **given)
    state, now = MODEL.start(params, np.random.default_rng(100 + seed)), 0
    for until in times:
        MODEL.advance(params, state, until - now)
        now = until
        yield copy.deepcopy(state, {id(state["matrix"]): state["matrix"]})


def _differences(found, expected):
    pairs = list(zip(found, expected, strict=True))
    differing = np.mean([one != other for one, other in pairs])
    return 100 * differing, 1000 * np.mean([len(one) - len(other) for one, other in pairs])
