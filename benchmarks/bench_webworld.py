"""Webworld against the first release and the literal rules, and its engines against each other."""

import copy
import pickle
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import release
from benchmarks.harness import Figure, cpu_seconds
from ecosweep.kernels.webworld.model import MODEL
from tests.kernels.running import realise
from tests.kernels.webworld_trials import GrownWeb, survivors

WEBS, MUTANTS = 4, 300

# Both versions go on from the same grown webs, as one web can cost many times as much as another.
PREAMBLE = """
import copy, json, pickle, sys, time
import numpy as np
from ecosweep.kernels.compiler.stream import new_stream
from ecosweep.kernels.webworld.model import MODEL
given, states = pickle.load(open(sys.argv[1], "rb"))
params, count = MODEL.parameters(engine=sys.argv[2], **given), int(sys.argv[3])
MODEL.advance(params, copy.deepcopy(states[0]), 1)
"""
TIMING = f"""{PREAMBLE}
began = time.process_time()
for state in states:
    MODEL.advance(params, state, count)
print(time.process_time() - began)
"""
SURVIVORS = f"""{PREAMBLE}
found = []
for number, state in enumerate(states):
    for seed in range(count):
        trial = copy.deepcopy(state, {{id(state["matrix"]): state["matrix"]}})
        trial["stream"] = new_stream(np.random.default_rng([number, seed]))
        MODEL.advance(params, trial, 1)
        found.append(sorted(trial["identity"][: trial["size"][0], 0].tolist()))
print(json.dumps(found))
"""


class Setting(NamedTuple):
    given: dict
    seeds: int
    times: Sequence[int]
    """When each seed's web is kept."""
    compared: int
    timed: int = 0
    target: str = ""


SETTINGS = {
    "the defaults": Setting({}, 4, range(10_000, 100_001, 10_000), 200, 2000, "at least 1.5"),
    "`competition` 0.2": Setting({"competition": 0.2}, 3, (1500, 3000), 40, 200, "at least 2"),
    "`resource` 10⁶": Setting({"resource": 1e6}, 4, (4000,), 50, 250, "at least 2"),
    "`resource` 10⁷, `scaled`": Setting({"resource": 1e7, "minimum_effort": 1e-8}, 4, (5000,), 100),
}


def measure():
    realise(MODEL, attempts=10)
    seconds = [cpu_seconds(lambda seed=seed: realise(MODEL, seed)) for seed in range(5)]
    yield Figure("`webworld`: seconds a realisation", seconds, method="the defaults; five seeds")
    yield from _against_literal()
    for label in SETTINGS:
        yield from against_release(label)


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
    for engine, target in (("fast", "at least 40"), ("sparse", "at least 3")):
        what = f"`webworld`, `{engine}`: speed-up over the literal rules"
        yield Figure(what, ratios[engine], target, method)
        yield Figure("and % of attempts that leave the same survivors", alike[engine])


def against_release(label):
    given, seeds, times, compared, timed, target = SETTINGS[label]
    given = given | {"attempts": 10**7}
    states = [state for seed in range(seeds) for state in _grown(given, seed, times)]
    sizes = [state["size"][0] - 1 for state in states]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "webs")
        path.write_bytes(pickle.dumps((given, states)))
        ratios = release.speed_ups(TIMING, path, "fast", timed, rounds=3 * bool(timed))
        expected, ours, released = (
            release.measured(SURVIVORS, path, engine, compared, released=old)
            for engine, old in [("sparse", False), ("fast", False), ("fast", True)]
        )
    webs = f"{len(states)} webs of {min(sizes)} to {max(sizes)} species"
    if timed:
        what = f"`webworld` at {label}: speed-up over the first release"
        yield Figure(what, ratios, target, f"{timed:,} attempts from each of {webs}")
    (differing, extra), (old_differing, old_extra) = (
        _differences(found, expected) for found in (ours, released)
    )
    wrong = [(a != truth, b != truth) for a, b, truth in zip(ours, released, expected, strict=True)]
    yield Figure(
        f"`webworld` at {label}: % of attempts in which `fast` and `sparse` leave other survivors",
        [differing],
        method=f"{len(expected):,} mutants in {webs}. Per 1,000 attempts, `fast` keeps "
        f"{extra:+.1f} species. The first release: {old_differing:.2f}% and {old_extra:+.1f}. "
        f"Mutants on which only this release differs: {wrong.count((True, False))}; only the "
        f"first: {wrong.count((False, True))}",
    )


def _grown(given, seed, times):
    params = MODEL.parameters(**given)
    state, now = MODEL.start(params, np.random.default_rng(100 + seed)), 0
    for until in times:
        MODEL.advance(params, state, until - now)
        now = until
        yield copy.deepcopy(state, {id(state["matrix"]): state["matrix"]})


def _differences(found, expected):
    pairs = list(zip(found, expected, strict=True))
    differing = np.mean([one != other for one, other in pairs])
    return 100 * differing, 1000 * np.mean([len(one) - len(other) for one, other in pairs])
