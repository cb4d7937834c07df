"""The calibration of scaling laws, species-area curves and tails."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from ecosweep import analysis
from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.fitting import Fit
from ecosweep.studies.calibration.suite import Case, holds

X = np.array([1.0, 3, 10, 30, 100])
AREAS = np.geomspace(1, 1e4, 9)
PASSES = "the law passes"
FAILS = "no law is claimed"


def _true_law(fit: Fit, name: str, truth: float) -> dict[str, object]:
    return {name: holds(fit.intervals.get(name), truth), PASSES: fit.verdict and fit.verdict.fits}


def _false_law(*fits: Fit) -> dict[str, object]:
    return {FAILS: not any(fit.verdict and fit.verdict.fits for fit in fits)}


def _runs(x: Floats, richness: Floats) -> pl.DataFrame:
    """Laid out as `results.runs` is, from an array of replicates by points."""
    replicate, point = np.indices(richness.shape).reshape(2, -1)
    columns = {"point": point, "replicate": replicate, "area": x[point]}
    return pl.DataFrame(columns | {"richness": richness.ravel()})


def _scaling(replicates: int, random: Generator) -> dict[str, object]:
    runs = _runs(X, random.poisson(9 * X**0.75, (replicates, len(X))))
    return _true_law(analysis.fit_scaling(runs, x="area", y="richness"), "exponent", 0.75)


def _shared_numbers(random: Generator) -> dict[str, object]:
    """A replicate's runs lie on one smooth curve of its own, whose mean is the power law."""
    level, tilt = random.normal(0, 0.1, (2, 10, 1))
    runs = _runs(X, X**0.75 * (1 + level + tilt * np.log(X / 10) ** 3 / 12))
    return _true_law(analysis.fit_scaling(runs, x="area", y="richness"), "exponent", 0.75)


def _offset(random: Generator) -> dict[str, object]:
    runs = _runs(X, (3 + X**0.75) * random.gamma(10, 0.1, (10, len(X))))
    fit = analysis.fit_scaling(runs, x="area", y="richness", offset=True)
    return _true_law(fit, "exponent", 0.75)


def _logarithm(random: Generator) -> dict[str, object]:
    runs = _runs(X, random.poisson(10 * np.log1p(10 * X), (200, len(X))))
    return _false_law(analysis.fit_scaling(runs, x="area", y="richness"))


def _own_slopes(random: Generator) -> dict[str, object]:
    richness = 10 + random.normal(5, 1, (20, 1)) * np.log(AREAS)
    runs = _runs(AREAS, richness + random.normal(0, 1, richness.shape))
    return _true_law(analysis.fit_sar(runs, models="loga").best, "z", 5)


def _islands(noise: str, random: Generator) -> dict[str, object]:
    area = np.exp(random.uniform(0, 8, 30))
    mean = 10 * area**0.25
    richness = random.poisson(mean) if noise == "Poisson" else random.gamma(25, mean / 25)
    fit = analysis.fit_sar(area, richness, models="power").best
    return {"c": holds(fit.intervals["c"], 10)} | _true_law(fit, "z", 0.25)


def _hump(random: Generator) -> dict[str, object]:
    mean = 5 + 60 * np.exp(-((np.log10(AREAS) - 2.4) ** 2))
    runs = _runs(AREAS, random.poisson(mean, (5, len(AREAS))))
    return _false_law(*analysis.fit_sar(runs, models=["power", "loga"]))


def _threshold(random: Generator) -> dict[str, object]:
    logs = random.uniform(0, 5, 40)
    richness = random.poisson(8 + 15 * np.maximum(logs - 2, 0))
    fit = analysis.fit_thresholds(10**logs, richness, models="zslope_one").best
    return {"threshold": holds(fit.intervals["threshold"], 2)}


def _pareto(random: Generator, size: int) -> Floats:
    return 1 + random.pareto(1.5, size)


def _censored(random: Generator) -> dict[str, Floats]:
    life = _pareto(random, 1000)
    watched = random.uniform(1, 10, 1000)
    return {"lifetime": np.minimum(life, watched), "censored": life > watched}


def _repeated(random: Generator) -> dict[str, Floats]:
    """Each lifetime comes five times in its run, so the rows are far from independent."""
    return {"replicate": np.arange(3000) // 300, "lifetime": np.repeat(_pareto(random, 600), 5)}


Draw = Callable[[Generator], Any]
TAILS: dict[str, tuple[str, Draw]] = {
    "pareto": ("1,000 values of a power law", lambda r: _pareto(r, 1000)),
    "mixture": (
        "400 such values above 600 uniform ones",
        lambda r: np.append(r.uniform(1, 10, 600), 10 * _pareto(r, 400)),
    ),
    "zipf": ("5,000 counts", lambda r: r.zipf(2.5, 5000)),
    "steps": ("5,000 lifetimes rounded down", lambda r: np.floor(_pareto(r, 5000))),
    "censored": ("1,000 lifetimes, some censored", _censored),
    "tail_runs": ("10 runs of dependent lifetimes", _repeated),
}


def _tail(draw: Draw, random: Generator) -> dict[str, object]:
    return _true_law(analysis.fit_tail(draw(random)), "alpha", 2.5)


def _no_tail(draw: Draw, random: Generator) -> dict[str, object]:
    return _false_law(analysis.fit_tail(draw(random)))


def _survival(draw: Draw, random: Generator) -> dict[str, object]:
    table = analysis.kaplan_meier(draw(random)).to_polars().filter(pl.col("value") <= 3)
    return {"survival at 3": holds(table["low", "high"].row(-1), 3**-1.5)}


def cases() -> Iterator[Case]:
    scaling = "`fit_scaling`"
    sar = "`fit_sar`"
    for runs in (3, 10):
        yield Case(
            f"scaling_{runs}", scaling, f"{runs} Poisson replicates", partial(_scaling, runs)
        )
    yield Case("shared", scaling, "10 replicates with common random numbers", _shared_numbers)
    yield Case("offset", scaling, "10 replicates, with `offset=True`", _offset, 120)
    yield Case("logarithm", scaling, "200 replicates of a logarithm", _logarithm, 120)
    yield Case("own_slopes", sar, "20 replicates with their own semi-log slopes", _own_slopes)
    for noise in ("Poisson", "proportional"):
        data = f"30 islands on a power law, with {noise} noise"
        yield Case(f"{noise.lower()}_islands", sar, data, partial(_islands, noise))
    yield Case("hump", sar, "5 replicates of a humped curve", _hump, 120)
    yield Case("threshold", "`fit_thresholds`", "40 islands, flat at first", _threshold, 120)
    for name, (data, draw) in TAILS.items():
        yield Case(name, "`fit_tail`", data, partial(_tail, draw), 240)
    exponential = partial(_no_tail, lambda r: r.exponential(10, 2000))
    yield Case("exponential", "`fit_tail`", "2,000 exponential values", exponential, 120)
    lognormal = partial(_no_tail, lambda r: r.lognormal(0, 1, 2000))
    yield Case("lognormal", "`fit_tail`", "2,000 log-normal values", lognormal, 120, {FAILS: 0.8})
    for name in ("censored", "tail_runs"):
        data, draw = TAILS[name]
        yield Case(f"survival_{name}", "`kaplan_meier`", data, partial(_survival, draw))
