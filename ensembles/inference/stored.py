"""A store's runs, one at a time and in bounded memory."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ecosweep.spec.validation import Spec
from ecosweep.store.columns import Array, Columns
from ecosweep.store.manifest import FAILURES, POINTS, RUNS, TRACEBACK
from ecosweep.store.snapshot import Snapshot, row_batches
from ecosweep.store.tables import LongTable

Layout = dict[str, dict[str, str]]
"""The type of each column of each table. The scalars are the table `runs`."""

_BLOCK_ROWS = 2**19


def layout_of(snapshot: Snapshot) -> Layout:
    manifest = snapshot.manifest
    return {table: dict(manifest.table_kinds(table)) for table in (RUNS, *manifest.tables)}


def floats(column: Array) -> Array:
    """With NaN where a value is missing."""
    return np.asarray(np.ma.filled(column.astype(float), np.nan))


class StoredRuns:
    """The runs of one spec. A store may hold others, which are left out."""

    def __init__(self, spec: Spec, snapshot: Snapshot) -> None:
        self.spec = spec
        self.snapshot = snapshot
        self._positions = np.full(snapshot.manifest.rows(POINTS), -1)
        self._positions[snapshot.point_rows(spec.points.keys)] = np.arange(len(spec.points))
        self._rows, self._points, self.replicates = self._ours(RUNS)

    def __len__(self) -> int:
        return len(self._rows)

    def swept(self, name: str) -> Array:
        """Each run's value of a swept parameter, or its `draw`."""
        return np.asarray(np.array(self.spec.points.values[name])[self._points])

    def scalar(self, name: str) -> Array:
        return np.asanyarray(self.snapshot.column(RUNS, name)[self._rows])

    def table(self, table: str, columns: Sequence[str]) -> Iterator[Columns]:
        """Each run's rows of a table, in turn."""
        long = LongTable(self.snapshot, table)
        starts, counts = (each[self._rows] for each in long.spans())
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BLOCK_ROWS)) + 1
        for begins, sizes in zip(np.split(starts, cuts), np.split(counts, cuts), strict=True):
            rows = np.concatenate([np.empty(0, np.int64), *row_batches(begins, sizes)])
            block: Mapping[str, Any] = long.take(columns, rows)
            for end, size in zip(np.cumsum(sizes).tolist(), sizes.tolist(), strict=True):
                yield {name: values[end - size : end] for name, values in block.items()}

    def holds_counts(self, table: str, column: str) -> bool:
        """Whether all values are whole. R and many programs store whole numbers as floats."""
        if self.snapshot.manifest.table_kinds(table)[column] != "float64":
            return True
        values = (floats(run[column]) for run in self.table(table, [column]))
        return not any(np.any(each > np.floor(each)) for each in values)

    @cached_property
    def errors(self) -> list[str]:
        """The latest error of each run that has never succeeded."""
        rows, points, replicates = self._ours(FAILURES)
        if not len(rows):
            return []
        texts = self.snapshot.column(FAILURES, "error")[rows].tolist()
        texts = [text.partition(TRACEBACK)[0] for text in texts]
        latest = dict(
            zip(zip(points.tolist(), replicates.tolist(), strict=True), texts, strict=True)
        )
        done = set(zip(self._points.tolist(), self.replicates.tolist(), strict=True))
        return [text for run, text in sorted(latest.items()) if run not in done]

    def _ours(self, group: str) -> tuple[Array, Array, Array]:
        """The rows that belong to the spec, with their points and replicates."""
        points = self._positions[self.snapshot.column(group, "point_id")]
        replicates = self.snapshot.column(group, "replicate")
        rows = np.flatnonzero((points >= 0) & (replicates < self.spec.replicates))
        return rows, points[rows], replicates[rows]
