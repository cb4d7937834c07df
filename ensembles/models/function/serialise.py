"""Sending a user's function to the workers, which need no copy of the user's files."""

import functools
import importlib
import io
import pickle
import random
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ecosweep.models.function import source
from ecosweep.models.function.frozen import is_constant
from ecosweep.models.function.generators import NUMPY_GLOBAL, PYTHON_GLOBAL, generators_restored
from ecosweep.models.function.loading import SourceLoader
from ecosweep.models.function.pristine import CACHED_FUNCTION, Variable, Variables
from ecosweep.models.function.program import OwnProgram

_LOCATION = ("__file__", "__package__", "__path__")
_MODULE_MEMBERS = {"__all__", "__getattr__", "__version__", "__doc__"}


def pickled_with_own_code(program: OwnProgram) -> bytes:
    """Pickle by value whatever comes from the Python files in or below the function's folder.

    Workers import the user's other files, and are sent the present values of their variables.
    """
    neighbours = _neighbours(program.function)
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in neighbours if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer)
        pickler.copied = {"__main__", *(module.__name__ for module in neighbours)}
        pickler.homes = _homes(list(program.generators.values()))
        pickler.stand_ins, pickler.definitions = {}, []
        pickler.dump(program)
        pickler.dump(_imported_values(program, pickler))
        pickler.dump(pickler.definitions.copy())
        return pickle.dumps(Call(_loaded, buffer.getvalue()))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class Call:
    """Unpickling this makes the call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _loaded(data: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(data))
    program, values, definitions = (unpickler.load() for _ in range(3))
    for owner, name, value in values:
        Variable(owner, name, value).bind(value)
    # multiprocessing sends a function or a class as the name under which its module has it.
    for namespace, name, value in definitions:
        namespace.setdefault(name, value)
    return program


def _imported_values(program: OwnProgram, pickler: "_Pickler") -> list[tuple[Any, str, Any]]:
    """The data in the user's modules that a worker imports, which a script may have set."""
    late = [sys.modules[name] for name in program.late_modules if name in sys.modules]
    home = source.home_of(program.function)
    values: list[tuple[Any, str, Any]] = []
    place: Any
    for owner, name, value in Variables([program.function, late], home, set()).found.values():
        if type(owner) is dict:
            module, place = owner.get("__name__"), Call(_imported_names, owner.get("__name__"))
        elif isinstance(owner, type):
            module, place = owner.__module__, owner
        else:
            continue
        is_imported = module not in pickler.copied or module in program.late_modules
        if is_imported and module in sys.modules and _is_plain(value):
            values.append((place, name, value))
    return values


def _is_plain(value: Any) -> bool:
    if type(value) is dict:
        return _is_plain(list(value.items()))
    if type(value) in (list, tuple, set):
        return all(map(_is_plain, value))
    is_array = type(value) is np.ndarray and not value.dtype.hasobject
    return is_array or is_constant(value)


def _imported_names(module: str) -> dict[str, Any]:
    return vars(importlib.import_module(module))


def _copied_module(name: str, attributes: dict[str, Any]) -> types.ModuleType:
    """One module for all that is copied from it, so that its functions share its variables."""
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(attributes)
    if name != "__main__":
        vars(module)["__getattr__"] = functools.partial(_uncopied, module)
    return module


def _uncopied(module: types.ModuleType, name: str) -> Any:
    """What the model did not seem to use is taken from the file, if this machine has it."""
    file = vars(module).get("__file__", "")
    if name.startswith("__") or not Path(file).is_file():
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    del vars(module)["__getattr__"]
    copied = vars(module).copy()
    with generators_restored({}):
        exec(SourceLoader(module.__name__, file).get_code(name), vars(module))
    vars(module).update(copied)
    return getattr(module, name)


def _fill_module(module: types.ModuleType, members: dict[str, Any]) -> None:
    vars(module).pop("__getattr__", None)
    vars(module).update(members)


