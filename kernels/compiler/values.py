"""The key under which a user's compiled function is cached: a digest of all that Numba will read.

Numba freezes every global that a function uses into its machine code. A script may have computed
those from a file, and a worker has no source files, so the values are hashed and not their source.
"""

import enum
import hashlib
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.kernels.compiler.sources import source_digest

_ATOMS = (type(None), bool, int, float, complex, str, bytes, slice, type(...))
_KNOWN_TO_NUMBA = {"numpy", "numba", *sys.stdlib_module_names}


class _Uncacheable(Exception):
    """The function uses something whose changes we could not see."""


class ValueDigest:
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._first = ""
        self._is_walking = False

    def folder(self) -> str | None:
        """Call before each compilation. None means that its result must not be kept."""
        try:
            return f"own-{self._digest()}"
        except _Uncacheable:
            return None

    def _digest(self) -> str:
        if self._is_walking:
            return "recursion"
        function = self._function
        names = sorted(set(_names_in(function.__code__)))
        used = [(n, function.__globals__[n]) for n in names if n in function.__globals__]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = (function.__module__, function.__code__, function.__defaults__, *cells, *used)
        self._is_walking = True
        try:
            text = f"{_described(parts, names)} {self._options} {source_digest('')}"
        finally:
            self._is_walking = False
        digest = hashlib.sha256(text.encode()).hexdigest()[:24]
        if not self._first:
            self._first = digest
            # Two versions of a function can meet in one process, and are linked by name.
            function.__qualname__ += f"_{digest}"
        if digest != self._first:  # code that was compiled earlier still holds the old values
            raise _Uncacheable
        return digest


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _described(value: Any, names: list[str], within: tuple[Any, ...] = ()) -> str:
    """`names` are the attributes that may be read from a module."""
    kind = type(value)
    if kind in _ATOMS:
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        layout = kind.__name__, value.dtype, value.shape, value.strides
        return f"{layout} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | frozenset):
        items = [_described(item, names, within) for item in value]
        return f"{kind.__name__} {getattr(value, '_fields', '')} {items}"
    if isinstance(value, types.CodeType):
        code = value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames
        return _described((*code, value.co_argcount, value.co_consts), names)
    if isinstance(value, enum.EnumType):
        members: Any = value.__members__
        return _described(tuple((n, each.value) for n, each in members.items()), names)
    if isinstance(value, type) and issubclass(value, tuple):
        return f"{value.__qualname__} {getattr(value, '_fields', '')}"
    if isinstance(value, types.ModuleType):
        if value.__name__.partition(".")[0] in _KNOWN_TO_NUMBA or value in within:
            return value.__name__
        attributes = tuple((n, getattr(value, n)) for n in names if hasattr(value, n))
        return _described(attributes, names, (*within, value))
    if kind.__name__ == "Compiled" and (folder := value.folder()):
        return f"{value.__qualname__} {folder}"
    module = str(getattr(value, "__module__", kind.__module__))
    is_named = isinstance(value, types.BuiltinFunctionType | types.FunctionType | type)
    if is_named and module.partition(".")[0] in _KNOWN_TO_NUMBA:
        return f"{module}.{value.__qualname__}"
    if isinstance(value, np.ufunc) and value.__name__ in dir(np):
        return repr(value)
    raise _Uncacheable
