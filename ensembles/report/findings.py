"""A few sentences on how one output changes over the design. Each claim has passed a test."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import quietly
from ecosweep.analysis.common.formatting import cell, counted, estimate, listed
from ecosweep.analysis.common.incomplete import MAX_FAILED
from ecosweep.figures.bins import bins
from ecosweep.figures.layout import Layout
from ecosweep.frames.sweep import Sweep, among
from ecosweep.report.course import Course
from ecosweep.report.evidence import Effect, Evidence


@quietly
def describe(sweep: Sweep, layout: Layout, output: str, level: float) -> list[str]:
    """`level` is the chance of a false claim that this output may take.

    The sentences are on the whole sweep, even where its figure shows only some panels.
    """
    layout = replace(layout, sweep=sweep)
    quantity = sweep.quantity(output)
    every = sweep.statistics(output)
    found = every.drop_nulls("mean")
    lost = among(sweep.withheld) | (pl.col("n") > 0)
    unknown = every.filter(pl.col("mean").is_null(), lost)["point"].n_unique()
    if unknown and (
        found.is_empty() or (layout.is_scattered and unknown > MAX_FAILED * every.height)
    ):
        if every.height == 1 and every["low"].count():
            return [f"The {quantity} is {_value(every.row(0, named=True))}."]
        why = "too many runs failed" if len(sweep.withheld) else "it is censored"
        return [f"Nothing is concluded about {output}, because {why}."]
    if found.is_empty():
        return [f"No run has a value of {output}."]
    sentences = _sentences(layout, output, found, level)
    if unknown:
        sentences[0] += f" This leaves out {counted(unknown, 'point')} with no estimate."
    return sentences


def _sentences(layout: Layout, output: str, found: pl.DataFrame, level: float) -> list[str]:
    sweep = layout.sweep
    quantity = layout.sweep.quantity(output)
    if sweep.is_text(output):
        return [*_regimes(sweep, output, found)]
    if found.height == 1:
        row = found.row(0, named=True)
        where = f" at {_place(layout, row)}" if layout.parameters else ""
        if sweep.store and not where:
            where = f" in {sweep.at(row['point'], [sweep.store])[sweep.store]}"
        if row["n"] == 1:
            value = row["mean"] == 1 if sweep.runs[output].dtype == pl.Boolean else row["mean"]
            return [f"In the one run{where}, {output} is {cell(value)}."]
        return [f"The {quantity}{where} is {_value(row)}."]
    if found["mean"].n_unique() == 1:
        return [f"The {quantity} is {cell(found['mean'][0])} at every point that has a value."]
    if comparison := [*_stores(layout, output, found, level)]:
        return comparison
    if not layout.is_scattered:
        return _effects(layout, output, found, level)
    if sweep.sampled and not sweep.store and "block" not in sweep.labels:
        return [*_effects(layout, output, found, level), _spread(sweep, output, found)]
    return [_spread(sweep, output, found)]


@quietly
def strongest_first(layout: Layout, output: str) -> list[str]:
    """The parameters on the axes, in order of the variance that each explains alone."""
    found = layout.sweep.statistics(output).drop_nulls("mean")
    shares = _shares(layout, found, layout.along) if found.height > 1 else {}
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
    points = found["point"].n_unique()
    clear = found.filter(pl.col("mean") > 0.5)
    parts = [f"{value} at {_percent(share)}" for value, share in commonest(clear["value"], points)]
    if parts:
        yield f"The usual {output} is {listed(parts, 5)} of the {counted(points, 'point')}."
    if mixed := found.filter(pl.col("mean") < 1)["point"].n_unique():
        split = points - clear.height
        rest = f", and at {split:,} no value has a majority" if split > 0 else ""
        yield f"At {counted(mixed, 'point')} the replicates disagree on {output}{rest}."


def _percent(share: float) -> str:
    if share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _effects(layout: Layout, output: str, found: pl.DataFrame, level: float) -> list[str]:
    """What the parameters do to the output, as far as the tests support it."""
    sweep = layout.sweep
    names = layout.parameters
    scattered = layout.is_scattered
    quantity = sweep.quantity(output)
    if scattered:
        names = [name for name in sweep.parameters if sweep.points[name].n_unique() > 1]
    values = {name: sweep.values(name, found["point"]) for name in names}
    cells = math.prod(x.n_unique() for x in values.values())
    # Only on a full grid, or in a sample, can the parameters' effects be told apart.
    separable = scattered or (len(names) > 1 and cells == found.height)
    evidence = Evidence(sweep, output, found)
    p_values = _tests(layout, evidence, found, values, separable)
    passed = [name for (name, _), p in p_values.items() if p < level]
    drivers = [name for name in names if name in passed]
    extremes = [] if scattered else _extremes(layout, output, found)
    if not passed:
        return [_doubt(sweep, output, evidence, [*p_values.values()]), *extremes]
    claim = f"The {quantity} differs between points by more than chance would explain."
    if separable and drivers and sweep.store not in names:
        claim = _explained(quantity, _shares(layout, found, names), drivers)
    if scattered:
        return [claim]
    if len(names) == 1 and layout.scale(names[0]).numeric and not values[names[0]].has_nulls():
        course = Course(sweep, output, names[0], found.with_columns(x=values[names[0]]).sort("x"))
        if whole_story := course.threshold() or course.steady():
            return [whole_story]
        if p_values.get((names[0], "trend"), 1) < level:
            claim = course.overall() or claim
    elif sweep.is_boolean(output) and 0 < (above := (found["mean"] > 0.5).sum()) < found.height:
        return [claim, f"The {quantity} is above ½ at {above:,} of the {found.height:,} points."]
    return [claim, *extremes]


def _tests(
    layout: Layout,
    evidence: Evidence,
    found: pl.DataFrame,
    values: dict[str, pl.Series],
    separable: bool,
) -> dict[tuple[str, str], float]:
    """P-values by parameter and kind of effect. No parameter is named for any difference at all."""
    effects = {}
    on_grid = []
    if not layout.is_scattered and (evidence.replicated or layout.sweep.deterministic):
        effects["", "any"] = Effect.between(np.arange(found.height))
    for name, x in values.items():
        if separable and (groups := _groups(layout, found, name)).column.any():
            effects[name, "groups"] = groups
            on_grid.append(groups)
        if x.n_unique() > 2 and x.dtype.is_numeric() and not x.has_nulls():
            ranks = x.rank().to_numpy()
            effects[name, "trend"] = Effect.trend(ranks)
            if not separable:
                effects[name, "hump"] = Effect.trend((ranks - ranks.mean()) ** 2)
    return evidence.p_values(effects, [] if layout.is_scattered else on_grid)


def _doubt(sweep: Sweep, output: str, evidence: Evidence, p_values: list[float]) -> str:
    quantity = sweep.quantity(output)
    tested = [p for p in p_values if not np.isnan(p)]
    if tested and sweep.sampled:
        return f"No parameter alone has an effect on the {quantity} that chance would not explain."
    if tested and evidence.replicated:
        return f"The {quantity} differs between points no more than chance would explain."
    return (
        f"These runs cannot tell an effect on {output} from chance. Add replicates, or set "
        "deterministic = true if the model has no randomness."
    )


def _extremes(layout: Layout, output: str, found: pl.DataFrame) -> list[str]:
    sweep = layout.sweep

    def extreme(place: int) -> str:
        row = found.sort("mean", maintain_order=True).row(place, named=True)
        if (ties := (found["mean"] == row["mean"]).sum()) > 1:
            return f"{cell(row['mean'], 3)}, at {ties:,} points"
        word = "in" if sweep.store in layout.parameters else "with"
        return f"{_value(row)}, {word} {_place(layout, row)}"

    return [
        f"The highest {sweep.quantity(output)} is {extreme(-1)}.",
        f"The lowest is {extreme(0)}.",
    ]


def _explained(quantity: str, shares: dict[str, float], drivers: list[str]) -> str:
    first = max(drivers, key=shares.__getitem__)
    share = _percent(shares[first])
    text = f"{first} alone explains {share} of the variance in the {quantity} between points"
    if rest := [name for name in drivers if name != first]:
        second = max(rest, key=shares.__getitem__)
        return f"{text}, against {_percent(shares[second])} for {second}."
    if len(shares) > 1:
        return f"{text}. No other parameter has a clear effect on its own."
    return f"{text}."


def _spread(sweep: Sweep, output: str, found: pl.DataFrame) -> str:
    if sweep.is_boolean(output):
        share = _percent(float(np.mean(found["mean"].to_numpy())))
        return f"Averaged over the {found.height:,} points, {output} is true in {share} of runs."
    low, high = (cell(float(end), 3) for end in np.quantile(found["mean"], [0.05, 0.95]))
    return f"At 90% of the points, the {sweep.quantity(output)} is between {low} and {high}."


def _groups(layout: Layout, found: pl.DataFrame, name: str) -> Effect:
    """The differences between a parameter's values, or between bins of scattered ones."""
    ranks = layout.sweep.values(name, found["point"]).rank("dense").fill_null(0).to_numpy()
    return Effect.between(bins(ranks) if layout.is_scattered else ranks)


