"""One writer at a time on object storage, which has no locks: the root itself is the lease.

The writer rewrites the root every few seconds, each time only over its own last version. Another
may take over once the root has stood still for the lease's length. From then on the first can
commit nothing, however long it was merely paused.
"""

import contextlib
import json
import math
import os
import sys
import threading
import time
import uuid
from typing import Any

from ecosweep.errors import InputError, StoreError
from ecosweep.store.backends.s3_objects import Objects
from ecosweep.store.manifest import ROOT

_ATTRIBUTE = "writer"
_LENGTH_SETTING = "ECOSWEEP_LEASE_SECONDS"
_BEATS_PER_LEASE = 6


def holder(root: bytes | None) -> dict[str, Any] | None:
    found: dict[str, Any] | None = json.loads(root)["attributes"].get(_ATTRIBUTE) if root else None
    return found


def _lease_seconds() -> float:
    given = os.environ.get(_LENGTH_SETTING, "30")
    with contextlib.suppress(ValueError):
        if 0 < float(given) < math.inf:
            return float(given)
    raise InputError(f"{_LENGTH_SETTING} must be a positive number, not {given!r}.")


class Lease:
    def __init__(self, objects: Objects) -> None:
        self._objects, self._token = objects, uuid.uuid4().hex
        self._seconds = _lease_seconds()
        self._root: dict[str, Any] = {}
        self._tag: str | None = None
        self._renewed = 0.0
        self._mutex, self._released = threading.RLock(), threading.Event()

    def take(self, first_root: dict[str, Any] | None) -> bool:
        """False if another writer is alive."""
        self._tag = self._objects.tag(ROOT)
        stored = self._objects.get(ROOT)
        if (other := holder(stored)) and not self._outlasts(other["seconds"]):
            return False
        if not self._written(json.loads(stored) if stored else first_root or {}, held=True):
            return False
        threading.Thread(target=self._keep_renewing, daemon=True).start()
        with self._mutex:
            if tag := self._objects.put_if(ROOT, self._encoded(self._root, held=True), '"0"'):
                self._tag = tag
                raise InputError(
                    f"The service behind {self._objects.location} ignores If-Match, so two "
                    "writers could damage a store there. Run into a folder, then copy that."
                )
        return True

    def publish(self, root: dict[str, Any]) -> None:
        if not self._written(root, held=True):
            raise StoreError(
                f"Another writer has taken over {self._objects.location}, so this one stops. "
                "What was committed is safe."
            )

    def renew(self, *, unless_fresh: bool = False) -> None:
        with self._mutex:
            if not unless_fresh or time.monotonic() - self._renewed > self._seconds / 2:
                self.publish(self._root)

    def release(self) -> None:
        with self._mutex, contextlib.suppress(StoreError):  # at worst the lease runs out
            self._released.set()
            if self._renewed:
                self._written(self._root, held=False)

    def _outlasts(self, seconds: float) -> bool:
        print(
            f"The store has a writer. Watching up to {seconds:g} s for signs of life.",
            file=sys.stderr,
        )
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(min(1.0, seconds / 10))
            if self._objects.tag(ROOT) != self._tag:
                return False
        return True

    def _written(self, root: dict[str, Any], *, held: bool) -> bool:
        with self._mutex:
            began, data = time.monotonic(), self._encoded(root, held=held)
            tag = self._objects.put_if(ROOT, data, self._tag)
            if tag is None:
                # An earlier write of ours may have arrived although its answer did not.
                current = self._objects.tag(ROOT)
                if (holder(self._objects.get(ROOT)) or {}).get("token") == self._token:
                    tag = self._objects.put_if(ROOT, data, current)
            if tag is not None:
                self._root, self._tag, self._renewed = root, tag, began
            return tag is not None

    def _encoded(self, root: dict[str, Any], *, held: bool) -> bytes:
        attributes = {k: v for k, v in root["attributes"].items() if k != _ATTRIBUTE}
        if held:  # the time makes each version's bytes, and so its tag, new
            attributes[_ATTRIBUTE] = {
                "token": self._token,
                "time": time.time(),
                "seconds": self._seconds,
            }
        return json.dumps(root | {"attributes": attributes}).encode()

    def _keep_renewing(self) -> None:
        while not self._released.wait(self._seconds / _BEATS_PER_LEASE):
            with self._mutex, contextlib.suppress(StoreError):  # the next write will say so
                if not self._released.is_set():
                    self.renew()
