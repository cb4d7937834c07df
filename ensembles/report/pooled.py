"""Pooled stores as one store, for the sections that analyse runs."""

import polars as pl

from ecosweep.frames.combined import CombinedReader, Reader
from ecosweep.frames.reader import StoreReader
from ecosweep.frames.sweep import Sweep
from ecosweep.models.description import Description
from ecosweep.report.view import View
from ecosweep.store.serialisation import Values


class _Pool(StoreReader):
    """The first store stands for all in what is said of the model and its tables."""

    def __init__(self, pool: CombinedReader) -> None:
        super().__init__(next(iter(pool.stores.values())).snapshot)
        self.fixed = pool.fixed
        self.points = pool.points
        self._pool = pool

    def record(self, point: int) -> Values:
        for name, store in self._pool.stores.items():
            numbers = self._pool.placed(name, store.points[["point"]])["point"]
            if (own := numbers.index_of(point)) is not None:
                values = store.fixed | store.record(own)
                return {name: values.get(name) for name in self.points.columns[1:]}
        raise IndexError(point)

    def scan(self, table: str) -> pl.LazyFrame:
        return self._pool.scan(table)


def pooled_view(reader: Reader, sweep: Sweep, outputs: list[str]) -> View | None:
    """None unless these are pooled stores that all have the same tables."""
    if not isinstance(reader, CombinedReader) or not reader.is_pool:
        return None
    if any(store.tables != reader.tables for store in reader.stores.values()):
        return None
    view = View(_Pool(reader), sweep, outputs)
    if isinstance(view.model, Description):  # its guidance is for one store's fixed values
        view.model = Description(declared=view.model.declared)
    return view