def _shares(layout: Layout, found: pl.DataFrame, names: list[str]) -> dict[str, float]:
    """The share of the variance of the points' means that lies between a parameter's values.

    What chance alone would put between the bins of scattered values is taken off.
    """
    y = found["mean"].to_numpy()
    shares = {}
    for name in names:
        groups = _groups(layout, found, name)
        share = groups.squares(y) / (len(y) * y.var())
        if layout.is_scattered:
            share = 1 - (1 - share) * (len(y) - 1) / max(len(y) - 1 - groups.column.max(), 1)
        shares[name] = float(np.clip(np.nan_to_num(share), 0, 1))
    return shares


def _stores(layout: Layout, output: str, found: pl.DataFrame, level: float) -> Iterator[str]:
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
    numbers = pl.concat([both["point"], both["point_right"]]).to_frame()
    evidence = Evidence(sweep, output, numbers.join(found, "point", maintain_order="left"))
    pair = np.tile(np.arange(both.height), 2)
    store = np.repeat([0, 1], both.height)
    effects = [Effect.between(store), Effect.between(pair)]
    if not evidence.p_values({"store": effects[0]}, effects)["store"] < level:
        yield (
            f"On average over the {both.height:,} points that {first} and {second} share, these "
            f"runs cannot tell their {sweep.quantity(output)} apart."
        )
        return
    higher = (both["mean"] > both["mean_right"]).sum()
    lower = (both["mean"] < both["mean_right"]).sum()
    if lower > higher:
        first, second = second, first
        higher, lower = lower, higher
    text = (
        f"The {sweep.quantity(output)} is higher in {first} than in {second} at {higher:,} of "
        f"the {both.height:,} points that they share"
    )
    yield text + (f", and lower at {lower:,}." if lower else ".")
    if both["low"].count() and both["low_right"].count():
        apart = (both["low"] > both["high_right"]) | (both["high"] < both["low_right"])
        yield f"Their 95% intervals do not overlap at {counted(int(apart.sum()), 'point')}."
