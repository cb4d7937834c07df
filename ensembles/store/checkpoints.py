"""The states of unfinished runs, one file each. They are a cache: losing one costs only time."""

import re
import struct
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ecosweep.store.storage import Storage

FOLDER = "_checkpoints/"
_KEY = re.compile(rf"{FOLDER}([0-9a-f]{{32}})-(\d+)\.npz")


def checkpoint_key(point: bytes, replicate: int) -> str:
    """Named by the point's key, since a repair may renumber the points."""
    return f"{FOLDER}{struct.pack('>4I', *struct.unpack('<4I', point)).hex()}-{replicate}.npz"


def saved_runs(storage: "Storage") -> list[tuple[bytes, int]]:
    """The point's key and the replicate of each checkpoint."""
    matches = filter(None, map(_KEY.fullmatch, storage.keys(FOLDER)))
    words = ((struct.unpack(">4I", bytes.fromhex(match[1])), int(match[2])) for match in matches)
    return sorted((struct.pack("<4I", *point), replicate) for point, replicate in words)
