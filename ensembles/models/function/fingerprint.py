"""The fingerprint of a user's function: a digest of all that it can reach in the user's own files.

Where there is doubt, a thing counts. A script's own call of `run` is not reached, so it may change.
"""

import contextlib
import copyreg
import dataclasses
import dis
import enum
import functools
import inspect
import os
import sys
import types
import weakref
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ecosweep.kernels import Column, Table
from ecosweep.models.base import Fingerprint, digest
from ecosweep.models.function import source, syntax
from ecosweep.models.function.generators import GENERATOR, NUMPY_GLOBAL, PYTHON_GLOBAL
from ecosweep.models.function.kept_source import imported_specs, kept_name, kept_sources

VERSION = 2
"""Raise this with any change that alters a digest. Older stores are then judged by replay."""
_ATOMS = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_LOOKUPS = {"getattr", "vars", "__dict__", "attrgetter", "getmembers"}
# Python fills these in, from the docstring or the file's name and layout, or when it first pickles.
_BOOKKEEPING = {
    *("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__static_attributes__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__dataclass_params__", "__signature__", "__orig_bases__", "__parameters__", "_abc_impl"),
    *("__protocol_attrs__", "__subclasshook__"),
}
_CLASS_MAKERS = {"abc", "collections", "dataclasses", "enum", "functools", "typing"}


