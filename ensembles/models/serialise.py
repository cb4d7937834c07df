"""Sending a user's function to the workers, which need no copy of the user's files."""

import functools
import importlib
import io
import random
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ecosweep.models import source


def pickled_with_own_code(
    program: Any, function: Callable[..., Any], generators: list[Any]
) -> bytes:
    """Pickle by value whatever comes from the Python files in or below the function's folder."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _neighbours(function) if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer)
        pickler.homes = _homes(generators)
        pickler.dump(program)
        return buffer.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _homes(generators: list[Any]) -> dict[int, tuple[Any, str]]:
    """The module and name of each generator that workers get by importing, and not as a copy."""
    homes = {
        id(np.random.mtrand._rand): (np.random.mtrand, "_rand"),
        id(random._inst): (random, "_inst"),
    }
    wanted, copied = set(map(id, generators)), cloudpickle.list_registry_pickle_by_value()
    for name, module in list(sys.modules.items()) if wanted else ():
        is_copied = any(
            name == each or name.startswith(f"{each}.") for each in {*copied, "__main__"}
        )
        if source.file_of(module) and not is_copied:
            homes |= {id(v): (module, key) for key, v in vars(module).items() if id(v) in wanted}
    return homes


def _neighbours(function: Callable[..., Any]) -> list[types.ModuleType]:
    home = source.home_of(function)
    file = source.file_of(sys.modules.get(home.partition(".")[0]))
    folder = Path(file).absolute().parent if file else Path.cwd()
    found = []
    for name, module in list(sys.modules.items()):
        file = source.file_of(module)
        if file and name == module.__name__ and source.is_own_module(name):
            path = Path(file).absolute()
            # A package travels with all that is in it, and compiled code cannot travel.
            compiled = path.stem == "__init__" and any(path.parent.glob("*.so"))
            if path.suffix == ".py" and folder in path.parents and not compiled:
                found.append(module)
    return found


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    homes: dict[int, tuple[Any, str]]

    def reducer_override(self, thing: Any) -> Any:
        # A copy of a shared generator would not be seeded with it, and would repeat its draws.
        if id(thing) in self.homes:
            return getattr, self.homes[id(thing)]
        kind = type(thing)
        if issubclass(kind, types.ModuleType) and kind is not types.ModuleType:
            return importlib.import_module, (thing.__name__,)
        if kind is _CACHED_FUNCTION and source.is_own_module(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if kind is functools.cached_property:
            return kind, (thing.func,), {"attrname": thing.attrname}
        if kind.__module__.startswith("numba.") and (reduced := _reduce_numba(thing)):
            return reduced
        return super().reducer_override(thing)


_CACHED_FUNCTION = type(functools.cache(abs))


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _reduce_numba(thing: Any) -> tuple[Any, ...] | None:
    from numba.core.typing.asnumbatype import as_numba_type

    kind = type(thing).__name__
    if kind == "GUFunc":  # its cache would have the worker import the user's file
        return _gufunc, (type(thing), thing._reduce_states() | {"cache": False})
    if kind == "ClassInstanceType":
        owner = next(cls for cls, numba_type in as_numba_type.lookup.items() if numba_type is thing)
        return as_numba_type, (owner,)
    if kind == "JitClassType":
        members = {
            name: member
            for base in reversed(thing.__bases__[0].__mro__[:-1])
            for name, member in vars(base).items()
            if isinstance(member, types.FunctionType | property | staticmethod)
        }
        # A method that names its own class is rebuilt before its defaults are, so these go apart.
        defaults = {n: m.__defaults__ for n, m in members.items() if hasattr(m, "__defaults__")}
        return _jitclass, (thing.__name__, list(thing.class_type.struct.items()), members, defaults)
    return None


def _gufunc(kind: Any, state: dict[str, Any]) -> Any:
    return kind._rebuild(**state)


def _jitclass(name: str, fields: Any, members: dict[str, Any], defaults: dict[str, Any]) -> Any:
    from numba.experimental import jitclass

    for method, values in defaults.items():
        members[method].__defaults__ = values
    return jitclass(fields)(type(name, (), members))
