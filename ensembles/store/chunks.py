"""One chunk of one column, to and from zarr's bytes."""

import functools
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from ecosweep.store.columns import DTYPES, Array, Kind

# The unused end of a chunk holds these, not zeros. A chunk older than the root, as in a copy taken
# during a run, has a good checksum; these show that it lacks rows that the root counts.
_UNWRITTEN: dict[Kind, Array] = {
    "bool": np.array([0xEC], np.uint8).view(bool),
    "int64": np.array([0x8000_00EC_05EE_0001], np.uint64).view(np.int64),
    "float64": np.array([0x7FF8_00EC_05EE_0001], np.uint64).view(np.float64),
    "str": np.array(["\x1a\x00\x1a"], object),
}


def array_metadata(kind: Kind, chunk_rows: int, rows: int, dimension: str) -> dict[str, Any]:
    return _template(kind, chunk_rows) | {"shape": [rows], "dimension_names": [dimension]}


def encode(kind: Kind, chunk_rows: int, values: Array) -> bytes:
    held: dict[str, Any] = {}
    padding = np.repeat(_UNWRITTEN[kind], chunk_rows - len(values))
    _one_chunk(kind, chunk_rows, held)[:] = np.concatenate([values, padding])
    return bytes(held["c/0"].to_bytes())


def decode(kind: Kind, chunk_rows: int, data: bytes, rows: int) -> Array:
    """The chunk's first `rows` values, or `ValueError` saying what is wrong with it."""
    try:
        whole = _one_chunk(kind, chunk_rows, {"c/0": Buffer.from_bytes(data)})[:]
    except Exception as error:
        raise ValueError("fails its checksum") from error
    values: Array = whole[:rows].astype(DTYPES[kind], copy=False)
    last, unwritten = values[-1:], _UNWRITTEN[kind]
    if (last[0] == unwritten[0]) if kind == "str" else (last.tobytes() == unwritten.tobytes()):
        raise ValueError("is older than the rest of the store")
    return values


@functools.cache
def _template(kind: Kind, chunk_rows: int) -> dict[str, Any]:
    array = zarr.create_array(
        MemoryStore(),
        shape=(chunk_rows,),
        chunks=(chunk_rows,),
        dtype=str if kind == "str" else kind,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
    )
    metadata: dict[str, Any] = array.metadata.to_dict()
    return metadata | {"fill_value": "" if kind == "str" else np.zeros((), kind).item()}


def _one_chunk(kind: Kind, chunk_rows: int, held: dict[str, Any]) -> Any:
    array = zarr.Array.from_dict(StorePath(MemoryStore(held)), dict(_template(kind, chunk_rows)))
    return array.with_config({"write_empty_chunks": True})
