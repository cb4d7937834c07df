"""Reading a store as it stood at one commit. This needs no lock: committed rows never change."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from ecosweep.errors import InputError, StoreError, command_line
from ecosweep.store.arrays import encoded_rows
from ecosweep.store.columns import Array, Columns
from ecosweep.store.manifest import INDEX, POINTS, ROOT, Manifest, mask_name, parse_manifest
from ecosweep.store.point_columns import ValueColumns, point_keys
from ecosweep.store.serialisation import TABLE_PREFIX
from ecosweep.store.storage import Storage

_BATCH_ROWS = 2**18
_UNCHECKED_CHUNKS = 1024


class DamagedChunk(StoreError):
    def __init__(self, location: str, key: str, problem: str) -> None:
        super().__init__(
            f"{location} is damaged: {key} {problem}. `ecosweep verify {command_line(location)}` "
            "lists the runs that are affected. With --repair it removes them from the store, so "
            "that `ecosweep run` computes them again."
        )
        self.key, self.problem = key, problem


class Snapshot:
    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.manifest = storage, manifest

    @classmethod
    def latest(cls, storage: Storage) -> Self:
        root = storage.read(ROOT)
        if root is not None:
            manifest = parse_manifest(root, storage.location)
            _check_sizes(storage, manifest)
            for name, key in manifest.fixed_files.items():
                manifest.identity.fixed[name] = _read_fixed(storage, name, key)
            return cls(storage, manifest)
        if storage.is_vacant():
            raise InputError(f"There is no store at {storage.location}. Check the path.")
        raise InputError(
            f"{storage.location} holds something other than an ecosweep store. Give the path of "
            "an existing store or, for a new store, a path that is not in use."
        )

    def array_chunk(self, group: str, array: str, number: int, *, encoded: bool = False) -> Any:
        """The committed rows of one chunk, as stored; or its bytes, once they have been checked."""
        from ecosweep.store.chunks import decode, verified

        stored = self.manifest.stored_array(group, array)
        key = self.manifest.chunk_key(group, array, number)
        rows = min(stored.chunk_rows, stored.rows - number * stored.chunk_rows)
        data = self.storage.read(key)
        try:
            if data is None:
                raise ValueError("is missing")
            if encoded:
                verified(data)
                return data
            return decode(stored.kind, stored.chunk_rows, data, rows, stored.cell)
        except ValueError as problem:
            self.confirm_unmoved()
            raise DamagedChunk(self.storage.location, key, str(problem)) from None

    def chunk(self, group: str, column: str, number: int) -> Array:
        """Like `column` and `take`, this gives a masked array if the column has missing values."""
        values: Array = self.array_chunk(group, column, number)
        if column not in self.manifest.groups[group].missing:
            return values
        return np.ma.MaskedArray(values, self.array_chunk(group, mask_name(column), number))

    def column(self, group: str, column: str) -> Array:
        stored = self.manifest.stored_array(group, column)
        values, size = self._empty(group, column, stored.rows), stored.chunk_rows
        for number in range(stored.chunk_count):
            values[number * size : (number + 1) * size] = self.chunk(group, column, number)
        self.confirm_unmoved()
        return values

    def take(self, group: str, columns: Iterable[str], rows: Array) -> Columns:
        """These rows, in this order. Arrays that fill a chunk come encoded, as in a `Stack`."""
        taken = {}
        places_by_size: dict[int, list[tuple[int, Any]]] = {}
        for name in columns:
            stored = self.manifest.stored_array(group, name)
            size = stored.chunk_rows
            if stored.cell and size == 1:
                chunks = [self.array_chunk(group, name, row, encoded=True) for row in rows.tolist()]
                taken[name] = encoded_rows(chunks)
                continue
            if size not in places_by_size:
                places_by_size[size] = grouped(rows // size)
            taken[name] = self._empty(group, name, len(rows))
            for number, places in places_by_size[size]:
                taken[name][places] = self.chunk(group, name, number)[rows[places] - number * size]
        self.confirm_unmoved()
        return taken

    def spans(self, group: str) -> tuple[Array, Array]:
        """The first row and the number of rows that each run has in a group."""
        return self.column(INDEX, f"{group}_start"), self.column(INDEX, f"{group}_count")

    def coordinates(self, group: str) -> Columns:
        layout = self.manifest.groups[group].array
        return {axis: self.chunk(group, axis, 0) for axis in layout.coordinates} if layout else {}

    def points(self) -> ValueColumns:
        """The recorded values of each swept parameter, by the points' rows."""
        columns: ValueColumns = {name: [] for name in self.manifest.identity.swept}
        for number in range(self.manifest.chunk_count(POINTS)):
            points = json.loads(f"[{','.join(self.chunk(POINTS, '_values', number))}]")
            for name, column in columns.items():
                column += [point[name] for point in points]
        self.confirm_unmoved()
        return columns

    def point_rows(self, keys: Array) -> Array:
        """The row of each point that has one of these keys; -1 if it is not stored."""
        if not self.manifest.rows(POINTS):
            return np.full(len(keys), -1)
        stored, wanted = point_keys(self.points()).view("S16"), keys.view("S16")
        order = np.argsort(stored)
        rows = order[np.searchsorted(stored, wanted, sorter=order) % len(stored)]
        return np.where(stored[rows] == wanted, rows, -1)

    def confirm_unmoved(self) -> None:
        """Call after reading: a repair, or a new store at this path, puts other rows in place."""
        generation = self.manifest.generation
        # The root grows with the number of columns, so look first where we write the generation.
        if generation.encode() in (self.storage.read(ROOT, limit=256) or b""):
            return
        if self.latest(self.storage).manifest.generation != generation:
            raise StoreError(
                f"{self.storage.location} was repaired or replaced since it was opened. "
                "Open it again."
            )

    def _empty(self, group: str, column: str, rows: int) -> Array:
        stored = self.manifest.stored_array(group, column)
        values = np.empty((rows, *stored.cell), object if stored.kind == "str" else stored.kind)
        if column in self.manifest.groups[group].missing:
            return np.ma.MaskedArray(values, np.zeros(rows, bool))
        return values


