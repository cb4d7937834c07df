"""The software on which the last bits of a result depend."""

import functools
import platform
from importlib import metadata

import ecosweep


@functools.cache
def versions() -> dict[str, str]:
    return {
        "ecosweep": ecosweep.__version__,
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: metadata.version(name) for name in ("numpy", "numba", "scipy")},
    }
