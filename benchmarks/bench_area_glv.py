"""`area_glv` against SciPy's `odeint` with an analytic Jacobian, run to the same richness."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy.integrate import odeint

from benchmarks.harness import Figure, cpu_seconds, time_ratios
from ecosweep.kernels.area_glv.model import MODEL
from ecosweep.kernels.area_glv.parameters import AreaGlvParameters
from ecosweep.kernels.area_glv.pool import draw_pool, island_of
from ecosweep.kernels.contract.declaration import Array

SEEDS = range(10)
CONVERGED = 1e5
"""At t = 1,000 `odeint` counts many dying species; by now, one on a few islands."""


def measure() -> Iterator[Figure]:
    settle(AreaGlvParameters(), 0)
    certified, whole = AreaGlvParameters(area_count=14), AreaGlvParameters()
    for what, params in [
        ("on certified areas", certified),
        ("on all 21 default areas", whole),
    ]:
        slow: list[Array] = []
        fast: list[Array] = []
        ratios = time_ratios(
            lambda p=params, out=slow: out.extend(with_odeint(p, seed) for seed in SEEDS),
            lambda p=params, out=fast: out.extend(settle(p, seed) for seed in SEEDS),
        )
        same = np.equal(slow, fast)[: len(SEEDS)]
        method = (
            "100 species; the baseline has an analytic Jacobian and runs to time 10⁵; "
            f"the same richness on {same.sum()} of {same.size} islands"
        )
        yield Figure(f"`area_glv` {what}: speed-up over SciPy's `odeint`", ratios, method)
    for what, areas, method in [
        ("a certified", [50_000 * 0.75**k for k in range(8)], "the eight largest areas"),
        ("an integrated", [300], "area 300"),
    ]:
        work = functools.partial(settle, AreaGlvParameters(pool_size=1000, areas=areas))
        yield Figure(
            f"`area_glv` with 1,000 species: seconds {what} area",
            [cpu_seconds(functools.partial(work, seed)) / len(areas) for seed in range(3)],
            method=f"{method}, set-up included; three pools",
        )


def settle(params: AreaGlvParameters, seed: int) -> Array:
    state = MODEL.start(params, np.random.default_rng(seed))
    MODEL.advance(params, state, 2**40)
    return MODEL.finish(params, state)["areas"]["richness"]


def with_odeint(params: AreaGlvParameters, seed: int) -> Array:
    pool = draw_pool(params, np.random.default_rng(seed))
    richness = []
    for area in params.island_areas():
        island = island_of(params, pool, area)
        system = (island.growth, island.effects.T / area - np.diag(island.crowding))
        path = odeint(_rates, pool["initial"], [0, CONVERGED], system, _jacobian, mxstep=10**6)
        richness.append((path[-1] >= params.threshold).sum())
    return np.array(richness)


def _rates(x: Array, time: float, growth: Array, coupling: Array) -> Array:
    return x * (growth + coupling @ x)


def _jacobian(x: Array, time: float, growth: Array, coupling: Array) -> Array:
    jacobian = x[:, None] * coupling
    jacobian.flat[:: len(x) + 1] += growth + coupling @ x
    return jacobian
