"""`shalom` against the same step in vectorised NumPy, and its growth with the landscape."""

import functools
import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, time_ratios
from ecosweep.kernels.contract.declaration import Array
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.shalom.model import MODEL
from ecosweep.kernels.shalom.parameters import ShalomParameters
from ecosweep.kernels.shalom.world import build_world

BOTH = {"demographic_noise": True, "catastrophes": True}
TREATMENTS = {
    "competition alone": {},
    "catastrophes": {"catastrophes": True},
    "noise": {"demographic_noise": True},
    "noise and catastrophes": BOTH,
    "noise, catastrophes and dispersal": BOTH | {"dispersal": True},
}
LARGE_YEARS = 20


def measure() -> Iterator[Figure]:
    run(ShalomParameters(years=1))
    for name, switches in TREATMENTS.items():
        params = ShalomParameters(**switches)
        yield Figure(
            f"`shalom` with {name}: speed-up over vectorised NumPy",
            time_ratios(functools.partial(in_numpy, params), functools.partial(run, params)),
            "the `community` design, for 10,000 years",
        )
    small, large = mosaic(25, 40), mosaic(100, 100)
    method = f"a patch a cell, 100 species, every process on, the first {LARGE_YEARS} years"
    times = [
        [cpu_seconds(functools.partial(run, size)) for size in (small, large)] for _ in range(3)
    ]
    yield Figure(
        "`shalom`: time for 10,000 patches, over that for 1,000",
        [long / short for short, long in times],
        method,
    )
    seconds = [long / LARGE_YEARS for _, long in times]
    yield Figure("`shalom` with 10,000 patches: seconds a year", seconds, method="the same runs")
    tracemalloc.start()
    run(large)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure(
        "`shalom` with 10,000 patches: peak MB of arrays", [peak / 1e6], method="one such run"
    )


def run(params: ShalomParameters) -> Array:
    state = MODEL.start(params, np.random.default_rng(0))
    MODEL.advance(params, state, params.years)
    return state["abundance"]


def mosaic(rows: int, columns: int) -> ShalomParameters:
    """The community design's four habitats, tiled, with 100 species over its range of sizes."""
    grid = 1 + np.arange(columns) % 2 + 2 * (np.arange(rows)[:, None] % 2)
    masses = enumerate(np.logspace(0.7, 3.2, 100), 1)
    diets = [(i, k, use) for i in range(1, 101) for k, use in enumerate([0.25, 0.5, 0.25], i)]
    return ShalomParameters(
        landscape=InputTable("landscape", grid),
        species=InputTable("species", [("species", "mass"), *masses]),
        diets=InputTable("diets", [("species", "resource", "use"), *diets]),
        cell_area=400,
        years=LARGE_YEARS,
        **BOTH,
        dispersal=True,
    )


def in_numpy(params: ShalomParameters) -> Array:
    """The community design, with every constant prepared and only the switched-on work done."""
    world, rng, step = build_world(params), np.random.default_rng(0), 1 / params.steps_per_year
    uses = sum(use * np.eye(26, 28, k) for k, use in enumerate([0.25, 0.5, 0.25]))
    pressure = 28 * world.species.energy[:, None] * (uses @ (uses > 0).T) / world.supply[0]
    fertility, death = world.fertility, np.tile(world.species.death, (4, 1))
    adjacent = np.array([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0.0]])[:, :, None]
    abundance = np.full((4, 26), params.initial)
    noise, mobility = params.noise_strength * step**0.5, step * params.dispersal_coefficient
    for _ in range(params.years):
        for _ in range(params.steps_per_year):
            saturation = abundance @ pressure
            births, deaths = fertility * np.maximum(0, 1 - saturation), death * (1 + saturation)
            growth = births - deaths
            grown = abundance * np.exp(step * growth)
            if params.demographic_noise:
                spread = np.sqrt(abundance * (births * births + deaths * deaths))
                grown = np.maximum(0, grown + spread * rng.normal(0, noise, (4, 26)))
            if params.dispersal:
                gains = np.maximum(0, growth - growth[:, None]) * adjacent
                total = gains.sum(axis=1)
                leaving = -np.expm1(-mobility * total) * grown * (grown >= params.threshold)
                grown += np.einsum("ps,pqs->qs", leaving / (total + 1e-300), gains) - leaving
            abundance = grown * (grown >= params.threshold)
        if params.catastrophes and rng.random() < params.catastrophe_probability:
            struck = rng.permutation(4)[: rng.integers(1, 3)]
            abundance[struck] *= 1 - params.catastrophe_loss * rng.random()
            abundance *= abundance >= params.threshold
    return abundance