def _homes(generators: list[Any]) -> dict[int, tuple[Any, str]]:
    """The module and name of each generator that workers get by importing, and not as a copy."""
    homes: dict[int, tuple[Any, str]] = {
        id(NUMPY_GLOBAL): (Call(getattr, np.random, "rand"), "__self__"),
        id(PYTHON_GLOBAL): (Call(getattr, random, "seed"), "__self__"),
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
    copied: set[str]
    stand_ins: dict[str, Call]
    definitions: list[tuple[Any, str, Any]]
    """The top-level functions and classes that were copied, each with its namespace and name."""

    def reducer_override(self, thing: Any) -> Any:
        # A copy of a shared generator would not be seeded with it, and would repeat its draws.
        if id(thing) in self.homes:
            return getattr, self.homes[id(thing)]
        if not isinstance(thing, type) and (home := source.library_name(thing)):
            return getattr, home
        kind = type(thing)
        if kind is types.ModuleType and thing.__name__ in self.copied - {"__main__"}:
            members = {name: v for name, v in vars(thing).items() if not name.startswith("__")}
            members |= {name: vars(thing)[name] for name in _MODULE_MEMBERS & vars(thing).keys()}
            return _same, (self._stand_in(thing.__name__),), members, None, None, _fill_module
        if issubclass(kind, types.ModuleType) and kind is not types.ModuleType:
            return importlib.import_module, (thing.__name__,)
        if kind is CACHED_FUNCTION and source.is_own_module(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if kind is functools.cached_property:
            return kind, (thing.func,), {"attrname": thing.attrname}
        if source.is_compiled(thing) and _is_only_here(thing, self.copied):
            return kind, (thing.__wrapped__, thing.targetoptions)
        if kind.__module__.startswith("numba.") and (reduced := _reduce_numba(thing)):
            return reduced
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or not isinstance(thing, type | types.FunctionType):
            return reduced
        if thing.__module__ in self.copied and thing.__qualname__ == thing.__name__:
            self.definitions.append((self._namespace(thing.__module__), thing.__name__, thing))
        namespace = getattr(thing, "__globals__", {})
        module = namespace.get("__name__", "")
        if module in self.copied and vars(sys.modules[module]) is namespace:
            make, (code, _, *arguments), *state = reduced
            return make, (code, self._namespace(module), *arguments), *state
        return reduced

    def _namespace(self, module: str) -> Call:
        return Call(vars, self._stand_in(module))

    def _stand_in(self, module: str) -> Call:
        """The same object each time, so that the module is made once."""
        if module not in self.stand_ins:
            members = vars(sys.modules[module])
            attributes = {name: members[name] for name in _LOCATION if name in members}
            if "__path__" in attributes:
                attributes["__path__"] = list(attributes["__path__"])
            self.stand_ins[module] = Call(_copied_module, module, attributes)
        return self.stand_ins[module]


def _is_only_here(function: Any, copied: set[str]) -> bool:
    module = sys.modules.get(function.__module__)
    return function.__module__ in copied or getattr(module, function.__name__, None) is not function


def _same(thing: Any) -> Any:
    return thing


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _reduce_numba(thing: Any) -> tuple[Any, ...] | None:
    from numba.core.typing.asnumbatype import as_numba_type

    kind = type(thing).__name__
    if kind == "CPUDispatcher" and source.is_own_module(thing.__module__):
        state = thing._reduce_states()
        # Numba's own pickle would give it copies of the variables that it has yet to read.
        return (_rebuilt, (type(thing), state)) if state["can_compile"] else None
    if kind == "GUFunc":  # its cache would have the worker import the user's file
        return _rebuilt, (type(thing), thing._reduce_states() | {"cache": False})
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


def _rebuilt(kind: Any, state: dict[str, Any]) -> Any:
    return kind._rebuild(**state)


def _jitclass(name: str, fields: Any, members: dict[str, Any], defaults: dict[str, Any]) -> Any:
    from numba.experimental import jitclass

    for method, values in defaults.items():
        members[method].__defaults__ = values
    if sys.version_info >= (3, 13):  # Numba expects what a class statement would have added
        members |= {"__firstlineno__": 1, "__static_attributes__": ()}
    return jitclass(fields)(type(name, (), members))
