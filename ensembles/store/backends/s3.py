"""A store in an S3 bucket."""

import time
from typing import Any

from ecosweep.errors import StoreError
from ecosweep.store.backends.s3_lease import Lease, holder
from ecosweep.store.backends.s3_objects import Objects
from ecosweep.store.manifest import ROOT
from ecosweep.store.storage import Storage


class S3Storage(Storage):
    def __init__(self, location: str) -> None:
        self.location = location.rstrip("/")
        self._objects = Objects(self.location)
        self._lease = Lease(self._objects)
        self._tags: dict[str, str] = {}

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        return self._objects.get(key, limit)

    def keys(self, folder: str) -> list[str]:
        return list(self._objects.keys(folder))

    def is_vacant(self) -> bool:
        return next(self._objects.keys(""), None) is None

    def has_writer(self) -> bool:
        lease = holder(self.read(ROOT))
        return lease is not None and time.time() < lease["time"] + lease["seconds"]

    def acquire(self, first_root: dict[str, Any] | None) -> None:
        self._lease, self._tags = Lease(self._objects), {}
        if not self._lease.take(first_root):
            raise self.second_writer()

    def release(self) -> None:
        self._lease.release()

    def write(self, key: str, data: bytes, *, durable: bool = True) -> None:
        """Conditional too, or a writer woken from a pause could overwrite its successor's chunk."""
        self._lease.renew(unless_fresh=True)
        tag = self._tags.get(key)
        for _ in range(3):
            if written := self._objects.put_if(key, data, tag):
                self._tags[key] = written
                return
            tag = self._objects.tag(key)
            self._lease.renew()  # after reading the tag, so that it cannot be a successor's
        raise StoreError(f"Something else keeps changing {self.location}/{key}. Stop that first.")

    def publish(self, root: dict[str, Any]) -> None:
        self._lease.publish(root)

    def delete(self, key: str) -> None:
        self._lease.renew(unless_fresh=True)
        self._objects.delete(key)
        self._tags.pop(key, None)
