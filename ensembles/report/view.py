"""One store as the report's sections see it."""

import functools
from dataclasses import dataclass

import polars as pl
import pydantic

from ecosweep.figures.layout import spread
from ecosweep.frames.reader import StoreReader
from ecosweep.frames.sweep import Sweep, among
from ecosweep.kernels.contract.declaration import Guidance
from ecosweep.kernels.contract.registry import model_names
from ecosweep.models.description import Description
from ecosweep.models.kernel import BuiltinModel
from ecosweep.spec.stored_values import with_table
from ecosweep.store.serialisation import Values, text

MAX_SHOWN = 8


@dataclass(frozen=True)
class Point:
    number: int
    view: "View"

    @property
    def swept(self) -> Values:
        return self.view.reader.record(self.number)

    @property
    def label(self) -> str:
        """Such as `competition = 0.5`; empty without a sweep."""
        return self.view.label(self.swept)

    @property
    def heading(self) -> dict[str, str]:
        """The first cell of its row in a table; none without a sweep."""
        return {"point": self.label} if self.label else {}

    @property
    def varied(self) -> Values:
        """The swept parameters' values as the model took them."""
        return {n: with_table(self.view.snapshot, self.swept[n]) for n in self.view.swept}

    @property
    def params(self) -> Values:
        """Every parameter's value."""
        return self.view.fixed | self.varied

    @functools.cached_property
    def guidance(self) -> Guidance:
        try:
            return self.view.model.guidance(self.params)
        except pydantic.ValidationError:
            return Guidance()


class View:
    def __init__(
        self, reader: StoreReader, sweep: Sweep | None = None, outputs: list[str] | None = None
    ) -> None:
        """`sweep` holds the points to report on, and `outputs` those that the user asked for."""
        self.reader = reader
        self.snapshot = reader.snapshot
        self.manifest = reader.manifest
        self.sweep = sweep or reader.sweep
        self.swept = self.sweep.parameters
        self.runs = self.sweep.runs.filter(~among(self.sweep.withheld))
        """Without the points at which too many runs failed, which no section may analyse."""
        self.outputs = [n for n in outputs or self.sweep.outputs if n in self.runs]
        self.fixed = {name: with_table(self.snapshot, v) for name, v in reader.fixed.items()}
        self.model: BuiltinModel | Description
        if self.manifest.request.builtin and reader.model in model_names():
            self.model = BuiltinModel(reader.model)
        else:
            self.model = Description.read(self.snapshot.storage)
        self.brief = False
        """Whether to leave out the slow fits that would only be folded away."""
        self.numbers = self.runs["point"].unique().sort().to_numpy()
        """Of the points in `runs`."""
        self.is_sample = bool(self.sweep.sampled) and len(self.numbers) > MAX_SHOWN
        self.shown_points = [] if self.is_sample else self.spread_points(MAX_SHOWN)
        """For sections that analyse each point apart. No point of a sample deserves that."""

    def spread_points(self, limit: int) -> list[Point]:
        places = spread(range(len(self.numbers)), limit)
        return [Point(int(self.numbers[place]), self) for place in places]

    @property
    def missing_runs(self) -> int:
        """How many have yet to be computed."""
        tried = self.reader.run_count + self.reader.failures.height
        return max(0, self.manifest.request.planned - tried)

    @property
    def is_sweep(self) -> bool:
        return len(self.numbers) > 1

    @functools.cached_property
    def scalars(self) -> list[str]:
        """The outputs that have a mean."""
        numbers = [name for name in self.outputs if not self.sweep.is_text(name)]
        return [name for name in numbers if not self.sweep.censoring_note(name)]

    def label(self, values: Values) -> str:
        simple = {n: text(v) if isinstance(v, list | dict) else v for n, v in values.items()}
        return self.sweep.label(simple, self._figures)

    @functools.cached_property
    def _figures(self) -> int:
        """Enough significant figures to tell the swept values apart."""
        crossed = [self.sweep.points[n] for n in self.swept if n not in self.sweep.sampled]
        floats = [values.unique() for values in crossed if values.dtype.is_float()]
        enough = (n for n in (4, 8) if all(v.round_sig_figs(n).is_unique().all() for v in floats))
        return next(enough, 17)

    def tables_with(self, *columns: str) -> list[str]:
        """The tables that have rows, and these columns as numbers or booleans."""
        kinds = {name: self.manifest.table_kinds(name) for name in self.reader.tables}
        return [
            name
            for name in self.reader.tables
            if self.manifest.table_rows(name)
            and all(kinds[name].get(c, "str") != "str" for c in columns)
        ]

    def final_tables_with(self, *columns: str) -> list[str]:
        """Those with no clock. Rows through time would count the same thing again and again."""
        timed = self.tables_with("time")
        return [name for name in self.tables_with(*columns) if name not in timed]

    def curves(self, along: str, limit: int) -> tuple[list[tuple[str, pl.DataFrame]], int]:
        """Runs by the other parameters' values, for an even spread of those, and their count."""
        others = [name for name in self.swept if name != along and self.runs[name].n_unique() > 1]
        if not others:
            return [("", self.runs)], 1
        settings = self.runs[others].unique().sort(others)
        chosen = [settings[row] for row in spread(range(settings.height), limit)]
        parts = [self.runs.join(one, others, "semi", nulls_equal=True) for one in chosen]
        labels = [self.label(one.row(0, named=True)) for one in chosen]
        return list(zip(labels, parts, strict=True)), settings.height

    def scan(self, table: str, point: Point) -> pl.LazyFrame:
        """One point's rows, without the parameters, whose names could be mistaken for ours."""
        rows = self.reader.scan(table).filter(pl.col("point") == point.number)
        return rows.select("point", "replicate", *self.reader.columns(table))

    def replicates(self, point: Point) -> pl.Series:
        return self.runs["replicate"].filter(self.runs["point"] == point.number)

    def first_runs(self, point: Point, count: int) -> pl.Expr:
        """True in the rows of a point's first runs. Pooled stores may number them from far on."""
        last: int = self.replicates(point).head(count)[-1]
        return pl.col("replicate") <= last
