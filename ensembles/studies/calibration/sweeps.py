"""The calibration of means over runs, and of Sobol's indices."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.special import ndtr, ndtri
from scipy.stats import poisson, qmc

from ecosweep import analysis
from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.sweeps import means, quantiles
from ecosweep.frames.estimates import estimates
from ecosweep.frames.sweep import Sweep
from ecosweep.runner.stopping_rule import interval, replicates_wanted
from ecosweep.spec.validation import Until
from ecosweep.studies.calibration.suite import Case, holds

OUTPUTS: dict[str, tuple[Callable[[Generator, int], Floats], float]] = {
    "normal": (lambda r, n: r.normal(1, 0.3, n), 1.0),
    "exponential": (lambda r, n: r.exponential(1, n), 1.0),
    "log-normal, SD 1": (lambda r, n: r.lognormal(0, 1, n), np.exp(0.5)),
    "log-normal, SD 2": (lambda r, n: r.lognormal(0, 2, n), np.exp(2)),
    "0 or 1, chance 0.1": (lambda r, n: r.binomial(1, 0.1, n), 0.1),
}
_SKEWED = {"log-normal, SD 1": 0.88, "log-normal, SD 2": 0.78}
_MOST = 900

_PARAMETERS = ["x1", "x2", "x3", "inert"]
_X1 = (1 + 0.02 * np.pi**4) ** 2 / 2
_X2 = 49 / 8
_X1_X3 = 0.08 * np.pi**8 / 225
_VARIANCE = _X1 + _X2 + _X1_X3
_INDICES = np.array([[_X1, _X2, 0, 0], [_X1 + _X1_X3, _X2, _X1_X3, 0]]).T / _VARIANCE


def _summary(random: Generator) -> dict[str, object]:
    """`means` is what `Results.summary` computes, without the cost of a store."""
    right: dict[str, object] = {}
    for name, (draw, truth) in OUTPUTS.items():
        runs = pl.DataFrame({"point": 0, "y": draw(random, 20)})
        right[name] = holds(means(runs, "y", ["point"])["low", "high"].row(0), truth)
    return right


def _sweep(first: Floats, second: Floats, *, independent: bool = True) -> Sweep:
    points = pl.DataFrame({"point": [0, 1], "treated": [False, True]})
    runs = pl.DataFrame({"point": np.repeat([0, 1], len(first)), "y": np.append(first, second)})
    runs = runs.with_columns(replicate=pl.int_range(pl.len()) % len(first))
    return Sweep(points, runs, ["treated"], independent=independent)


def _versus(paired: bool, random: Generator) -> dict[str, object]:
    """Paired runs have a correlation of 0.9 before they are transformed."""
    first, noise = random.normal(size=(2, 20))
    second = 0.9 * first + 0.19**0.5 * noise if paired else noise
    cases = {
        "normal": (first, 2 * second + 1, 1),
        "log-normal, SD 1": (np.exp(first), 2 * np.exp(second), np.exp(0.5)),
        "counts": (poisson.ppf(ndtr(first), 2), poisson.ppf(ndtr(second), 3), 1),
        "0 or 1, chances 0.1 and 0.2": (ndtr(first) < 0.1, ndtr(second) < 0.2, 0.1),
    }
    right: dict[str, object] = {}
    for name, (control, treated, truth) in cases.items():
        sweep = _sweep(np.asarray(control), np.asarray(treated), independent=not paired)
        found = estimates(sweep, ["y"], versus={"treated": False}).found
        right[name] = holds(found["low", "high"].row(0), truth)
    return right


def _quantile(random: Generator) -> dict[str, object]:
    right: dict[str, object] = {}
    for name, level, runs in [("median of 20", 0.5, 20), ("0.9 quantile of 50", 0.9, 50)]:
        values = pl.DataFrame({"point": 0, "y": random.lognormal(0, 2, runs)})
        found = quantiles(values, "y", level)
        right[name] = holds(found["low", "high"].row(0), np.exp(2 * ndtri(level)))
    return right


def _until(random: Generator) -> dict[str, object]:
    right: dict[str, object] = {}
    for name in ("normal", "exponential", "0 or 1, chance 0.1"):
        draw, truth = OUTPUTS[name]
        values = draw(random, _MOST)
        whole = values.dtype.kind == "i"
        count = replicates_wanted(Until("y", 0.3, _MOST), 20, values, np.ones(_MOST, bool), whole)
        right[name] = holds(interval(values[:count], whole), truth)
    return right


def _ishigami(random: Generator, signal: float) -> pl.DataFrame:
    """A Saltelli design with two replicates, and noise as large as the function's variance."""
    a, b = np.split(np.pi * (2 * qmc.Sobol(8, rng=random).random(128).T - 1), 2)
    x = np.stack([a, b, *(np.where(row[:, None], b, a) for row in np.eye(4))], axis=1)
    mean = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
    replicate, block, draw = np.indices((2, *mean.shape)).reshape(3, -1)
    y = random.normal(signal * mean[block, draw], _VARIANCE**0.5)
    blocks = pl.Series(["A", "B", *_PARAMETERS]).gather(block)
    return pl.DataFrame({"block": blocks, "draw": draw, "replicate": replicate, "y": y})


def _sensitivity(signal: float, random: Generator) -> dict[str, object]:
    result = analysis.sensitivity(_ishigami(random, signal), value="y")
    if not signal:
        return {"gets no indices": result.reason}
    ends = result.to_polars()[:, 1:].to_numpy().reshape(4, 2, 3)[..., 1:]
    chosen = random.integers(len(_PARAMETERS))
    return {
        kind: holds(tuple(ends[chosen, place]), _INDICES[chosen, place])
        for place, kind in enumerate(["a first-order index", "a total index"])
    }


def cases() -> Iterator[Case]:
    yield Case("summary", "`summary`", "the mean of 20 runs", _summary, 1200, _SKEWED)
    for kind in ("unpaired", "paired"):
        trial = partial(_versus, kind == "paired")
        yield Case(kind, "`summary`, `versus`", f"20 {kind} runs", trial, 1200, _SKEWED)
    yield Case("quantile", "`summary`, `quantile`", "log-normal runs, SD 2", _quantile, 1200)
    yield Case("until", "`until`", "a relative error of 0.3", _until, 1200)
    data = "Ishigami's function with noise, 128 draws"
    yield Case("ishigami", "`sensitivity`", data, partial(_sensitivity, 1))
    yield Case("pure_noise", "`sensitivity`", "pure noise", partial(_sensitivity, 0))
