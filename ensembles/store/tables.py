"""A stored output as one long table, however many groups hold it."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from ecosweep.store.arrays import Block, Stack
from ecosweep.store.columns import DTYPES, Array, Columns, joined
from ecosweep.store.manifest import RUN_KEYS, RUNS
from ecosweep.store.snapshot import Snapshot, grouped, row_batches

_BLOCK_CELLS = 2**21


class LongTable:
    """Its rows are numbered through one group after another. Each cell of an array is a row."""

    def __init__(self, snapshot: Snapshot, table: str) -> None:
        self._snapshot, manifest = snapshot, snapshot.manifest
        self.parts = manifest.parts(table)
        self.kinds = manifest.table_kinds(table)
        self._offsets = np.cumsum([0, *(manifest.groups[name].cells for name in self.parts)])
        self._chunk = functools.lru_cache(1)(snapshot.chunk)
        self._coordinates = functools.cache(snapshot.coordinates)

    def spans(self) -> tuple[Array, Array]:
        """The first row and the number of rows of each run, in the order of `runs`."""
        starts, counts = np.zeros((2, self._snapshot.manifest.rows(RUNS)), np.int64)
        for name, offset in zip(self.parts, self._offsets, strict=False):
            layout = self._snapshot.manifest.groups[name].array
            size = layout.size if layout else 1
            start, count = self._snapshot.spans(name)
            starts = np.where(count > 0, offset + start * size, starts)
            counts += count * size
        return starts, counts

    def take(self, columns: Iterable[str], rows: Array) -> Columns:
        """`columns` may include `point_id` and `replicate`."""
        columns = list(columns)
        if len(self.parts) == 1:
            return self._take(self.parts[0], columns, rows)
        owners = np.searchsorted(self._offsets, rows, "right") - 1
        pieces = [
            self._take(self.parts[part], columns, rows[owners == part] - self._offsets[part])
            for part in np.unique(owners)
        ]
        order = np.argsort(np.argsort(owners, kind="stable"))
        taken = {}
        for name in columns:
            kind = self.kinds.get(name, "int64")
            values = joined([np.empty(0, DTYPES[kind]), *(piece[name] for piece in pieces)], kind)
            taken[name] = values[order] if np.ma.is_masked(values) else values.data[order]
        return taken

    def _take(self, part: str, columns: list[str], rows: Array) -> Columns:
        layout = self._snapshot.manifest.groups[part].array
        if layout is None:
            return self._snapshot.take(part, columns, rows)
        taken = layout.axis_columns(self._coordinates(part), rows, columns)
        if keys := [name for name in columns if name in RUN_KEYS]:
            taken |= self._snapshot.take(part, keys, rows // layout.size)
        if layout.name in columns:
            values = np.empty(len(rows), DTYPES[layout.kinds[layout.name]])
            numbers, cells = np.divmod(rows, layout.size * layout.chunk_rows)
            for number, places in grouped(numbers):
                values[places] = self._chunk(part, layout.name, number).reshape(-1)[cells[places]]
            self._snapshot.confirm_unmoved()
            taken[layout.name] = values
        return {name: taken[name] for name in columns}


def blocks_of(snapshot: Snapshot, runs: Array, *, with_tables: bool = True) -> Iterator[Block]:
    """These rows of `runs`, in blocks that fit in memory. Large arrays stay encoded."""
    manifest = snapshot.manifest
    tables = manifest.tables if with_tables else []
    spans = {name: snapshot.spans(name) for table in tables for name in manifest.parts(table)}
    sizes = np.full(len(runs), len(manifest.groups[RUNS].kinds))
    for table in tables:
        sizes += LongTable(snapshot, table).spans()[1][runs]
    # Runs share a block only if the same groups hold their outputs.
    holders = [np.cumsum(sizes) // _BLOCK_CELLS, *(count[runs] > 0 for _, count in spans.values())]
    kinds = np.unique(np.column_stack(holders), axis=0, return_inverse=True)[1]
    for _, places in grouped(kinds.reshape(-1)):
        yield _block(snapshot, runs[places], spans)


def _block(snapshot: Snapshot, runs: Array, spans: dict[str, tuple[Array, Array]]) -> Block:
    manifest = snapshot.manifest
    scalars = snapshot.take(RUNS, manifest.groups[RUNS].kinds, runs)
    block = Block(scalars.pop("point_id"), scalars.pop("replicate"), scalars, {}, {})
    for table in filter(spans.__contains__, manifest.tables):
        part = next((n for n in manifest.parts(table) if spans[n][1][runs[0]]), table)
        starts, counts = (each[runs] for each in spans[part])
        rows = np.concatenate([np.empty(0, np.int64), *row_batches(starts, counts)])
        layout = manifest.groups[part].array
        if layout and len(rows):
            arrays = snapshot.take(part, [layout.name], rows)[layout.name]
            block.tables[table] = Stack(layout, snapshot.coordinates(part), arrays)
            block.counts[table] = counts * layout.size
        else:
            block.tables[table] = snapshot.take(part, manifest.groups[part].outputs, rows)
            block.counts[table] = counts
    return block
