"""What a model's process runs under: libraries' versions, one thread, and no credentials."""

import contextlib
import functools
import importlib
import os
import platform
import re
from pathlib import Path
from typing import Any

import ecosweep

_THREADED = ("OMP", "MKL", "OPENBLAS", "BLIS", "NUMBA", "NUMEXPR")
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _THREADED} | {"VECLIB_MAXIMUM_THREADS": "1"}
"""For a new process: libraries read these settings when they are first imported."""
MODEL_THREADS = ONE_THREAD | {"POLARS_MAX_THREADS": "1"}
"""For a model's process. The driver's own polars may use every core."""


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
    from importlib import metadata  # slow, and a model's process has no use for it

    return {
        "ecosweep": ecosweep.__version__,
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: metadata.version(name) for name in ("numpy", "numba", "scipy")},
    }


@functools.cache
def installed_version(package: str) -> str | None:
    """Found without importing it, by the name that it is imported under."""
    from importlib import metadata

    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    providers = set(metadata.packages_distributions().get(package, ()))  # slow
    return metadata.version(providers.pop()) if len(providers) == 1 else None


@functools.cache
def processor() -> str:
    """Libraries choose their code by the processor, so it can change a result's last digits."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as facts:
        if found := re.search(r"^(?:model name|CPU part)\s*: (.*)", facts.read(4096), re.M):
            return found[1]
    return os.environ.get("PROCESSOR_IDENTIFIER") or platform.machine()  # Windows sets the first


def credential_names() -> list[str]:
    """Only the driver touches the store, so nothing that it starts inherits the store's keys."""
    return sorted(name for name in os.environ if name.startswith(("AWS_", "FSSPEC_")))


def environment_without_credentials() -> dict[str, str]:
    secret = set(credential_names())
    return {name: value for name, value in os.environ.items() if name not in secret}
