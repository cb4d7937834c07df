"""Coverage of the intervals of one community, and false alarms of the goodness-of-fit test."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.harness import Figure
from ecosweep import analysis
from ecosweep.analysis.arrays import Floats

TRIALS = 400
SPECIES = 200

Draw = Callable[[Generator, int], Floats]
MODELS: dict[str, tuple[Draw, dict[str, float]]] = {
    "ls": (lambda r, n: r.logseries(0.99, n), {}),
    "geom": (lambda r, n: r.geometric(0.1, n), {"prob": 0.1}),
    "nbinom": (lambda r, n: r.negative_binomial(0.7, 0.7 / 20.7, n), {"size": 0.7, "mu": 20}),
    "poilog": (lambda r, n: r.poisson(r.lognormal(2, 1.5, n)), {"mu": 2, "sig": 1.5}),
    "power": (lambda r, n: r.zipf(1.8, n), {"s": 1.8}),
    "gamma": (lambda r, n: r.gamma(0.8, 10, n), {"shape": 0.8, "rate": 0.1}),
    "lnorm": (lambda r, n: r.lognormal(2, 1.5, n), {"meanlog": 2, "sdlog": 1.5}),
    "bs": (lambda r, n: 1000 * r.dirichlet(np.ones(n)), {}),
}
RANKS = np.arange(1, SPECIES + 1)
COMMUNITIES = {
    "even": np.ones(SPECIES),
    "log-normal": np.sort(np.random.default_rng(0).lognormal(0, 1, SPECIES)),
    "Zipf": 1.0 / RANKS,
    "geometric": 0.95**RANKS,
}


def ewens(random: Generator, theta: float, individuals: int) -> Floats:
    """The abundances of a neutral sample, by Feller's coupling."""
    new = random.random(individuals) < theta / (theta + np.arange(individuals))
    return np.diff(np.flatnonzero(new), append=individuals)


def etienne(random: Generator, theta: float, m: float, individuals: int) -> Floats:
    """The same with limited dispersal: the families of immigrants are grouped into species."""
    families = random.permutation(ewens(random, m * (individuals - 1) / (1 - m), individuals))
    sizes = ewens(random, theta, len(families))
    return np.add.reduceat(families, np.cumsum(sizes) - sizes)


def rates(model: str, draw: Callable[[Generator], Floats], truth: Any, trials: int) -> Any:
    """The % of intervals that cover each parameter, and the % of false alarms."""
    random = np.random.default_rng(0)
    fits = [analysis.fit_sad(draw(random), models=model).best for _ in range(trials)]
    found = {name: [f.intervals[name] for f in fits if f.intervals.get(name)] for name in truth}
    held = [100 * np.mean([a <= truth[name] <= b for a, b in found[name]]) for name in truth]
    return held, 100 * np.mean([(fit.goodness_of_fit().p or 1) < 0.05 for fit in fits])


def neutral_models() -> Iterator[Figure]:
    sizes = [(40, 15_000), (5, 300), (200, 2000)]
    for model, name in [("ls", "alpha"), ("mzsm", "theta")]:
        found = [
            rates(model, lambda r, s=size: ewens(r, *s), {name: size[0]}, TRIALS) for size in sizes
        ]
        method = f"{TRIALS} neutral samples each of ({name}, N) = {', '.join(map(str, sizes))}"
        covers = [held[0] for held, _ in found]
        yield Figure(f"`{model}`, {name}: % of intervals that cover", covers, "92 to 98", method)
        yield Figure(f"`{model}`: % false alarms", [alarms for _, alarms in found], "5", "the same")
    cases = {(50, 0.1, 20_000): 80, (20, 0.01, 5000): 60, (100, 0.3, 3000): 50}
    found = [
        rates("volkov", lambda r, c=case: etienne(r, *c), {"theta": case[0], "m": case[1]}, trials)
        for case, trials in cases.items()
    ]
    method = f"50 to 80 neutral samples each of (theta, m, N) = {', '.join(map(str, cases))}"
    covers = [share for held, _ in found for share in held]
    yield Figure("`volkov`, theta and m: % of intervals that cover", covers, "92 to 98", method)
    yield Figure("`volkov`: % false alarms", [alarms for _, alarms in found], "5", "the same")


def independent_species() -> Iterator[Figure]:
    for species in (30, 300):
        found = [
            rates(model, lambda r, d=draw, n=species: d(r, n), truth, TRIALS)
            for model, (draw, truth) in MODELS.items()
        ]
        what = f"other distributions, {species} species"
        method = f"{TRIALS} samples each of {', '.join(MODELS)}"
        covers = [share for held, _ in found for share in held]
        yield Figure(f"{what}: % of intervals that cover", covers, "92 to 98", method)
        yield Figure(f"{what}: % false alarms", [alarms for _, alarms in found], "5", "the same")


def grouped_alarms(groups: int, trials: int) -> Figure:
    """Each group has its own mean, so the pool is log-normal but its species are dependent."""
    random, group = np.random.default_rng(0), np.repeat(np.arange(groups), 100)
    alarms = []
    for _ in range(trials):
        biomass = random.lognormal(random.normal(3, 0.6, groups)[group], 1)
        counts = random.poisson(biomass)
        frame = pl.DataFrame({"replicate": group, "abundance": 100 * biomass})
        fits = [*analysis.fit_sad(counts, models="poilog", groups=group, resamples=0)]
        fits += sorted(analysis.pooled_sad(frame, resamples=0).part(), key=lambda fit: fit.model)
        alarms.append([fit.goodness_of_fit().none_fits for fit in fits])
    method = f"{trials} ensembles; `poilog` and the three distributions of `pooled_sad`"
    shares = list(100 * np.mean(alarms, axis=0))
    return Figure(f"{groups} groups that differ: % false alarms", shares, "5", method)


def diversity_coverage(weights: Floats, individuals: int) -> dict[str, float]:
    random, p = np.random.default_rng(0), weights / weights.sum()
    entropy, same = -p @ np.log(p), p @ p
    truth = {"shannon": entropy, "simpson": 1 - same, "hill_infinity": 1 / p.max()}
    truth |= {"pielou": entropy / np.log(SPECIES), "chao1": SPECIES, "ace": SPECIES}
    held = []
    for counts in random.multinomial(individuals, p, TRIALS):
        table = analysis.diversity(counts).to_polars().fill_null(np.nan)
        ends = {index: (low - 1e-9, high + 1e-9) for index, _, low, high in table.rows()}
        truth["coverage"] = p[counts > 0].sum()
        held.append([ends[name][0] <= value <= ends[name][1] for name, value in truth.items()])
    return dict(zip(truth, 100 * np.mean(held, axis=0), strict=True))


def diversity_indices() -> Iterator[Figure]:
    for individuals in (200, 2000):
        found = [diversity_coverage(weights, individuals) for weights in COMMUNITIES.values()]
        for index in found[0]:
            each = ", ".join(f"{c} {f[index]:.0f}" for c, f in zip(COMMUNITIES, found, strict=True))
            what = f"`diversity`, {index}, N = {individuals:,}: % of intervals that cover"
            yield Figure(what, [shares[index] for shares in found], "92 to 98", each)


def measure() -> Iterator[Figure]:
    yield from neutral_models()
    yield from independent_species()
    yield grouped_alarms(10, TRIALS)
    yield grouped_alarms(40, TRIALS // 2)
    yield from diversity_indices()
