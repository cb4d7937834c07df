"""A store in a folder, written so that neither a kill nor a power cut leaves half a file.

The writer holds the folder open and names every file relative to it. So even if the folder is
moved between a check and a write, nothing is written to whatever takes its place.
"""

import contextlib
import errno
import fcntl
import functools
import json
import os
import shutil
import socket
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, StoreError
from ecosweep.store.backends.base import Storage
from ecosweep.store.manifest import ROOT

_LOCK = ".lock"
_PARTIAL = ".partial"
_NO_LOCK_SETTING = "ECOSWEEP_NO_LOCK"
_MOUNTS = Path("/proc/self/mounts")
# Mount options of Lustre and NFS under which a lock is not seen from other machines.
_NODE_LOCAL_LOCKS = {"localflock", "nolock", "local_lock=all", "local_lock=flock"}
_STALE_HANDLE_TRIES = 5


class LocalStorage(Storage):
    def __init__(self, path: Path) -> None:
        self.location = str(path)
        self.path = path.absolute()
        self._held = contextlib.ExitStack()
        self._folder = self._lock = -1
        self._root: bytes | None = None
        self._root_stamp: tuple[int, ...] | None = None
        self._unsynced: set[Path] = set()

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        tries = 0
        while True:
            try:
                with (self.path / key).open("rb") as file:
                    return file.read(limit)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None
            except OSError as error:
                # NFS says ESTALE when another machine replaces a file that we are reading.
                tries += 1
                if error.errno != errno.ESTALE or tries == _STALE_HANDLE_TRIES:
                    problem = f"Cannot read {self.location}/{key}: {error.strerror}."
                    raise StoreError(problem) from None
                time.sleep(0.05 * tries)

    def keys(self, folder: str) -> list[str]:
        files = (path for path in (self.path / folder).rglob("*") if path.is_file())
        return [str(path.relative_to(self.path)) for path in files if not _is_draft(path)]

    def is_vacant(self) -> bool:
        if not self.path.is_dir():
            return not os.path.lexists(self.path)
        return all(path.name == _LOCK or _is_draft(path) for path in self.path.iterdir())

    def has_writer(self) -> bool:
        try:
            with (self.path / _LOCK).open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return bool(self._other_host())

    def acquire(self, first_root: dict[str, Any] | None) -> None:
        try:
            if first_root and not self.path.exists():
                self._create(first_root)
            self._folder = os.open(self.path, os.O_RDONLY)
            self._held.callback(os.close, self._folder)
            self._lock = os.open(_LOCK, os.O_RDWR | os.O_CREAT, 0o666, dir_fd=self._folder)
            self._held.callback(os.close, self._lock)
            self._take_lock()
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.location}: {error.strerror}. Choose a folder that you can "
                "write to."
            ) from None
        self._root, self._root_stamp = self.read(ROOT), None
        with self._changing():
            for draft in filter(_is_draft, self.path.rglob(f"*{_PARTIAL}")):
                os.unlink(draft.relative_to(self.path), dir_fd=self._folder)
        if first_root and self.is_vacant():
            self.publish(first_root)

    def release(self) -> None:
        self._held.close()
        self._folder = self._lock = -1

    def write(self, key: str, data: bytes, *, durable: bool = True) -> None:
        with self._changing():
            _replace(self._folder, Path(key), data, durable)
        if durable:
            self._unsynced.update(Path(key).parents)

    def publish(self, root: dict[str, Any]) -> None:
        self.flush()
        data = json.dumps(root).encode()
        self.write(ROOT, data)
        self._root, self._root_stamp = data, None
        self.flush()

    def delete(self, key: str) -> None:
        with self._changing(), contextlib.suppress(FileNotFoundError):
            os.unlink(key, dir_fd=self._folder)
        with contextlib.suppress(OSError):  # stops at the first folder that is not empty
            for parent in Path(key).parents[:-1]:
                os.rmdir(parent, dir_fd=self._folder)

    def flush(self) -> None:
        with self._changing():
            while self._unsynced:
                _sync(self._unsynced.pop(), self._folder)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            if self._is_ours():
                yield
                return
        except OSError as error:
            if not isinstance(error, FileNotFoundError | NotADirectoryError):
                raise StoreError(
                    f"Cannot write to {self.location}: {error.strerror}. The results that were "
                    "already saved are safe. Make room or restore access, then run the same "
                    "command again."
                ) from None
        raise self._replaced_error()

    def _is_ours(self) -> bool:
        """Whether the path still leads to the folder and lock that we hold, and to our root."""
        for path, held in ((self.path, self._folder), (self.path / _LOCK, self._lock)):
            if not os.path.samestat(path.stat(), os.fstat(held)):
                return False
        if self._root is None:
            return True
        found = (self.path / ROOT).stat()
        stamp = (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
        if stamp != self._root_stamp and self.read(ROOT) != self._root:  # `touch` does no harm
            return False
        self._root_stamp = stamp
        return True

    def _create(self, root: dict[str, Any]) -> None:
        """Appear with the root already in place, so that there is never a store without one."""
        draft = self.path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
        try:
            _replace(None, draft / ROOT, json.dumps(root).encode(), durable=True)
            _sync(draft)
            draft.rename(self.path)
            _sync(self.path.parent)
        except OSError:
            shutil.rmtree(draft, ignore_errors=True)
            if not self.path.is_dir():  # otherwise another writer came first
                raise

    def _take_lock(self) -> None:
        for _ in range(5):  # `has_writer` in another process holds it for an instant
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)
                continue
            except OSError:
                if not os.environ.get(_NO_LOCK_SETTING):
                    raise InputError(
                        f"The disk that holds {self.location} has no file locks, so two runs "
                        f"could write to the store at once and damage it. Use another disk, or "
                        f"set {_NO_LOCK_SETTING}=1 and make sure that only one run uses the store."
                    ) from None
            break
        else:
            raise self._second_writer_error()
        if host := self._other_host():
            raise InputError(
                f"A run on {host} is writing to {self.location}, or was killed while it did. Locks "
                "on this disk are not shared between machines, so ecosweep cannot tell which. If "
                f"that run has ended, delete {self.location}/{_LOCK} and try again."
            )
        if _has_node_local_locks(self.path):
            os.ftruncate(self._lock, 0)
            os.pwrite(self._lock, socket.gethostname().encode(), 0)
            os.fsync(self._lock)
            self._held.callback(_empty, self._lock)

    def _other_host(self) -> str:
        """Where other machines cannot see its lock, a writer names its machine in the file."""
        host = (self.read(_LOCK) or b"").decode(errors="replace")
        return host if host != socket.gethostname() and _has_node_local_locks(self.path) else ""


