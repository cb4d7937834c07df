"""One output against another: each run, and each point's two estimates with their intervals."""

import warnings
from typing import Any

import polars as pl
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, SymLogNorm, to_rgba_array

from ecosweep.analysis.common.plotting import COLOURS, axes_or_new, finish, literal
from ecosweep.errors import InputError
from ecosweep.figures.layout import MAX_LINES, Layout
from ecosweep.figures.plots import MAX_DOTS
from ecosweep.figures.scales import Scale
from ecosweep.frames.sweep import Sweep


def plot_against(axes: Any, across: Sweep, x: str, up: Sweep, y: str, by: str | None) -> Any:
    """`across` and `up` have the same points. `by` gives the colours."""
    if across.is_text(x) or up.is_text(y):
        raise InputError(f"To draw {y} against {x}, both must be numbers.")
    varying = [name for name in up.parameters if up.points[name].n_unique() > 1]
    by = by or max(varying, key=lambda name: up.points[name].n_unique(), default=None)
    scale = Scale.of(up.parameter(by), up.sampled.get(by)) if by else None
    if scale and not scale.numeric and len(scale.values) > MAX_LINES:
        raise InputError(f"{by} has too many values for a colour each. Choose some with where.")
    axes = axes_or_new(axes, (5.6, 4))
    colours = to_rgba_array([COLOURS[0]] * up.points.height)
    if scale and scale.numeric and len(scale.values) > 3:
        key = ScalarMappable(_norm(scale), "viridis")
        colours = key.to_rgba(scale.position(up.points[scale.name]))
        axes.figure.colorbar(key, ax=axes, label=literal(scale.name), aspect=25)
    elif by:
        groups = Layout(up, "lines").groups([by])
        for colour, (label, points) in zip(COLOURS, groups.items(), strict=False):
            colours[up.points["point"].search_sorted(points)] = to_rgba_array(colour)
            axes.plot([], [], "o", color=colour, label=literal(label, 50))
    if up.runs.height > up.points.height:
        runs = up.runs.sample(min(up.runs.height, MAX_DOTS), seed=0)
        tints = colours[up.points["point"].search_sorted(runs["point"])]
        places = (runs[name].cast(pl.Float64) for name in (x, y))
        axes.scatter(*places, s=8, c=tints, alpha=0.25, linewidths=0)
    first, second = across.statistics(x), up.statistics(y)
    many = first.height > MAX_DOTS
    axes.scatter(first["mean"], second["mean"], 4 if many else 28, colours, rasterized=many)
    if not many:
        axes.hlines(second["mean"], first["low"], first["high"], colors=colours, linewidth=1)
        axes.vlines(first["mean"], second["low"], second["high"], colors=colours, linewidth=1)
    notes = [up.failure_note(unasked=True), *across.notes(x), *up.notes(y)]
    for note in filter(None, dict.fromkeys(notes)):
        warnings.warn(note, stacklevel=3)
    return finish(axes, across.quantity(x), up.quantity(y))


def _norm(scale: Scale) -> Normalize:
    low, high = scale.values[0], scale.values[-1]
    if scale.kind == "symlog":
        return SymLogNorm(scale.values[1], vmin=low, vmax=high)
    return LogNorm(low, high) if scale.kind == "log" else Normalize(low, high)
