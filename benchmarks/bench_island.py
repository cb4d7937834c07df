"""The two island models against their plain versions, and how their cost and memory grow."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, time_ratios
from ecosweep.kernels.contract import Model
from ecosweep.kernels.island_individuals.model import MODEL as INDIVIDUALS
from ecosweep.kernels.island_web.model import MODEL as WEB
from tests.kernels.plain_island_individuals import run_plainly
from tests.kernels.plain_island_web import PlainIsland
from tests.kernels.running import realise

ROUNDS = range(3)


def measure() -> Iterator[Figure]:
    yield from _web()
    yield from _individuals()
    yield _memory(WEB, window=4000)
    yield _memory(INDIVIDUALS, area=32, window=40_000)


def _web() -> Iterator[Figure]:
    realise(WEB, burn_in=0, window=1)
    for immigration, duration, target in [(10, 1000, "at least 60"), (100, 100, "")]:
        given = {"immigration": immigration, "burn_in": 0, "window": duration}
        plain_arguments = WEB.parameters(**given), np.random.default_rng(0)
        yield Figure(
            f"island_web at immigration {immigration}: speed-up per arrival over solve_ivp",
            time_ratios(
                lambda arguments=plain_arguments: PlainIsland(*arguments).run(precisely=False),
                lambda given=given: realise(WEB, **given),
            ),
            target,
            "10,000 arrivals; RK23 at the same tolerance, on NumPy rates",
        )
    yield Figure(
        "island_web: µs per arrival",
        [cpu_seconds(lambda: realise(WEB, window=9000)) * 10 for _ in ROUNDS],
        method="defaults, 100,000 arrivals",
    )
    yield Figure(
        "island_web: cost per link and step at ten times the links, over the default's",
        [_cost_per_link(immigration=600, window=200) / _cost_per_link(window=5000) for _ in ROUNDS],
        "about 1",
        "immigration 600 against 10; one step an arrival",
    )


def _cost_per_link(**given: Any) -> float:
    runs = []
    seconds = cpu_seconds(lambda: runs.append(realise(WEB, burn_in=0, **given)))
    return seconds / len(runs[0]["lifetimes"]["end"]) / runs[0]["series"]["link_count"].mean()


def _individuals() -> Iterator[Figure]:
    realise(INDIVIDUALS, burn_in=0, window=1)
    run_plainly(INDIVIDUALS.parameters(burn_in=0, window=1), 0, 0)
    for label, chosen in [("defaults", {}), ("immigration 100", {"immigration": 100})]:
        given = {"burn_in": 0, "window": 4000, **chosen}
        yield Figure(
            f"island_individuals, {label}: speed-up per individual-step over a full shuffle",
            [_plain_cost_per_individual(**given) / _cost_per_individual(**given) for _ in ROUNDS],
            "at least 7",
            "4,000 steps; the plain version is compiled with Numba",
        )
    yield Figure(
        "island_individuals: ns per individual-step",
        [1e9 * _cost_per_individual() for _ in ROUNDS],
        method="defaults",
    )
    larger = {"plant_capacity": 100_000, "immigration": 10, "burn_in": 0, "window": 4000}
    yield Figure(
        "island_individuals: cost per individual-step at ten times the size, over the default's",
        [_cost_per_individual(**larger) / _cost_per_individual() for _ in ROUNDS],
        "about 1",
        "ten times the plant capacity and the immigration",
    )


def _cost_per_individual(**given: Any) -> float:
    runs = []
    seconds = cpu_seconds(lambda: runs.append(realise(INDIVIDUALS, **given)))
    series = runs[0]["series"]
    return seconds / series["time"][-1] / (series["plants"] + series["animals"]).mean()


def _plain_cost_per_individual(**given: Any) -> float:
    runs = []
    seconds = cpu_seconds(lambda: runs.append(run_plainly(INDIVIDUALS.parameters(**given), 0, 0)))
    series, _ = runs[0]
    return seconds / series[:, 1:].sum()


def _memory(model: Model[Any], window: int, **given: Any) -> Figure:
    peaks = []
    for length in (window, 10 * window):
        tracemalloc.start()
        realise(model, window=length, keep_lifetimes=False, **given)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return Figure(
        f"{model.name}: peak memory of a window ten times as long, over the shorter one's",
        [peaks[1] / peaks[0]],
        "about 1",
        "keep_lifetimes = false",
    )
