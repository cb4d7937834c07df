"""The root `zarr.json`: what the ensemble is, and how many rows of each group are committed."""

import hashlib
import itertools
import json
import re
import uuid
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pydantic

from ecosweep.errors import InputError, StoreError
from ecosweep.store.arrays import ARRAY_TYPES, Layout
from ecosweep.store.columns import MAX_VALUES, MISSING, Array, Kind, Kinds

FEATURES = {
    "missing": 2,
    "retyped": 2,
    "fixed_files": 2,
    "array": 3,
    "short_chunks": 3,
    "escaped": 3,
}
"""The format that brought each. A store has the earliest format that holds all that it uses."""
ROOT = "zarr.json"
RUNS, POINTS, FAILURES, INDEX = "runs", "points", "failures", "_index"
OWN_GROUPS = (POINTS, RUNS, INDEX, FAILURES)
RUN_KEYS = ("point_id", "replicate")
"""The columns that name a run, in `runs`, `failures` and every table of a model."""
TRACEBACK = "\n\nTraceback (most recent call last):\n"
"""Within the `error` of a failure, this begins the traceback."""
STAGING = "_repair/"
# zarr's three ways to name a chunk. A column moves on to the next when its type changes, which
# happens at most twice: from unknown to integer, and from integer to float. So does a column of
# text when it gets shorter chunks.
CHUNK_KEYS = (("c/", "default", "/"), ("c.", "default", "."), ("", "v2", "."))
_MAX_NAME_BYTES = 255
NOT_ON_WINDOWS = re.compile(
    r'[<>:"|*]|[. ]$|^(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)', re.IGNORECASE
)
"""Finds what keeps a name from being a file's there."""
MAX_CHUNK_ROWS, MAX_ROWS = 2**16, 2**40
PART = "~"
"""Between a table's name and the label of a further group that holds some of its runs."""
_NAME = r"^[^./\\\x00][^/\\\x00]*$"
Name = Annotated[str, pydantic.StringConstraints(pattern=_NAME)]
"""Of a folder. A store may come from anyone, so none can lead out of it."""
InputKey = Annotated[str, pydantic.StringConstraints(pattern=r"^_inputs/\w[\w.-]*$")]


class Identity(pydantic.BaseModel):
    """What all runs of a store share. A spec that differs in any of it is refused."""

    model: str
    seed: int
    common_random_numbers: bool
    fixed: dict[str, Any]
    swept: list[str]
    sample: dict[str, Any] | None = None
    """The method and ranges of a sampled design."""
    parent: str | None = None
    """A digest of the identity and code of the ensemble whose runs these start from."""


class Software(pydantic.BaseModel):
    """What computed the runs from row `first_run` of `runs` on."""

    date: str
    first_run: int = pydantic.Field(ge=0)
    code: Name
    versions: dict[str, str]
    platform: str
    parts: dict[str, str] | None = None
    """A digest of each part of a user's model. The first release did not record these."""
    fingerprint_version: int = 1
    """Of the way in which the `parts` were made."""
    libraries: dict[str, str] = {}
    inputs: dict[str, str] = {}
    """A digest of each other file that the runs were seen to read."""
    processors: list[str] = []
    varying: list[str] = []
    """The outputs that came out differently when a run was repeated."""
    differs: str = ""
    """Why these runs are unlike the earlier ones, if they are although the code is the same."""
    repeatable: bool = False
    """Whether the same software is known to give the same bits."""

    @property
    def version(self) -> str:
        """Equal for entries whose runs are of one version of the model."""
        return f"{self.code} {self.date}" if self.differs else self.code


