"""Reading a store as it stood at one commit. This needs no lock: committed rows never change."""

import json
import shlex
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from ecosweep.errors import InputError, StoreError
from ecosweep.kernels.input_table import InputTable
from ecosweep.store.columns import DTYPES, Array, Columns
from ecosweep.store.manifest import POINTS, ROOT, Manifest, parse_manifest
from ecosweep.store.serialisation import TABLE_PREFIX, Values
from ecosweep.store.storage import Storage


class DamagedChunk(StoreError):
    def __init__(self, location: str, key: str, problem: str) -> None:
        super().__init__(
            f"{location} is damaged: {key} {problem}. `ecosweep verify {shlex.quote(location)}` "
            "names the runs touched; with --repair it forgets them, and `run` computes them again."
        )
        self.key, self.problem = key, problem


class Snapshot:
    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.manifest = storage, manifest

    @classmethod
    def latest(cls, storage: Storage) -> Self:
        root = storage.read(ROOT)
        if root is not None:
            return cls(storage, parse_manifest(root, storage.location))
        if storage.is_vacant():
            raise InputError(f"There is no store at {storage.location}. Check the path.")
        raise InputError(
            f"{storage.location} holds something other than an ecosweep store. Give a store's "
            "path, or for a new store one that is not in use."
        )

    def chunk(self, group: str, column: str, number: int) -> Array:
        from ecosweep.store.chunks import decode

        size, key = self.manifest.chunk_rows, self.manifest.chunk_key(group, column, number)
        rows = min(size, self.manifest.rows(group) - number * size)
        data = self.storage.read(key)
        try:
            if data is None:
                raise ValueError("is missing")
            return decode(self.manifest.groups[group].kinds[column], size, data, rows)
        except ValueError as problem:
            self.confirm_unmoved()
            raise DamagedChunk(self.storage.location, key, str(problem)) from None

    def column(self, group: str, column: str) -> Array:
        kind = self.manifest.groups[group].kinds[column]
        chunks = [self.chunk(group, column, n) for n in range(self.manifest.chunk_count(group))]
        self.confirm_unmoved()
        return np.concatenate([np.empty(0, DTYPES[kind]), *chunks])

    def take(self, group: str, columns: Iterable[str], rows: Array) -> Columns:
        """These rows, in this order, decoding each chunk that they touch once."""
        numbers, offsets = np.divmod(rows, self.manifest.chunk_rows)
        order = np.argsort(numbers, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(rows) else []
        taken = {}
        for name in columns:
            taken[name] = np.empty(len(rows), DTYPES[self.manifest.groups[group].kinds[name]])
            for part in parts:
                taken[name][part] = self.chunk(group, name, numbers[part[0]])[offsets[part]]
        self.confirm_unmoved()
        return taken

    def points(self) -> list[Values]:
        """Each point's recorded swept values, by its row."""
        points: list[Values] = json.loads(f"[{','.join(self.column(POINTS, '_values'))}]")
        return points

    def restored(self, record: Any) -> Any:
        """A recorded value, with an input table in place of its digest."""
        if isinstance(record, str) and record.startswith(TABLE_PREFIX):
            saved = self.storage.read(input_table_key(record))
            if saved is not None:
                return InputTable(**json.loads(saved))
        return record

    def confirm_unmoved(self) -> None:
        """Call after reading: a repair, or a new store at this path, puts other rows in place."""
        now = self.latest(self.storage).manifest
        if now.generation != self.manifest.generation:
            raise StoreError(
                f"{self.storage.location} was repaired or replaced since it was opened. "
                "Open it again."
            )


def input_table_key(record: str) -> str:
    digest = "".join(filter(str.isalnum, record.removeprefix(TABLE_PREFIX)))
    return f"_inputs/{digest}.json"
