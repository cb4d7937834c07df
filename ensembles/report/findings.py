"""A few computed sentences on how one output changes over the design."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtrc, fdtrc

from ecosweep.analysis.arrays import Floats, quietly
from ecosweep.results.formatting import cell, counted, estimate, listed
from ecosweep.results.layout import Layout
from ecosweep.results.plots import bins
from ecosweep.results.sweep import Sweep

_LEVEL = 0.05


@quietly
def describe(sweep: Sweep, layout: Layout, output: str) -> list[str]:
    """The sentences are on the whole sweep, even where its figure shows only some panels."""
    layout = replace(layout, sweep=sweep)
    found = sweep.statistics(output).drop_nulls("mean")
    if found.is_empty():
        return [f"No run has a value of {output}."]
    if sweep.is_text(output):
        return [*_regimes(sweep, output, found)]
    quantity = sweep.quantity(output)
    if found.height == 1:
        row = found.row(0, named=True)
        where = f" at {_place(layout, row)}" if layout.parameters else ""
        if sweep.store and not where:
            where = f" in {sweep.at(row['point'], [sweep.store])[sweep.store]}"
        if row["n"] == 1:
            value = row["mean"] == 1 if sweep.is_boolean(output) else row["mean"]
            return [f"In the one run{where}, {output} is {cell(value)}."]
        return [f"The {quantity}{where} is {_value(row)}."]
    if found["mean"].n_unique() == 1:
        return [f"The {quantity} is {cell(found['mean'][0])} at every point that has a value."]
    if comparison := [*_stores(layout, output, found)]:
        return comparison
    if layout.kind in ("scatter", "pairs"):
        return [*_scattered(layout, output, found)]
    if (p := _p_of_equal_means(found, sweep.is_boolean(output))) >= _LEVEL and sweep.independent:
        doubt = f"The {quantity} differs between points no more than chance would explain"
        return [f"{doubt} (p = {p:.2g}).", *_range(layout, output, found)]
    spread = [*_boundary(layout, output, found)] or _range(layout, output, found)
    return [*_importance(layout, output, found), *spread]


@quietly
def strongest_first(layout: Layout, output: str) -> list[str]:
    """The parameters on the axes, in order of the variance that each explains alone."""
    shares = _shares(layout, layout.sweep.statistics(output).drop_nulls("mean"), layout.along)
    return sorted(layout.along, key=lambda name: -shares.get(name, 0))


def _value(row: dict[str, Any]) -> str:
    return estimate(row["mean"], row["low"], row["high"])


def _place(layout: Layout, row: dict[str, Any]) -> str:
    sweep = layout.sweep
    return sweep.label(sweep.at(row["point"], layout.parameters))


def _regimes(sweep: Sweep, output: str, found: pl.DataFrame) -> Iterator[str]:
    def commonest(values: pl.Series, total: int) -> list[tuple[str, float]]:
        counts = (
            values.rename("value").value_counts().sort("count", "value", descending=[True, False])
        )
        return [(f"“{value[:40]}”", count / total) for value, count in counts.rows()]

    if sweep.points.height == 1:
        values = sweep.runs[output].drop_nulls()
        parts = [f"{value} in {_percent(share)}" for value, share in commonest(values, len(values))]
        yield f"{output} is {listed(parts, 5)} of the {counted(len(values), 'run')}."
        return
    points, clear = found["point"].n_unique(), found.filter(pl.col("mean") > 0.5)
    parts = [f"{value} at {_percent(share)}" for value, share in commonest(clear["value"], points)]
    if parts:
        yield f"The usual {output} is {listed(parts, 5)} of the {counted(points, 'point')}."
    if mixed := found.filter(pl.col("mean") < 1)["point"].n_unique():
        rest = f", and at {points - clear.height:,} no value has a majority" * (
            clear.height < points
        )
        yield f"At {counted(mixed, 'point')} the replicates disagree on {output}{rest}."


def _percent(share: float) -> str:
    return "under 1%" if share < 0.005 else "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _range(layout: Layout, output: str, found: pl.DataFrame) -> Iterator[str]:
    sweep, name = layout.sweep, layout.along[0]
    if len(layout.parameters) == 1 and layout.kind == "lines" and layout.scale(name).numeric:
        along = found.with_columns(x=sweep.values(name, found["point"])).sort("x")
        steps = along["mean"].diff().drop_nulls()
        if not along["x"].has_nulls() and ((steps >= 0).all() or (steps <= 0).all()):
            first, last = along.row(0, named=True), along.row(-1, named=True)
            yield (
                f"The {sweep.quantity(output)} {'rises' if steps.sum() > 0 else 'falls'} from "
                f"{_value(first)} to {_value(last)} as {name} goes from {cell(first['x'])} to "
                f"{cell(last['x'])}."
            )
            return

    def extreme(place: int) -> str:
        row = found.sort("mean", maintain_order=True).row(place, named=True)
        if (ties := (found["mean"] == row["mean"]).sum()) > 1:
            return f"{cell(row['mean'], 3)}, at {ties:,} points"
        word = "in" if sweep.store in layout.parameters else "with"
        return f"{_value(row)}, {word} {_place(layout, row)}"

    yield f"The highest {sweep.quantity(output)} is {extreme(-1)}."
    yield f"The lowest is {extreme(0)}."


def _boundary(layout: Layout, output: str, found: pl.DataFrame) -> Iterator[str]:
    sweep = layout.sweep
    above, quantity = found["mean"] > 0.5, sweep.quantity(output)
    if not sweep.is_boolean(output) or above.all() or not above.any():
        return
    if len(layout.parameters) == 1 and layout.scale(name := layout.along[0]).numeric:
        x = sweep.values(name, found["point"])
        ordered = pl.DataFrame({"x": x, "above": above}).drop_nulls().sort("x")
        if len(crossings := np.flatnonzero(np.diff(ordered["above"].to_numpy()))) == 1:
            before, after = ordered["x"].slice(crossings[0], 2)
            verb = "falls below" if ordered["above"][0] else "rises above"
            yield f"The {quantity} {verb} ½ between {name} = {cell(before)} and {cell(after)}."
            return
    yield f"The {quantity} is above ½ at {above.sum():,} of the {found.height:,} points."


def _importance(layout: Layout, output: str, found: pl.DataFrame) -> Iterator[str]:
    """Only on a full grid are the parameters' effects independent of each other."""
    sweep, names = layout.sweep, layout.parameters
    counts = [sweep.points[name].n_unique() for name in names]
    if len(names) > 1 and np.prod(counts) == found.height and sweep.store not in names:
        yield from _explained(sweep.quantity(output), _shares(layout, found, names))


