"""Drawing one scalar output over a sweep, in the layout that its design calls for."""

import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.incomplete import MAX_FAILED
from ecosweep.analysis.common.plotting import COLOURS, literal
from ecosweep.analysis.fitting import wilson_interval
from ecosweep.analysis.sweeps import means
from ecosweep.errors import InputError
from ecosweep.figures.bins import bins, histogram_edges
from ecosweep.figures.layout import Layout, choose_layout
from ecosweep.figures.regimes import MAX_REGIMES, Regimes
from ecosweep.figures.scales import Scale
from ecosweep.frames.estimates import Estimates
from ecosweep.frames.sweep import Sweep, among

MAX_DOTS = 3000
_MAX_MARKERS = 40
_COLUMNS = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3}
"""By the number of panels. Any other number gets four columns."""
_MAX_DRAWN = 1e100
"""Larger values overflow in matplotlib."""
_PROBABILITY_COLOURS = ListedColormap(colormaps["RdBu"](np.linspace(0.12, 0.88, 101)))

Predictions = Callable[[int], tuple[str, float] | None]
"""A theory's name and value at a point, if it has one."""


def plot_output(sweep: Sweep, output: str, axes: Any, **chosen: str | None) -> Any:
    """`Results.plot`. What a report would say in a caption is given as a warning."""
    if sweep.runs.is_empty() and not isinstance(sweep, Estimates):
        raise InputError("There is no finished run to draw.")
    plot = SweepPlot(choose_layout(sweep, text=sweep.is_text(output), **chosen), output)
    if axes is None:
        from matplotlib import pyplot

        grid = plot.figure(pyplot.figure).axes[: len(plot.panels)]
    else:
        grid = np.ravel(axes).tolist()
        plot.draw(grid)
    notes = [sweep.failure_note(unasked=True), *sweep.notes(output), *plot.layout.notes]
    for note in filter(None, notes):
        warnings.warn(note, stacklevel=3)
    return np.array(grid) if grid[1:] else grid[0]


@dataclass
class _Panel:
    title: str
    points: pl.Series
    along: list[str]


