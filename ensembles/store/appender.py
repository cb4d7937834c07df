"""The commit protocol: chunks first, then the root that counts their rows.

A last, partial chunk is written again with its new rows after the old. Both versions begin with
the rows that the old root counts, so a reader or a crash between the two steps sees no change.
A column whose type or chunks change is written again under other keys, for the same reason.
"""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.store.arrays import Layout
from ecosweep.store.chunks import encode
from ecosweep.store.columns import Array, Columns, Kinds, joined, length, missing_column
from ecosweep.store.manifest import (
    CHUNK_KEYS,
    FAILURES,
    INDEX,
    POINTS,
    ROOT,
    Group,
    Manifest,
    mask_name,
)
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage

_MAX_WAITING_BYTES = 256_000_000
_ARRAY_OVERHEAD_BYTES = 200
_LONG_TEXT_BYTES, _TEXT_CHUNK_BYTES = 128, 2**20
_MAX_REWRITTEN = 4096
"""The chunks that earlier rows may fill when long text first comes."""


class Appender:
    """Holds new rows in memory, and commits them.

    `manifest.groups` describes the chunks that are written. `groups` includes the waiting rows,
    and a subclass changes a column's type by changing it there.
    """

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.manifest = storage, manifest
        self.groups = {name: group.model_copy(deep=True) for name, group in manifest.groups.items()}
        self.waiting_bytes = 0
        self._waiting: dict[str, list[Columns]] = defaultdict(list)
        self._copied: dict[str, Any] = dict.fromkeys(manifest.nodes())
        # Read strictly: writing over a lost chunk would make it look whole.
        snapshot = Snapshot(storage, manifest)
        self._tails: dict[tuple[str, str], Array] = {}
        for name, group in manifest.groups.items():
            for column in group.columns:
                stored = manifest.stored_array(name, column)
                if stored.rows % stored.chunk_rows:
                    self._tails[name, column] = snapshot.chunk(name, column, stored.chunk_count - 1)

    def rows(self, group: str) -> int:
        return self.groups[group].rows if group in self.groups else 0

    def append(self, name: str, columns: Columns) -> None:
        """Add rows to a group in `groups`. They count from the next commit."""
        group, rows = self.groups[name], length(columns)
        if not rows:
            return
        if group.array and group.array.chunk_rows == 1:
            columns = columns.copy()
            for number, data in enumerate(columns.pop(group.array.name), group.rows):
                self.storage.write(self._planned.chunk_key(name, group.array.name, number), data)
        for column, values in columns.items():
            missing = np.count_nonzero(np.ma.getmask(values))
            if missing == rows and (not group.rows or group.missing.get(column) == "all"):
                group.missing[column] = "all"
            elif missing or column in group.missing:
                group.missing[column] = "some"
            text = np.ma.compressed(values) if values.dtype == object else ()
            self.waiting_bytes += values.nbytes + sum(map(len, text))
        group.rows += rows
        self._waiting[name].append(columns)

    def begin_arrays(self, name: str, keys: Kinds, layout: Layout, coordinates: Columns) -> None:
        """Make a group, or replace an empty one, whose rows are arrays."""
        self.groups[name] = Group(kinds=keys, array=layout)
        for axis, values in coordinates.items():
            data = encode(layout.coordinates[axis], len(values), values)
            self.storage.write(self._planned.chunk_key(name, axis, 0), data)

    @property
    def _planned(self) -> Manifest:
        return self.manifest.model_copy(update={"groups": self.groups})

    def can_commit(self) -> bool:
        """False while the last commit is still being sent, and there is room to hold more rows."""
        if not self.storage.is_committing():
            return True
        arrays = sum(
            len(batches) * len(self.groups[n].kinds) for n, batches in self._waiting.items()
        )
        return self.waiting_bytes + _ARRAY_OVERHEAD_BYTES * arrays > _MAX_WAITING_BYTES

    def renew_last_chunks(self) -> None:
        """Have the next commit write each partial chunk again, padded as this release pads it."""
        for name, _ in self._tails:
            self._waiting.setdefault(name, [])

    def write_chunks(self) -> None:
        written = Snapshot(self.storage, self.manifest.model_copy())
        for name, group in self.groups.items():
            old = written.manifest.groups.get(name, Group())
            for column in _retyped(old, group.kinds):
                group.retyped[column] = old.retyped.get(column, 0) + 1
            if name in self._waiting and name not in (POINTS, FAILURES):
                self._shorten_chunks_of_text(name, old)
        self.manifest.groups = {name: g.model_copy(deep=True) for name, g in self.groups.items()}
        for name, batches in self._waiting.items():
            for column in self.groups[name].columns:
                self._write_column(name, column, batches, written)
        self._waiting.clear()
        self.waiting_bytes = 0

    def commit(self, *, wait: bool = True) -> None:
        """Without `wait`, a storage that sends its changes in the background may not have done."""
        self.write_chunks()
        self.storage.publish(self.manifest.root())
        # For readers that open an array by its path and so bypass the root.
        nodes = self.manifest.nodes()
        for path in self._copied.keys() - nodes.keys():
            self.storage.delete(f"{path}/{ROOT}")
        for path, node in nodes.items():
            if self._copied.get(path) != node:
                self.storage.write(f"{path}/{ROOT}", json.dumps(node).encode(), durable=False)
        self._copied = nodes
        if wait:
            self.storage.flush()

    def _shorten_chunks_of_text(self, name: str, old: Group) -> None:
        """A last chunk is written again at each commit, so it must not hold much."""
        group = self.groups[name]
        for column in (column for column, kind in group.kinds.items() if kind == "str"):
            parts = [batch[column] for batch in self._waiting[name]]
            if old.kinds.get(column) == "str" and (name, column) in self._tails:
                parts.append(self._tails[name, column])
            rows = sum(map(len, parts))
            mean = sum(len(text) for part in parts for text in np.ma.compressed(part)) / max(
                rows, 1
            )
            size = group.short_chunks.get(column, self.manifest.chunk_rows)
            shorter = max(1, int(_TEXT_CHUNK_BYTES / max(mean, 1)), old.rows // _MAX_REWRITTEN)
            moves = old.retyped.get(column, 0) + 1 if old.rows else 0
            is_long = mean > _LONG_TEXT_BYTES and mean * min(rows, size) > 4 * _TEXT_CHUNK_BYTES
            if is_long and 4 * shorter <= size and moves < len(CHUNK_KEYS):
                for array in (column, mask_name(column)):
                    group.short_chunks[array] = shorter
                    if moves:
                        group.retyped[array] = moves

    def _write_column(
        self, name: str, column: str, batches: list[Columns], written: Snapshot
    ) -> None:
        old, new = written.manifest.groups.get(name, Group()), self.groups[name]
        stored = self.manifest.stored_array(name, column)
        if stored.cell and stored.chunk_rows == 1:  # `append` has written these
            return

        def absent(rows: int) -> Array:
            """In the index, a table that is new had no rows in the earlier runs."""
            return np.zeros(rows, int) if name == INDEX else missing_column(rows)

        added = [p[column] if column in p else absent(length(p)) for p in batches]
        tail = self._tails.pop((name, column), None)
        number = 0
        steps: Iterator[list[Array]] = iter([added])
        is_moved = old.retyped.get(column) != new.retyped.get(column)
        if old.rows and column not in old.columns:
            steps = iter([[absent(old.rows), *added]])
        elif old.rows and (is_moved or (column in old.missing) != (column in new.missing)):
            count = written.manifest.stored_array(name, column).chunk_count
            chunks = ([written.chunk(name, column, each)] for each in range(count))
            steps = itertools.chain(chunks, steps)
        elif old.rows:
            number = old.rows // stored.chunk_rows
            steps = iter([added if tail is None else [tail, *added]])
        left: list[Array] = []
        for parts in steps:
            if not left and not parts:
                continue
            parts = [*left, *parts]
            values = np.concatenate(parts) if stored.cell else joined(parts, new.kinds[column])
            while len(values) >= stored.chunk_rows:
                self._write(name, column, number, values[: stored.chunk_rows])
                values = values[stored.chunk_rows :]
                number += 1
            left = [values] if len(values) else []
        if left:
            self._write(name, column, number, left[0])
            self._tails[name, column] = left[0].copy()

    def _write(self, name: str, column: str, number: int, values: Array) -> None:
        arrays = {column: np.ma.getdata(values)}
        if column in self.groups[name].missing:
            arrays[mask_name(column)] = np.ma.getmaskarray(values)
        for array, content in arrays.items():
            stored = self.manifest.stored_array(name, array)
            data = encode(stored.kind, stored.chunk_rows, content)
            self.storage.write(self.manifest.chunk_key(name, array, number), data)


def _retyped(old: Group, kinds: Kinds) -> set[str]:
    """The columns whose written rows have another type than `kinds` gives."""
    return {name for name, kind in kinds.items() if old.rows and old.kinds.get(name, kind) != kind}
