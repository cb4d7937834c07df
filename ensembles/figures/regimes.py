"""The values of a text output as colours, and their shares of the runs."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.plotting import COLOURS
from ecosweep.frames.sweep import among

MAX_REGIMES = 8
_COLOURS = [COLOURS[i] for i in (0, 4, 2, 3, 1, 5)] + ["#f0e442", "#999999"]
_OTHER = "(all others)"


class Regimes:
    """The commonest values get a colour each, and the rest share one."""

    def __init__(self, found: pl.DataFrame) -> None:
        """`found` has the `mean` share of each `value` at each `point`."""
        self._found = found.drop_nulls("value")
        totals = self._found.group_by("value").agg(pl.sum("mean").round(9))
        names = totals.sort("mean", "value", descending=[True, False])["value"].to_list()
        self.names = sorted(names)
        if len(names) > MAX_REGIMES:
            self.names = [*sorted(names[: MAX_REGIMES - 1]), _OTHER]

    def shares(self, points: pl.Series) -> Floats:
        """A row for each of these points, and a column for each regime."""
        found = self._found.filter(among(points))
        places = {name: place for place, name in enumerate(self.names)}
        column = [places.get(value, len(places) - 1) for value in found["value"]]
        order = np.argsort(points.to_numpy())
        row = order[np.searchsorted(points.to_numpy()[order], found["point"].to_numpy())]
        shares = np.zeros((len(points), max(1, len(places))))
        np.add.at(shares, (row, np.array(column, int)), found["mean"].to_numpy())
        return shares

    def draw_bars(self, axes: Axes, places: Floats, shares: Floats) -> None:
        before = np.cumsum(shares, axis=1) - shares
        for number in range(len(self.names)):
            axes.barh(places, shares[:, number], 0.7, before[:, number], color=_COLOURS[number])
        axes.set(xlim=(0, 1), xlabel="share of runs")

    def draw_columns(self, axes: Axes, left: Floats, right: Floats, shares: Floats) -> None:
        order = np.argsort(left)
        gap = np.full(len(left), np.nan)
        x = np.column_stack([left[order], right[order], gap]).ravel()
        top = np.repeat(np.cumsum(shares[order], axis=1), 3, axis=0)
        for number in reversed(range(len(self.names))):
            style: dict[str, Any] = {"color": _COLOURS[number], "rasterized": True}
            axes.fill_between(x, 0, top[:, number], linewidth=0, antialiased=False, **style)
        axes.set(ylim=(0, 1), ylabel="share of runs")
        axes.margins(x=0)

    def colouring(self) -> dict[str, Any]:
        """For drawing a regime by its number."""
        return {"cmap": ListedColormap(_COLOURS), "norm": Normalize(-0.5, MAX_REGIMES - 0.5)}

    def legend(self) -> dict[str, Patch]:
        return {name: Patch(color=_COLOURS[number]) for number, name in enumerate(self.names)}