class Request(pydantic.BaseModel):
    """The rest of the latest spec."""

    reference: str
    summary: str
    builtin: bool
    replicates: int
    until: dict[str, Any] | None
    settings: dict[str, Any] = {}
    """Such as `time_limit`."""
    sample_size: int | None = None
    kept_tables: tuple[str, ...] | None = None
    """The only tables that are stored, or None for all."""
    command: dict[str, Any] | None = None
    passes_seed: bool = False
    """Whether the command has a placeholder that differs between replicates."""
    folders: list[str] = []
    """Where the model's files were, relative to the store. Release 0.2 added their full path."""
    arrays: list[str] = []
    """The parameters that were given as NumPy arrays, which are recorded as lists."""
    design: InputKey | None = None
    """The key of the list of points in the order given."""
    start_from: str | None = None
    """Where the parent was, relative to the store."""
    shard: tuple[int, int] | None = None
    """Which share of the runs this store is for, of how many."""
    planned: int = 0
    """The runs that the store will hold when this spec is done, as far as is known."""

    @property
    def deterministic(self) -> bool:
        return bool(self.settings.get("deterministic"))


class Group(pydantic.BaseModel):
    """A table. Each column is one array, and a second for its mask if it has missing values."""

    rows: int = pydantic.Field(default=0, ge=0, le=MAX_ROWS)
    kinds: dict[Name, Kind] = {}
    missing: dict[Name, Literal["some", "all"]] = {}
    """The columns that have a mask. One that is all missing is float64 until it has a value."""
    retyped: dict[str, Annotated[int, pydantic.Field(ge=0, lt=len(CHUNK_KEYS))]] = {}
    """How often a column's type has changed since its first rows were written."""
    short_chunks: dict[str, Annotated[int, pydantic.Field(ge=1, le=MAX_CHUNK_ROWS)]] = {}
    """The rows in a chunk, for a column of long text and its mask."""
    array: Layout | None = None
    """If each row is one run's array. `kinds` then has only the columns that name the run."""

    @pydantic.model_validator(mode="after")
    def _has_a_sound_layout(self) -> Self:
        if layout := self.array:
            names = [layout.name, *layout.axes, *self.kinds]
            is_safe = all(re.match(_NAME, name) for name in names) and len(set(names)) == len(names)
            is_sized = min(layout.shape, default=0) > 0 and layout.size <= MAX_VALUES
            is_known = (
                layout.dtype in ARRAY_TYPES and layout.coordinates.keys() <= layout.axes.keys()
            )
            if not (is_safe and is_sized and is_known):
                raise ValueError("not the layout of an array")
        return self

    @property
    def cells(self) -> int:
        """Its rows as a long table."""
        return self.rows * self.array.size if self.array else self.rows

    @property
    def columns(self) -> list[str]:
        """All that has a value in each row."""
        return [*self.kinds, self.array.name] if self.array else list(self.kinds)

    @property
    def outputs(self) -> list[str]:
        """The columns that the model gave, without those that say which run a row is from."""
        return [name for name in self.kinds if name not in RUN_KEYS]

    @property
    def arrays(self) -> list[str]:
        coordinates = self.array.coordinates if self.array else ()
        return [*self.columns, *map(mask_name, self.missing), *coordinates]


