"""Which of the user's files the runs in this process read and write, as Python reports it.

Files that compiled code opens are not reported, unless they are named to a program that is started.
"""

import contextlib
import hashlib
import itertools
import os
import re
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ecosweep
from ecosweep import analysis, kernels, system
from ecosweep.models.function import source

_IGNORED = (
    *source.LIBRARIES,
    *(
        f"{Path(package.__file__ or '').parent}{os.sep}"
        for package in (ecosweep, kernels, analysis)
    ),
    os.path.expanduser(f"~{os.sep}."),  # noqa: PTH111  (libraries' settings and caches)
)
_SEEN_ONLY = {".png", ".pdf", ".svg", ".jpg", ".gif", ".log", ".ipynb"}
_HASHED_BYTES = 2**26
_CLOCK_TICK_SECONDS = 0.01
_MAX_LISTED = 2000
_START_BYTES = 4096


@dataclass
class FileUse:
    read: set[tuple[str, str]] = field(default_factory=set)
    """The path and digest of each file that a run read as it found it."""
    written: list[tuple[int, str, str]] = field(default_factory=list)
    """The run's position in its batch, then the path, and the digest or "" if it was deleted."""
    rewritten: list[str] = field(default_factory=list)
    """In a trial, the files near the working folder that changed during every run."""


def file_digest(path: str) -> str:
    """Comments in Python files do not count, and nor does the middle of a very large file."""
    with Path(path).open("rb") as file:
        data = file.read(_HASHED_BYTES)
        size = file.seek(0, os.SEEK_END)
        if size > _HASHED_BYTES:
            file.seek(-_HASHED_BYTES, os.SEEK_END)
            data += b"%d %s" % (size, file.read())
    if path.endswith(".py"):
        data = source.module_text(data.decode("utf-8-sig", "replace")).encode()
    return hashlib.sha256(data).hexdigest()[:16]


