"""The calibration of diversity, rarefaction and beta diversity."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.special import entr
from scipy.stats import binom

from ecosweep import analysis
from ecosweep.analysis.common.arrays import Floats
from ecosweep.studies.calibration.abundances import RUNS, ensemble, ewens, row_holds
from ecosweep.studies.calibration.suite import Case, holds

SPECIES = 200
SITES = 20
EFFORTS = np.array([0.5, 1.0])
"""Half of the sites are poor, so that their species are not independent."""


def _shares(spread: float, random: Generator) -> Floats:
    p = random.lognormal(0, spread, SPECIES)
    return np.asarray(p / p.sum())


def _sample(spread: float, individuals: int, random: Generator) -> dict[str, object]:
    p = _shares(spread, random)
    counts = random.multinomial(individuals, p)
    entropy = -p @ np.log(p)
    truth = {
        "shannon": entropy,
        "simpson": 1 - p @ p,
        "hill_infinity": 1 / p.max(),
        "pielou": entropy / np.log(SPECIES),
        "chao1": SPECIES,
        "ace": SPECIES,
        "coverage": p[counts > 0].sum(),
    }
    table = analysis.diversity(counts).to_polars()
    return {index: row_holds(table, value, index=index) for index, value in truth.items()}


def _curve(spread: float, n: int, random: Generator) -> dict[str, object]:
    p = _shares(spread, random)
    counts = random.multinomial(n, p)
    right = {}
    rows = analysis.rarefy(counts, [n // 2, 2 * n], orders=[0, 1, 2]).to_polars().to_dicts()
    for row, where in zip(rows, ("at half", "at twice"), strict=True):
        m = row["size"]
        k = np.arange(1, binom.ppf(1 - 1e-9, m, p.max()) + 1)[:, None]
        truth = {
            "hill_1": np.exp(np.sum(entr(k / m) * binom.pmf(k, m, p))),
            "hill_2": m / (1 + (m - 1) * (p @ p)),
            "coverage": 1 - p @ (1 - p) ** m,
        }
        right[f"richness {where}"] = holds((row["low"], row["high"]), np.sum(1 - (1 - p) ** m))
        for name, value in truth.items():
            right[f"{name} {where}"] = holds((row[f"{name}_low"], row[f"{name}_high"]), value)
    missed = (1 - p) ** (n // 2)
    by_coverage = analysis.rarefy(counts, coverage=1 - p @ missed).to_polars()
    found = by_coverage["low", "high"].row(0)
    return {"richness at a coverage": holds(found, np.sum(1 - missed)), **right}


def _presences(random: Generator) -> dict[str, object]:
    chances = -np.expm1(-60 * np.outer(EFFORTS, _shares(1.5, random)))
    found = random.random((SITES, SPECIES)) < chances[random.integers(2, size=SITES)]
    p = chances.mean(axis=0)
    shares = p / p.sum()
    truth = dict.fromkeys(["chao2", "jackknife_1", "jackknife_2"], float(SPECIES))
    truth |= {"shannon": entr(shares).sum(), "simpson": 1 - shares @ shares}
    truth["coverage"] = shares[found.any(axis=0)].sum()
    table = analysis.diversity(found).to_polars()
    right: dict[str, object] = {name: row_holds(table, x, index=name) for name, x in truth.items()}
    curve = analysis.rarefy(found, [SITES // 2, 2 * SITES]).to_polars()
    for m in curve["size"]:
        right[f"richness of {m} sites"] = row_holds(curve, np.sum(1 - (1 - p) ** m), size=m)
    return right


def _even_community(random: Generator) -> dict[str, object]:
    """Where all species are alike, an estimate of richness is as often too high as too low."""
    counts = random.poisson(random.uniform(0.05, 0.3), (SITES, SPECIES))
    # The sparsest counts are all 0 or 1, and would be taken for presences.
    of_counts = analysis.diversity(counts, presence=False).to_polars()
    tables = pl.concat([of_counts, analysis.diversity(counts > 0).to_polars()])
    names = ("chao1", "ace", "chao2", "jackknife_1", "jackknife_2")
    return {name: row_holds(tables, SPECIES, index=name) for name in names}


def _sites(random: Generator) -> dict[str, object]:
    """Each row of `diversity_by` is a sample of its own."""
    p = random.dirichlet(np.ones(40), 2)
    table = analysis.diversity_by(random.multinomial(500, p), fits=False).to_polars()
    return {"shannon": holds(table["shannon_low", "shannon_high"].row(1), -p[1] @ np.log(p[1]))}


def _neutral_runs(random: Generator) -> dict[str, object]:
    theta = 10
    size = 500
    frame = ensemble([ewens(random, theta, size) for _ in range(RUNS)], snapshots=2)
    richness = np.cumsum(theta / (theta + np.arange(size)))
    rarefied = analysis.rarefy(frame, 100).to_polars()
    indices = analysis.diversity(frame).to_polars()
    return {
        "richness": row_holds(indices, richness[-1], index="richness"),
        "rarefied": row_holds(rarefied, richness[99], size=100),
    }


def _landscapes(random: Generator) -> dict[str, object]:
    """The patches of a run share some species, and each has as many of its own as the others."""
    patches = 4
    most = 10
    rows = []
    for replicate, own in enumerate(random.binomial(most, 0.5, RUNS)):
        for patch in range(patches):
            species = [*range(most), *range(most * (patch + 1), most * (patch + 1) + own)]
            rows += [(0, replicate, patch, name, 3) for name in species]
    frame = pl.DataFrame(
        rows, ["point", "replicate", "patch", "species", "abundance"], orient="row"
    )
    table = analysis.beta_diversity(frame).to_polars()
    each = np.arange(most + 1)
    truth = {
        "beta_0": (most + patches * each) / (most + each),
        "turnover": patches * each / (2 * most + patches * each),
    }
    chances = binom.pmf(each, most, 0.5)
    return {
        name: row_holds(table, float(chances @ value), index=name) for name, value in truth.items()
    }


def cases() -> Iterator[Case]:
    for name, spread, size in [("sparse", 2, 200), ("ample", 1, 2000)]:
        data = f"{size:,} individuals of {SPECIES} log-normal species, SD {spread}"
        yield Case(f"{name}_sample", "`diversity`", data, partial(_sample, spread, size))
        yield Case(f"{name}_curve", "`rarefy`", data, partial(_curve, spread, size))
    data = f"presences of {SPECIES} species at {SITES} sites, rich and poor"
    yield Case("presences", "`diversity`, `rarefy`", data, _presences)
    data = f"{SPECIES} equally common species at {SITES} sites, as counts and as presences"
    yield Case("even_community", "`diversity`", data, _even_community)
    yield Case("sites", "`diversity_by`", "500 individuals of 40 species a site", _sites, 120)
    data = f"{RUNS} neutral runs with two snapshots each"
    yield Case("neutral_runs", "`diversity`, `rarefy`", data, _neutral_runs)
    yield Case("landscapes", "`beta_diversity`", f"{RUNS} runs of four patches", _landscapes)
