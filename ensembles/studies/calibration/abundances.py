"""The calibration of abundance distributions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.special import ndtr

from ecosweep import analysis
from ecosweep.analysis.common.arrays import Floats
from ecosweep.studies.calibration.suite import Case, holds

RUNS = 10

Draw = Callable[[Generator], Floats]


def ewens(random: Generator, theta: float, individuals: int) -> Floats:
    """The abundances of a neutral sample, by Feller's coupling."""
    new = random.random(individuals) < theta / (theta + np.arange(individuals))
    return np.diff(np.flatnonzero(new), append=individuals)


def etienne(random: Generator, theta: float, m: float, individuals: int) -> Floats:
    """The same with limited dispersal: the families of immigrants are grouped into species."""
    families = random.permutation(ewens(random, m * (individuals - 1) / (1 - m), individuals))
    sizes = ewens(random, theta, len(families))
    return np.add.reduceat(families, np.cumsum(sizes) - sizes)


MODELS: dict[str, tuple[Draw, dict[str, float]]] = {
    "ls": (lambda r: ewens(r, 40, 15_000), {"alpha": 40}),
    "mzsm": (lambda r: ewens(r, 200, 500), {"theta": 200}),
    "volkov": (lambda r: etienne(r, 20, 0.01, 5000), {"theta": 20, "m": 0.01}),
    "geom": (lambda r: r.geometric(0.1, 100), {"prob": 0.1}),
    "nbinom": (lambda r: r.negative_binomial(0.7, 0.7 / 20.7, 100), {"size": 0.7, "mu": 20}),
    "poilog": (lambda r: r.poisson(r.lognormal(2, 1.5, 100)), {"mu": 2, "sig": 1.5}),
    "power": (lambda r: r.zipf(1.8, 100), {"s": 1.8}),
    "gamma": (lambda r: r.gamma(0.8, 10, 100), {"shape": 0.8, "rate": 0.1}),
    "lnorm": (lambda r: r.lognormal(2, 1.5, 100), {"meanlog": 2, "sdlog": 1.5}),
    "bs": (lambda r: 1000 * r.dirichlet(np.ones(100)), {}),
}


def _distribution(model: str, random: Generator) -> dict[str, object]:
    draw, truth = MODELS[model]
    fit = analysis.fit_sad(draw(random), models=model).best
    right: dict[str, object] = {}
    if fit.status == "ok":  # A limit says that it has no parameters to give.
        right |= {name: holds(fit.intervals.get(name), value) for name, value in truth.items()}
    return right | {"passes its test": not fit.goodness_of_fit().none_fits}


def row_holds(table: pl.DataFrame, truth: float, **where: Any) -> bool:
    return holds(table.filter(**where).select("low", "high").row(0), truth)


def ensemble(runs: list[Floats], snapshots: int = 1) -> pl.DataFrame:
    """Laid out as a store's table is. Each snapshot repeats its run's species."""
    return pl.concat(
        pl.DataFrame({"point": 0, "replicate": replicate, "time": time, "abundance": abundance})
        for replicate, abundance in enumerate(runs)
        for time in range(snapshots)
    )


def _lognormal_runs(random: Generator) -> dict[str, object]:
    """Each run has its own mean, so the pool is log-normal but its species are dependent."""
    means = random.normal(6, 0.4, RUNS)
    width = np.hypot(1, 0.4)
    frame = ensemble([random.lognormal(mean, 1, 50) for mean in means], snapshots=2)
    fit = analysis.fit_sad(frame, models="lnorm").best
    pooled = analysis.pooled_sad(frame).part()["lnorm"]
    in_octave = frame.height * np.diff(ndtr((np.log([2**9, 2**10]) - 6) / width))[0]
    return {
        "meanlog": holds(fit.intervals["meanlog"], 6),
        "pooled sdlog": holds(pooled.intervals["sdlog"], width),
        "an octave": row_holds(analysis.octaves(frame).to_polars(), in_octave, octave=10),
        "passes its test": not pooled.goodness_of_fit().none_fits,
    }


def _geometric_series(random: Generator) -> dict[str, object]:
    p = 0.6 ** np.arange(8)
    fit = analysis.fit_ranks(random.multinomial(5000, p / p.sum()), models="gs").best
    return {"k": holds(fit.intervals["k"], 0.4)}


def cases() -> Iterator[Case]:
    neutral = {"ls": "θ = 40, N = 15,000", "mzsm": "θ = 200, N = 500", "volkov": "N = 5,000"}
    for model in MODELS:
        data = f"a neutral sample, {neutral[model]}" if model in neutral else "100 species"
        trials = 72 if model == "volkov" else 300
        yield Case(model, f"`fit_sad`, `{model}`", data, partial(_distribution, model), trials)
    data = f"{RUNS} log-normal runs that differ, with two snapshots each"
    yield Case("lognormal_runs", "`fit_sad`, `pooled_sad`, `octaves`", data, _lognormal_runs, 120)
    yield Case("ranks", "`fit_ranks`", "5,000 individuals of a geometric series", _geometric_series)
