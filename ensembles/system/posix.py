"""Files and processes on Linux and macOS."""

import contextlib
import ctypes
import errno
import fcntl
import os
import resource
import signal
import subprocess
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

assert sys.platform != "win32"

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
TIMED_OUT = -signal.SIGALRM
KILLED = (-signal.SIGKILL, -signal.SIGTERM, -signal.SIGHUP)
"""The exit statuses of a process that was ended from outside."""
PROGRAM_FOLDERS = ("/usr", "/bin", "/opt")
_SYSTEM_FOLDERS = (
    *("/proc/", "/sys/", "/etc/", "/bin/", "/lib/", "/usr/bin/", "/usr/lib/", "/usr/share/"),
    *("/dev/std", "/dev/fd/", f"{sys.prefix}/bin/"),
)
_C_LIBRARY = ctypes.CDLL(None)
C_GENERATORS = {"rand": _C_LIBRARY.rand, "drand48": _C_LIBRARY.lrand48}


class Folder:
    """Held open, so that if it is moved, nothing is written to whatever takes its place."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._folder = os.open(path, os.O_RDONLY)
        self._held = {path: self._folder}

    def hold(self, name: str) -> int:
        """Open or create a file, which stays open as long as the folder does."""
        flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
        self._held[self._path / name] = file = os.open(name, flags, 0o666, dir_fd=self._folder)
        return file

    def close(self) -> None:
        while self._held:
            os.close(self._held.popitem()[1])

    def is_in_place(self) -> bool:
        return all(os.path.samestat(p.stat(), os.fstat(held)) for p, held in self._held.items())

    def write(self, key: str, draft: str, data: bytes, *, durable: bool, barrier: bool) -> None:
        """Write `draft` beside the key, and rename it. A `barrier` lands after earlier writes."""
        with self._parent(key, create=True) as folder:
            try:
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                with os.fdopen(os.open(draft, flags, 0o666, dir_fd=folder), "wb") as file:
                    file.write(data)
                    if durable:
                        file.flush()
                        _sync(file.fileno(), barrier)
                os.replace(draft, Path(key).name, src_dir_fd=folder, dst_dir_fd=folder)
            except OSError:
                with contextlib.suppress(OSError):
                    os.unlink(draft, dir_fd=folder)
                raise

    def delete(self, key: str) -> None:
        with self._parent(key) as folder:
            os.unlink(Path(key).name, dir_fd=folder)

    def delete_folder(self, key: str) -> None:
        with self._parent(key) as folder:
            os.rmdir(Path(key).name, dir_fd=folder)

    def sync(self, key: str, *, barrier: bool) -> None:
        """Make the names in one of its folders survive a power cut."""
        with contextlib.suppress(OSError):  # some network disks cannot sync a folder
            descriptor = os.open(key, os.O_RDONLY, dir_fd=self._folder)
            try:
                _sync(descriptor, barrier)
            finally:
                os.close(descriptor)

    @contextlib.contextmanager
    def _parent(self, key: str, *, create: bool = False) -> Iterator[int]:
        """Open the folder that holds a key, a step at a time and through no link."""
        path, folder = Path(key), self._folder
        if path.is_absolute() or ".." in path.parts:
            raise PermissionError(errno.EACCES, f"{key} is outside it")
        with contextlib.ExitStack() as opened:
            for part in path.parts[:-1]:
                if create:
                    with contextlib.suppress(FileExistsError):
                        os.mkdir(part, dir_fd=folder)
                folder = os.open(part, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
                opened.callback(os.close, folder)
            yield folder


def _sync(descriptor: int, barrier: bool) -> None:
    os.fsync(descriptor)
    # There, fsync leaves the data in the drive's cache, which may write them in any order.
    if sys.platform == "darwin" and barrier:
        with contextlib.suppress(OSError):  # network disks lack it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def inside(folder: Path, key: str = "") -> Path:
    return folder / key


def rename(old: Path, new: Path) -> None:
    old.rename(new)


def is_busy(error: OSError) -> bool:
    """NFS says this when another machine replaces a file that we are reading."""
    return error.errno == errno.ESTALE


def is_link(path: Path) -> bool:
    return path.is_symlink()


def is_executable(path: str) -> bool:
    return os.access(path, os.X_OK)


def is_system_file(path: str) -> bool:
    return path.startswith(_SYSTEM_FOLDERS)


def is_mine(path: Path) -> bool:
    return path.lstat().st_uid == os.getuid()


def changed_at(found: os.stat_result) -> float:
    return found.st_ctime


def lock(descriptor: int, *, shared: bool = False) -> None:
    """Until the file is closed. Raises `BlockingIOError` if another holds it."""
    fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)


def start_tree(arguments: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    """A process that `kill_tree` ends with all that it has started."""
    return subprocess.Popen(arguments, process_group=0, **options)


def kill_tree(process: Any) -> None:
    with contextlib.suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)


def inherited(channel: int, file: int) -> tuple[Connection, int]:
    os.set_inheritable(channel, False)
    return Connection(channel), file


def ending(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"died of signal {-status} ({signal.strsignal(-status)})"


@contextlib.contextmanager
def ended_after(seconds: float) -> Iterator[None]:
    """End this process with `TIMED_OUT` after so long, even inside compiled code."""
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def peak_memory() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def seed_c_generators(seed: int) -> None:
    """For `rand`, `random` and `drand48`, which C, C++ and Cython models call."""
    _C_LIBRARY.srand(seed)
    _C_LIBRARY.srandom(seed)
    _C_LIBRARY.srand48(ctypes.c_long(seed))
