"""Large checkpoints, which a worker that sees the store's folder saves there by itself.

Thousands of them could not pass through one driver. They are only a cache, so rows are still the
driver's alone to commit.
"""

import contextlib
import os
import uuid
from dataclasses import dataclass
from pathlib import Path

from ecosweep.store.checkpoints import checkpoint_key

ON_SHELF = b""
"""In a message, this stands for a checkpoint that is in the store."""
_LEAST_BYTES = 100_000


@dataclass(frozen=True)
class Shelf:
    store: Path
    token: str
    """The key of a file that the driver keeps there, which shows that it is the same folder."""

    @property
    def is_in_reach(self) -> bool:
        return os.access(self.store / self.token, os.R_OK)

    def load(self, point: bytes, replicate: int) -> bytes:
        path = self.store / checkpoint_key(point, replicate)
        if not path.is_file():
            raise ValueError("it is missing")
        return path.read_bytes()

    def save(self, point: bytes, replicate: int, checkpoint: bytes) -> bytes:
        """Returns what to send to the driver."""
        if len(checkpoint) < _LEAST_BYTES or not self.is_in_reach:
            return checkpoint
        path = self.store / checkpoint_key(point, replicate)
        draft = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with draft.open("xb") as file:
                file.write(checkpoint)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError:  # the worker may belong to another user
            with contextlib.suppress(OSError):
                draft.unlink()
            return checkpoint
        return ON_SHELF
