"""The commit protocol: chunks first, then the root that counts their rows.

A last, partial chunk is written again with its new rows after the old. Both versions begin with
the rows that the old root counts, so a reader or a crash between the two steps sees no change.
A column whose type changes is written again under other keys, for the same reason.
"""

import json
from collections import defaultdict
from typing import Any

import numpy as np

from ecosweep.store.chunks import encode
from ecosweep.store.columns import Array, Columns, Kinds, joined, length
from ecosweep.store.manifest import ROOT, Group, Manifest, mask_name
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage

_MAX_WAITING_BYTES = 256_000_000
_ARRAY_OVERHEAD_BYTES = 200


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
        self._tails = {
            name: {c: snapshot.chunk(name, c, manifest.chunk_count(name) - 1) for c in group.kinds}
            for name, group in manifest.groups.items()
            if group.rows % manifest.chunk_rows
        }

    def rows(self, group: str) -> int:
        return self.groups[group].rows if group in self.groups else 0

    def append(self, name: str, columns: Columns) -> None:
        """Add rows to a group in `groups`. They count from the next commit."""
        group, rows = self.groups[name], length(columns)
        if not rows:
            return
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
        for name in self._tails:
            self._waiting.setdefault(name, [])

    def write_chunks(self) -> None:
        written = Snapshot(self.storage, self.manifest.model_copy())
        for name, group in self.groups.items():
            old = written.manifest.groups.get(name, Group())
            for column in _retyped(old, group.kinds):
                group.retyped[column] = old.retyped.get(column, 0) + 1
        self.manifest.groups = {name: g.model_copy(deep=True) for name, g in self.groups.items()}
        for name, batches in self._waiting.items():
            self._rewrite_full_chunks(name, written)
            self._write_new_rows(name, batches, written.manifest.rows(name))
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

    def _rewrite_full_chunks(self, name: str, written: Snapshot) -> None:
        """Give the old rows every array that is new: a new type, mask or column of the index."""
        old, new = written.manifest.groups.get(name, Group()), self.groups[name]
        size, retyped = self.manifest.chunk_rows, _retyped(old, new.kinds)
        for column, kind in new.kinds.items():
            values_are_new = column in retyped or column not in old.kinds
            mask_is_new = column in new.missing and column not in old.missing
            for number in range(old.rows // size):
                if values_are_new:
                    chunk = written.chunk(name, column, number) if column in old.kinds else None
                    values = joined([np.zeros(size, int) if chunk is None else chunk], kind)
                    self._write(name, column, number, values.data)
                if mask_is_new:
                    self._write(name, mask_name(column), number, np.zeros(size, bool))

    def _write_new_rows(self, name: str, batches: list[Columns], old_rows: int) -> None:
        group, size = self.groups[name], self.manifest.chunk_rows
        parts = [self._tails[name], *batches] if old_rows % size else batches
        self._tails[name] = {}
        for column, kind in group.kinds.items():
            # Only the index gains columns: a table that is new had no rows in the earlier runs.
            pieces = [p[column] if column in p else np.zeros(length(p), int) for p in parts]
            values = joined(pieces, kind)
            for number, start in enumerate(range(0, len(values), size), old_rows // size):
                chunk = values[start : start + size]
                self._write(name, column, number, chunk.data)
                if column in group.missing:
                    self._write(name, mask_name(column), number, np.ma.getmaskarray(chunk))
            self._tails[name][column] = values[len(values) - len(values) % size :].copy()

    def _write(self, group: str, array: str, number: int, values: Array) -> None:
        data = encode(self.groups[group].kind(array), self.manifest.chunk_rows, values)
        self.storage.write(self.manifest.chunk_key(group, array, number), data)


def _retyped(old: Group, kinds: Kinds) -> set[str]:
    """The columns whose written rows have another type than `kinds` gives."""
    return {name for name, kind in kinds.items() if old.rows and old.kinds.get(name, kind) != kind}
