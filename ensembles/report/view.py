"""A store as the report's sections see it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pydantic
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecosweep.kernels.contract import Guidance, Model
from ecosweep.kernels.registry import load_model, model_names
from ecosweep.results import Results
from ecosweep.values import Values, label
from ecosweep.words import counted

MOST_SHOWN = 8


def new_axes() -> tuple[Figure, Axes]:
    """A picture of the page's usual size, which is legible on a phone."""
    figure = Figure(figsize=(5.2, 3.6), layout="constrained")
    return figure, figure.add_subplot()


def legend_below(figure: Figure, axes: Axes) -> None:
    """Move a legend out of the plot, unless it is small enough to find an empty corner."""
    handles, labels = axes.get_legend_handles_labels()
    legend = axes.get_legend()
    if legend is None or sum(map(len, labels)) <= 60:
        return
    legend.remove()
    columns = 2 if max(map(len, labels)) <= 28 else 1
    figure.set_figheight(figure.get_figheight() + 0.19 * len(labels) / columns)
    for text in figure.legend(handles, labels, loc="outside lower center", ncols=columns).texts:
        text.set_parse_math(False)


@dataclass(frozen=True)
class Point:
    number: int
    swept: Values
    view: "View"

    @property
    def label(self) -> str:
        """Such as `competition = 0.5`; empty without a sweep."""
        short = {n: float(f"{v:.6g}") if type(v) is float else v for n, v in self.swept.items()}
        return label(short)

    @functools.cached_property
    def params(self) -> Values:
        """Every parameter's value."""
        restored = self.view.snapshot.restored
        return self.view.fixed | {name: restored(value) for name, value in self.swept.items()}

    @functools.cached_property
    def guidance(self) -> Guidance:
        if self.view.kernel is None:
            return Guidance()
        try:
            return self.view.kernel.guidance(self.view.kernel.parameters(**self.params))
        except pydantic.ValidationError:
            return Guidance(caveats=("This ecosweep no longer accepts the stored parameters.",))


class View:
    def __init__(self, results: Results) -> None:
        self.results, self.snapshot = results, results._snapshot
        self.manifest = self.snapshot.manifest
        identity = self.manifest.identity
        self.runs, self.swept = results.runs, identity.swept
        self.fixed = {name: self.snapshot.restored(v) for name, v in identity.fixed.items()}
        builtin = self.manifest.request.builtin and identity.model in model_names()
        self.kernel: Model[Any] | None = load_model(identity.model) if builtin else None
        self.title = identity.model
        self.subtitle = self.manifest.request.summary or counted(self.runs.height, "realisation")
        numbered = zip(results._points["point"], results._point_values, strict=True)
        self.all_points = [
            Point(n, values, self) for n, values in sorted(numbered, key=lambda p: p[0])
        ]
        self.points = [self.all_points[n] for n in self.runs["point"].unique().sort()]
        """Those with a finished run."""

    @property
    def shown_points(self) -> list[Point]:
        """For sections that draw each point apart: a few, spread over the sweep."""
        places = np.linspace(0, len(self.points) - 1, min(MOST_SHOWN, len(self.points)))
        return [self.points[round(place)] for place in places]

    @property
    def scalars(self) -> list[str]:
        """The outputs that have a mean."""
        labels = {"point", "replicate", *self.swept}
        return [n for n, kind in self.runs.schema.items() if n not in labels and kind != pl.String]

    def tables_with(self, *columns: str) -> list[str]:
        """The tables that have rows, and these columns as numbers or booleans."""
        groups = self.manifest.groups
        return [
            name
            for name in self.results.tables
            if groups[name].rows and all(groups[name].kinds.get(c, "str") != "str" for c in columns)
        ]

    def scan(self, table: str, point: Point | None = None) -> pl.LazyFrame:
        frame = self.results.scan(table)
        return frame if point is None else frame.filter(pl.col("point") == point.number)
