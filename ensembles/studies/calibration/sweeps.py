"""The calibration of means over runs, and of Sobol's indices."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.stats import qmc

from ecosweep import analysis
from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.sweeps import means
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
    yield Case("until", "`until`", "a relative error of 0.3", _until, 1200)
    data = "Ishigami's function with noise, 128 draws"
    yield Case("ishigami", "`sensitivity`", data, partial(_sensitivity, 1))
    yield Case("pure_noise", "`sensitivity`", "pure noise", partial(_sensitivity, 0))
