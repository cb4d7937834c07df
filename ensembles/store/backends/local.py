"""A store in a folder, written so that neither a kill nor a power cut leaves half a file.

The writer holds the folder, so that nothing is written to whatever takes its place. It follows no
link inside the store, which may have come from anyone.
"""

import contextlib
import json
import os
import shutil
import socket
import time
import uuid
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ecosweep import system
from ecosweep.errors import InputError, StoreError
from ecosweep.store.backends.base import Storage
from ecosweep.store.manifest import ROOT, STAGING

_LOCK = ".lock"
_PARTIAL = ".partial"
_NO_LOCK_SETTING = "ECOSWEEP_NO_LOCK"
_MOUNTS = Path("/proc/self/mounts")
# Mount options of Lustre and NFS under which a lock is not seen from other machines.
_NODE_LOCAL_LOCKS = {"localflock", "nolock", "local_lock=all", "local_lock=flock"}
_READ_TRIES = 5


class LocalStorage(Storage):
    def __init__(self, path: Path) -> None:
        self.location = str(path)
        self.path: Path = path.absolute()
        self._held = contextlib.ExitStack()
        self._folder: system.Folder
        self._lock = -1
        self._root: bytes | None = None
        self._root_stamp: tuple[int, ...] | None = None
        self._unsynced: set[str] = set()

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        tries = 0
        while True:
            try:
                path = system.inside(self.path, key)
                if not path.is_file():  # a pipe or a device might never end
                    return None
                with path.open("rb") as file:
                    return file.read(limit)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None
            except OSError as error:
                tries += 1
                if not system.is_busy(error) or tries == _READ_TRIES:
                    problem = f"Cannot read {self.location}/{key}: {error.strerror}."
                    raise StoreError(problem) from None
                time.sleep(0.05 * tries)

    def keys(self, folder: str) -> list[str]:
        if not (self.path / folder).resolve().is_relative_to(self.path.resolve()):
            return []
        store, tops = system.inside(self.path), os.walk(system.inside(self.path, folder))
        files = (Path(top, name) for top, _, names in tops for name in names)
        return [path.relative_to(store).as_posix() for path in files if not _is_draft(path)]

    def is_vacant(self) -> bool:
        if not self.path.is_dir():
            return not os.path.lexists(self.path)
        return all(path.name == _LOCK or _is_draft(path) for path in self.path.iterdir())

    def has_writer(self) -> bool:
        try:
            flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)  # it may be a pipe
            with os.fdopen(os.open(system.inside(self.path, _LOCK), flags)) as lock:
                system.lock(lock.fileno(), shared=True)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return bool(self._other_host())

    def acquire(self, first_root: dict[str, Any] | None) -> None:
        try:
            if first_root and not self.path.exists():
                self._create(first_root)
            self._folder = self._held.enter_context(contextlib.closing(system.Folder(self.path)))
            self._lock = self._folder.hold(_LOCK)
            self._take_lock()
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.location}: {error.strerror}. Choose a folder that you can "
                "write to."
            ) from None
        self._root, self._root_stamp = self.read(ROOT), None
        for draft in self._drafts():
            self.delete(draft)
        if first_root and self.is_vacant():
            self.publish(first_root)

    def _drafts(self) -> list[str]:
        """What a killed writer left. This also refuses links through which a write would escape."""
        drafts, store = [], system.inside(self.path)
        for top, folders, files in os.walk(store):
            paths = [Path(top, name) for name in (*folders, *files)]
            for path in filter(system.is_link, paths):
                if path.is_dir() or path.is_relative_to(store / STAGING):
                    raise InputError(
                        f"{self.location} holds a link, {path.relative_to(store)}, and writing "
                        "through it could change files outside the store. Remove the link, or put "
                        "a copy of what it leads to in its place."
                    )
            drafts += [path.relative_to(store).as_posix() for path in paths if _is_draft(path)]
        return drafts

    def release(self) -> None:
        self._held.close()
        self._lock = -1

    def write(self, key: str, data: bytes, *, durable: bool = True) -> None:
        with self._changing():
            _write(self._folder, key, data, durable)
        if durable:
            self._unsynced.update(map(str, PurePosixPath(key).parents))

    def publish(self, root: dict[str, Any]) -> None:
        self.flush()
        data = json.dumps(root).encode()
        self.write(ROOT, data)
        self._root, self._root_stamp = data, None
        self.flush()

    def delete(self, key: str) -> None:
        absent = contextlib.suppress(FileNotFoundError, NotADirectoryError)
        with self._changing(), absent:
            self._folder.delete(key)
        with contextlib.suppress(OSError):  # stops at the first folder that is not empty
            for parent in PurePosixPath(key).parents[:-1]:
                self._folder.delete_folder(str(parent))

    def flush(self) -> None:
        with self._changing():
            while self._unsynced:
                folder = self._unsynced.pop()
                self._folder.sync(folder, barrier=not self._unsynced)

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
        if self._lock < 0 or not self._folder.is_in_place():
            return False
        if self._root is None:
            return True
        found = system.inside(self.path, ROOT).stat()
        stamp = (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
        if stamp != self._root_stamp and self.read(ROOT) != self._root:  # `touch` does no harm
            return False
        self._root_stamp = stamp
        return True

    def _create(self, root: dict[str, Any]) -> None:
        """Appear with the root already in place, so that there is never a store without one."""
        draft = self.path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
        try:
            draft.mkdir(parents=True)
            with contextlib.closing(system.Folder(draft)) as folder:
                _write(folder, ROOT, json.dumps(root).encode(), durable=True)
                folder.sync(".", barrier=True)
                system.rename(draft, self.path)
                folder.sync("..", barrier=True)
        except OSError:
            shutil.rmtree(draft, ignore_errors=True)
            if not self.path.is_dir():  # otherwise another writer came first
                raise

    def _take_lock(self) -> None:
        for _ in range(5):  # `has_writer` in another process holds it for an instant
            try:
                system.lock(self._lock)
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
        if _has_node_local_locks(self.path) and os.fstat(self._lock).st_nlink == 1:
            os.ftruncate(self._lock, 0)
            os.write(self._lock, socket.gethostname().encode())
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


def _write(folder: system.Folder, key: str, data: bytes, durable: bool) -> None:
    draft = f".{PurePosixPath(key).name}{_PARTIAL}"  # no column's name begins with a dot
    folder.write(key, draft, data, durable=durable, barrier=key == ROOT)