def grouped(numbers: Array) -> list[tuple[int, Any]]:
    """Each distinct number, with what indexes its places."""
    if not len(numbers):
        return []
    is_sorted = bool((numbers[1:] >= numbers[:-1]).all())
    order = np.arange(0) if is_sorted else np.argsort(numbers, kind="stable")
    ordered = numbers if is_sorted else numbers[order]
    edges = [0, *(np.flatnonzero(np.diff(ordered)) + 1).tolist(), len(numbers)]
    spans = (slice(low, high) for low, high in itertools.pairwise(edges))
    return [(int(ordered[span.start]), span if is_sorted else order[span]) for span in spans]


def _check_sizes(storage: Storage, manifest: Manifest) -> None:
    """A root that counts far more rows than there are would fill the memory of any reader."""
    for name, group in manifest.groups.items():
        count = manifest.chunk_count(name)
        if count > _UNCHECKED_CHUNKS and group.kinds:
            array = manifest.chunk_key(name, group.arrays[0], 0)
            folder = "/".join(array.split("/")[: 2 if manifest.staged else 1])
            if len(storage.keys(f"{folder}/")) < count // 2:
                raise StoreError(
                    f"{storage.location} is damaged: it lacks most of the {manifest.rows(name):,} "
                    f"rows of {name}. Restore it from a backup, or run into a new store."
                )


def fixed_value_key(data: bytes) -> str:
    return f"_inputs/{hashlib.sha256(data).hexdigest()[:32]}.json"


def _read_fixed(storage: Storage, name: str, key: str) -> Any:
    data = storage.read(key) or b""
    if fixed_value_key(data) != key:
        raise StoreError(
            f"{storage.location}/{key}, which holds the value of the parameter {name}, is missing "
            "or damaged. Restore that file from a backup, or run into a new store."
        )
    return json.loads(data)


def input_table_key(record: str) -> str:
    digest = "".join(filter(str.isalnum, record.removeprefix(TABLE_PREFIX)))
    return f"_inputs/{digest}.json"


def row_batches(
    starts: Array, counts: Array, max_rows: int | None = None, cells: int = 1
) -> Iterator[Array]:
    """The first `max_rows` row numbers of these spans, in order, in batches that fit in memory."""
    ends, size = np.cumsum(counts), max(1, _BATCH_ROWS // cells)
    total = int(counts.sum()) if max_rows is None else min(max_rows, int(counts.sum()))
    for low in range(0, total, size):
        high = min(total, low + size)
        spans = slice(np.searchsorted(ends, low, "right"), np.searchsorted(ends, high) + 1)
        begins = ends[spans] - counts[spans]
        inside = np.minimum(ends[spans], high) - np.maximum(begins, low)
        yield np.repeat(starts[spans] - begins, inside) + np.arange(low, high)
