"""Errors whose message is all that a user needs. The command line prints them with no traceback."""

import importlib.util
from collections.abc import Iterable

from ecosweep.analysis.common.commands import command_line as command_line
from ecosweep.analysis.common.errors import suggestion


class InputError(ValueError):
    """Something that the user gave is wrong, and nothing was done. Exit status 2."""


class StoreError(OSError):
    """A store is damaged or cannot be written. What was committed stays. Exit status 1."""


class RunError(RuntimeError):
    """An ensemble could not go on. What was committed stays. Exit status 1."""


class DependentRuns(RunError, InputError):
    """Running the model showed that its runs are not independent, so it must be corrected."""


def unknown(kind: str, name: object, choices: Iterable[str], hint: str = "") -> InputError:
    """Refuse a name, giving the nearest valid one."""
    choices = list(choices)
    hint = hint or suggestion(str(name).lower(), choices, cutoff=0.5).strip()
    listing = f"The choices are: {', '.join(choices)}." if choices else "There are none."
    return InputError(" ".join(filter(None, [f"Unknown {kind} {name!r}.", hint, listing])))


_MODULES = {
    "hpc": ("dask_jobqueue", "cryptography"),
    "s3": ("s3fs",),
    "dashboard": ("bokeh",),
    "xarray": ("xarray",),
    "netcdf": ("xarray", "netCDF4"),
}


def require(extra: str, purpose: str) -> None:
    missing = [name for name in _MODULES[extra] if importlib.util.find_spec(name) is None]
    if missing:
        remedy = f"pip install 'ecosweep[{extra}]'"
        raise InputError(f"{purpose} needs {' and '.join(missing)}. Install with: {remedy}")
