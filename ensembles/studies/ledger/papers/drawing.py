"""What the redrawn figures share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.plotting import legend_below, new_axes
from ecosweep.analysis.tails import fit_histogram
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.estimates import mean
from ecosweep.studies.experiments import Ensemble


def panel(x: str, y: str, logarithmic: str = "") -> Axes:
    """`logarithmic` names the axes that are: "x", "y" or "xy"."""
    _, axes = new_axes(4.4, 3.1)
    axes.set(xlabel=x, ylabel=y, **{f"{axis}scale": "log" for axis in logarithmic})
    return axes


def figure_block(axes: Axes, caption: str) -> FigureBlock:
    figure = axes.get_figure(root=True)
    assert figure is not None
    if axes.get_legend_handles_labels()[1]:
        axes.legend()
        legend_below(figure, axes)
    return FigureBlock(figure, caption)


def draw_means(axes: Axes, x: Floats, samples: Floats, **style: Any) -> None:
    """The mean of each column, with its 95% interval."""
    order = np.argsort(x)
    estimates = [mean(column) for column in samples.T[order]]
    halves = [estimate.interval[1] - estimate.value for estimate in estimates]
    style = {"fmt": "o-", "markersize": 4, "linewidth": 1, **style}
    axes.errorbar(x[order], [estimate.value for estimate in estimates], halves, **style)


def draw_sweep(
    axes: Axes, ensemble: Ensemble, swept: str, output: str = "mean_richness", **style: Any
) -> None:
    draw_means(axes, ensemble.axis(swept), ensemble.values(output), **style)


def draw_richness(axes: Axes, ensemble: Ensemble, time_unit: float = 1, **style: Any) -> None:
    """Mean richness through time."""
    series = ensemble.table("series").group_by("time").agg(pl.mean("richness")).sort("time")
    axes.plot(np.asarray(series["time"]) / time_unit, series["richness"], linewidth=1, **style)


def draw_densities(
    axes: Axes, sweep: Ensemble, of: str, symbol: str, **swept: Iterable[float]
) -> None:
    """The histogram of `abundance` or `lifetime` at some values of one swept parameter."""
    ((name, values),) = swept.items()
    for value in values:
        table = sweep.where(**{name: value}).table(f"{of}_histogram")
        bins = fit_histogram(table, None, groups="replicate").bins
        label = f"{symbol} = {value}"
        axes.plot(bins["centre"], bins["density"], ".-", markersize=3, linewidth=0.8, label=label)
