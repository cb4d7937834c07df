"""The commit protocol: chunks first, then the root that counts their rows.

A last, partial chunk is written again with its new rows after the old. Both versions begin with
the rows that the old root counts, so a reader or a crash between the two steps sees no change.
"""

import json
from collections import defaultdict

import numpy as np

from ecosweep.store.chunks import encode
from ecosweep.store.columns import DTYPES, Columns, length
from ecosweep.store.manifest import ROOT, Group, Manifest
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage


class Appender:
    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.manifest = storage, manifest
        self.waiting_bytes = 0
        self._waiting: dict[str, list[Columns]] = defaultdict(list)
        self._waiting_rows: dict[str, int] = defaultdict(int)
        self._copied: dict[str, object] = {}
        # Read strictly: writing over a lost chunk would make it look whole.
        snapshot = Snapshot(storage, manifest)
        self._tails = {
            name: {c: snapshot.chunk(name, c, manifest.chunk_count(name) - 1) for c in group.kinds}
            for name, group in manifest.groups.items()
            if group.rows % manifest.chunk_rows
        }

    def rows(self, group: str) -> int:
        return self.manifest.rows(group) + self._waiting_rows[group]

    def append(self, group: str, columns: Columns) -> None:
        """Add rows to a group that the manifest declares. They count from the next commit."""
        if length(columns):
            self._waiting[group].append(columns)
            self._waiting_rows[group] += length(columns)
            self.waiting_bytes += sum(values.nbytes for values in columns.values())

    def write_chunks(self) -> None:
        for name, batches in self._waiting.items():
            self._write_group(name, self.manifest.groups[name], batches)
        self._waiting.clear()
        self._waiting_rows.clear()
        self.waiting_bytes = 0

    def commit(self) -> None:
        self.write_chunks()
        self.storage.publish(self.manifest.root())
        # For readers that open an array by its path and so bypass the root.
        for path, node in self.manifest.nodes().items():
            if self._copied.get(path) != node:
                self.storage.write(f"{path}/{ROOT}", json.dumps(node).encode(), durable=False)
                self._copied[path] = node

    def _write_group(self, name: str, group: Group, batches: list[Columns]) -> None:
        size = self.manifest.chunk_rows
        parts = [self._tails[name], *batches] if name in self._tails else batches
        tail = {}
        for column, kind in group.kinds.items():
            values = np.concatenate([part[column] for part in parts], dtype=DTYPES[kind])
            for number, start in enumerate(range(0, len(values), size), group.rows // size):
                key = self.manifest.chunk_key(name, column, number)
                self.storage.write(key, encode(kind, size, values[start : start + size]))
            tail[column] = values[len(values) - len(values) % size :].copy()
        self._tails[name] = tail
        group.rows += sum(map(length, batches))
