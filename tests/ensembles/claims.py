"""A report's sentences on made-up runs whose truth is known, in every kind of design."""

import itertools
import re

import numpy as np
import polars as pl

from ecosweep.figures.layout import choose_layout
from ecosweep.frames.sweep import Sweep
from ecosweep.report.evidence import LEVEL
from ecosweep.report.findings import describe

CLAIM = re.compile(r"alone explains|rises|falls|above ½|by more than chance|is higher in")
DESIGNS = {
    "3 points": {"a": 3},
    "12 points": {"a": 12},
    "3 × 3 grid": {"a": 3, "b": 3},
    "sample of 32": 32,
}
NOISES = {
    "normal": lambda z, a: 10 + z,
    "log-normal": lambda z, a: np.exp(1.5 * z),
    "spread that grows": lambda z, a: 10 + (0.2 + a) * z,
    "counts": lambda z, a: np.round(np.exp(z)).astype(int),
    "coin": lambda z, a: z > 0,
}


def sweep_of(rng, design, replicates, response, shared=0.0, **facts):
    """`response` takes normal noise and `a`. Points have `shared` of the noise in common."""
    if isinstance(design, int):
        values = dict(zip("ab", rng.random((2, design)), strict=True))
        facts |= {"sampled": dict.fromkeys("ab", "linear")}
    else:
        grid = itertools.product(*(np.linspace(0, 1, count) for count in design.values()))
        values = dict(zip(design, np.transpose([*grid]), strict=True))
    points = pl.DataFrame(values).with_row_index("point").cast({"point": pl.Int64})
    runs = points.join(pl.DataFrame({"replicate": range(replicates)}), how="cross")
    common = rng.normal(size=replicates)[runs["replicate"]]
    noise = shared**0.5 * common + (1 - shared) ** 0.5 * rng.normal(size=runs.height)
    runs = runs.with_columns(y=response(noise, runs["a"].to_numpy())).sort("point", "replicate")
    return Sweep(points, runs, [*values], independent=not shared, **facts)


def said(sweep):
    return " ".join(describe(sweep, choose_layout(sweep), "y", LEVEL))


def share_with_claims(trials, *design, seed=0):
    rng = np.random.default_rng(seed)
    return np.mean([bool(CLAIM.search(said(sweep_of(rng, *design)))) for _ in range(trials)])
