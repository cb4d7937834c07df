"""Files and processes on Windows. `posix.py` describes what the two have in common."""

import sys

assert sys.platform == "win32"

import contextlib
import ctypes
import errno
import msvcrt
import os
import shutil
import signal
import stat
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from ctypes.wintypes import HANDLE
from multiprocessing.connection import PipeConnection
from pathlib import Path
from typing import Any

import psutil

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
TIMED_OUT = 214
KILLED = (1, 15, 0xFFFFFFFF, 0xC000013A)
"""By Task Manager, psutil, PowerShell and Ctrl-Break."""
PROGRAM_FOLDERS = tuple(
    map(os.path.expandvars, ["%SystemRoot%", "%ProgramFiles%", r"%LocalAppData%\Programs"])
)
_SYSTEM_FOLDERS = tuple(
    os.path.normcase(os.path.expandvars(f"{folder}\\"))
    for folder in ("%SystemRoot%", "%ProgramFiles%", "%AppData%", "%LocalAppData%", "\\\\.")
)
_TEMPORARY = Path(tempfile.gettempdir()).resolve()
"""It is within those, but its files are the user's."""
_PATIENCE_SECONDS = 60
_ACCESS_DENIED, _SHARING_VIOLATION, _LOCK_VIOLATION = 5, 32, 33
_REPLACE_EXISTING, _WRITE_THROUGH = 1, 8
_FAIL_IMMEDIATELY, _EXCLUSIVE = 1, 2
_CREATE_SUSPENDED = 4
_JOB_ACCOUNTS, _JOB_LIMITS = 1, 9
_KILL_ON_CLOSE, _NO_CRASH_DIALOG = 0x2000, 0x400
_KERNEL = ctypes.WinDLL("kernel32", use_last_error=True)
_C_LIBRARIES = ctypes.CDLL("ucrtbase"), ctypes.CDLL("msvcrt")  # MinGW may link to the second
C_GENERATORS = {"rand": _C_LIBRARIES[0].rand, "rand in msvcrt": _C_LIBRARIES[1].rand}


def _call(name: str, *arguments: Any) -> int:
    if not (result := getattr(_KERNEL, name)(*arguments)):
        raise ctypes.WinError(ctypes.get_last_error())
    return int(result)


class Folder:
    """Windows refuses to move or delete a folder while we hold a file in it open."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._found = {path: path.stat()}
        self._held: list[int] = []

    def hold(self, name: str) -> int:
        path = inside(self._path, name)
        if path.is_symlink():
            raise PermissionError(errno.EACCES, f"{name} is a link")
        self._held.append(os.open(path, os.O_RDWR | os.O_CREAT | os.O_BINARY))
        self._found[path] = path.stat()
        return self._held[-1]

    def close(self) -> None:
        while self._held:
            os.close(self._held.pop())

    def is_in_place(self) -> bool:
        return all(os.path.samestat(path.stat(), found) for path, found in self._found.items())

    def write(self, key: str, draft: str, data: bytes, *, durable: bool, barrier: bool) -> None:
        path = inside(self._path, key)
        written = path.with_name(draft)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with written.open("xb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            flags = _REPLACE_EXISTING | _WRITE_THROUGH
            _patiently(key, lambda: _call("MoveFileExW", str(written), str(path), flags))
        except OSError:
            with contextlib.suppress(OSError):
                written.unlink()
            raise

    def delete(self, key: str) -> None:
        _patiently(key, inside(self._path, key).unlink)

    def delete_folder(self, key: str) -> None:
        inside(self._path, key).rmdir()

    def sync(self, key: str, *, barrier: bool) -> None:
        """Each name was written through to the disk as it was made."""


def _patiently(name: str, change: Callable[[], object]) -> None:
    """A file cannot be replaced or deleted while a reader or a virus scanner has it open."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            change()
            return
        except OSError as error:
            if error.winerror not in (_ACCESS_DENIED, _SHARING_VIOLATION):
                raise
        time.sleep(0.01)
    raise PermissionError(errno.EACCES, f"{name} is read-only, or another program keeps it open")


def inside(folder: Path, key: str = "") -> Path:
    """In the form that Windows takes literally, and that may pass 260 characters."""
    if "\\" in key or key.startswith("/") or ".." in key.split("/"):
        raise PermissionError(errno.EACCES, f"{key} is outside it")
    top = os.path.abspath(folder)  # noqa: PTH100
    if not top.startswith("\\\\"):
        top = f"\\\\?\\{top}"
    elif not top.startswith("\\\\?\\"):
        top = f"\\\\?\\UNC{top[1:]}"
    return Path(f"{top}\\{key}")


def rename(old: Path, new: Path) -> None:
    _patiently(old.name, lambda: inside(old).rename(inside(new)))


def is_busy(error: OSError) -> bool:
    """A file cannot be opened in the moment when it is replaced."""
    return isinstance(error, PermissionError)


def is_link(path: Path) -> bool:
    return path.lstat().st_reparse_tag in (
        stat.IO_REPARSE_TAG_SYMLINK,
        stat.IO_REPARSE_TAG_MOUNT_POINT,
    )


def is_executable(path: str) -> bool:
    return Path(path).suffix.lower() in (".exe", ".com", ".bat", ".cmd")


