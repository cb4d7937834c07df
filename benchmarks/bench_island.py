"""The two island models against their plain versions, and how their cost and memory grow."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, time_ratios
from ecosweep.kernels.contract.declaration import Model, Outputs
from ecosweep.kernels.island_individuals.model import MODEL as INDIVIDUALS
from ecosweep.kernels.island_web.model import MODEL as WEB
from tests.kernels.plain_island_individuals import run_plainly
from tests.kernels.plain_island_web import PlainIsland
from tests.kernels.running import realise

ROUNDS = range(3)


def measure() -> Iterator[Figure]:
    yield from _web()
    yield _memory(WEB, window=4000)
    yield from _individuals()
    yield _memory(INDIVIDUALS, area=32, window=40_000)


def _web() -> Iterator[Figure]:
    realise(WEB, burn_in=0, window=1)
    for immigration in (10, 100):
        given = {"immigration": immigration, "burn_in": 0, "window": 10_000 / immigration}
        plain_arguments = WEB.parameters(**given), np.random.default_rng(0)
        yield Figure(
            f"`island_web` at `immigration` {immigration}: speed-up over SciPy's `solve_ivp`",
            time_ratios(
                lambda arguments=plain_arguments: PlainIsland(*arguments).run(precisely=False),
                lambda given=given: realise(WEB, **given),
                rounds=5,
            ),
            "10,000 arrivals; RK23 at the same tolerance, on NumPy rates",
        )
    yield Figure(
        "`island_web`: µs an arrival",
        [_timed(WEB, window=9000)[0] / 100_000 * 1e6 for _ in ROUNDS],
        method="the defaults, for 100,000 arrivals",
    )
    yield Figure(
        "`island_web`: cost of a link in a web ten times as large, over the default's",
        [_cost_per_link(immigration=600, window=200) / _cost_per_link(window=5000) for _ in ROUNDS],
        "`immigration` 600 against 10; time over arrivals and links",
    )


def _individuals() -> Iterator[Figure]:
    realise(INDIVIDUALS, burn_in=0, window=1)
    run_plainly(INDIVIDUALS.parameters(burn_in=0, window=1), 0, 0)
    for immigration in (1, 100):
        given = {"immigration": immigration, "burn_in": 0, "window": 4000}
        yield Figure(
            f"`island_individuals` at `immigration` {immigration}: speed-up over a full shuffle",
            [_plain_cost_per_individual(**given) / _cost_per_individual(**given) for _ in ROUNDS],
            "4,000 steps; time over individuals and steps; the baseline is compiled too",
        )
    yield Figure(
        "`island_individuals`: ns an individual and step",
        [1e9 * _cost_per_individual() for _ in ROUNDS],
        method="the defaults",
    )
    larger = {"plant_capacity": 100_000, "immigration": 10, "burn_in": 0, "window": 4000}
    yield Figure(
        "`island_individuals`: cost of an individual among ten times as many, over the default's",
        [_cost_per_individual(**larger) / _cost_per_individual() for _ in ROUNDS],
        "ten times `plant_capacity` and `immigration`",
    )


def _timed(model: Model[Any], **given: Any) -> tuple[float, Outputs]:
    runs = []
    return cpu_seconds(lambda: runs.append(realise(model, **given))), runs[0]


def _cost_per_link(**given: Any) -> float:
    seconds, run = _timed(WEB, burn_in=0, **given)
    return seconds / len(run["lifetimes"]["end"]) / run["series"]["link_count"].mean()


def _cost_per_individual(**given: Any) -> float:
    seconds, run = _timed(INDIVIDUALS, **given)
    series = run["series"]
    return seconds / series["time"][-1] / (series["plants"] + series["animals"]).mean()


def _plain_cost_per_individual(**given: Any) -> float:
    runs = []
    seconds = cpu_seconds(lambda: runs.append(run_plainly(INDIVIDUALS.parameters(**given), 0, 0)))
    series, _ = runs[0]
    return seconds / series[:, 1:].sum()


def _memory(model: Model[Any], window: int, **given: Any) -> Figure:
    def peak(length: int, seed: int) -> int:
        tracemalloc.start()
        realise(model, seed, window=length, keep_lifetimes=False, **given)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    return Figure(
        f"`{model.name}`: peak memory of a window ten times as long, over the shorter one's",
        [peak(10 * window, seed) / peak(window, seed) for seed in ROUNDS],
        "with `keep_lifetimes` off; three seeds",
    )
