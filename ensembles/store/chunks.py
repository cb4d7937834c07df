"""One chunk of one array, to and from the bytes that zarr version 3 specifies.

A chunk that is older than the root, as in a copy taken during a run, has a good checksum but lacks
rows that the root counts. So the unused end of a chunk is marked, and never left as zeros.
"""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd

from ecosweep.store.columns import Array

_PADDING: dict[str, Array] = {
    "bool": np.array([0xEC], np.uint8).view(bool),  # only read: the first release wrote it
    "int64": np.array([0x8000_00EC_05EE_0001], np.uint64).view(np.int64),
    "float64": np.array([0x7FF8_00EC_05EE_0001], np.uint64).view(np.float64),
    "str": np.array(["\x1a\x00\x1a"], object),
}
_RESIDUE = 0x48674BC7


def array_metadata(kind: str, chunk_rows: int, axes: dict[str, int]) -> dict[str, Any]:
    """The contents of an array's `zarr.json`. Only the first axis is divided into chunks."""
    rows, *cell = axes.values()
    serialiser: dict[str, Any] = {"name": "bytes"}
    if kind == "str":
        serialiser = {"name": "vlen-utf8", "configuration": {}}
    elif np.dtype(kind).itemsize > 1:
        serialiser["configuration"] = {"endian": "little"}
    zstd = {"level": _level(bool(cell)), "checksum": False}
    return {
        "shape": [rows, *cell],
        "data_type": "string" if kind == "str" else kind,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [chunk_rows, *cell]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "" if kind == "str" else np.zeros((), kind).item(),
        "codecs": [serialiser, {"name": "zstd", "configuration": zstd}, {"name": "crc32c"}],
        "attributes": {},
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
        "dimension_names": list(axes),
    }


def _level(is_array: bool) -> int:
    return 3 if is_array else 1


def encode(kind: str, chunk_rows: int, values: Array) -> bytes:
    """A whole chunk that begins with `values`: a column, or arrays along a first axis."""
    # Booleans and arrays have no value to spare. Their padding is a one and then zeros, and zstd's
    # optional checksum is switched on to show that the chunk is padded.
    rows = len(values)
    is_flagged = rows < chunk_rows and (kind == "bool" or values.ndim > 1)
    whole = values != 0 if kind == "bool" else values
    if rows < chunk_rows:
        whole = np.concatenate(
            [whole, np.zeros((chunk_rows - rows, *values.shape[1:]), whole.dtype)]
        )
        if is_flagged:
            whole[rows : rows + 1].flat[0] = 1
        else:
            whole[rows:] = _PADDING[kind]
    plain = (
        VLenUTF8().encode(whole) if kind == "str" else np.ascontiguousarray(whole, _stored(kind))
    )
    compressed = bytes(Zstd(_level(values.ndim > 1), checksum=is_flagged).encode(plain))
    return compressed + _checksum(compressed)


def verified(data: bytes) -> memoryview:
    """A chunk without its checksum."""
    # Any bytes that end in their own CRC32C have this one, which spares a copy of a large chunk.
    if len(data) <= 4 or google_crc32c.value(data) != _RESIDUE:
        raise ValueError("fails its checksum")
    return memoryview(data)[:-4]


def decode(kind: str, chunk_rows: int, data: bytes, rows: int, cell: tuple[int, ...] = ()) -> Array:
    """The chunk's first `rows` values, or a `ValueError` that says what is wrong with it."""
    compressed = verified(data)
    try:
        whole = _unpacked(kind, (chunk_rows, *cell), compressed)
    except (RuntimeError, ValueError, MemoryError):
        raise ValueError("is not a chunk of this array") from None
    values: Array = whole[:rows]
    if compressed[4] & 0b100 and (kind == "bool" or cell):  # the checksum flag of zstd's frame
        stale = not whole[rows:].any()
    elif cell:
        stale = False
    elif kind == "str":
        stale = values[-1] == _PADDING[kind][0]
    else:
        stale = values[-1:].tobytes() == _PADDING[kind].tobytes()
    if stale:
        raise ValueError("is older than the rest of the store")
    return values


def _unpacked(kind: str, shape: tuple[int, ...], compressed: memoryview) -> Array:
    """A chunk states its own size, which must not be allowed to fill the memory."""
    if kind != "str":
        whole = np.zeros(shape, _stored(kind))
        if len(shape) == 1:
            whole[:] = _PADDING[kind][0]
        Zstd().decode(compressed, whole.reshape(-1).view(np.uint8))
        return whole
    plain = Zstd().decode(compressed)
    if int.from_bytes(plain[:4], "little") != shape[0]:
        raise ValueError
    texts: Array = VLenUTF8().decode(plain)
    return texts


def _stored(kind: str) -> np.dtype[Any]:
    return np.dtype(kind).newbyteorder("<")


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")
