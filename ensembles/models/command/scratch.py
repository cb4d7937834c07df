"""The temporary folders in which programs run. Their names tell whose they are."""

import contextlib
import os
import shutil
import socket
import tempfile
import zlib
from pathlib import Path

from ecosweep import system

_PREFIX = f"ecosweep-run-{zlib.crc32(socket.gethostname().encode()):08x}-"


def run_folder() -> tempfile.TemporaryDirectory[str]:
    prefix = f"{_PREFIX}{os.getpid()}-"
    return tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True)


def remove_abandoned() -> None:
    """Delete the folders of this user's processes on this machine that were killed in a run."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*-*"):
        import psutil  # slow, and seldom needed

        with contextlib.suppress(OSError, ValueError, OverflowError):
            owner = int(folder.name.removeprefix(_PREFIX).partition("-")[0])
            if not psutil.pid_exists(owner) and system.is_mine(folder):
                shutil.rmtree(folder)
