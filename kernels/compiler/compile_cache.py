"""Compiled kernels on disk, in a cache that is safe to share and can never fail a run.

Numba's own cache hashes only a function's own file, so a cached caller would outlive a change to
its callee. It also has no locks or checksums, and raises when a file is damaged or the disk is
full. Here a folder is named by all that the code depends on, each file begins with its checksum,
and processes take turns to compile, which means that only the first of them does. A file is
put in place whole, so reading one needs no turn.
"""

import contextlib
import errno
import gc
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from ecosweep.kernels.compiler import compile_clock

_CHECKSUM_BYTES = 32
_compiling = False
_notified = False


def use_cache(dispatcher: Any, folder_name: Callable[[], str | None]) -> None:
    """Make a Numba dispatcher keep its machine code in the folder of that name, if it has one."""
    compile_signature, function = dispatcher.compile, dispatcher.py_func

    def compile_once(signature: Any) -> Any:
        base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("ecosweep")
        name = folder_name()
        folder = Path(base, name or "")
        label = f"{function.__module__}.{function.__qualname__}"
        dispatcher._cache = _Cache(folder, label) if name else NullCache()
        is_warm = bool(name) and dispatcher._cache.holds(signature, dispatcher.targetctx)
        with _compile_lock(folder, take_turns=not is_warm):
            return compile_signature(signature)

    dispatcher.compile = compile_once


class _Cache(NullCache):  # type: ignore[misc]
    """One file for each signature of a function, on each kind of machine."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def holds(self, signature: Any, context: Any) -> bool:
        return _read(self._path(signature, context.codegen())) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        if (payload := _read(path)) is not None:
            # Numba's own cache refreshes the whole context, which takes most of a second.
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(payload))
        if os.path.lexists(path):
            _notify(f"the compile cache in {self._folder} is damaged, so it is being rebuilt.")
            # Removing all the damage at once spares other processes the same notice.
            with contextlib.suppress(OSError):
                for other in self._folder.glob("*.nbc"):
                    if _read(other) is None:
                        other.unlink()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        path, payload = self._path(signature, result.codegen), serialize.dumps(result._reduce())
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(path, payload) + payload)
            draft.replace(path)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            _notify(
                f"cannot write to the compile cache in {self._folder} ({error.strerror}), so each "
                "process compiles the model again. Set NUMBA_CACHE_DIR to a folder with free space."
            )

    def _path(self, signature: Any, codegen: Any) -> Path:
        software = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        options = int(numba.config.OPT), numba.config.BOUNDSCHECK
        key = repr((self._name, signature, codegen.magic_tuple(), software, options))
        digest = hashlib.sha256(key.encode()).hexdigest()[:24]
        return self._folder / f"{digest}.nbc"


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> bytes | None:
    """A file's payload, or None if it is absent, unreadable or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    payload = stored[_CHECKSUM_BYTES:]
    return payload if stored[:_CHECKSUM_BYTES] == _checksum(path, payload) else None


def _notify(message: str) -> None:
    global _notified
    if not _notified:
        _notified = True
        with contextlib.suppress(OSError):  # the log may be on the same full disk
            print(f"Note: {message}", file=sys.stderr, flush=True)


def _wait_for_lock(file: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        while True:
            try:
                msvcrt.locking(file, msvcrt.LK_LOCK, 1)
                return
            except OSError as error:
                if error.errno != errno.EDEADLOCK:  # which only says that ten seconds have passed
                    raise
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)


@contextlib.contextmanager
def _compile_lock(folder: Path, *, take_turns: bool) -> Iterator[None]:
    global _compiling
    with global_compiler_lock, contextlib.ExitStack() as held:
        if _compiling:  # a callee of the function that holds the lock
            yield
            return
        began, _compiling = time.perf_counter(), True
        if gc.isenabled():  # the compiler makes millions of objects, and few of them are garbage
            gc.disable()
            held.callback(gc.enable)
        try:
            if take_turns:
                # A filesystem without locks still gets its kernels, at worst compiled twice.
                with contextlib.suppress(OSError):
                    folder.mkdir(parents=True, exist_ok=True)
                    _wait_for_lock(held.enter_context((folder / ".lock").open("a")).fileno())
            yield
        finally:
            _compiling = False
            compile_clock.add(time.perf_counter() - began)
