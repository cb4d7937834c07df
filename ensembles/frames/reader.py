"""Reading one store as polars frames. `Results` and the report are both built on this."""

import functools
from collections.abc import Iterator
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from ecosweep.errors import unknown
from ecosweep.frames.columns import POLARS_TYPES, frame_of, swept_series
from ecosweep.frames.sweep import Sweep, free_name
from ecosweep.spec.parent import Parent, ancestors
from ecosweep.store.columns import Array, Columns
from ecosweep.store.manifest import FAILURES, POINTS, RUN_KEYS, RUNS, TRACEBACK
from ecosweep.store.point_columns import ValueColumns, point_at, point_numbers, taken
from ecosweep.store.serialisation import Values
from ecosweep.store.snapshot import Snapshot, row_batches
from ecosweep.store.tables import LongTable


class StoreReader:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.manifest = snapshot.manifest
        self.model = self.manifest.identity.model
        self.tables = self.manifest.tables
        self.fixed = self.manifest.identity.fixed
        self.run_count = self.manifest.rows(RUNS)
        self.wanted: Array | None = None
        """If only some runs are read, the number of replicates at each stored point."""
        self.derived: dict[str, str] = {}
        """How each output that is not in the store was made."""

    @functools.cached_property
    def ancestors(self) -> list[Parent]:
        return ancestors(self.snapshot)

    @property
    def stores(self) -> dict[str, "StoreReader"]:
        return {"": self}

    def placed(self, store: str, frame: pl.DataFrame) -> pl.DataFrame:
        """As `CombinedReader.placed`."""
        return frame

    def with_stores(self, stores: dict[str, "StoreReader"]) -> "StoreReader":
        return stores[""]

    @functools.cached_property
    def runs(self) -> pl.DataFrame:
        runs = self._whole(RUNS)
        if self._version_column:
            runs = runs.with_columns(pl.Series(self._version_column, self.manifest.code_versions()))
        return runs.sort("point", "replicate")

    @functools.cached_property
    def _version_column(self) -> str | None:
        taken = [*self.manifest.identity.swept, *self.manifest.groups[RUNS].kinds]
        return free_name("code_version", taken) if self.manifest.mixes_versions else None

    @functools.cached_property
    def failures(self) -> pl.DataFrame:
        keys = ["point", "replicate"]
        failed = self._unlabelled(FAILURES, "error").unique(keys, keep="last")
        if failed.height:
            failed = failed.join(self._unlabelled(RUNS), on=keys, how="anti")
        parts = pl.col("error").str.splitn(TRACEBACK, 2).struct
        return failed.with_columns(error=parts[0], traceback=parts[1]).sort(keys)

    def record(self, point: int) -> Values:
        """One point's swept values, as the store records them."""
        return point_at(self._records, self._rows[point])

    def records(self) -> ValueColumns:
        """Those of every point, in order."""
        return taken(self._records, self._rows.to_numpy())

    def points_at(self, rows: Array) -> pl.DataFrame:
        """`point` and the swept values of these stored rows."""
        return self._labels[rows]

    @functools.cached_property
    def points(self) -> pl.DataFrame:
        """`point` and the swept values, in order of `point`."""
        return self._labels.drop_nulls("point").sort("point")

    @functools.cached_property
    def sweep(self) -> Sweep:
        identity = self.manifest.identity
        sample = identity.model_dump().get("sample") or {}
        labels = ["draw"] if sample else []
        if sample.get("method") == "saltelli":
            labels.append("block")
        ranges = sample.get("ranges", {})
        return Sweep(
            points=self.points,
            runs=self.runs,
            failures=self.failures,
            parameters=[name for name in identity.swept if name not in labels],
            sampled={
                name: span["scale"] if span["to"] > 0 else "linear" for name, span in ranges.items()
            },
            labels=labels,
            independent=not (identity.common_random_numbers or identity.parent),
            code_version=self._version_column,
            deterministic=self.manifest.request.deterministic,
        )

    def columns(self, table: str) -> list[str]:
        """The columns that the model gave one of its tables, or `runs`."""
        return list(self.manifest.table_kinds(table))

    def scan(self, table: str) -> pl.LazyFrame:
        if table not in self.tables:
            raise unknown("table", table, self.tables)
        kinds = self.manifest.table_kinds(table)
        schema = {
            "point": pl.Int64,
            "replicate": pl.Int64,
            **self._labels.drop("point").schema,
            **{name: POLARS_TYPES[kinds[name]] for name in self.columns(table)},
        }
        source = functools.partial(self._batches, table, list(schema))
        return register_io_source(source, schema=schema, is_pure=True)

    @functools.cached_property
    def _records(self) -> ValueColumns:
        return self.snapshot.points()

    @functools.cached_property
    def _rows(self) -> pl.Series:
        """The stored row of each point."""
        return self._labels["point"].arg_sort(nulls_last=True).head(self.points.height)

    @functools.cached_property
    def _labels(self) -> pl.DataFrame:
        """`point` and the swept values, by stored row."""
        numbers = point_numbers(self._records)[: self.manifest.rows(POINTS)]
        swept = (swept_series(name, column) for name, column in self._records.items())
        return pl.DataFrame([pl.Series("point", numbers, pl.Int64), *swept])

    @functools.cached_property
    def run_keys(self) -> pl.DataFrame:
        """Each run's labels, with its stored row as `point_id`, a name that no user can take."""
        return self._whole(RUNS, RUN_KEYS).with_row_index("point_id").sort("point", "replicate")

    def _whole(self, group: str, names: tuple[str, ...] = ()) -> pl.DataFrame:
        wanted = names or self.manifest.groups[group].kinds
        return self._labelled({name: self.snapshot.column(group, name) for name in wanted})

    def _unlabelled(self, group: str, *names: str) -> pl.DataFrame:
        """Without the swept values, whose names may be those of our own columns."""
        columns = {name: self.snapshot.column(group, name) for name in (*RUN_KEYS, *names)}
        point = self._labels["point"].gather(columns.pop("point_id"))
        return frame_of(columns).insert_column(0, point)

    def _labelled(self, columns: Columns) -> pl.DataFrame:
        """Put the point's number and values in place of its stored row."""
        if "point_id" not in columns:
            return frame_of(columns)
        point, *swept = self._labels[columns.pop("point_id")].get_columns()
        replicate = {"replicate": columns.pop("replicate")} if "replicate" in columns else {}
        return pl.DataFrame([point, *frame_of(replicate), *swept, *frame_of(columns)])

    def _batches(
        self,
        table: str,
        all_columns: list[str],
        columns: list[str] | None,
        predicate: pl.Expr | None,
        max_rows: int | None,
        _batch_size: Any,
    ) -> Iterator[pl.DataFrame]:
        columns = all_columns if columns is None else columns
        runs = self.run_keys
        labels = set(self._labels.columns)
        if predicate is not None and max_rows is None:
            for condition in _conjuncts(predicate):
                names = set(condition.meta.root_names())
                if names and names <= set(runs.columns):
                    runs = runs.filter(condition)
        order = runs["point_id"].to_numpy()
        long = LongTable(self.snapshot, table)
        starts, counts = (each[order] for each in long.spans())
        del runs, order
        stored = [name for name in columns if name not in labels]
        if len(stored) < len(columns) or not columns:
            stored.append("point_id")
        for rows in row_batches(starts, counts, max_rows):
            frame = self._labelled(long.take(stored, rows))
            frame = frame if predicate is None else frame.filter(predicate)
            yield frame.select(columns) if columns else frame.drop(frame.columns)


def _conjuncts(condition: pl.Expr) -> list[pl.Expr]:
    """Conditions that must all hold. Those on the labels alone can rule out whole runs."""
    parts = condition.meta.pop()
    if len(parts) == 2 and any(condition.meta.eq(a & b) for a, b in (parts, parts[::-1])):
        return [each for part in parts for each in _conjuncts(part)]
    return [condition]
