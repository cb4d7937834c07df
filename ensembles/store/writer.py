"""Adding points, runs and failures to a store, as its only writer."""

import contextlib
import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from ecosweep.store.appender import Appender
from ecosweep.store.arrays import Block, Stack, long_columns
from ecosweep.store.columns import (
    DTYPES,
    Array,
    Columns,
    Kind,
    Kinds,
    OutputError,
    all_missing,
    kinds_of,
    length,
)
from ecosweep.store.manifest import (
    FAILURES,
    INDEX,
    OWN_GROUPS,
    PART,
    POINTS,
    RUNS,
    Group,
    Manifest,
    parts_of,
    table_kinds,
)
from ecosweep.store.point_columns import ValueColumns, json_rows, taken
from ecosweep.store.repair import finish_repair
from ecosweep.store.serialisation import Cells, are_numbers, recorded, text
from ecosweep.store.snapshot import Snapshot, fixed_value_key, input_table_key
from ecosweep.store.storage import Storage

_KEYS: Kinds = {"point_id": "int64", "replicate": "int64"}
_KIND_NAMES = {"bool": "a boolean", "int64": "an integer", "float64": "a float", "str": "text"}
_MAX_FIXED_BYTES = 2**16
_MAX_LARGE_SHAPES, _MAX_SMALL_SHAPES = 32, 8
_ARRAY_NAME = re.compile(r"(?!\.|zarr\.json$)[^/\\\x00-\x1f?\ud800-\udfff]+", re.IGNORECASE)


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
def writing(
    storage: Storage, new: Manifest, replaces: Callable[[Manifest], bool] = lambda stored: False
) -> Iterator["Writer"]:
    """Open a store for writing. It is made from `new` if there is none, or `new` replaces it."""
    try:
        storage.acquire(with_own_groups(new).root())
        manifest = finish_repair(Snapshot.latest(storage))
        if replaces(manifest):
            storage.publish(new.root())
            for folder in (*manifest.groups, "_inputs", "_source"):
                for key in storage.keys(f"{folder}/"):
                    storage.delete(key)
            manifest = Snapshot.latest(storage).manifest
        _move_large_values(storage, manifest)
        try:
            yield Writer(storage, manifest)
        except (Exception, KeyboardInterrupt) as error:
            if type(error) is not KeyboardInterrupt:  # that one means "stop at once"
                storage.flush()
            raise
        storage.flush()
    finally:
        storage.release()


def _move_large_values(storage: Storage, manifest: Manifest) -> None:
    """Keep large fixed values out of the root, which every commit writes again."""
    for name, value in manifest.identity.fixed.items():
        data = b"" if name in manifest.fixed_files else json.dumps(value).encode()
        if len(data) > _MAX_FIXED_BYTES:
            manifest.fixed_files[name] = fixed_value_key(data)
            storage.write(manifest.fixed_files[name], data)