def _explained(quantity: str, shares: dict[str, float]) -> Iterator[str]:
    if len(shares) > 1:
        first, *rest = sorted(shares, key=lambda name: -shares[name])
        others = f"{_percent(shares[rest[0]])} for {rest[0]}"
        others += ", which comes next" * (len(rest) > 1)
        if shares[first] < 0.05:
            yield f"No parameter alone explains 5% of the variance in the {quantity}."
        else:
            yield (
                f"{first} alone explains {_percent(shares[first])} of the variance in the "
                f"{quantity} between points, against {others}."
            )


def _scattered(layout: Layout, output: str, found: pl.DataFrame) -> Iterator[str]:
    sweep = layout.sweep
    if sweep.sampled and not sweep.store and "block" not in sweep.labels:
        names = [name for name in sweep.parameters if sweep.points[name].n_unique() > 1]
        yield from _explained(sweep.quantity(output), _shares(layout, found, names))
    low, high = (cell(float(end), 3) for end in np.quantile(found["mean"], [0.05, 0.95]))
    if sweep.is_boolean(output):
        share = _percent(float(np.mean(found["mean"].to_numpy())))
        yield f"Averaged over the {found.height:,} points, {output} is true in {share} of runs."
    else:
        yield f"At 90% of the points, the {sweep.quantity(output)} is between {low} and {high}."


def _shares(layout: Layout, found: pl.DataFrame, names: list[str]) -> dict[str, float]:
    """The share of the variance of the points' means that lies between a parameter's values.

    Scattered values are binned, and what chance alone would put between the bins is taken off.
    """
    sweep, y = layout.sweep, found["mean"].to_numpy()
    y = y - y.mean() if len(y) else y
    if not 0 < (total := float(y @ y)) < np.inf:
        return {}
    shares = {}
    for name in names:
        values = sweep.values(name, found["point"]).rank("dense").fill_null(0).to_numpy()
        binned = layout.kind in ("scatter", "pairs")
        group = np.unique(bins(values) if binned else values, return_inverse=True)[1]
        sizes = np.bincount(group)
        share = float(np.sum(np.bincount(group, y) ** 2 / sizes)) / total
        if binned:
            share = 1 - (1 - share) * (len(y) - 1) / max(len(y) - len(sizes), 1)
        shares[name] = min(max(share, 0.0), 1.0)
    return shares


def _stores(layout: Layout, output: str, found: pl.DataFrame) -> Iterator[str]:
    """Compare two stores at the points that both have."""
    sweep = layout.sweep
    if sweep.store is None or sweep.store not in layout.parameters or not layout.parameters[1:]:
        return
    keys = [
        n for n in [*sweep.parameters, *sweep.labels] if n not in (sweep.store, *sweep.of_store)
    ]
    labels = {f"key {i}": sweep.values(name, found["point"]) for i, name in enumerate(keys)}
    found = found.with_columns(store=sweep.values(sweep.store, found["point"]), **labels)
    parts = found.partition_by("store")
    if len(parts) != 2 or not labels:
        return
    both = parts[0].join(parts[1], list(labels), nulls_equal=True)
    if both.height < 2:
        return
    first, second = both["store"][0], both["store_right"][0]
    higher, lower = (
        (both["mean"] > both["mean_right"]).sum(),
        (both["mean"] < both["mean_right"]).sum(),
    )
    if lower > higher:
        first, second, higher, lower = second, first, lower, higher
    text = (
        f"The {sweep.quantity(output)} is higher in {first} than in {second} at {higher:,} of "
        f"the {both.height:,} points that they share"
    )
    yield text + (f", and lower at {lower:,}." if lower else ".")
    if both["low"].count() and both["low_right"].count():
        apart = (both["low"] > both["high_right"]) | (both["high"] < both["low_right"])
        yield f"Their 95% intervals do not overlap at {counted(int(apart.sum()), 'point')}."


def _p_of_equal_means(found: pl.DataFrame, boolean: bool) -> float:
    """One-way analysis of variance, or Pearson's test for a boolean. NaN without replicates."""
    n: Floats = found["n"].to_numpy().astype(float)
    mean, sd = found["mean"].to_numpy(), found["sd"].fill_null(0).to_numpy()
    if n.max() < 2:
        return np.nan
    overall = n @ mean / n.sum()
    between = n @ (mean - overall) ** 2
    if boolean:
        return float(chdtrc(len(n) - 1, between / (overall * (1 - overall))))
    within = (n - 1) @ sd**2 / (n.sum() - len(n))
    return float(fdtrc(len(n) - 1, n.sum() - len(n), between / (len(n) - 1) / within))
