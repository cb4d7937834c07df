"""What the last bits of a result depend on: the versions of libraries, and one thread per run."""

import contextlib
import functools
import importlib
import platform
from importlib import metadata
from typing import Any

import ecosweep

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
"""For a new process: libraries read these settings when they are first imported."""


def one_thread() -> contextlib.AbstractContextManager[Any]:
    """For a process whose libraries are already loaded."""
    limit: contextlib.AbstractContextManager[Any] = _libraries().limit(limits=1)
    return limit


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # it has a BLAS of its own, found only once loaded
    return ThreadpoolController()


@functools.cache
def versions() -> dict[str, str]:
    return {
        "ecosweep": ecosweep.__version__,
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: metadata.version(name) for name in ("numpy", "numba", "scipy")},
    }
