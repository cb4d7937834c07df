"""Each scalar output against each swept parameter, with scaling exponents."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ecosweep.analysis import fit_scaling
from ecosweep.analysis.plotting import finish
from ecosweep.report.blocks import Block, FigureBlock, Section, TableBlock, Text
from ecosweep.report.cells import cell
from ecosweep.report.drawing import legend_below, new_axes
from ecosweep.report.means import INTERVALS, means
from ecosweep.report.view import MAX_SHOWN, RICHNESS, View

POSITION = 30
_MAX_SIDE_BY_SIDE = 24
_MAX_OUTPUTS = 24


def sections(view: View) -> Iterator[Section]:
    if len(view.points) < 2 or not view.scalars:
        return
    keys = ["point", *view.swept]
    summaries = {name: means(view.runs, name, keys) for name in view.scalars[:_MAX_OUTPUTS]}
    varying = {name: mean for name, mean in summaries.items() if _varies(mean)}
    axes = _axes(view)
    blocks: list[Block] = [Text(f"Means over realisations. {INTERVALS}")]
    for output, mean in varying.items():
        blocks += [_against(view, mean, output, name) for name in axes]
        if not axes:
            blocks.append(_side_by_side(view, mean, output))
    if constant := [name for name in summaries if name not in varying]:
        blocks.append(Text(f"Not drawn, as the same in every run: {', '.join(constant)}."))
    outputs = [name for name in RICHNESS if name in varying][:1] or list(varying)[:4]
    if exponents := [row for x in axes for y in outputs for row in _exponents(view, x, y)]:
        caption = (
            "Slopes of ln(mean output) against ln(parameter) over the whole sweep; R² shows how "
            "straight that line is. Intervals are 95%, from resampling realisations."
        )
        blocks.append(TableBlock(pl.DataFrame(exponents), caption, headline=True))
    blocks.append(TableBlock(_table(view, summaries), "Each point's means and intervals."))
    yield Section("Across the sweep", blocks)


def _varies(mean: pl.DataFrame) -> bool:
    return mean["_mean"].n_unique() > 1 or bool((mean["_sd"] > 0).any())


def _axes(view: View) -> list[str]:
    """The swept parameters to plot along; none if the points are better seen as treatments."""
    points = view.runs.unique("point").select(view.swept)
    changing = [name for name in view.swept if points[name].n_unique() > 1]
    if points.height > _MAX_SIDE_BY_SIDE:
        return changing
    numeric = [name for name in changing if points.schema[name].is_numeric()]
    on_lines = [n for n in numeric if len(changing) == 1 or points.drop(n).is_duplicated().all()]
    return on_lines if len(on_lines) == len(numeric) else []


def _against(view: View, mean: pl.DataFrame, output: str, along: str) -> FigureBlock:
    figure, axes = new_axes()
    figure.set_size_inches(4.4, 3.1)  # these come by the dozen, and are shown small
    mean = mean.drop_nulls(along)
    curves, numeric = view.curves(mean, along), mean.schema[along].is_numeric()
    places = {value: place for place, value in enumerate(mean[along].unique().sort())}
    caption = f"{output} against {along}."
    if len(curves) > MAX_SHOWN:
        caption += " Each dot is one point, whatever its other parameters."
        curves = [("", mean)]
    for name, curve in curves:
        x = curve[along].to_numpy() if numeric else np.array([places[v] for v in curve[along]])
        joined = numeric and curve[along].is_unique().all()
        line = axes.plot(x, curve["_mean"], "o-" if joined else "o", ms=4, lw=1, label=name or None)
        axes.vlines(x, curve["_low"], curve["_high"], color=line[0].get_color(), linewidth=1)
        _draw_prediction(view, axes, x, curve["point"], output, line[0].get_color())
    if not numeric:
        axes.set_xticks(range(len(places)), map(cell, places), parse_math=False)
    elif _spans_decades(mean[along]):
        axes.set_xscale("log")
        axes.set_yscale("log" if _spans_decades(mean["_mean"], 5) else "linear")
    finish(axes, along, output)
    legend_below(figure, axes)
    return FigureBlock(figure, caption)


def _draw_prediction(
    view: View, axes: Axes, x: Any, points: pl.Series, output: str, colour: Any
) -> None:
    if len(points) > 200:
        return
    found = [view.all_points[number].guidance.predictions.get(output) for number in points]
    if theory := next((prediction[0] for prediction in found if prediction), None):
        named = theory in axes.get_legend_handles_labels()[1]
        values = [prediction[1] if prediction else math.nan for prediction in found]
        axes.plot(x, values, "--", color=colour, linewidth=1, label=None if named else theory)


def _spans_decades(values: pl.Series, ratio: float = 10) -> bool:
    numbers = values.to_numpy()
    return bool(len(numbers) and numbers.min() > 0 and numbers.max() >= ratio * numbers.min())


def _side_by_side(view: View, mean: pl.DataFrame, output: str) -> FigureBlock:
    figure, axes = new_axes()
    figure.set_figheight(max(2.4, 0.9 + 0.42 * mean.height))
    places = np.arange(mean.height)
    axes.plot(mean["_mean"], places, "o", markersize=5)
    axes.hlines(places, mean["_low"], mean["_high"])
    names = [_treatment(view.all_points[number].swept) for number in mean["point"]]
    axes.set_yticks(places, names, parse_math=False, fontsize="small")
    axes.set_ylim(mean.height - 0.5, -0.5)
    axes.grid(axis="y", color="0.92")
    finish(axes, output, "")
    return FigureBlock(figure, f"{output} at each point.")


def _treatment(swept: dict[str, Any]) -> str:
    """A switch is named where it is on."""
    parts = [
        n if v is True else f"{n} = {cell(v)[:24]}" for n, v in swept.items() if v is not False
    ]
    return textwrap.fill(", ".join(parts) or "all off", 34)


def _exponents(view: View, along: str, output: str) -> Iterator[dict[str, Any]]:
    if not view.runs.schema[along].is_numeric():
        return
    runs = view.runs.with_columns(pl.col(output, along).cast(pl.Float64))
    runs = runs.filter(pl.col(output).is_finite(), pl.col(along).is_finite())
    curves = view.curves(runs, along) if runs.height else []
    # With common random numbers, one replicate's runs at different points are not independent.
    groups = "replicate" if view.manifest.identity.common_random_numbers else None
    for name, curve in curves if len(curves) <= MAX_SHOWN else ():
        positive = (curve[output] >= 0).all() and _spans_decades(curve[along], 3)
        if not positive or not 3 <= curve[along].n_unique() <= 1000:
            continue
        fit = fit_scaling(curve, x=along, y=output, groups=groups)
        if fit.status != "failed":
            low, high = fit.interval or (math.nan, math.nan)
            row = {"output": output, "against": along} | ({"where": name} if name else {})
            yield row | {
                "exponent": fit.exponent,
                "low": low,
                "high": high,
                "R²": fit.statistics["r2"],
            }


def _table(view: View, summaries: dict[str, pl.DataFrame]) -> pl.DataFrame:
    table = view.runs.group_by("point", *view.swept).len("runs").sort("point")
    for name, mean in summaries.items():
        texts = [
            f"{cell(middle)} ± {cell(float(f'{high - middle:.2g}'))}"
            if high >= middle
            else cell(middle)
            for middle, high in mean.select(
                "_mean", pl.col("_high").fill_null(math.nan)
            ).iter_rows()
        ]
        column = mean.select("point").with_columns(pl.Series(name, texts, pl.String))
        table = table.join(column, on="point", how="left", maintain_order="left")
    return table
