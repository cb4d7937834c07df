"""The root `zarr.json`: what the ensemble is, and how many rows of each group are committed."""

import json
import uuid
from typing import Any

import pydantic

from ecosweep.errors import InputError, StoreError
from ecosweep.store.columns import Kinds

FORMAT = 1
ROOT = "zarr.json"
RUNS, POINTS, FAILURES, INDEX = "runs", "points", "failures", "_index"
STAGING = "_repair/"


class Identity(pydantic.BaseModel):
    """What all runs of a store share. A spec that differs in any of it is refused."""

    model: str
    seed: int
    common_random_numbers: bool
    fixed: dict[str, Any]
    swept: list[str]


class Software(pydantic.BaseModel):
    """What computed the runs from row `first_run` of `runs` on."""

    date: str
    first_run: int
    code: str
    versions: dict[str, str]
    platform: str


class Request(pydantic.BaseModel):
    """The rest of the latest spec."""

    reference: str
    summary: str
    builtin: bool
    replicates: int
    until: dict[str, Any] | None
    planned: int = 0
    """The runs that the store will hold when this spec is done, as far as is known."""


class Group(pydantic.BaseModel):
    rows: int = 0
    kinds: Kinds = {}


class Manifest(pydantic.BaseModel):
    format: int = FORMAT
    generation: str = pydantic.Field(default_factory=lambda: uuid.uuid4().hex)
    """Changes whenever committed rows move, which only a repair does."""
    staged: bool = False
    """Whether the chunks are still in `STAGING`, where a repair writes them first."""
    chunk_rows: int = 2**16
    identity: Identity
    request: Request
    history: list[Software] = []
    groups: dict[str, Group] = {}

    @property
    def tables(self) -> list[str]:
        return [name for name in self.groups if name not in (RUNS, POINTS, FAILURES, INDEX)]

    def rows(self, group: str) -> int:
        return self.groups[group].rows if group in self.groups else 0

    def chunk_count(self, group: str) -> int:
        return -(-self.rows(group) // self.chunk_rows)

    def chunk_key(self, group: str, column: str, number: int) -> str:
        return f"{STAGING if self.staged else ''}{group}/{column}/c/{number}"

    def nodes(self) -> dict[str, dict[str, Any]]:
        """The zarr metadata of every group and array, by path."""
        from ecosweep.store.chunks import array_metadata

        nodes: dict[str, dict[str, Any]] = {}
        for name, group in self.groups.items():
            nodes[name] = {"zarr_format": 3, "node_type": "group", "attributes": {}}
            for column, kind in group.kinds.items():
                array = array_metadata(kind, self.chunk_rows, group.rows, f"{name}_row")
                nodes[f"{name}/{column}"] = array
        return nodes

    def root(self) -> dict[str, Any]:
        listing = {"kind": "inline", "must_understand": False, "metadata": self.nodes()}
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"ecosweep": self.model_dump()},
            "consolidated_metadata": listing,
        }


def parse_manifest(data: bytes, where: str) -> Manifest:
    try:
        root = json.loads(data)
        if "ecosweep" not in root.get("attributes", {}):
            raise InputError(f"{where} is a zarr store, but not ecosweep's. Give another path.")
        ours = root["attributes"]["ecosweep"]
        if ours["format"] > FORMAT:
            raise InputError(
                f"{where} has format {ours['format']}, and this ecosweep reads up to {FORMAT}. "
                "Upgrade ecosweep."
            )
        return Manifest.model_validate(ours)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise StoreError(
            f"{where}/{ROOT} is damaged. Restore it from a backup, or run into a new store."
        ) from None
