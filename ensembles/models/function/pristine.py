"""Starting each run from the model as it was: its variables, attributes, defaults and caches.

A run gets copies of the values that can change, and afterwards every name is bound as before.
"""

import contextlib
import enum
import functools
import time
import types
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ecosweep.models.function import source
from ecosweep.models.function.frozen import Frozen, is_constant
from ecosweep.models.function.generators import NUMPY_GLOBAL, PYTHON_GLOBAL

CACHED_FUNCTION = type(functools.cache(abs))
_WRAPPED = ("__wrapped__", "__func__", "fget", "fset", "fdel")
_SLOW_COPY_SECONDS = 0.001
_SLOW_CALL_SECONDS = 0.005
_MAX_REMEMBERED = 1024


class Variable(NamedTuple):
    owner: Any
    """A namespace, or else a class, function or cell of which this is an attribute."""
    name: str
    value: Any

    def bind(self, value: Any) -> None:
        if type(self.owner) is dict:
            self.owner[self.name] = value
        elif isinstance(self.owner, type):
            type.__setattr__(self.owner, self.name, value)
        else:
            setattr(self.owner, self.name, value)


class Variables:
    """All the variables in the user's own code that can be reached from a value."""

    def __init__(self, root: Any, home: str, shared: set[int]) -> None:
        self.found: dict[tuple[int, str], Variable] = {}
        self.owners: dict[int, Any] = {}
        """The namespaces and classes to which a run might also add names."""
        self._home, self._met, self._waiting = home, dict[int, Any](), [root]
        while self._waiting:
            values, self._waiting = self._waiting, []
            Frozen(values, shared, self._meet, saves_arrays=False)

    def _is_own(self, module: Any) -> bool:
        return module == self._home or source.is_own_module(str(module))

    def _meet(self, thing: Any) -> None:
        if id(thing) in self._met:
            return
        self._met[id(thing)] = thing
        if isinstance(thing, types.FunctionType):
            self._meet_function(thing)
        elif isinstance(thing, types.ModuleType):
            if thing.__name__ != "__main__" and self._is_own(thing.__name__):
                self._add_names(vars(thing), vars(thing))
        elif isinstance(thing, type):
            self._meet_class(thing)
        elif isinstance(thing, enum.Enum):
            self._waiting.append(type(thing))
        elif isinstance(thing, property | staticmethod | classmethod | CACHED_FUNCTION):
            self._waiting += [getattr(thing, name, None) for name in _WRAPPED]

    def _meet_function(self, function: types.FunctionType) -> None:
        held = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet assigned
                held.append(Variable(cell, "cell_contents", cell.cell_contents))
        if not self._is_own(function.__globals__.get("__name__")):
            # A library's decorator may hold the user's functions.
            self._waiting += [each.value for each in held if callable(each.value)]
            return
        for name in ("__defaults__", "__kwdefaults__"):
            if not is_constant(value := getattr(function, name)):
                held.append(Variable(function, name, value))
        for variable in held:
            self._add(variable)
        self._add_names(vars(function), vars(function))
        codes = source.code_objects(function.__code__)
        self._add_names(function.__globals__, {name for code in codes for name in code.co_names})

    def _meet_class(self, kind: type) -> None:
        if not self._is_own(kind.__module__) or hasattr(kind, "class_type"):  # Numba's jitclass
            return
        try:
            type.__setattr__(kind, "__doc__", kind.__doc__)
        except (TypeError, AttributeError):  # its type is compiled, as a ctypes.Structure's is
            return
        self.owners[id(kind)] = kind
        self._waiting += kind.__bases__
        for name, value in vars(kind).items():
            if not name.startswith("__"):
                self._add(Variable(kind, name, value))
            elif callable(value):
                self._waiting.append(value)

    def _add_names(self, namespace: dict[str, Any], names: Iterable[str]) -> None:
        self.owners[id(namespace)] = namespace
        for name in names:
            if name in namespace and not name.startswith("__"):
                self._add(Variable(namespace, name, namespace[name]))

    def _add(self, variable: Variable) -> None:
        if (key := (id(variable.owner), variable.name)) not in self.found:
            self.found[key] = variable
            self._waiting.append(variable.value)


