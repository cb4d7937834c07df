"""A store as the report's sections see it."""

import functools
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import polars as pl
import pydantic

from ecosweep.kernels.contract import Guidance, Model
from ecosweep.kernels.registry import load_model, model_names
from ecosweep.results.formatting import counted
from ecosweep.results.results import Results
from ecosweep.store.serialisation import Values, label

T = TypeVar("T")

MAX_SHOWN = 8
RICHNESS = ("mean_richness", "richness")
"""The scalars that measure it, the better first."""


def spread(items: list[T], most: int) -> list[T]:
    """Up to `most` of them, evenly spaced, with the first and the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(most, len(items)))]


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
        self.results, self.snapshot = results, results._reader.stores[""].snapshot
        self.manifest = self.snapshot.manifest
        identity = self.manifest.identity
        self.runs, self.swept = results.runs, identity.swept
        self.fixed = {name: self.snapshot.restored(v) for name, v in identity.fixed.items()}
        builtin = self.manifest.request.builtin and identity.model in model_names()
        self.kernel: Model[Any] | None = load_model(identity.model) if builtin else None
        self.title = identity.model
        self.subtitle = self.manifest.request.summary or counted(self.runs.height, "realisation")
        records = results._reader.stores[""].records
        self.all_points = [Point(n, values, self) for n, values in enumerate(records)]
        self.points = [self.all_points[n] for n in self.runs["point"].unique().sort()]
        """Those with a finished run."""

    @property
    def shown_points(self) -> list[Point]:
        """For sections that draw each point apart: a few, spread over the sweep."""
        return spread(self.points, MAX_SHOWN)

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

    def final_tables_with(self, *columns: str) -> list[str]:
        """Those with no clock. Rows through time would count the same thing again and again."""
        timed = self.tables_with("time")
        return [name for name in self.tables_with(*columns) if name not in timed]

    def curves(self, frame: pl.DataFrame, along: str) -> list[tuple[str, pl.DataFrame]]:
        """The frame split by the values of the other swept parameters, with their labels."""
        others = [name for name in self.swept if name != along and frame[name].n_unique() > 1]
        parts = frame.sort(*others, along).partition_by(others) if others else [frame.sort(along)]
        return [(label({name: part[name][0] for name in others}), part) for part in parts]

    def scan(self, table: str, point: Point | None = None) -> pl.LazyFrame:
        frame = self.results.scan(table)
        return frame if point is None else frame.filter(pl.col("point") == point.number)
