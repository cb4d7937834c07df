"""How often the intervals of `sensitivity` hold the exact indices of Ishigami's function."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.stats import qmc

from benchmarks.harness import Figure
from ecosweep import analysis

TRIALS = 400
NAMES = ["x1", "x2", "x3", "inert"]
X1, X2, X1_X3 = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
VARIANCE = X1 + X2 + X1_X3
EXACT = np.array([[X1, X2, 0, 0], [X1 + X1_X3, X2, X1_X3, 0]]).T / VARIANCE


def runs(random: np.random.Generator, size: int, signal: float = 1.0) -> pl.DataFrame:
    """A Saltelli design with two replicates, and noise as large as the function's variance."""
    a, b = np.split(np.pi * (2 * qmc.Sobol(8, rng=random).random(size).T - 1), 2)
    x = np.stack([a, b, *(np.where(row[:, None], b, a) for row in np.eye(4))], axis=1)
    mean = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
    replicate, block, draw = np.indices((2, *mean.shape)).reshape(3, -1)
    y = random.normal(signal * mean[block, draw], VARIANCE**0.5)
    blocks = pl.Series(["A", "B", *NAMES]).gather(block)
    return pl.DataFrame({"block": blocks, "draw": draw, "replicate": replicate, "y": y})


def measure() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    for size in (128, 1024):
        results = [analysis.sensitivity(runs(random, size), value="y") for _ in range(TRIALS)]
        tables = np.array([result.to_polars()[:, 1:].to_numpy() for result in results])
        value, low, high = tables.reshape(TRIALS, 4, 2, 3).transpose(3, 0, 1, 2)
        held = 100 * np.mean((low <= EXACT) & (high >= EXACT), axis=0)
        method = f"{TRIALS} designs; the 8 indices of Ishigami's function and an inert parameter"
        what = f"`sensitivity`, size {size:,}: % of intervals that cover"
        yield Figure(what, held.ravel().tolist(), "at least 92", method)
    inert = [float(value[:, 3, 1].mean())]
    yield Figure("`sensitivity`: mean total index of an inert parameter", inert, "0", "size 1,024")
    pure = (analysis.sensitivity(runs(random, 128, 0), value="y") for _ in range(TRIALS))
    missed = [100 * np.mean([not result.reason for result in pure])]
    yield Figure("`sensitivity`: % of pure noise given indices", missed, "", f"{TRIALS} designs")
