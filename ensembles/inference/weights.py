"""Trained networks' weights, kept beside the stores so that a later call need not train again."""

import contextlib
import hashlib
import json
import posixpath

from ecosweep.errors import InputError, StoreError
from ecosweep.models.environment import processor, versions
from ecosweep.store.storage import storage_at

FOLDER = "networks"
_ROOT = {"zarr_format": 3, "node_type": "group", "attributes": {}}
_CHECKSUM_BYTES = 32


class KeptWeights:
    """They only save time, so whatever cannot be read or written is passed over in silence."""

    def __init__(self, folder: str) -> None:
        self._storage = storage_at(posixpath.join(folder, FOLDER))  # it may be s3://

    def read(self, training: str, size: int) -> bytes | None:
        name = _name(training)
        try:
            found = self._storage.read(name, limit=_CHECKSUM_BYTES + size) or b""
        except (InputError, StoreError):
            return None
        checksum, weights = found[:_CHECKSUM_BYTES], found[_CHECKSUM_BYTES:]
        return weights if len(weights) == size and checksum == _checksum(name, weights) else None

    def write(self, training: str, weights: bytes) -> None:
        name = _name(training)
        with contextlib.suppress(InputError, StoreError):
            try:
                self._storage.acquire(_ROOT)
                self._storage.write(name, _checksum(name, weights) + weights)
                self._storage.flush()
            finally:
                self._storage.release()


def _name(training: str) -> str:
    """Other libraries or another processor would round differently, and so learn other weights."""
    identity = json.dumps([training, versions(), processor()])
    return f"{hashlib.sha256(identity.encode()).hexdigest()}.weights"


def _checksum(name: str, weights: bytes) -> bytes:
    """It covers the name, so that one training's file cannot pass for another's."""
    return hashlib.sha256(name.encode() + weights).digest()