def is_system_file(path: str) -> bool:
    is_temporary = Path(path).is_relative_to(_TEMPORARY)
    return os.path.normcase(path).startswith(_SYSTEM_FOLDERS) and not is_temporary


def is_mine(path: Path) -> bool:
    """Each user has a temporary folder of their own."""
    return True


def changed_at(found: os.stat_result) -> float:
    """`st_ctime` is when it was created. A date in the future is from another machine's clock."""
    return found.st_ctime if found.st_mtime > time.time() + 1 else found.st_mtime


def lock(descriptor: int, *, shared: bool = False) -> None:
    flags = _FAIL_IMMEDIATELY if shared else _FAIL_IMMEDIATELY | _EXCLUSIVE
    # Nobody else can read a locked byte, so this OVERLAPPED names one far beyond the file's end.
    place = ctypes.create_string_buffer(struct.pack("16xQ8x", 2**30))
    try:
        _call("LockFileEx", HANDLE(msvcrt.get_osfhandle(descriptor)), flags, 0, 1, 0, place)
    except OSError as error:
        if error.winerror == _LOCK_VIOLATION:
            raise BlockingIOError from None
        raise


class _Tree(subprocess.Popen[bytes]):
    """A process in a job object. Windows ends all that is in the job when we end, however we do."""

    def __init__(self, arguments: list[str], **options: Any) -> None:
        # The handle is closed with this object, and no child inherits it.
        self._job = subprocess.Handle(_call("CreateJobObjectW", None, None))  # type: ignore[attr-defined]
        limits = struct.pack("16xI124x", _KILL_ON_CLOSE | _NO_CRASH_DIALOG)
        _call("SetInformationJobObject", HANDLE(self._job), _JOB_LIMITS, limits, len(limits))
        flags = _CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP  # which Ctrl-C spares
        if not _KERNEL.GetConsoleCP():  # or each would open a console of its own
            flags |= subprocess.CREATE_NO_WINDOW
        super().__init__(arguments, creationflags=flags, **options)
        try:
            _call("AssignProcessToJobObject", HANDLE(self._job), HANDLE(self._handle))  # type: ignore[attr-defined]
            psutil.Process(self.pid).resume()
        except BaseException:
            self.kill()
            raise

    def terminate(self) -> None:
        """This waits, since their files cannot be deleted until they have gone."""
        _call("TerminateJobObject", HANDLE(self._job), KILLED[0])
        accounts, deadline = ctypes.create_string_buffer(48), time.monotonic() + 5
        while time.monotonic() < deadline:
            _call("QueryInformationJobObject", HANDLE(self._job), _JOB_ACCOUNTS, accounts, 48, None)
            (active,) = struct.unpack("40xI4x", accounts.raw)
            if not active:
                return
            time.sleep(0.005)


def start_tree(arguments: list[str], **options: Any) -> subprocess.Popen[bytes]:
    # Windows would look for the program from our own folder, and beside Python before the PATH.
    program = arguments[0]
    if program.startswith("./"):
        program = str(Path(options["cwd"], program))
    program = shutil.which(program) or program
    is_batch = Path(program).suffix.lower() in (".bat", ".cmd")
    if is_batch and set('"%!^&|<>\r\n') & set("".join([program, *arguments[1:]])):
        raise ValueError('a batch file would misread an argument that has one of "%!^&|<>')
    return _Tree([program, *arguments[1:]], **options)


def kill_tree(process: Any) -> None:
    process.terminate()


def start_python(
    code: str, channel: int, file: int, environment: dict[str, str]
) -> subprocess.Popen[bytes]:
    """A tree whose arguments are for `inherited`. All that it prints goes to our standard error."""
    handles = [channel, msvcrt.get_osfhandle(file)]
    for handle in handles:
        os.set_handle_inheritable(handle, True)
    output = 2 if sys.__stderr__ else subprocess.DEVNULL  # a windowed Python has none
    return _Tree(
        [sys.executable, "-P", "-c", code, *map(str, handles)],
        startupinfo=subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles}),
        env={"PYTHONIOENCODING": "utf-8"} | environment,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
    )


def inherited(channel: int, file: int) -> tuple[PipeConnection, int]:
    os.set_handle_inheritable(channel, False)
    return PipeConnection(channel), msvcrt.open_osfhandle(file, os.O_RDWR)


def ending(status: int) -> str:
    if status < 0xC0000000:
        return f"exited with status {status}"
    return f"died with Windows status 0x{status:X}"


@contextlib.contextmanager
def ended_after(seconds: float) -> Iterator[None]:
    # The timer's thread calls ExitProcess itself, since Python code would wait for the GIL.
    timer, end, status = HANDLE(), _KERNEL.ExitProcess, ctypes.c_void_p(TIMED_OUT)
    due = ctypes.c_uint32(min(round(1000 * seconds), 2**32 - 2))
    _call("CreateTimerQueueTimer", ctypes.byref(timer), None, end, status, due, 0, 0)
    try:
        yield
    finally:
        _KERNEL.DeleteTimerQueueTimer(None, timer, None)


def peak_memory() -> int:
    return int(psutil.Process().memory_info().peak_wset)


def seed_c_generators(seed: int) -> None:
    for library in _C_LIBRARIES:
        library.srand(seed)