class StoredArray(NamedTuple):
    kind: str
    chunk_rows: int
    axes: dict[str, int]

    @property
    def rows(self) -> int:
        return next(iter(self.axes.values()))

    @property
    def cell(self) -> tuple[int, ...]:
        return tuple(self.axes.values())[1:]

    @property
    def chunk_count(self) -> int:
        return -(-self.rows // self.chunk_rows)


class Manifest(pydantic.BaseModel):
    format: int = 1
    generation: str = pydantic.Field(default_factory=lambda: uuid.uuid4().hex)
    """Changes whenever committed rows move, which only a repair does."""
    staged: bool = False
    """Whether the chunks are still in `STAGING`, where a repair writes them first."""
    chunk_rows: int = pydantic.Field(default=2**16, ge=1, le=MAX_CHUNK_ROWS)
    identity: Identity
    request: Request
    history: list[Software] = []
    warnings: dict[str, int] = {}
    """How many of the stored runs raised each warning."""
    groups: dict[Name, Group] = {}
    fixed_files: dict[str, InputKey] = {}
    """The key of the file that holds each large fixed value, in place of the root."""
    escaped: bool = True
    """Whether names that Windows forbids have other folders. Older stores used them as they are."""

    @property
    def has_forbidden_name(self) -> bool:
        arrays = (array for group in self.groups.values() for array in group.arrays)
        return any(map(NOT_ON_WINDOWS.search, [*self.groups, *arrays]))

    @property
    def tables(self) -> list[str]:
        return [name for name in self.groups if name not in OWN_GROUPS and PART not in name]

    def parts(self, table: str) -> list[str]:
        return parts_of(self.groups, table)

    def table_kinds(self, table: str) -> Kinds:
        """The columns that the model gave a table, or `runs`, in types that hold all its groups."""
        return table_kinds(self.groups, table)

    def table_rows(self, table: str) -> int:
        return sum(self.groups[name].cells for name in self.parts(table))

    @property
    def mixes_versions(self) -> bool:
        return len({number for number, rows in self._versions() if rows}) > 1

    def _versions(self) -> list[tuple[int, range]]:
        """For each entry of the history, its version of the model, from 1, and its rows."""
        edges = [*(software.first_run for software in self.history), self.rows(RUNS)]
        numbers: dict[str, int] = {}
        found = []
        for software, ends in zip(self.history, itertools.pairwise(edges), strict=True):
            if software.differs or software.code not in numbers:
                numbers[software.code] = max(numbers.values(), default=0) + 1
            found.append((numbers[software.code], range(*ends)))
        return found

    def version_numbers(self) -> list[int]:
        return [number for number, _ in self._versions()]

    def code_versions(self) -> Array:
        """Of each row of `runs`."""
        return np.repeat(self.version_numbers(), [len(rows) for _, rows in self._versions()])

    def stretches(self) -> list[tuple[Software, range]]:
        """Each entry of the history that made runs, with their rows."""
        entries = zip(self.history, self._versions(), strict=True)
        return [(software, rows) for software, (_, rows) in entries if rows]

    def codes(self) -> list[str]:
        """The versions of the model's code that made runs, sorted."""
        return sorted({software.version for software, _ in self.stretches()})

    def rows(self, group: str) -> int:
        return self.groups[group].rows if group in self.groups else 0

    def chunk_count(self, group: str) -> int:
        return -(-self.rows(group) // self.chunk_rows)

    def stored_array(self, name: str, array: str) -> StoredArray:
        group = self.groups[name]
        layout, rows = group.array, {f"{name}_row": group.rows}
        if layout and array == layout.name:
            return StoredArray(layout.dtype, layout.chunk_rows, rows | layout.axes)
        if layout and array in layout.coordinates:
            size = layout.axes[array]
            return StoredArray(layout.coordinates[array], size, {array: size})
        size = group.short_chunks.get(array, self.chunk_rows)
        return StoredArray(group.kinds.get(array, "bool"), size, rows)

    def chunk_key(self, group: str, array: str, number: int) -> str:
        prefix = self._key_encoding(group, array)[0]
        others = ".0" * len(self.stored_array(group, array).cell)
        top = STAGING if self.staged else ""
        return f"{top}{self._path(group, array)}/{prefix}{number}{others}"

    def _path(self, *names: str) -> str:
        return "/".join(_folder_name(name, self.escaped) for name in names)

    def _key_encoding(self, name: str, array: str) -> tuple[str, str, str]:
        group = self.groups[name]
        if group.array and array == group.array.name:  # or each chunk would need folders
            return CHUNK_KEYS[1]
        return CHUNK_KEYS[group.retyped.get(array, 0)]

    def nodes(self) -> dict[str, dict[str, Any]]:
        """The zarr metadata of every group and array, by path."""
        from ecosweep.store.chunks import array_metadata

        nodes: dict[str, dict[str, Any]] = {}
        for name, group in self.groups.items():
            others = self.parts(name)[1:]
            attributes = {"continued_in": others} if others else {}
            nodes[self._path(name)] = {
                "zarr_format": 3,
                "node_type": "group",
                "attributes": attributes,
            }
            for array in group.arrays:
                stored = self.stored_array(name, array)
                node = array_metadata(*stored)
                _, encoding, separator = self._key_encoding(name, array)
                node["chunk_key_encoding"].update(
                    name=encoding, configuration={"separator": separator}
                )
                if array in group.missing:
                    node["attributes"]["mask"] = self._path(mask_name(array))
                    if stored.kind == "int64":  # xarray reads these as NaN
                        node["attributes"]["missing_value"] = MISSING["int64"]
                nodes[self._path(name, array)] = node
        return nodes

    def root(self) -> dict[str, Any]:
        """The contents of the root `zarr.json`."""
        ours = self.model_dump(exclude={"identity": {"fixed": set(self.fixed_files)}})
        ours["identity"]["fixed"] = {
            name: ours["identity"]["fixed"].get(name) for name in self.identity.fixed
        }
        ours["escaped"] = self.escaped and self.has_forbidden_name
        features = set()
        for fields, name in itertools.product((ours, *ours["groups"].values()), FEATURES):
            if fields.get(name):
                features.add(name)
            else:
                fields.pop(name, None)
        ours["format"] = max((FEATURES[name] for name in features), default=1)
        if features:
            ours["features"] = sorted(features)
        listing = {"kind": "inline", "must_understand": False, "metadata": self.nodes()}
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"ecosweep": ours},
            "consolidated_metadata": listing,
        }