class CodeWalker:
    """Follows a function to its globals, and those to theirs, hashing each under its own name."""

    def __init__(self, function: Any, name: str, extras: Any = (), variable: str = "") -> None:
        """`variable` is its name in its module, if that differs. Only `name` is hashed."""
        self.generators: dict[str, Any] = {}
        """The random generators that were met. Each run seeds them, so their state is left out."""
        self.late_modules: list[str] = []
        """The user's own modules that are imported inside a function."""
        self.met_numba = False
        self._home = source.home_of(function)
        self._parts: dict[str, str] = {}
        self._used: dict[str, set[str]] = defaultdict(set)
        self._used[self._home].add(variable or name)
        self._sequences: list[np.random.SeedSequence] = []
        self._texts: dict[str, str] = {}
        self._libraries: set[str] = set()
        self._unhashed: dict[str, None] = {}
        self._modules: list[types.ModuleType] = []
        self._names_used: set[str] = set()
        self._digests: dict[int, tuple[Any, str]] = {}
        self._queued: dict[tuple[str, int], Any] = {}
        self._queue: deque[tuple[str, Any]] = deque()
        self._label = name
        self._enqueue(name, (function, extras))
        while self._queue:
            self._label, value = self._queue.popleft()
            try:
                found = self._parts.get(self._label, "") + self._digest(value)
            except RecursionError:
                found = self._give_up(value)
            self._parts[self._label] = digest(found.encode())
            if not self._queue:
                self._enqueue_module_members()
        if "spawn" in self._names_used:  # otherwise a sequence is a constant, like any other seed
            self.generators |= {f"SeedSequence {n}": each for n, each in enumerate(self._sequences)}

    def fingerprint(self) -> Fingerprint:
        versions = {name: _version(name) for name in sorted(self._libraries)}
        files = {name: source.file_of(sys.modules.get(name)) for name in self._used}
        return Fingerprint(
            self._parts,
            kept_sources(self._used),
            {name: version for name, version in versions.items() if version},
            list(self._unhashed),
            VERSION,
            {kept_name(name, files[name]): names for name, names in self._used.items() if names},
            [os.path.abspath(file) for file in self._texts],  # noqa: PTH100
        )

    def _enqueue(self, label: str, value: Any) -> None:
        if (label, id(value)) not in self._queued:
            self._queued[label, id(value)] = value
            self._queue.append((label, value))

    def _qualified(self, module: str, name: str) -> str:
        """The model's own file is `__main__` in a script, so its name must not count."""
        return name if module == self._home else f"{module}.{name}"

    def _is_own(self, module: Any) -> bool:
        package = str(module).partition(".")[0]
        if package in sys.stdlib_module_names and not source.is_own_module(module):
            return False
        if package == self._home.partition(".")[0] or source.is_own_module(str(module)):
            return True
        self._libraries.add(package)
        return False

    def _digest(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._digests:
            self._digests[id(value)] = value, "cycle"  # held, so that its id is not used again
            try:
                contents = self._contents(value)
            except RecursionError:
                raise
            except Exception:
                contents = [self._give_up(value)]
            text = ",".join(map(self._digest, contents))
            self._digests[id(value)] = value, digest(text.encode(errors="backslashreplace"))
        return self._digests[id(value)][1]

    def _give_up(self, value: Any) -> str:
        self._unhashed[f"{self._label} (a {type(value).__name__})"] = None
        return type(value).__name__

    def _contents(self, value: Any) -> Iterable[Any]:
        """The values that together decide how this one behaves."""
        kind = type(value)
        self.met_numba |= str(kind.__module__).startswith("numba.") or source.is_compiled(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, types.MappingProxyType):
            pairs = [
                (k, v) for k, v in value.items() if type(k) is not str or k not in _BOOKKEEPING
            ]
            return ["dict", *(each for pair in pairs for each in pair)]
        if isinstance(value, set | frozenset):
            return [kind, *sorted(map(self._digest, value)), getattr(value, "__dict__", None)]
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if callable(value) and (compiled := _compiled_module_of(value)):
            return [compiled, getattr(value, "__name__", None)]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, np.random.SeedSequence):
            self._sequences.append(value)
            return [kind]
        if isinstance(value, GENERATOR):
            if value is not NUMPY_GLOBAL and value is not PYTHON_GLOBAL:
                self.generators[f"{self._label} {len(self.generators)}"] = value
            return [kind, type(getattr(value, "bit_generator", None))]
        if home := source.library_name(value):
            return [kind, home[1]]
        return _wrapper_contents(value) or _data_contents(value) or _pickled_contents(value)

    def _function(self, function: types.FunctionType) -> list[Any]:
        code, module = (
            function.__code__,
            str(function.__globals__.get("__name__", function.__module__)),
        )
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet assigned
                cells.append(cell.cell_contents)
        state = [function.__defaults__, function.__kwdefaults__, cells, vars(function)]
        if not self._is_own(module):
            if hasattr(function, "dispatch") and hasattr(function, "registry"):
                return [function.registry]
            # A library's decorator or factory may hold the user's code and settings.
            return [code.co_qualname, *state] if "<locals>" in code.co_qualname else [code.co_name]
        self._used[module].add(code.co_qualname.partition(".")[0])
        text = source.function_text(code, self._text_of(code.co_filename))
        for inner in source.code_objects(code):
            self._follow_names(inner, function.__globals__, module)
        return [text, *state]

    def _follow_names(self, code: types.CodeType, namespace: dict[str, Any], module: str) -> None:
        self._names_used.update(code.co_names)
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
                if step.argval not in ("__name__", "__file__", "__doc__"):
                    self._used[module].add(step.argval)
                    self._enqueue(self._qualified(module, step.argval), namespace[step.argval])
            elif step.opname == "IMPORT_NAME":
                level, members = steps[place - 2].argval, steps[place - 1].argval
                name = "." * level + step.argval
                self._follow_import(name, members or (), namespace.get("__package__"))
        if {"import_module", "__import__", "eval", "exec"} & {*code.co_names}:
            self._unhashed[f"whatever {code.co_name} imports or evaluates as it runs"] = None

    def _follow_import(self, name: str, members: Iterable[str], package: str | None) -> None:
        """An import inside a function has not happened yet, so its files count whole, unrun."""
        for found in imported_specs(name, members, package):
            if not source.is_own_file(found.origin or ""):
                self._libraries.add(found.name.partition(".")[0])
            elif found.origin and f"{found.name} (imported)" not in self._parts:
                self.late_modules.append(found.name)
                text = self._file_text(found.name, found.origin)
                self._parts[f"{found.name} (imported)"] = digest(text.encode())
                for imported in syntax.imports(self._texts.get(found.origin, "")):
                    self._follow_import(*imported, found.parent)

    def _class(self, kind: type) -> list[Any]:
        if not self._is_own(kind.__module__) and not hasattr(kind, "class_type"):
            return [kind.__module__.partition(".")[0].lstrip("_"), kind.__qualname__]
        if hasattr(kind, "class_type"):  # a Numba jitclass, whose base is the user's class
            return [
                kind.__bases__,
                [(n, _numba_type(t)) for n, t in kind.class_type.struct.items()],
            ]
        members = {name: each for name, each in vars(kind).items() if _is_written(name, each)}
        if issubclass(kind, enum.Enum):
            members = {name: each for name, each in members.items() if type(each) is not kind}
            members |= dict(kind.__members__)
        self._used[kind.__module__].add(kind.__qualname__.partition(".")[0])
        fields = getattr(kind, "__pydantic_fields__", {})
        extras = [{n: (f.default, f.default_factory) for n, f in fields.items()}, type(kind)]
        label = self._qualified(kind.__module__, kind.__qualname__)
        self._enqueue(label, (kind.__bases__, members, extras))
        return [label]

    def _module(self, module: types.ModuleType) -> list[Any]:
        file = source.file_of(module)
        if not self._is_own(module.__name__):
            return [module.__name__]
        self._modules.append(module)
        if file is None or module.__name__ in ("__main__", self._home):
            return ["module"]
        return [self._file_text(module.__name__, file)]

    def _enqueue_module_members(self) -> None:
        """All of a module's code counts, and those of its values that any code may name."""
        everything = bool(_LOOKUPS & self._names_used)
        for module in self._modules:
            for name, member in list(vars(module).items()):
                is_code = isinstance(member, types.ModuleType) or callable(member)
                wanted = everything or is_code or name in self._names_used
                if wanted and not name.startswith("__"):
                    self._used[module.__name__].add(name)
                    self._enqueue(self._qualified(module.__name__, name), member)

    def _file_text(self, module: str, file: str) -> str:
        self._used.setdefault(module, set())
        if file.endswith(".py"):
            return source.module_text(self._text_of(file))
        self._texts[file] = ""
        return digest(Path(file).read_bytes()) if Path(file).is_file() else ""

    def _text_of(self, file: str) -> str:
        if file not in self._texts:
            self._texts[file] = "" if file == "<string>" else source.text_of(file)
        return self._texts[file]


