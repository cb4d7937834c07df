"""The table behind `rarefy`: Hill numbers and coverage with their intervals, at given points."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from ecosweep.analysis.biodiversity import estimators, expected
from ecosweep.analysis.biodiversity.communities import Communities, bounded
from ecosweep.analysis.biodiversity.samples import AnySamples, Samples
from ecosweep.analysis.biodiversity.sampling_error import MIN_SIZE, around, proportion
from ecosweep.analysis.common.arrays import Floats

ORDERS = {0: "richness", 1: "hill_1", 2: "hill_2"}
COMMUNITY = "_community"

Curve = Callable[[AnySamples, Floats], Floats]
_CURVES: dict[str, Curve] = {
    "richness": expected.richness,
    "hill_1": expected.hill_1,
    "hill_2": expected.hill_2,
    "coverage": expected.coverage,
}


def columns(name: str) -> list[str]:
    """Of an estimate and its limits."""
    return [name, "low", "high"] if name == "richness" else [name, f"{name}_low", f"{name}_high"]


def reach(samples: Samples) -> Floats:
    """The largest size of which each sample can tell. One individual or site tells of no other."""
    return np.where(samples.size > 1, expected.MAX_EXTRAPOLATION * samples.size, samples.size)


def at_sizes(found: Communities, orders: Sequence[int], sizes: Floats) -> pl.DataFrame:
    samples = found.samples
    estimates = {}
    with_own = np.hstack([sizes, samples.size])
    for name in [*(ORDERS[order] for order in orders), "coverage"]:
        value = np.where(with_own <= reach(samples), _CURVES[name](samples, with_own), np.nan)
        left_out = None if found.replication else _CURVES[name](samples.jackknife, with_own)
        value, low, high = _with_interval(found, name, value, left_out, with_own)
        if not found.replication:  # A larger sample cannot be expected to hold less.
            low = np.where(with_own > samples.size, np.maximum(low, low[:, -1:]), low)
        estimates[name] = np.array([value, low, high])[..., :-1]
    sd = np.sqrt(_mean(found, expected.richness_variance(samples, sizes))) if 0 in orders else None
    return _frame(found, sizes, estimates, sd).cast({"size": pl.Int64})


def at_coverage(found: Communities, orders: Sequence[int], coverage: Floats) -> pl.DataFrame:
    """Each curve is taken as straight between the two whole sizes around that coverage."""
    samples = found.samples
    below = expected.size_below(found.samples, coverage)
    start = expected.coverage(samples, below)
    end = expected.coverage(samples, below + 1)
    step = np.where(end > start, end - start, 1)
    sizes = below + (coverage - start) / step
    estimates = {}
    jackknife = None if found.replication else samples.jackknife
    for name in (ORDERS[order] for order in orders):
        first = _CURVES[name](samples, below)
        slope = (_CURVES[name](samples, below + 1) - first) / step
        left_out = None
        if jackknife:  # Leaving something out also moves the size that has this coverage.
            shortfall = jackknife.each(coverage) - expected.coverage(jackknife, below)
            left_out = _CURVES[name](jackknife, below) + jackknife.each(slope) * shortfall
        estimates[name] = _with_interval(
            found, name, first + slope * (coverage - start), left_out, sizes
        )
    unknown = np.nan * _mean(found, coverage)
    estimates["coverage"] = np.array([coverage[: len(unknown)], unknown, unknown])
    return _frame(found, sizes, estimates, unknown if 0 in orders else None)


def _with_interval(
    found: Communities, name: str, value: Floats, left_out: Floats | None, sizes: Floats
) -> Floats:
    samples = found.samples
    if found.replication:
        value, low, high = found.replication.means(value)[:, None]
    else:
        assert left_out is not None
        low, high = _sampling_interval(
            samples, name, value, samples.jackknife.variance(left_out), sizes
        )
    if name == "coverage":
        return bounded(value, low, high, 0, 1)
    if samples.presence:
        return bounded(value, low, high, 0, np.inf)
    sizes = _mean(found, sizes)
    return bounded(value, low, high, np.minimum(sizes, 1), sizes)


def _sampling_interval(
    samples: Samples, name: str, value: Floats, variance: Floats, sizes: Floats
) -> Floats:
    total = estimators.total(samples)
    if name == "coverage":
        limits = proportion(value, variance, total)
    else:
        # A sample with no rare species leaves the jackknife no variance, so one more is assumed.
        rare = np.minimum(sizes / samples.size, 1) if name == "richness" else value**1.5 / total
        low, high = around(np.log(value), (variance + rare**2) / value**2, samples)
        limits = np.exp(low), np.exp(high)
    return np.where(samples.size >= MIN_SIZE, limits, np.nan)


def _mean(found: Communities, values: Floats) -> Floats:
    return values.mean(axis=0, keepdims=True) if found.replication else values


def _frame(
    found: Communities, sizes: Floats, estimates: dict[str, Floats], sd: Floats | None
) -> pl.DataFrame:
    extrapolated = _mean(found, sizes > found.samples.size) > 0
    table = {COMMUNITY: np.indices(extrapolated.shape)[0], "size": _mean(found, sizes)}
    for name, numbers in estimates.items():
        if name == "richness" and sd is not None:
            table |= {name: numbers[0], "sd": sd}
        table |= dict(zip(columns(name), numbers, strict=True))
    table["extrapolated"] = extrapolated & np.isfinite(table["coverage"])
    return pl.DataFrame({name: column.ravel() for name, column in table.items()}).fill_nan(None)
