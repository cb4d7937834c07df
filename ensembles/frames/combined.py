"""Several stores read as one, for `ecosweep.concat`."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TypeVar

import polars as pl

from ecosweep.analysis.common.roles import RUN
from ecosweep.errors import unknown
from ecosweep.frames import pooling
from ecosweep.frames.columns import swept_series
from ecosweep.frames.reader import StoreReader
from ecosweep.frames.sweep import Sweep, free_name
from ecosweep.store.manifest import RUNS
from ecosweep.store.serialisation import canonical

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


class CombinedReader:
    """Offers what a `StoreReader` does. Points are numbered on from one store to the next."""

    def __init__(self, stores: Mapping[str, StoreReader], ensembles: Mapping[str, str]) -> None:
        """`ensembles` names the ensemble of each store. The stores of one ensemble are pooled."""
        self.stores = dict(stores)
        self.ensembles = dict(ensembles)
        readers = list(stores.values())
        self.model = ", ".join(dict.fromkeys(reader.model for reader in readers))
        self.tables = list(dict.fromkeys(name for reader in readers for name in reader.tables))
        self.derived = {name: text for reader in readers for name, text in reader.derived.items()}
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
        self._pools: dict[str, dict[str, StoreReader]] = {}
        for name, ensemble in ensembles.items():
            self._pools.setdefault(ensemble, {})[name] = stores[name]
        self.is_pool = list(self._pools) == [""]
        self._shifts: dict[str, int] = {}
        self._repeats: dict[str, pl.DataFrame] = {}
        for pool in self._pools.values():
            if len(pool) > 1:
                pooling.check_poolable(pool)
                # Over all stores, so that related ones stay in step across ensembles.
                self._shifts = self._shifts or pooling.replicate_shifts(stores)
                placed = {name: self.placed(name, store.runs[RUN]) for name, store in pool.items()}
                repeats = pooling.repeated_runs(pool, placed)
                self._repeats |= {str(n): part for (n,), part in repeats.group_by("store")}
        repeated = sum(part.height for part in self._repeats.values())
        self.run_count = sum(reader.run_count for reader in readers) - repeated

    def with_stores(self, stores: Mapping[str, StoreReader]) -> "CombinedReader":
        return CombinedReader(stores, self.ensembles)

    def placed(self, store: str, frame: Frame) -> Frame:
        """Rows of one store, with the numbers that their point and any replicate have here."""
        numbers = self._stored_points.filter(pl.col("point_id") == store)["point"]
        own = pl.int_range(len(numbers), eager=True)
        frame = frame.with_columns(pl.col("point").replace_strict(own, numbers))
        if store in self._shifts and "replicate" in frame.collect_schema():
            return frame.with_columns(pl.col("replicate") + self._shifts[store])
        return frame

    @functools.cached_property
    def _stored_points(self) -> pl.DataFrame:
        """A row for each point of each store, whose name is `point_id`, which no user can take."""
        owners = [name for name, store in self.stores.items() for _ in range(store.points.height)]
        columns = [pl.Series(self._store_column, [self.ensembles[n] for n in owners], pl.String)]
        records = {name: store.records() for name, store in self.stores.items()}
        for name, column in self._names.items():
            values: list[object] = []
            for owner, store in self.stores.items():
                values += records[owner].get(name, [store.fixed.get(name)] * store.points.height)
            columns.append(swept_series(column, values))
        points = pl.DataFrame(columns)
        order = pl.col(self._store_column).cast(pl.Enum(list(self._pools))).to_physical()
        key = pl.struct(order, *map(pl.selectors.by_name, sorted(self._names.values())))
        number = key.rank("dense").cast(pl.Int64) - 1
        if len(self._pools) == len(self.stores):
            number = pl.int_range(pl.len())
        points = points.select(number.alias("point"), pl.all())
        return points.with_columns(point_id=pl.Series(owners, dtype=pl.String))

    @functools.cached_property
    def points(self) -> pl.DataFrame:
        points = self._stored_points.drop("point_id").unique("point", keep="first").sort("point")
        return points.drop(self._store_column) if self.is_pool else points

    @functools.cached_property
    def runs(self) -> pl.DataFrame:
        parts = {name: store.runs.lazy() for name, store in self.stores.items()}
        return self._joined(RUNS, parts).collect()

    @functools.cached_property
    def failures(self) -> pl.DataFrame:
        parts = [self.placed(name, store.failures) for name, store in self.stores.items()]
        failed = pl.concat(parts, how="diagonal_relaxed")
        if self._shifts:  # a run may have failed in one store and finished in another
            failed = failed.unique(RUN, keep="last").join(self.runs[RUN], RUN, "anti").sort(RUN)
        if self.is_pool:
            return failed
        return failed.insert_column(2, self.points[self._store_column].gather(failed["point"]))

    @functools.cached_property
    def sweep(self) -> Sweep:
        sweeps = [reader.sweep for reader in self.stores.values()]
        labels = list(dict.fromkeys(name for sweep in sweeps for name in sweep.labels))
        swept = [self._names[name] for name in self._swept if name not in labels]
        differing = [self._names[name] for name in self._differing]
        streams = pl.concat(map(pooling.streams, self.stores.values()))
        users = self._stored_points.select("point", streams).unique()
        sweep = Sweep(
            points=self.points,
            runs=self.runs,
            failures=self.failures,
            parameters=[*swept, *differing],
            sampled={self._names[n]: scale for s in sweeps for n, scale in s.sampled.items()},
            labels=labels,
            independent=all(s.independent for s in sweeps) and users["stream"].is_unique().all(),
            deterministic=all(sweep.deterministic for sweep in sweeps),
        )
        if self.is_pool:
            return sweep
        varies = pl.all().n_unique().over(self._store_column).max() > 1
        within = self.points.select(varies).row(0, named=True) if self.points.height else {}
        return dataclasses.replace(
            sweep,
            parameters=[*swept, self._store_column, *differing],
            store=self._store_column,
            one_study=len({r.model for r in self.stores.values()}) == 1 and not differing,
            outputs_by_store={self.ensembles[n]: s.columns(RUNS) for n, s in self.stores.items()},
            of_store=[name for name in differing if not within.get(name)],
        )

    def scan(self, table: str) -> pl.LazyFrame:
        if table not in self.tables:
            raise unknown("table", table, self.tables)
        having = {name: store for name, store in self.stores.items() if table in store.tables}
        return self._joined(table, {name: store.scan(table) for name, store in having.items()})

    def _joined(self, table: str, parts: dict[str, pl.LazyFrame]) -> pl.LazyFrame:
        frames = []
        for name, part in parts.items():
            frame = self.placed(name, part.select(*RUN, *self.stores[name].columns(table)))
            if name in self._repeats:
                frame = frame.join(self._repeats[name].lazy(), RUN, "anti", maintain_order="left")
            frames.append(frame)
        rows = pl.concat(frames, how="diagonal_relaxed")
        if self._shifts and table == RUNS:  # sorting a table would need it all in memory
            rows = rows.sort(RUN)
        first = [*RUN, *self.points.columns[1:]]
        rows = rows.join(self.points.lazy(), on="point", how="left", maintain_order="left")
        return rows.select(*first, pl.exclude(first))


Reader = StoreReader | CombinedReader