def _is_written(name: str, member: Any) -> bool:
    """Whether a member of a class is the user's work. What Python adds varies with its release."""
    function = inspect.unwrap(getattr(member, "__func__", member)) if name[0] == "_" else None
    if isinstance(function, types.FunctionType):
        module = str(function.__globals__.get("__name__"))
        is_made = module in _CLASS_MAKERS or module.startswith("namedtuple_")
        return not is_made and not function.__code__.co_qualname.startswith("__create_fn__")
    is_reserved = len(name) > 2 and name[0] == name[-1] == "_"
    return name != "_abc_impl" and (
        not is_reserved or name in ("__dataclass_fields__", "__slots__")
    )


def generators_in(module: types.ModuleType) -> dict[str, Any]:
    """The random generators that a module's values can reach."""
    values = [value for name, value in vars(module).items() if not name.startswith("__")]
    holder = types.SimpleNamespace(__module__=module.__name__)
    return CodeWalker(holder, module.__name__, values).generators


def _compiled_module_of(value: Any) -> types.ModuleType | None:
    """The user's own Cython or C extension, if the value comes from one."""
    name = getattr(value, "__module__", None)
    module = sys.modules.get(name) if isinstance(name, str) else None
    file = source.file_of(module) or ""
    return module if file.endswith((".so", ".pyd")) and source.is_own_file(file) else None


def _wrapper_contents(value: Any) -> list[Any] | None:
    """For objects that wrap functions, and keep caches that must not count."""
    kind = type(value)
    if isinstance(value, property):
        return [kind, value.fget, value.fset, value.fdel]
    if isinstance(value, functools.cached_property):
        return [kind, value.func]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, np.vectorize):
        return [kind, value.pyfunc, value.otypes, value.excluded, value.signature]
    if isinstance(value, dataclasses.Field):
        return [value.name, value.default, value.default_factory]
    if isinstance(value, weakref.ref):
        return [value()]
    is_numba = kind.__module__.partition(".")[0] == "numba" or source.is_compiled(value)
    if is_numba and hasattr(value, "__wrapped__"):
        compiler = getattr(value, "gufunc_builder", None) or getattr(value, "_dispatcher", value)
        options = getattr(compiler, "targetoptions", {})
        return ["numba", value.__wrapped__, {k: v for k, v in sorted(options.items()) if v}]
    if kind.__module__ in ("functools", "builtins") and hasattr(value, "__wrapped__"):
        return [kind, value.__wrapped__]
    if kind.__name__ == "_tuplegetter" or isinstance(value, types.MemberDescriptorType):
        return [kind]
    return None


def _data_contents(value: Any) -> list[Any] | None:
    """For data whose pickle varies with its history or its library's version."""
    kind, library = type(value), type(value).__module__.partition(".")[0]
    if isinstance(value, enum.Enum):
        return [kind, value.name, value.value]
    if isinstance(value, Column | Table):  # its meaning may be reworded, as a docstring may
        return [kind, vars(value) | {"meaning": ""}]
    if isinstance(value, PurePath):
        return ["path", value.as_posix()]
    if isinstance(value, np.ma.MaskedArray):
        return [kind, np.asarray(value), np.ma.getmaskarray(value)]
    if isinstance(value, np.ndarray | np.generic):
        data = value.tolist() if value.dtype.hasobject else digest(value.tobytes())
        return [kind, str(value.dtype), value.shape, data]
    if library in ("polars", "pandas") and kind.__name__ == "DataFrame":
        pairs = value.items() if library == "pandas" else value.to_dict().items()
        return [kind, *pairs]
    if library in ("polars", "pandas") and kind.__name__ == "Series":
        index = (list(value.index.names), value.index.tolist()) if library == "pandas" else None
        numbers = np.asarray(value)
        exact = numbers.dtype.kind in "biu" or (
            numbers.dtype.kind == "f" and not np.isnan(numbers).any()
        )
        return [kind, value.name, str(value.dtype), numbers if exact else value.to_list(), index]
    if library == "scipy" and hasattr(value, "tocoo"):
        entries = value.tocoo(copy=True)
        entries.sum_duplicates()
        return [kind, value.shape, entries.coords, entries.data]
    if library == "ctypes" and Path(getattr(value, "_name", None) or "").is_file():
        return [digest(Path(value._name).read_bytes())]
    return None


def _pickled_contents(value: Any) -> list[Any]:
    """For anything else: what pickle would keep of it."""
    kind = type(value)
    reducer = copyreg.dispatch_table.get(kind)
    reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [kind, reduced]
    return [kind, *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _numba_type(field: Any) -> str:
    """A jitclass within a jitclass has its address in its name."""
    return str(field).partition("#")[0]


def _version(package: str) -> str | None:
    if package in sys.stdlib_module_names:
        return None
    try:
        return metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        version = getattr(sys.modules.get(package), "__version__", None)
        return version if isinstance(version, str) else None
