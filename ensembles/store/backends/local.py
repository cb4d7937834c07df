"""A store in a folder, written so that neither a kill nor a power cut leaves half a file."""

import contextlib
import fcntl
import json
import os
import shutil
import time
import uuid
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, StoreError
from ecosweep.store.manifest import ROOT
from ecosweep.store.storage import Storage

_LOCK = ".lock"
_PARTIAL = ".partial"
_NO_LOCK_SETTING = "ECOSWEEP_NO_LOCK"


class LocalStorage(Storage):
    def __init__(self, path: Path) -> None:
        self.location = str(path)
        self.path = path.absolute()
        self._lock: int | None = None

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        try:
            with (self.path / key).open("rb") as file:
                return file.read(limit)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except OSError as error:
            raise StoreError(f"Cannot read {self.location}/{key}: {error.strerror}.") from None

    def keys(self, folder: str) -> list[str]:
        files = (path for path in (self.path / folder).rglob("*") if path.is_file())
        return [str(path.relative_to(self.path)) for path in files if path.suffix != _PARTIAL]

    def is_vacant(self) -> bool:
        if not self.path.is_dir():
            return not os.path.lexists(self.path)
        return all(path.name == _LOCK or path.suffix == _PARTIAL for path in self.path.iterdir())

    def has_writer(self) -> bool:
        try:
            with (self.path / _LOCK).open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def acquire(self, first_root: dict[str, Any] | None) -> None:
        try:
            if first_root and not self.path.exists():
                self._create(first_root)
            self._lock = os.open(self.path / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.location}: {error.strerror}. Give a place that you can "
                "write to."
            ) from None
        self._take_lock(self._lock)
        for leftover in self.path.rglob(f"*{_PARTIAL}"):
            leftover.unlink()
        if first_root and self.is_vacant():
            self.publish(first_root)

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def write(self, key: str, data: bytes, *, durable: bool = True) -> None:
        try:
            if self._lock is None or os.fstat(self._lock).st_nlink == 0:
                raise FileNotFoundError(0, "it has been deleted")
            _replace(self.path / key, data, durable)
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self.location}: {error.strerror}. What was committed is safe. "
                "Make room or restore access, then run the same command again."
            ) from None

    def publish(self, root: dict[str, Any]) -> None:
        self.write(ROOT, json.dumps(root).encode())

    def delete(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # stops at the first folder that is not empty
            os.removedirs((self.path / key).parent)

    def _create(self, root: dict[str, Any]) -> None:
        """Appear with the root already in place, so that there is never a store without one."""
        draft = self.path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
        try:
            _replace(draft / ROOT, json.dumps(root).encode(), durable=True)
            draft.rename(self.path)
            _sync(self.path.parent)
        except OSError:
            shutil.rmtree(draft, ignore_errors=True)
            if not self.path.is_dir():  # otherwise another writer came first
                raise

    def _take_lock(self, lock: int) -> None:
        for _ in range(5):  # `has_writer` in another process holds it for an instant
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)
                continue
            except OSError:
                if not os.environ.get(_NO_LOCK_SETTING):
                    raise InputError(
                        f"The disk that holds {self.location} has no file locks, so two writers "
                        f"could damage it. Use another disk, or set {_NO_LOCK_SETTING}=1 and take "
                        "care to run only one."
                    ) from None
            return
        raise self.second_writer()


def _replace(path: Path, data: bytes, durable: bool) -> None:
    _make_folder(path.parent)
    draft = path.with_name(path.name + _PARTIAL)
    try:
        with draft.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise
    if durable:
        _sync(path.parent)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync(folder.parent)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network disks cannot sync a folder
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
