"""The temporary folders in which programs run. Their names tell whose they are."""

import contextlib
import os
import shutil
import tempfile
import zlib
from pathlib import Path

_PREFIX = f"ecosweep-run-{zlib.crc32(os.uname().nodename.encode()):08x}-"


def run_folder() -> tempfile.TemporaryDirectory[str]:
    prefix = f"{_PREFIX}{os.getpid()}-"
    return tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True)


def remove_abandoned() -> None:
    """Delete the folders of this user's processes on this machine that were killed in a run."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*-*"):
        with contextlib.suppress(OSError, ValueError, OverflowError):
            try:
                os.kill(int(folder.name.removeprefix(_PREFIX).partition("-")[0]), 0)
            except ProcessLookupError:
                if folder.lstat().st_uid == os.getuid():
                    shutil.rmtree(folder)
