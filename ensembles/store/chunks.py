"""One chunk of one array, to and from the bytes that zarr version 3 specifies.

A chunk that is older than the root, as in a copy taken during a run, has a good checksum but lacks
rows that the root counts. So the unused end of a chunk is marked, and never left as zeros.
"""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd

from ecosweep.store.columns import DTYPES, Array, Kind

_PADDING: dict[Kind, Array] = {
    "bool": np.array([0xEC], np.uint8).view(bool),  # only read: the first release wrote it
    "int64": np.array([0x8000_00EC_05EE_0001], np.uint64).view(np.int64),
    "float64": np.array([0x7FF8_00EC_05EE_0001], np.uint64).view(np.float64),
    "str": np.array(["\x1a\x00\x1a"], object),
}
_ZSTD = {"level": 1, "checksum": False}


def array_metadata(kind: Kind, chunk_rows: int, rows: int, dimension: str) -> dict[str, Any]:
    """The contents of an array's `zarr.json`."""
    serialiser = {
        "str": {"name": "vlen-utf8", "configuration": {}},
        "bool": {"name": "bytes"},
    }.get(kind, {"name": "bytes", "configuration": {"endian": "little"}})
    return {
        "shape": [rows],
        "data_type": "string" if kind == "str" else kind,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [chunk_rows]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "" if kind == "str" else np.zeros((), kind).item(),
        "codecs": [serialiser, {"name": "zstd", "configuration": _ZSTD}, {"name": "crc32c"}],
        "attributes": {},
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
        "dimension_names": [dimension],
    }


def encode(kind: Kind, chunk_rows: int, values: Array) -> bytes:
    """A whole chunk that begins with `values`."""
    # Booleans have no value to spare. Their padding is one true and then falses, and zstd's
    # optional checksum is switched on to show that the chunk is padded.
    padded_booleans = kind == "bool" and len(values) < chunk_rows
    whole = np.empty(chunk_rows, DTYPES[kind])
    whole[: len(values)] = values != 0 if kind == "bool" else values
    whole[len(values) :] = False if kind == "bool" else _PADDING[kind]
    if padded_booleans:
        whole[len(values)] = True
    plain = VLenUTF8().encode(whole) if kind == "str" else whole.astype(_stored(kind), copy=False)
    compressed = bytes(Zstd(_ZSTD["level"], checksum=padded_booleans).encode(plain))
    return compressed + _checksum(compressed)


def decode(kind: Kind, chunk_rows: int, data: bytes, rows: int) -> Array:
    """The chunk's first `rows` values, or a `ValueError` that says what is wrong with it."""
    compressed = data[:-4]
    if not compressed or _checksum(compressed) != data[-4:]:
        raise ValueError("fails its checksum")
    try:
        whole = _unpacked(kind, chunk_rows, compressed).reshape(chunk_rows)
        values: Array = whole[:rows].astype(DTYPES[kind])
    except (RuntimeError, ValueError, MemoryError):
        raise ValueError("is not a chunk of this array") from None
    if kind == "bool" and compressed[4] & 0b100:  # the checksum flag in zstd's frame header
        stale = not whole[rows:].any()
    elif kind == "str":
        stale = values[-1] == _PADDING[kind][0]
    else:
        stale = values[-1:].tobytes() == _PADDING[kind].tobytes()
    if stale:
        raise ValueError("is older than the rest of the store")
    return values


def _unpacked(kind: Kind, chunk_rows: int, compressed: bytes) -> Array:
    """A chunk states its own size, which must not be allowed to fill the memory."""
    if kind != "str":
        whole = np.full(chunk_rows, _PADDING[kind][0], _stored(kind))
        Zstd().decode(compressed, whole.view(np.uint8))
        return whole
    plain = Zstd().decode(compressed)
    if int.from_bytes(plain[:4], "little") != chunk_rows:
        raise ValueError
    texts: Array = VLenUTF8().decode(plain)
    return texts


def _stored(kind: Kind) -> np.dtype[Any]:
    return np.dtype(kind).newbyteorder("<")


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")
