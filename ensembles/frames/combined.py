"""Several stores read as one, for `ecosweep.concat`."""

import functools
import itertools
from collections.abc import Mapping

import polars as pl

from ecosweep.errors import unknown
from ecosweep.frames.columns import swept_series
from ecosweep.frames.reader import StoreReader
from ecosweep.frames.sweep import Sweep, free_name
from ecosweep.store.manifest import RUNS
from ecosweep.store.serialisation import Values, canonical


class CombinedReader:
    """Offers what a `StoreReader` does. Points are numbered on from one store to the next."""

    def __init__(self, stores: Mapping[str, StoreReader]) -> None:
        self.stores = dict(stores)
        readers = list(stores.values())
        self.model = ", ".join(dict.fromkeys(reader.model for reader in readers))
        self.tables = list(dict.fromkeys(name for reader in readers for name in reader.tables))
        self.run_count = sum(reader.run_count for reader in readers)
        self.fixed = {
            name: value
            for name, value in readers[0].fixed.items()
            if all(
                name in r.fixed and canonical(r.fixed[name]) == canonical(value) for r in readers
            )
        }
        self._swept = list(dict.fromkeys(n for r in readers for n in r.manifest.identity.swept))
        fixed = dict.fromkeys(name for reader in readers for name in reader.fixed)
        self._differing = [n for n in fixed if n not in self.fixed and n not in self._swept]
        outputs = {c for r in readers for table in [RUNS, *r.tables] for c in r.columns(table)}
        outputs |= {"point", "replicate"}
        taken = {*outputs, *self._swept, *fixed}
        # One model's parameter may be another's output, as `area` is among the built-in models.
        self._names = {
            name: free_name(f"{name}_parameter", taken) if name in outputs else name
            for name in [*self._swept, *self._differing]
        }
        self._store_column = free_name("store", taken)
        counts = (reader.points.height for reader in readers)
        self._offsets = list(zip(readers, itertools.accumulate(counts, initial=0), strict=False))

    @functools.cached_property
    def points(self) -> pl.DataFrame:
        rows: list[tuple[str, Values, Values]] = [
            (name, reader.fixed, record)
            for name, reader in self.stores.items()
            for record in map(reader.record, range(reader.points.height))
        ]
        columns = [pl.Series(self._store_column, [name for name, _, _ in rows], pl.String)]
        for name, column in self._names.items():
            values = [record.get(name, fixed.get(name)) for _, fixed, record in rows]
            columns.append(swept_series(column, values))
        return pl.DataFrame([pl.Series("point", range(len(rows)), pl.Int64), *columns])

    @functools.cached_property
    def runs(self) -> pl.DataFrame:
        parts = [(reader, reader.runs.lazy(), offset) for reader, offset in self._offsets]
        return self._joined(RUNS, parts).collect()

    @functools.cached_property
    def failures(self) -> pl.DataFrame:
        failed = pl.concat(
            reader.failures.with_columns(pl.col("point") + offset)
            for reader, offset in self._offsets
        )
        return failed.insert_column(2, self.points[self._store_column].gather(failed["point"]))

    @functools.cached_property
    def sweep(self) -> Sweep:
        sweeps = [reader.sweep for reader in self.stores.values()]
        labels = list(dict.fromkeys(name for sweep in sweeps for name in sweep.labels))
        swept = [self._names[name] for name in self._swept if name not in labels]
        one_study = len({r.model for r in self.stores.values()}) == 1 and not self._differing
        return Sweep(
            points=self.points,
            runs=self.runs,
            failures=self.failures,
            parameters=[*swept, self._store_column, *(self._names[n] for n in self._differing)],
            sampled={self._names[n]: scale for s in sweeps for n, scale in s.sampled.items()},
            labels=labels,
            independent=all(sweep.independent for sweep in sweeps),
            deterministic=all(sweep.deterministic for sweep in sweeps),
            store=self._store_column,
            one_study=one_study,
            outputs_by_store={name: store.columns(RUNS) for name, store in self.stores.items()},
            of_store=[self._names[name] for name in self._differing],
        )

    def scan(self, table: str) -> pl.LazyFrame:
        if table not in self.tables:
            raise unknown("table", table, self.tables)
        parts = [(r, r.scan(table), offset) for r, offset in self._offsets if table in r.tables]
        return self._joined(table, parts)

    def _joined(
        self, table: str, parts: list[tuple[StoreReader, pl.LazyFrame, int]]
    ) -> pl.LazyFrame:
        frames = [
            frame.select(pl.col("point") + offset, "replicate", *reader.columns(table))
            for reader, frame, offset in parts
        ]
        rows = pl.concat(frames, how="diagonal_relaxed")
        first = ["point", "replicate", *self.points.columns[1:]]
        rows = rows.join(self.points.lazy(), on="point", how="left", maintain_order="left")
        return rows.select(*first, pl.exclude(first))


Reader = StoreReader | CombinedReader
