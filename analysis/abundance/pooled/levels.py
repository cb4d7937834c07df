"""The abundances of a food web, drawn by trophic level."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ecosweep.analysis.abundance.pooled.part import Part
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.roles import NO_PATH

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_DRAWN = 30
"""A level with fewer species than this gets no colour and no figure of its own."""


def level_name(level: float | None) -> str:
    if level is None:
        return "all species"
    return "species with no path to the resource" if level == NO_PATH else f"level {level:g}"


def plot_levels(whole: Part, levels: list[Part], axes: "Axes") -> "Axes":
    """Each level has its own peak, so no one curve is drawn through them all."""
    low, high, density = whole.density.select("low", "high", "density").to_numpy().T
    bars: dict[str, Any] = {"align": "edge", "edgecolor": "white", "linewidth": 0.5}
    axes.bar(low, density, high - low, color="0.8", **bars)
    x = np.geomspace(max(low[0], whole.truncation), high[-1] * 1.2, 600)
    below = np.zeros(len(low))
    curve = np.zeros(len(x))
    for part in levels:
        own = whole.density.select("low").join(part.density, "low", "left", maintain_order="left")
        height = own["count"].fill_null(0).to_numpy() / (whole.n * np.log(high / low))
        name = level_name(part.level)
        colour = plotting.level_colour(part.level)
        axes.bar(low, height, high - low, below, color=colour, label=name, **bars)
        below += height
        if part.status != "failed":
            curve += part.best.per_unit_log(x) * part.n / whole.n
    axes.semilogx(x, curve, color="black", linewidth=1.3, label="sum of each level's best fit")
    axes.set_ylim(0, 1.3 * density.max())
    return plotting.finish(axes, "abundance N", "density per unit ln N")