def _has_node_local_locks(path: Path) -> bool:
    options: dict[Path, str] = {}
    with contextlib.suppress(OSError):  # only Linux has the list
        for line in _MOUNTS.read_text(errors="replace").splitlines():
            fields = line.split(" ")
            options[Path(fields[1].replace(r"\040", " "))] = fields[3]
    path = path.resolve()
    nearest = next((options[place] for place in (path, *path.parents) if place in options), "")
    return not _NODE_LOCAL_LOCKS.isdisjoint(nearest.split(","))


def _empty(file: int) -> None:
    with contextlib.suppress(OSError):
        os.ftruncate(file, 0)


def _is_draft(path: Path) -> bool:
    """A column may be called `r2.partial`, but it is a folder."""
    return path.name.endswith(_PARTIAL) and not path.is_dir()


def _replace(folder: int | None, path: Path, data: bytes, durable: bool) -> None:
    """Write beside `path`, which is relative to the open `folder`, and rename into place."""
    _make_folder(folder, path.parent)
    draft = path.with_name(f".{path.name}{_PARTIAL}")  # no column's name begins with a dot
    try:
        with open(
            draft, "wb", opener=functools.partial(os.open, mode=0o666, dir_fd=folder)
        ) as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(draft, path, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError:
        with contextlib.suppress(OSError):
            os.unlink(draft, dir_fd=folder)
        raise


def _make_folder(folder: int | None, path: Path) -> None:
    missing = [p for p in (path, *path.parents) if not os.access(p, os.F_OK, dir_fd=folder)]
    for part in reversed(missing):
        with contextlib.suppress(FileExistsError):
            os.mkdir(part, dir_fd=folder)


def _sync(path: Path, folder: int | None = None) -> None:
    with contextlib.suppress(OSError):  # some network disks cannot sync a folder
        descriptor = os.open(path, os.O_RDONLY, dir_fd=folder)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
