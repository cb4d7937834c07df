"""Ensembles of community models: run them, store them, analyse them."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecosweep import analysis
    from ecosweep.api.replay import replay
    from ecosweep.api.results import Results, concat, open
    from ecosweep.api.run import run
    from ecosweep.api.simulate import simulate
    from ecosweep.errors import InputError, RunError, StoreError
    from ecosweep.inference.run import infer
    from ecosweep.models.command.model import command
    from ecosweep.models.function.model import model
    from ecosweep.outputs.tables import array

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Results",
    "RunError",
    "StoreError",
    "analysis",
    "array",
    "command",
    "concat",
    "infer",
    "model",
    "open",
    "replay",
    "run",
    "simulate",
]

# Loaded on first use, so that `ecosweep --help` and `ecosweep.analysis` never wait for Dask.
_HOMES = {
    "InputError": "errors",
    "Results": "api.results",
    "RunError": "errors",
    "StoreError": "errors",
    "array": "outputs.tables",
    "command": "models.command.model",
    "concat": "api.results",
    "infer": "inference.run",
    "model": "models.function.model",
    "open": "api.results",
    "replay": "api.replay",
    "run": "api.run",
    "simulate": "api.simulate",
}


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return importlib.import_module("ecosweep.analysis")
    if name not in _HOMES:
        raise AttributeError(f"module 'ecosweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ecosweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
