"""The root `zarr.json`: what the ensemble is, and how many rows of each group are committed."""

import hashlib
import itertools
import json
import uuid
from typing import Annotated, Any, Literal

import pydantic

from ecosweep.errors import InputError, StoreError
from ecosweep.store.columns import MISSING, Kind

FORMAT = 2
"""The newest format. A store that uses none of the `FEATURES` keeps format 1."""
FEATURES = ("missing", "retyped", "fixed_files")
ROOT = "zarr.json"
RUNS, POINTS, FAILURES, INDEX = "runs", "points", "failures", "_index"
OWN_GROUPS = (POINTS, RUNS, INDEX, FAILURES)
RUN_KEYS = ("point_id", "replicate")
"""The columns that name a run, in `runs`, `failures` and every table of a model."""
STAGING = "_repair/"
# zarr's three ways to name a chunk. A column moves on to the next when its type changes, which
# happens at most twice: from unknown to integer, and from integer to float.
_CHUNK_KEYS = (("c/", "default", "/"), ("c.", "default", "."), ("", "v2", "."))
_MAX_NAME_BYTES = 255
MAX_CHUNK_ROWS, MAX_ROWS = 2**16, 2**40
Name = Annotated[str, pydantic.StringConstraints(pattern=r"^[^./\\\x00][^/\\\x00]*$")]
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
    retyped: dict[str, Annotated[int, pydantic.Field(ge=0, lt=len(_CHUNK_KEYS))]] = {}
    """How often a column's type has changed since its first rows were written."""

    @property
    def outputs(self) -> list[str]:
        """The columns that the model gave, without those that say which run a row is from."""
        return [name for name in self.kinds if name not in RUN_KEYS]

    @property
    def arrays(self) -> list[str]:
        return [*self.kinds, *map(mask_name, self.missing)]

    def kind(self, array: str) -> Kind:
        return self.kinds.get(array, "bool")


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

    @property
    def tables(self) -> list[str]:
        return [name for name in self.groups if name not in OWN_GROUPS]

    @property
    def mixes_versions(self) -> bool:
        codes = {software.code for software in self.history}
        return len(codes) > 1 or any(software.differs for software in self.history[1:])

    def rows(self, group: str) -> int:
        return self.groups[group].rows if group in self.groups else 0

    def chunk_count(self, group: str) -> int:
        return -(-self.rows(group) // self.chunk_rows)

    def chunk_key(self, group: str, array: str, number: int) -> str:
        prefix = _CHUNK_KEYS[self.groups[group].retyped.get(array, 0)][0]
        return f"{STAGING if self.staged else ''}{_path(group, array)}/{prefix}{number}"

    def nodes(self) -> dict[str, dict[str, Any]]:
        """The zarr metadata of every group and array, by path."""
        from ecosweep.store.chunks import array_metadata

        nodes: dict[str, dict[str, Any]] = {}
        for name, group in self.groups.items():
            nodes[_path(name)] = {"zarr_format": 3, "node_type": "group", "attributes": {}}
            for array in group.arrays:
                kind = group.kind(array)
                node = array_metadata(kind, self.chunk_rows, group.rows, f"{name}_row")
                _, encoding, separator = _CHUNK_KEYS[group.retyped.get(array, 0)]
                node["chunk_key_encoding"].update(
                    name=encoding, configuration={"separator": separator}
                )
                if array in group.missing:
                    node["attributes"]["mask"] = _path(mask_name(array))
                    if kind == "int64":  # xarray reads these as NaN
                        node["attributes"]["missing_value"] = MISSING[kind]
                nodes[_path(name, array)] = node
        return nodes

    def root(self) -> dict[str, Any]:
        """The contents of the root `zarr.json`."""
        ours = self.model_dump(exclude={"identity": {"fixed": set(self.fixed_files)}})
        ours["identity"]["fixed"] = {
            name: ours["identity"]["fixed"].get(name) for name in self.identity.fixed
        }
        features = set()
        for fields, name in itertools.product((ours, *ours["groups"].values()), FEATURES):
            if fields.get(name):
                features.add(name)
            else:
                fields.pop(name, None)
        ours |= {"format": FORMAT, "features": sorted(features)} if features else {"format": 1}
        listing = {"kind": "inline", "must_understand": False, "metadata": self.nodes()}
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"ecosweep": ours},
            "consolidated_metadata": listing,
        }


def mask_name(column: str) -> str:
    """No output's name begins with an underscore, so this one is free."""
    return f"_missing_{column}"


def _path(*names: str) -> str:
    """A name that is too long for a file is cut short, and ends with its digest."""
    return "/".join(
        name
        if len(name.encode()) <= _MAX_NAME_BYTES
        else f"{name[:50]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
        for name in names
    )


def _check_layout(manifest: Manifest) -> None:
    """Raise `KeyError` unless every group has the columns through which it is read."""
    index = [f"{table}_{part}" for table in manifest.tables for part in ("start", "count")]
    needed = {name: list(RUN_KEYS) for name in (RUNS, FAILURES, *manifest.tables)}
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
        known = ours["format"] == FORMAT and set(ours.get("features", ["?"])) <= set(FEATURES)
        if ours["format"] > 1 and not known:
            raise InputError(
                f"{where} was written by a newer release of ecosweep, in a form of format "
                f"{ours['format']} that this release cannot read. Upgrade ecosweep."
            )
        manifest = Manifest.model_validate(ours)
        _check_layout(manifest)
        return manifest
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise StoreError(
            f"{where}/{ROOT} is damaged. Restore it from a backup, or run into a new store."
        ) from None