class FileWatch:
    """There is one in a model's process, since Python never removes an audit hook."""

    def __init__(self) -> None:
        self._use, self._active = FileUse(), False
        self._digests: dict[str, tuple[Any, str]] = {}
        self._read: set[str] = set()
        self._written: set[str] = set()
        self._named: dict[str, Any] = {}
        self._private: tuple[str, ...] = ()
        self._backups: dict[str, Any] | None = None
        sys.addaudithook(self._hear)

    def begin(self, *, keep_files: bool = False) -> None:
        """With `keep_files`, files that the run replaces are put back, as it is only a trial."""
        self._began, self._active = time.time(), True
        self._backups = {} if keep_files else None

    def end(self, position: int) -> None:
        self._active, self._private = False, ()
        for path, stamp in self._named.items():
            if _stamp(path) != stamp:
                self._written.add(path)
            elif path not in self._written:
                self._read.add(path)
        self._named.clear()
        for path in self._read:  # again, in case it was edited since it was opened
            if digest := self._digest(path):
                self._use.read.add((path, digest))
        for path in self._written:
            self._use.written.append((position, path, self._digest(path)))
            self._digests.pop(path, None)
        for path, backup in (self._backups or {}).items():
            with backup, contextlib.suppress(OSError), Path(path).open("wb") as file:
                backup.seek(0)
                shutil.copyfileobj(backup, file)
        self._read.clear()
        self._written.clear()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        was_active, self._active = self._active, False
        try:
            yield
        finally:
            self._active = was_active

    def take(self) -> FileUse:
        use, self._use = self._use, FileUse()
        return use

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or not self._active:
            return
        self._active = False
        try:
            with contextlib.suppress(OSError, ValueError, TypeError):
                _EVENTS[event](self, *arguments)
        finally:
            self._active = True

    def _opened(self, given: Any, _mode: Any, flags: int) -> None:
        if (path := self._watched(given)) is None or flags & os.O_APPEND:
            return
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_CREAT):
            self._note_writing(path)
        else:
            self._note_reading(path)

    def _renamed(self, _source: Any, target: Any, *_: Any) -> None:
        if path := self._watched(target):
            self._note_writing(path)

    def _made_private(self, path: Any) -> None:
        self._private += (os.fsdecode(path),)

    def _started(self, program: Any, arguments: Any, folder: Any, _environment: Any) -> None:
        """A program may read any file that it is told of."""
        words = [arguments] if isinstance(arguments, str | bytes | os.PathLike) else arguments
        found = shutil.which(program) if program else None
        for word in [found or "", *map(os.fsdecode, words)]:
            parts = [word, *word.split(), *re.findall(r'"(.*?)"', word)]  # Windows gives one line
            for name in {*parts, *(part.partition("=")[2] for part in parts)}:
                path = self._watched(Path(folder or "", name))
                with contextlib.suppress(OSError):
                    if path and Path(path).is_file():
                        self._note_named(path)

    def _watched(self, given: Any) -> str | None:
        if isinstance(given, int):
            return None
        path = os.path.abspath(os.fsdecode(given))  # noqa: PTH100
        is_library = f"-packages{os.sep}" in path or f"{os.sep}__pycache__{os.sep}" in path
        is_library |= path.endswith((".nbc", ".nbi"))  # compiled code, wherever its cache is
        is_library |= f".egg-info{os.sep}" in path  # Numba reads these to find its extensions
        if is_library or system.is_system_file(path):
            return None
        if path.startswith((*_IGNORED, *self._private)):
            return None
        return path

    def _note_writing(self, path: str) -> None:
        if self._backups is not None and path not in self._backups and Path(path).is_file():
            self._backups[path] = backup = tempfile.TemporaryFile()  # noqa: SIM115
            with Path(path).open("rb") as file:
                shutil.copyfileobj(file, backup)
        if Path(path).suffix not in _SEEN_ONLY and not Path(path).is_char_device():
            self._written.add(path)

    def _note_reading(self, path: str) -> None:
        if path in self._read or path in self._written:
            return
        if not stat.S_ISREG((found := Path(path).stat()).st_mode):
            return
        if system.changed_at(found) > self._began - _CLOCK_TICK_SECONDS:
            self._written.add(path)  # by a program or a library
            return
        self._read.add(path)
        self._use.read.add((path, self._digest(path)))

    def _note_named(self, path: str) -> None:
        """A data file that is named to a program may as well be its output."""
        if system.is_executable(path) or Path(path).suffix.lower() in source.SCRIPTS:
            self._note_reading(path)
        elif path not in self._written and Path(path).suffix not in _SEEN_ONLY:
            self._named.setdefault(path, _stamp(path))

    def _digest(self, path: str) -> str:
        stamp = _stamp(path)
        if stamp is None:
            return ""
        if self._digests.get(path, (None,))[0] != stamp:
            try:
                self._digests[path] = stamp, file_digest(path)
            except OSError:
                return ""
        return self._digests[path][1]


_EVENTS: dict[str, Any] = {
    "open": FileWatch._opened,
    "os.rename": FileWatch._renamed,
    "tempfile.mkdtemp": FileWatch._made_private,
    "tempfile.mkstemp": FileWatch._made_private,
    "subprocess.Popen": FileWatch._started,
    "os.system": lambda watch, line: watch._started(None, line, None, None),
}


def _stamp(path: str) -> tuple[int, ...] | None:
    with contextlib.suppress(OSError):
        if stat.S_ISREG((found := Path(path).stat()).st_mode):
            return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


class FolderWatch:
    """Finds the files in or just below the working folder that every run replaces, by any means."""

    def __init__(self) -> None:
        self._stamps = {path: _stamp(path) for path in itertools.islice(_nearby(), _MAX_LISTED)}
        self._starts: dict[str, bytes] = {}
        self._replaced: set[str] = set()

    def look(self) -> None:
        """Call after each run."""
        stamps = {path: _stamp(path) for path in self._stamps}
        self._stamps = {p: now for p, now in stamps.items() if now and now != self._stamps[p]}
        for path in self._stamps:
            with contextlib.suppress(OSError), Path(path).open("rb") as file:
                start = file.read(_START_BYTES)
                if not start.startswith(self._starts.get(path, b"")):  # a log only grows
                    self._replaced.add(path)
                self._starts[path] = start

    def replaced(self) -> list[str]:
        return sorted(self._replaced & self._stamps.keys())


def _nearby() -> Iterator[str]:
    with contextlib.suppress(OSError):
        for path in itertools.chain(Path.cwd().glob("[!.]*"), Path.cwd().glob("[!.]*/[!.]*")):
            if path.suffix not in _SEEN_ONLY and not path.with_name("zarr.json").exists():
                yield str(path)