class Writer(Appender):
    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        super().__init__(storage, manifest)
        self._may_gain: set[str] = set()

    def allow_new_outputs(self) -> None:
        """For a model that has changed. They are missing in the earlier runs."""
        self._may_gain = set(self.groups)

    def add_input_tables(self, tables: Iterable[Cells]) -> None:
        for table in tables:
            source = PurePath(table.source)
            name = source.name if source.is_absolute() else table.source
            saved = json.dumps({"source": name, "rows": table.rows})
            self.storage.write(input_table_key(recorded(table)), saved.encode())

    def add_points(self, keys: Array, records: ValueColumns) -> Array:
        """Return each point's row in `points`, adding those that are new."""
        rows = Snapshot(self.storage, self.manifest).point_rows(keys)
        new, size = np.flatnonzero(rows < 0), self.manifest.chunk_rows
        rows[new] = self.rows(POINTS) + np.arange(len(new))
        for start in range(0, len(new), size):
            if start:  # so that the texts of a large design are never all in memory
                self.write_chunks()
            self._append_points(taken(records, new[start : start + size]), records)
        return rows

    def _append_points(self, added: ValueColumns, records: ValueColumns) -> None:
        columns, kinds = {"_values": np.array(json_rows(added), object)}, self.groups[POINTS].kinds
        for name in self.manifest.identity.swept:
            # These columns only repeat `_values` for other readers, so one whose name cannot be
            # a folder's, on a disk that may ignore case, is left out.
            free = _ARRAY_NAME.fullmatch(name) and name.casefold() not in map(str.casefold, kinds)
            if name == "_values" or not (free or name in kinds):
                continue
            if name not in kinds:
                numeric = set(map(type, records[name])) <= {bool, int, float, type(None)}
                kinds[name] = "float64" if numeric else "str"
            columns[name] = _as_kind(added[name], kinds[name])
        self.append(POINTS, columns)

    def add_failure(self, point_id: int, replicate: int, error: str) -> None:
        row = {"point_id": point_id, "replicate": replicate, "error": error}
        kinds = self.groups[FAILURES].kinds
        self.append(FAILURES, {name: np.array([row[name]], DTYPES[kinds[name]]) for name in row})

    def add_runs(self, block: Block) -> None:
        """Add whole runs, or raise `OutputError` and add nothing."""
        earlier = self.rows(RUNS)
        if not earlier:  # a repair may have left empty tables
            self.groups = {name: self.groups[name] for name in OWN_GROUPS}
        tables = [name for name in self.groups if name not in OWN_GROUPS and PART not in name]
        # A missing value that has the name of a table stands for a table with no rows.
        absent = [n for n in tables if n in block.scalars and all_missing(block.scalars[n])]
        late = [n for n in block.tables if self.groups[RUNS].missing.get(n) == "all"]
        scalars = {name: values for name, values in block.scalars.items() if name not in absent}
        if earlier:
            self._check(scalars, block.tables, tables, absent, late)
        for name in late:
            del self.groups[RUNS].kinds[name], self.groups[RUNS].missing[name]
        keys = {"point_id": block.point, "replicate": block.replicate}
        self._extend(RUNS, keys | scalars)
        index = {}
        for name in (*block.tables, *absent):
            none = np.zeros(len(block.point), int)
            part, counts = self._add_table(
                name, block.tables.get(name, {}), keys, block.counts.get(name, none)
            )
            for each in parts_of(self.groups, name):
                own = counts if each == part else none
                index[f"{each}_start"] = self.rows(each) - own.sum() + np.cumsum(own) - own
                index[f"{each}_count"] = own
        if index and earlier and not self.rows(INDEX):
            self._extend(INDEX, dict.fromkeys(index, np.zeros(earlier, int)))
        self._extend(INDEX, index)

    def _add_table(
        self, name: str, table: Columns | Stack, keys: Columns, counts: Array
    ) -> tuple[str, Array]:
        """Returns the group that got the rows, and how many each run has there."""
        if isinstance(table, Stack) and (part := self._group_for(table)):
            self.append(part, keys | {name: table.rows})
            return part, np.ones_like(counts)
        columns, part = long_columns(table), name
        if name in self.groups and self.groups[name].array:
            if not length(columns):
                return name, counts
            part = f"{name}{PART}long"
        if columns or part not in self.groups:
            self._extend(part, {key: np.repeat(v, counts) for key, v in keys.items()} | columns)
        return part, counts

    def _group_for(self, stack: Stack) -> str | None:
        """None if the arrays must join a long table: one begun as such, or of too many shapes."""
        name, parts = stack.layout.name, parts_of(self.groups, stack.layout.name)
        for part in parts:
            if self.groups[part].array == stack.layout and self.rows(part):
                return part
        if self.rows(name) and not self.groups[name].array:
            return None
        free = [part for part in parts if not self.rows(part) and not part.endswith(f"{PART}long")]
        most = _MAX_LARGE_SHAPES if stack.layout.chunk_rows == 1 else _MAX_SMALL_SHAPES
        if not free and len(parts) >= most:
            return None
        part = free[0] if free else f"{name}{PART}{len(parts) + 1}" if parts else name
        self.begin_arrays(part, _KEYS, stack.layout, stack.coordinates)
        return part

    def name_outputs(self, block: Block) -> None:
        """Give a store that has no runs their columns, so that it reads as an empty table."""
        if not self.rows(RUNS):
            self.groups[RUNS] = Group(kinds=_KEYS | kinds_of(block.scalars))

    def _extend(self, name: str, columns: Columns) -> None:
        if not self.rows(name):  # an empty column says nothing sure about its type
            self.groups[name] = Group(kinds=kinds_of(columns))
        if length(columns):
            group, kinds = self.groups[name], self._common_kinds(name, columns)
            if group.rows and name != INDEX:
                group.missing |= dict.fromkeys(kinds.keys() - group.kinds.keys(), "all")
            group.kinds |= kinds
            self._may_gain.discard(name)
            self.append(name, columns)

    def _check(
        self,
        scalars: Columns,
        tables: dict[str, Columns | Stack],
        stored_tables: list[str],
        absent: list[str],
        late: list[str],
    ) -> None:
        stored = [name for name in self.groups[RUNS].outputs if name not in late]
        _check_same_names("scalar outputs", stored, scalars, RUNS in self._may_gain)
        _check_same_names(
            "tables", [*stored_tables, *late], [*tables, *absent], RUNS in self._may_gain
        )
        self._common_kinds(RUNS, scalars)
        for name, table in tables.items():
            sample = _first_row(table) if isinstance(table, Stack) else table
            # An empty table says nothing sure about its columns.
            for part in parts_of(self.groups, name) if length(sample) else ():
                if self.rows(part):
                    _check_same_names(
                        f"columns of {name}",
                        table_kinds(self.groups, name),
                        sample,
                        part in self._may_gain and not self.groups[part].array and sample is table,
                    )
                    self._common_kinds(part, sample)

    def _common_kinds(self, name: str, columns: Columns) -> Kinds:
        """The types that hold both the group's values and these, or `OutputError`."""
        group, kinds = self.groups[name], kinds_of(columns)
        table = name.partition(PART)[0]
        held = group.array.kinds if group.array else group.kinds
        for column, kind in kinds.items():
            typed = group.rows and group.missing.get(column) != "all"
            before = held.get(column) if typed else None
            if all_missing(columns[column]):
                kinds[column] = held.get(column, "float64") if group.rows else "float64"
            elif {before, kind} == {"int64", "float64"}:
                kinds[column] = "float64"
            elif before and before != kind:
                raise OutputError(
                    f"the type of {'' if name == RUNS else f'{table}.'}{column} changed between "
                    f"runs, from {_KIND_NAMES[before]} to {_KIND_NAMES[kind]}; return the "
                    "same type from every run, or None where there is no value"
                )
        return kinds


def _first_row(stack: Stack) -> Columns:
    """As far as its types go."""
    return {name: np.zeros(1, DTYPES[kind]) for name, kind in stack.layout.kinds.items()}


def _check_same_names(what: str, before: Iterable[str], now: Iterable[str], may_gain: bool) -> None:
    if set(before) != set(now) and not (may_gain and set(before) < set(now)):
        raise OutputError(
            f"the {what} changed between runs, from [{', '.join(before)}] to [{', '.join(now)}]; "
            "return the same names from every run, with None where there is no value"
        )


def _as_kind(records: list[Any], kind: Kind) -> Array:
    if kind == "str":
        return np.array([text(record) for record in records], object)
    if not are_numbers(records):
        records = [record if isinstance(record, int | float) else np.nan for record in records]
    return np.array(records, np.float64)