@dataclass
class SweepPlot:
    """One output's figure. After `draw`, `numbers` and `caption` say what it shows."""

    layout: Layout
    output: str
    predictions: Predictions | None = None
    remarks: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sweep = sweep = self.layout.sweep
        self.text = sweep.is_text(self.output)
        self.boolean = sweep.is_boolean(self.output)
        self.found = sweep.statistics(self.output)
        self.differences = "paired" in self.found
        self.quantity = sweep.quantity(self.output)
        self.scales = {name: self.layout.scale(name) for name in self.layout.along}
        self.panels = self._panels()
        self._smoothed: dict[tuple[str, str], pl.DataFrame] = {}
        self._legend: dict[str, Any] = {}
        self._small = False
        if len(sweep.withheld):
            self._say(f"No mean is drawn where over {MAX_FAILED:.0%} of the runs failed.")
        if self.text:
            self.found = self.found.with_columns(pl.when(pl.col("mean") >= 0).then("value"))
            self.regimes = Regimes(self.found)
            if self.layout.kind == "single":
                commonest = self.found.sort("mean", "value", descending=[True, False])
                self.found = commonest.head(MAX_REGIMES)
        else:
            drawable = pl.coalesce("mean", "low").abs() < _MAX_DRAWN
            self.found = self.found.with_columns(
                pl.when(drawable).then(pl.col("mean", "low", "high"))
            )

    @property
    def caption(self) -> str:
        return " ".join([*self.remarks, *self.layout.notes])

    @property
    def numbers(self) -> pl.DataFrame:
        if self._smoothed:
            return pl.concat(self._smoothed.values())
        if self.layout.kind == "pairs":
            points = self._dots(self.sweep.points["point"])
            return self.sweep.only(self.sweep.points.filter(among(points))).summary(self.output)
        return self.sweep.summary(self.output)

    def figure(self, new: Callable[..., Figure] = Figure, *, narrow: bool = False) -> Figure:
        """Draw on a new figure of a fitting size, which is at most two panels wide if `narrow`."""
        count = len(self.panels)
        columns = min(count, 2) if narrow else _COLUMNS.get(count, 4)
        rows = math.ceil(count / columns)
        if count > 1:
            size = (4.8, 0.9 + 1.9 * rows) if narrow else (1.4 + 2.3 * columns, 1.2 + 2.1 * rows)
        elif self.layout.kind == "treatments":
            size = (5.6, max(2.8, 1.2 + 0.42 * self.sweep.points.height))
        else:
            size = (5.6, 4.0)
        figure = new(figsize=size, layout="constrained")
        grid = list(figure.subplots(rows, columns, squeeze=False).flat)
        for unused in grid[count:]:
            unused.remove()
        self.draw(grid[:count], columns)
        return figure

    def draw(self, grid: Sequence[Axes], columns: int | None = None) -> None:
        """`columns` is given when the figure is our own, so that its panels can share labels."""
        if len(grid) != len(self.panels):
            raise InputError(
                f"This plot has {len(self.panels)} panels, but {len(grid)} axes were given. Give "
                "as many axes, or none, or choose fewer panels with x and where."
            )
        self._small = len(grid) > 1
        self._legend = {}
        draw = getattr(self, f"_{self.layout.kind}")
        for axes, panel in zip(grid, self.panels, strict=True):
            draw(axes, panel)
            if self.differences and self.layout.kind in ("lines", "scatter", "treatments"):
                zero = axes.axvline if self.layout.kind == "treatments" else axes.axhline
                zero(0, color="0.6", linewidth=0.8, zorder=0)
            title = textwrap.fill(literal(panel.title, 90), 28 if self._small else 60)
            axes.set_title(title, fontsize="medium" if len(title) < 22 else "small")
            axes.spines[["top", "right"]].set_visible(self.layout.kind == "map")
        if self.layout.kind in ("lines", "scatter") and grid[1:]:
            limits = [end for axes in grid for end in axes.get_ylim()]
            for axes in grid:
                axes.set_ylim(min(limits), max(limits))
        if columns and grid[1:]:
            self._share_labels(grid, columns)
        self._key(grid, own=columns is not None)

    def _panels(self) -> list[_Panel]:
        along = self.layout.along
        kind = self.layout.kind
        choices = [along]
        if self.layout.is_scattered:
            choices = [list(c) for c in itertools.combinations(along, 2 if kind == "pairs" else 1)]
        groups = self.layout.groups(self.layout.panels)
        return [_Panel(title, points, c) for title, points in groups.items() for c in choices]

    def _at(self, points: pl.Series) -> pl.DataFrame:
        return self.found.filter(among(points))

    def _placed(self, points: pl.Series, scale: Scale) -> pl.Series:
        """Those that have a value of the parameter."""
        return points.filter(self.sweep.values(scale.name, points).is_not_null())

    def _say(self, sentence: str) -> None:
        self.remarks[sentence] = None

    def _say_means(self, where: str) -> None:
        kind = "Wilson" if self.boolean else "confidence"
        interval = f", with its 95% {kind} interval" if self.found["low"].count() else ""
        self._say(f"The {self.quantity} {where}{interval}.")

    def _mark_gaps(
        self, axes: Axes, found: pl.DataFrame, at: Floats, colour: str, side: str
    ) -> None:
        """Show why points have no mean. `at` gives their places along the axis `side`."""
        failed = found["point"].is_in(self.sweep.withheld.implode()).to_numpy()
        bounded = (found["mean"].is_null() & found["low"].is_not_null()).to_numpy()
        along_x = side == "x"
        edge = axes.get_xaxis_transform() if along_x else axes.get_yaxis_transform()
        for label, chosen, level, marker, transform in [
            ("runs failed", failed, np.zeros(len(at)), "X", edge),
            ("at least (censored)", bounded, found["low"], "^" if along_x else ">", axes.transData),
        ]:
            if chosen.any():
                places = [at[chosen], np.asarray(level)[chosen]]
                x, y = places if along_x else places[::-1]
                axes.plot(x, y, marker, color=colour, transform=transform, clip_on=False)
                self._legend[label] = Line2D([], [], color="0.3", marker=marker, linestyle="")

    # One point, or a few unrelated ones

    def _single(self, axes: Axes, panel: _Panel) -> None:
        if self.text or self.boolean:
            found = self.found.drop_nulls("mean")
            names = found["value"].to_list() if self.text else [self.output] * found.height
            axes.barh(range(found.height), found["mean"], 0.6, color=COLOURS[0], alpha=0.6)
            axes.hlines(range(found.height), found["low"], found["high"], color="black")
            axes.set_yticks(range(found.height), [literal(name, 30) for name in names])
            axes.set(xlim=(0, 1), xlabel="share of runs", ylim=(max(1, found.height), -1))
            self._say(f"The share of runs, by {self.output}, with 95% Wilson intervals.")
            return
        values = self.sweep.runs[self.output].cast(pl.Float64).to_numpy()
        values = values[np.abs(values) < _MAX_DRAWN]
        axes.hist(values, histogram_edges(values).tolist(), color="0.78", edgecolor="white")
        for mean, low, high in self.found.drop_nulls("mean")["mean", "low", "high"].rows():
            self._legend["mean"] = axes.axvline(mean, color=COLOURS[0])
            if low is not None:
                band = axes.axvspan(low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
                self._legend["95% interval of the mean"] = band
        axes.set(xlabel=literal(self.output), ylabel="runs")
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        self._say(f"The distribution of {self.output} over the runs.")

    def _treatments(self, axes: Axes, panel: _Panel) -> None:
        places = np.arange(len(panel.points), dtype=float)
        if self.text:
            self.regimes.draw_bars(axes, places, self.regimes.shares(panel.points))
            self._say(f"The share of runs with each {self.output}, at each point.")
        else:
            axes.plot(self.found["mean"], places, "o", markersize=6, color=COLOURS[0])
            axes.hlines(places, self.found["low"], self.found["high"], color=COLOURS[0])
            self._mark_gaps(axes, self.found, places, COLOURS[0], "y")
            axes.grid(axis="y", color="0.92")
            axes.set_xlabel(literal(self.quantity))
            if self.boolean:
                axes.set_xlim(-0.03, 1.03)
            self._say_means("at each point")
        labels = (self.sweep.label(self.sweep.at(point, panel.along)) for point in panel.points)
        names = [textwrap.fill(literal(label, 100), 32) for label in labels]
        axes.set_yticks(places, names, fontsize="small")
        axes.set_ylim(len(places) - 0.5, -0.5)

    # A grid

    def _lines(self, axes: Axes, panel: _Panel) -> None:
        scale = self.scales[panel.along[0]]
        scale.apply(axes, small=self._small)
        if self.text:
            points = self._placed(panel.points, scale) if scale.numeric else panel.points
            index = scale.index(self.sweep.values(scale.name, points))
            edges = scale.edges()
            self.regimes.draw_columns(
                axes, edges[index], edges[index + 1], self.regimes.shares(points)
            )
            self._say(f"The share of runs with each {self.output}, against {scale.name}.")
            return
        self._say_means(f"against {scale.name}")
        groups = self.layout.groups(self.layout.colours)
        for number, (name, points) in enumerate(groups.items()):
            found = self._at(points.filter(points.is_in(panel.points.implode())))
            shift = 0 if scale.numeric else 0.5 * ((number + 0.5) / len(groups) - 0.5)
            self._line(axes, scale, found, COLOURS[number], shift).set_label(literal(name, 50))
            self._legend[name] = Line2D([], [], color=COLOURS[number], marker="o", markersize=4)
        self._output_axis(axes, scale, self.quantity)

    def _line(
        self, axes: Axes, scale: Scale, found: pl.DataFrame, colour: str, shift: float
    ) -> Line2D:
        values = self.sweep.values(scale.name, found["point"])
        if scale.numeric and values.has_nulls():
            for mean, low, high in found.filter(values.is_null())["mean", "low", "high"].rows():
                axes.axhline(math.nan if mean is None else mean, color=colour, ls="--")
                if low is not None:
                    axes.axhspan(low, high, color=colour, alpha=0.15, linewidth=0)
            self._say(f"A level line is for runs that have no {scale.name}.")
            found = found.filter(values.is_not_null())
            values = values.drop_nulls()
        found = found.with_columns(x=scale.position(values) + shift).sort("x")
        x, mean, low, high = (found[name].to_numpy() for name in ("x", "mean", "low", "high"))
        joined = scale.numeric and found["x"].is_unique().all()
        if joined and found.height > _MAX_MARKERS:
            (line,) = axes.plot(x, mean, color=colour, linewidth=1.3)
            axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        else:
            (line,) = axes.plot(x, mean, "o-" if joined else "o", color=colour, ms=4, lw=1.3)
            axes.vlines(x, low, high, color=colour, linewidth=1)
        self._mark_gaps(axes, found, x, colour, "x")
        if self.predictions and found.height <= 200:
            theory = [self.predictions(point) for point in found["point"]]
            if name := next((each[0] for each in theory if each), None):
                axes.plot(x, [each[1] if each else math.nan for each in theory], "--", color=colour)
                self._legend[name] = Line2D([], [], color="0.3", linestyle="--")
        return line

    def _output_axis(self, axes: Axes, scale: Scale, label: str) -> None:
        axes.set_ylabel(textwrap.fill(literal(label), 26 if self._small else 44))
        if self.boolean:
            axes.set_ylim(-0.03, 1.03)
        elif scale.kind == "log" and self.layout.kind == "lines" and self._spans(30):
            axes.set_yscale("linear" if self.differences else "log")

    def _spans(self, ratio: float) -> bool:
        values = self.found["mean"].drop_nulls().to_numpy()
        return bool(len(values) and values.min() > 0 and values.max() > ratio * values.min())

    def _map(self, axes: Axes, panel: _Panel) -> None:
        x, y = (self.scales[name] for name in panel.along)
        row, column = (s.index(self.sweep.values(s.name, panel.points)) for s in (y, x))
        cells = np.full((len(y.values), len(x.values)), np.nan)
        cells[row, column], share = self._colour_values(panel.points)
        x.apply(axes, "x", small=self._small)
        y.apply(axes, "y", small=self._small)
        axes.pcolormesh(x.edges(), y.edges(), cells, rasterized=True, **self._colouring())
        what = f"commonest {self.output}" if self.text else self.quantity
        self._say(f"The {what} at each combination of {x.name} and {y.name}.")
        if (mixed := share <= 0.5).any() and cells.size <= MAX_DOTS:
            places = (s.position(s.values)[i[mixed]] for s, i in ((x, column), (y, row)))
            axes.plot(*places, ".", color="white", markersize=3)
            self._say("A white dot marks a point where no value has more than half of the runs.")
        crosses = self.boolean and (cells < 0.5).any() and (cells > 0.5).any()
        if crosses and x.numeric and y.numeric and min(cells.shape) > 1:
            # Interpolated as the axes are drawn, which matters on a logarithmic one.
            even = [scale.forward(scale.position(scale.values)) for scale in (x, y)]
            place = axes.transLimits + axes.transAxes
            axes.contour(*even, cells, [0.5], colors="black", linewidths=1.6, transform=place)
            self._say("The black line is where that probability is ½.")
        axes.set(xlim=x.edges()[[0, -1]], ylim=y.edges()[[0, -1]])
        if np.isnan(cells).any():
            axes.patch.set(hatch="////", edgecolor="0.8")
            self._say("Hatched cells have no value.")

    # Scattered points

    def _dots(self, points: pl.Series) -> pl.Series:
        if len(points) > MAX_DOTS:
            self._say(f"A random {MAX_DOTS:,} of the points are drawn as dots.")
            points = points.sample(MAX_DOTS, seed=0).sort()
        return points

    def _scatter(self, axes: Axes, panel: _Panel) -> None:
        scale = self.scales[panel.along[0]]
        scale.apply(axes, small=self._small)
        if self.text:
            self._binned_shares(axes, scale, self._placed(panel.points, scale))
            return
        groups = self.layout.groups(self.layout.colours)
        for number, (name, points) in enumerate(groups.items()):
            points = self._placed(points, scale)
            self._say(f"Each dot is the {self.quantity} at one point.")
            dots = self._at(self._dots(points))
            colour = COLOURS[number]
            x = scale.position(self.sweep.values(scale.name, dots["point"]))
            faint: dict[str, Any] = {"alpha": min(0.6, 12 / (1 + dots.height) ** 0.55), "mew": 0}
            tint = colour if len(groups) > 1 else "0.35"
            axes.plot(x, dots["mean"], "o", ms=3, color=tint, **faint)
            curve = self._smooth(scale, name, points)
            axes.plot(curve["x"], curve["mean"], color=colour, lw=2, label=literal(name, 50))
            axes.fill_between(
                curve["x"], curve["low"], curve["high"], color=colour, alpha=0.3, lw=0
            )
            self._legend[name] = Line2D([], [], color=colour, linewidth=2)
        self._output_axis(axes, scale, self.quantity)

    def _smooth(self, scale: Scale, group: str, points: pl.Series) -> pl.DataFrame:
        """The mean of the points' means in bins of equal count, where each point counts once."""
        if "block" in self.sweep.labels:  # the other blocks repeat the values of these two
            block = self.sweep.values("block", points)
            points = points.filter(block.is_in(["A", "B"]).fill_null(True))
        found = self._at(points).filter((pl.col("n") > 0) | among(self.sweep.withheld))
        x = scale.position(self.sweep.values(scale.name, found["point"]))
        binned = pl.DataFrame({"bin": bins(x), "x": scale.forward(x), "y": found["mean"]})
        centres = binned.group_by("bin").agg(pl.mean("x")).sort("bin")["x"].to_numpy()
        curve = means(binned, "y", ["bin"]).with_columns(x=scale.inverse(centres))
        if self.boolean:
            low, high = wilson_interval(curve["mean"] * curve["n"], curve["n"])
            curve = curve.with_columns(low=low, high=high)
        withheld = pl.col("n_missing") > MAX_FAILED * (pl.col("n") + pl.col("n_missing"))
        curve = curve.with_columns(pl.when(~withheld).then(pl.col("mean", "low", "high")))
        band = ", and the band is its 95% interval" if self.sweep.independent else ""
        if not band:
            curve = curve.with_columns(low=math.nan, high=math.nan)
        self._say(f"The line is a smoothed mean over all other sampled parameters{band}.")
        names = {"parameter": pl.lit(scale.name), "group": pl.lit(group)}
        self._smoothed[scale.name, group] = curve.select(
            **names, value="x", points="n", mean="mean", low="low", high="high"
        )
        return curve

    def _binned_shares(self, axes: Axes, scale: Scale, points: pl.Series) -> None:
        x = scale.position(self.sweep.values(scale.name, points))
        place = bins(x)
        shares = self.regimes.shares(points)
        members = [place == number for number in np.unique(place)]
        if members:
            edges = np.array([*(x[each].min() for each in members), x.max()])
            mean = np.array([shares[each].mean(axis=0) for each in members])
            self.regimes.draw_columns(axes, edges[:-1], edges[1:], mean)
        self._say(f"The share of runs with each {self.output}, in bins of {scale.name}.")

    def _pairs(self, axes: Axes, panel: _Panel) -> None:
        scales = [self.scales[name] for name in panel.along]
        points = panel.points
        for scale, side in zip(scales, "xy", strict=True):
            scale.apply(axes, side, small=self._small)
            points = self._placed(points, scale)
        what = f"commonest {self.output}" if self.text else self.quantity
        self._say(f"Each dot is one point, coloured by its {what}.")
        points = self._dots(points)
        x, y = (scale.position(self.sweep.values(scale.name, points)) for scale in scales)
        size = np.clip(14_000 / (1 + len(points)), 6, 40) / (3 if self._small else 1)
        colours = self._colour_values(points)[0]
        axes.scatter(x, y, size, colours, linewidths=0, rasterized=True, **self._colouring())

    # Colours and keys

    def _colour_values(self, points: pl.Series) -> tuple[Floats, Floats]:
        """Each point's mean; or the number of its commonest regime, and that regime's share."""
        if not self.text:
            rows = np.searchsorted(self.found["point"], points)
            return self.found["mean"].to_numpy()[rows], np.ones(len(points))
        shares = self.regimes.shares(points)
        seen = np.where(shares.any(axis=1), 1, np.nan)
        return shares.argmax(axis=1) * seen, shares.max(axis=1) * seen

    def _colouring(self) -> dict[str, Any]:
        if self.text:
            return self.regimes.colouring()
        if self.boolean:
            return {"cmap": _PROBABILITY_COLOURS, "norm": Normalize(0, 1)}
        values = self.found["mean"].drop_nulls().to_numpy()
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        if self.differences:
            return {"cmap": "RdBu", "norm": CenteredNorm(0, max(-low, high) or 1)}
        margin = (abs(low) / 10 or 1) if low == high else 0
        norm = LogNorm if self._spans(1000) else Normalize
        return {"cmap": "viridis", "norm": norm(low - margin, high + margin)}

    def _key(self, grid: Sequence[Axes], *, own: bool) -> None:
        figure = grid[0].figure
        title = None
        if self.text and self.layout.kind != "single":
            self._legend = self.regimes.legend()
            title = self.output
        elif self.layout.kind in ("map", "pairs"):
            colours = ScalarMappable(**self._colouring())
            figure.colorbar(colours, ax=list(grid), label=literal(self.quantity), aspect=25)
        self._legend.pop("", None)
        if not self._legend:
            return
        names = [" " + literal(name, 50) for name in self._legend]  # a leading _ would hide it
        style: dict[str, Any] = {"frameon": False, "title": title and literal(title)}
        width = max(map(len, names)) + 7
        if own and (self.text or grid[1:] or len(names) * width > 100):
            fitting = max(1, int(figure.bbox.width / figure.dpi * 13 // width))
            columns = math.ceil(len(names) / math.ceil(len(names) / fitting))
            figure.legend(
                self._legend.values(), names, loc="outside lower center", ncols=columns, **style
            )
        else:
            grid[-1].legend(self._legend.values(), names, **style | {"frameon": self.text})

    def _share_labels(self, grid: Sequence[Axes], columns: int) -> None:
        for number, axes in enumerate(grid):
            if number % columns and not (self.layout.kind == "pairs" and self.layout.along[2:]):
                axes.set_ylabel("")
                axes.tick_params(axis="y", which="both", labelleft=False)
            if self.layout.panels and number + columns < len(grid):
                axes.set_xlabel("")
                axes.tick_params(axis="x", which="both", labelbottom=False)
