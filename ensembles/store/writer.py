"""Adding points, runs and failures to a store, as its only writer."""

import contextlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ecosweep.kernels.input_table import InputTable
from ecosweep.store.appender import Appender
from ecosweep.store.columns import (
    DTYPES,
    Array,
    Block,
    Columns,
    Kind,
    Kinds,
    OutputError,
    kinds_of,
    length,
)
from ecosweep.store.manifest import FAILURES, INDEX, POINTS, RUNS, Group, Manifest
from ecosweep.store.repair import finish_repair
from ecosweep.store.serialisation import Values, canonical, recorded, text
from ecosweep.store.snapshot import Snapshot, input_table_key
from ecosweep.store.storage import Storage

_KEYS: Kinds = {"point_id": "int64", "replicate": "int64"}
_WORDS = {"bool": "a boolean", "int64": "an integer", "float64": "a float", "str": "text"}


def with_own_groups(manifest: Manifest) -> Manifest:
    """A new store's manifest, with the groups that every store has."""
    manifest.groups = {
        POINTS: Group(kinds={"_values": "str"}),
        RUNS: Group(kinds=_KEYS),
        INDEX: Group(),
        FAILURES: Group(kinds=_KEYS | {"error": "str"}),
    }
    return manifest


@contextlib.contextmanager
def writing(storage: Storage, new: Manifest) -> Iterator["Writer"]:
    """Open a store for writing, making it from `new` if there is none."""
    try:
        storage.acquire(with_own_groups(new).root())
        yield Writer(storage, finish_repair(Snapshot.latest(storage)))
    finally:
        storage.release()


class Writer(Appender):
    def add_input_tables(self, sheets: Iterable[InputTable]) -> None:
        for sheet in sheets:
            saved = json.dumps({"source": sheet.source, "rows": sheet.rows})
            self.storage.write(input_table_key(recorded(sheet)), saved.encode())

    def add_points(self, records: list[Values]) -> Array:
        """Return each point's row in `points`, adding those that are new."""
        stored = Snapshot(self.storage, self.manifest).points()
        rows = {canonical(record): row for row, record in enumerate(stored)}
        new = [record for record in records if canonical(record) not in rows]
        rows.update({canonical(record): len(stored) + i for i, record in enumerate(new)})
        columns = {"_values": np.array([json.dumps(record) for record in new], object)}
        kinds = self.manifest.groups[POINTS].kinds
        for name in self.manifest.identity.swept:
            values = [record[name] for record in new]
            numeric = all(isinstance(value, int | float | None) for value in values)
            columns[name] = _as_kind(
                values, kinds.setdefault(name, "float64" if numeric else "str")
            )
        self.append(POINTS, columns)
        return np.array([rows[canonical(record)] for record in records])

    def add_failure(self, point_id: int, replicate: int, error: str) -> None:
        row = {"point_id": point_id, "replicate": replicate, "error": error}
        kinds = self.manifest.groups[FAILURES].kinds
        self.append(FAILURES, {name: np.array([row[name]], DTYPES[kinds[name]]) for name in row})

    def add_runs(self, block: Block) -> None:
        """Add whole runs, or raise `OutputError` and add nothing."""
        if self.rows(RUNS):
            self._check(block)
        else:
            for emptied_by_repair in self.manifest.tables:
                del self.manifest.groups[emptied_by_repair]
        keys = {"point_id": block.point, "replicate": block.replicate}
        self._extend(RUNS, keys | block.scalars)
        index = {}
        for name, table in block.tables.items():
            counts = block.counts[name]
            index[f"{name}_start"] = self.rows(name) + np.cumsum(counts) - counts
            index[f"{name}_count"] = counts
            if table or name not in self.manifest.groups:
                self._extend(name, {k: np.repeat(v, counts) for k, v in keys.items()} | table)
        self._extend(INDEX, index)

    def _extend(self, group: str, columns: Columns) -> None:
        if not self.rows(group):  # an empty column says nothing sure about its type
            self.manifest.groups[group] = Group(kinds=kinds_of(columns))
        self.append(group, columns)

    def _check(self, block: Block) -> None:
        groups = self.manifest.groups
        scalars = [name for name in groups[RUNS].kinds if name not in _KEYS]
        _same_names("scalar outputs", scalars, block.scalars)
        _same_names("tables", self.manifest.tables, block.tables)
        _same_kinds("", groups[RUNS].kinds, block.scalars)
        for name, table in block.tables.items():
            columns = [column for column in groups[name].kinds if column not in _KEYS]
            if columns and table:
                _same_names(f"columns of {name}", columns, table)
            if self.rows(name) and length(table):
                _same_kinds(f"{name}.", groups[name].kinds, table)


def _same_names(what: str, before: Iterable[str], now: Iterable[str]) -> None:
    if set(before) != set(now):
        raise OutputError(
            f"the {what} changed between runs, from [{', '.join(before)}] to [{', '.join(now)}]; "
            "return the same names from every run, with NaN for an absent value"
        )


def _same_kinds(prefix: str, before: Kinds, now: Columns) -> None:
    for name, kind in kinds_of(now).items():
        if kind != before[name]:
            raise OutputError(
                f"the type of {prefix}{name} changed between runs, from {_WORDS[before[name]]} to "
                f"{_WORDS[kind]}; return one type from every run, for example with float(...)"
            )


def _as_kind(records: list[Any], kind: Kind) -> Array:
    if kind == "str":
        return np.array([text(record) for record in records], object)
    return np.array([r if isinstance(r, int | float) else np.nan for r in records], np.float64)