class Pristine:
    """`lend` begins a run, and `take_back` ends it."""

    def __init__(self, root: Any, home: str, generators: Iterable[Any]) -> None:
        """`root` is the model or a module. The `generators` are seeded, and never copied."""
        self._shared = set(map(id, [PYTHON_GLOBAL, NUMPY_GLOBAL, *generators]))
        reached = Variables(root, home, self._shared)
        self._names = [(owner, dict(_names_of(owner))) for owner in reached.owners.values()]
        variables = [Variable({}, "root", root), *reached.found.values()]
        self._cells = [each for each in variables if type(each.owner) is types.CellType]
        self._lent = [each for each in variables if not _stays(each.value)]
        self._root = variables[0]
        self._caches: dict[int, Any] = {}
        try:
            self._freeze()
        except Exception:  # some objects can be pickled but not unpickled, so they are shared
            self._lent = [each for each in self._lent if self._can_copy(each.value)]
            self._freeze()

    def _freeze(self) -> None:
        self._frozen = Frozen([each.value for each in self._lent], self._shared, self._replaced)
        began = time.perf_counter()
        self._renew()
        self._is_slow = time.perf_counter() - began > _SLOW_COPY_SECONDS
        self._is_used = False

    def _can_copy(self, value: Any) -> bool:
        try:
            Frozen(value, self._shared).copy()
        except Exception:
            return False
        return True

    def _replaced(self, thing: Any) -> Any:
        """A cache of the user's gives way to one that we may empty."""
        if type(thing) is not CACHED_FUNCTION or not source.is_own_module(thing.__module__):
            return thing
        cached = functools.lru_cache(**thing.cache_parameters())
        self._caches[id(thing)] = cached(_remembering(thing.__wrapped__, self._shared))
        return self._caches[id(thing)]

    def _renew(self) -> None:
        self._frozen.restore()
        self._copies = self._frozen.copy()
        self._is_used = False

    def lend(self) -> Any:
        """Bind the copies to their names, and return the root or its copy."""
        for variable, copy in zip(self._lent, self._copies, strict=True):
            variable.bind(copy)
        return self._root.owner.get("root", self._root.value)

    def take_back(self) -> None:
        """Large values are not copied again, until `confirm` shows that runs change them."""
        for cache in self._caches.values():
            cache.cache_clear()
        for variable in (*self._lent, *self._cells):
            variable.bind(variable.value)
        for owner, before in self._names:
            _rebind(owner, before)
        self._is_used = True
        if self._lent and not self._is_slow:
            self._renew()

    def confirm(self) -> bool:
        """Whether each run since the last call began with the values as they were."""
        if not (self._is_slow and self._is_used) or self._frozen.is_intact(self._copies):
            return True
        self._is_slow = False
        self._renew()
        return False


def _stays(value: Any) -> bool:
    return is_constant(value) or isinstance(value, type | types.FunctionType | types.ModuleType)


def _names_of(owner: Any) -> Any:
    return owner if type(owner) is dict else vars(owner)


def _rebind(owner: Any, before: dict[str, Any]) -> None:
    now = _names_of(owner)
    for name, value in before.items():
        if now.get(name, now) is not value:
            Variable(owner, name, value).bind(value)
    if len(now) == len(before):
        return
    for name in now.keys() - before.keys():
        if name.startswith("__") or isinstance(now[name], types.ModuleType):
            continue  # Python's own records, and a package's newly imported modules
        if type(owner) is dict:
            del owner[name]
        else:
            type.__delattr__(owner, name)


def _remembering(function: Callable[..., Any], shared: set[int]) -> Callable[..., Any]:
    """A cached function's slow results outlast the run, and each later run gets a fresh copy."""
    results: dict[Any, Frozen] = {}

    @functools.wraps(function)
    def remembered(*args: Any, **kwargs: Any) -> Any:
        key = args, tuple(kwargs.items())
        if key in results:
            results[key].restore()
            return results[key].copy()
        began = time.perf_counter()
        value = function(*args, **kwargs)
        is_slow = time.perf_counter() - began > _SLOW_CALL_SECONDS
        if is_slow and is_constant(key) and len(results) < _MAX_REMEMBERED:
            with contextlib.suppress(Exception):  # what cannot be copied is computed again
                frozen = Frozen(value, shared)
                frozen.copy()
                results[key] = frozen
        return value

    return remembered