def parts_of(groups: dict[str, Group], table: str) -> list[str]:
    """The groups that hold a table. Arrays of other shapes than the first have their own."""
    return [name for name in groups if name.partition(PART)[0] == table]


def table_kinds(groups: dict[str, Group], table: str) -> Kinds:
    parts = [groups[name] for name in parts_of(groups, table)]
    kinds: Kinds = {}
    for group in [part for part in parts if part.rows] or parts[:1]:
        own = group.array.kinds if group.array else {n: group.kinds[n] for n in group.outputs}
        for name, kind in own.items():
            is_wider = kind == "float64" and group.missing.get(name) != "all"
            if name not in kinds or is_wider:
                kinds[name] = kind
    return kinds


def mask_name(column: str) -> str:
    """No output's name begins with an underscore, so this one is free."""
    return f"_missing_{column}"


def _folder_name(name: str, escaped: bool) -> str:
    """A name that cannot be a folder's is cut short, and ends with its digest."""
    if escaped and NOT_ON_WINDOWS.search(name):
        start = re.sub(r"\W", "_", name[:50])
    elif len(name.encode()) > _MAX_NAME_BYTES:
        start = name[:50]
    else:
        return name
    return f"{start}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def _check_layout(manifest: Manifest) -> None:
    """Raise `KeyError` unless every group has the columns through which it is read."""
    parts = [name for name in manifest.groups if name not in OWN_GROUPS]
    index = [f"{name}_{end}" for name in parts for end in ("start", "count")]
    needed = {name: list(RUN_KEYS) for name in (RUNS, FAILURES, *parts)}
    for name, columns in (needed | {POINTS: ["_values"], INDEX: index}).items():
        group = manifest.groups[name]
        if not group.kinds.keys() >= {*columns, *group.missing}:
            raise KeyError(name)


def parse_manifest(data: bytes, where: str) -> Manifest:
    try:
        root = json.loads(data)
        if "ecosweep" not in root.get("attributes", {}):
            raise InputError(f"{where} is a zarr store of another program. Give another path.")
        ours = root["attributes"]["ecosweep"]
        features = set(ours.get("features", ["?"]))
        known = ours["format"] in FEATURES.values() and features <= FEATURES.keys()
        if ours["format"] > 1 and not known:
            raise InputError(
                f"{where} was written by a newer release of ecosweep, in a form of format "
                f"{ours['format']} that this release cannot read. Upgrade ecosweep."
            )
        manifest = Manifest.model_validate(ours)
        manifest.escaped = "escaped" in ours or not manifest.has_forbidden_name
        _check_layout(manifest)
        return manifest
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise StoreError(
            f"{where}/{ROOT} is damaged. Restore it from a backup, or run into a new store."
        ) from None
