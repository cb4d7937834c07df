"""A store's contents as polars frames."""

import functools
import os
from collections.abc import Iterator
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from ecosweep.errors import unknown
from ecosweep.results.frames import POLARS_TYPES, frame_of, swept_series
from ecosweep.store.columns import Columns
from ecosweep.store.manifest import FAILURES, INDEX, RUNS
from ecosweep.store.serialisation import Values, point_numbers
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.spans import row_batches
from ecosweep.store.storage import storage_at

_KEYS = ("point_id", "replicate")


def open(store: str | os.PathLike[str]) -> "Results":
    """Open a store for reading. During a run, this gives the realisations committed so far."""
    return Results(Snapshot.latest(storage_at(store)))


class Results:
    """An ensemble, from `run` or `open`.

    Every frame begins with `point`, `replicate` and the swept parameters, and is sorted by the
    first two. Points are numbered in order of their values, so the rows depend on neither the
    workers nor the order in which the store was filled.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._manifest = snapshot.manifest

    def __repr__(self) -> str:
        return (
            f"<Results of {self._manifest.identity.model}: {self._manifest.rows(RUNS):,} runs; "
            f"tables: {', '.join(self.tables) or 'none'}>"
        )

    @property
    def tables(self) -> list[str]:
        """The names that `scan` takes."""
        return self._manifest.tables

    @functools.cached_property
    def runs(self) -> pl.DataFrame:
        """One row a finished realisation, with its scalar outputs."""
        return self._whole(RUNS).sort("point", "replicate")

    @functools.cached_property
    def failures(self) -> pl.DataFrame:
        """`point`, `replicate` and the latest `error` of each run that has only ever failed."""
        keys = ["point", "replicate"]
        failed = self._whole(FAILURES).select(*keys, "error").unique(keys, keep="last")
        if failed.height:
            failed = failed.join(self._whole(RUNS, _KEYS), on=keys, how="anti")
        return failed.sort(keys)

    def scan(self, table: str) -> pl.LazyFrame:
        """One of the model's tables, read chunk by chunk when the frame is collected.

        Only the columns used are read, and a filter on `point`, `replicate` or swept parameters
        alone reads only those runs. `collect(engine="streaming")` keeps memory small.
        """
        if table not in self.tables:
            raise unknown("table", table, self.tables)
        kinds = self._manifest.groups[table].kinds
        schema = {
            "point": pl.Int64,
            "replicate": pl.Int64,
            **self._points.drop("point").schema,
            **{name: POLARS_TYPES[kind] for name, kind in kinds.items() if name not in _KEYS},
        }
        source = functools.partial(self._batches, table, list(schema))
        return register_io_source(source, schema=schema, is_pure=True)

    @functools.cached_property
    def _point_values(self) -> list[Values]:
        return self._snapshot.points()

    @functools.cached_property
    def _points(self) -> pl.DataFrame:
        """`point` and the swept values, by stored row."""
        records = self._point_values
        swept = self._manifest.identity.swept
        return pl.DataFrame(
            [
                pl.Series("point", point_numbers(records), pl.Int64),
                *(swept_series(name, [record[name] for record in records]) for name in swept),
            ]
        )

    def _whole(self, group: str, names: tuple[str, ...] = ()) -> pl.DataFrame:
        wanted = names or self._manifest.groups[group].kinds
        return self._labelled({name: self._snapshot.column(group, name) for name in wanted})

    def _labelled(self, columns: Columns) -> pl.DataFrame:
        """Put the point's number and values in place of its stored row."""
        if "point_id" not in columns:
            return frame_of(columns)
        labels = self._points[columns.pop("point_id")]
        first = [name for name in ("point", "replicate") if name in labels or name in columns]
        frame = labels.hstack(frame_of(columns)) if columns else labels
        return frame.select(*first, pl.exclude(first))

    def _batches(
        self,
        table: str,
        all_columns: list[str],
        columns: list[str] | None,
        predicate: pl.Expr | None,
        most_rows: int | None,
        _batch_size: Any,
    ) -> Iterator[pl.DataFrame]:
        columns = all_columns if columns is None else columns
        runs = self._whole(RUNS, _KEYS).with_row_index("_row").sort("point", "replicate")
        if (
            predicate is not None
            and most_rows is None
            and set(predicate.meta.root_names()) <= set(runs.columns)
        ):
            runs = runs.filter(predicate)
        order = runs["_row"].to_numpy()
        starts, counts = (
            self._snapshot.column(INDEX, f"{table}_{part}")[order] for part in ("start", "count")
        )
        del runs, order
        stored = [name for name in columns if name not in self._points.columns]
        if len(stored) < len(columns) or not columns:
            stored.append("point_id")
        for rows in row_batches(starts, counts, most_rows):
            frame = self._labelled(self._snapshot.take(table, stored, rows))
            frame = frame if predicate is None else frame.filter(predicate)
            yield frame.select(columns) if columns else frame.drop(frame.columns)
