"""Optional dependencies."""

import importlib.util

from ecosweep.errors import InputError

_MODULES = {"hpc": ("dask_jobqueue", "cryptography"), "s3": ("s3fs",), "dashboard": ("bokeh",)}


def require(extra: str, purpose: str) -> None:
    missing = [name for name in _MODULES[extra] if importlib.util.find_spec(name) is None]
    if missing:
        remedy = f"pip install 'ecosweep[{extra}]'"
        raise InputError(f"{purpose} needs {' and '.join(missing)}. Install with: {remedy}")
