"""A value as it is now, from which fresh copies can be made however it is later changed."""

import ast
import copyreg
import enum
import io
import itertools
import pickle
import types
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ecosweep.models.function import source

_CONSTANTS = {type(None), bool, int, float, complex, str, bytes, range}
_CODE = type | types.FunctionType | types.ModuleType | enum.Enum | np.ufunc


def _reduce_count(counter: Any) -> tuple[Any, ...]:
    """Models often number their individuals with one, and Python 3.14 cannot pickle it."""
    return itertools.count, ast.literal_eval(f"({repr(counter)[len('count(') : -1]},)")


copyreg.pickle(itertools.count, _reduce_count)


def is_constant(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(is_constant, value))
    return type(value) in _CONSTANTS or isinstance(value, np.number)


class Frozen:
    """Code, and what cannot be pickled, is shared with the copies.

    So are arrays, which `restore` puts back in place, since compiled code may hold their address.
    """

    def __init__(
        self,
        value: Any,
        shared: Collection[int] = (),
        meet: Callable[[Any], Any] = lambda thing: thing,
        saves_arrays: bool = True,
    ) -> None:
        """`shared` has the ids of more things to share. `meet` sees each, and may replace it."""
        self._shared_ids, self._meet = shared, meet
        self._shared: list[Any] = []
        self._places: dict[int, tuple[int, Any]] = {}
        """By id: each thing's place among the shared, and the thing, so that its id stays taken."""
        self._data = self._dumped(value)
        arrays = (each for each in self._shared if saves_arrays and type(each) is np.ndarray)
        self._arrays = [(each, each.copy()) for each in arrays if each.flags.writeable]
        self._data_of_copy = b""

    def copy(self) -> Any:
        return _Unpickler(self._data, self._shared).load()

    def restore(self) -> None:
        for array, saved in self._arrays:
            array.flags.writeable = True
            if array.shape != saved.shape:  # NumPy 2.5 warns whenever a shape is set
                array.shape = saved.shape
            np.copyto(array, saved)

    def is_intact(self, copy: Any) -> bool:
        """Whether this copy and the arrays are unchanged. In doubt, they are not."""
        self._data_of_copy = self._data_of_copy or self._dumped(self.copy())
        if self._dumped(copy) != self._data_of_copy:
            return False
        return all(_same_bytes(array, saved) for array, saved in self._arrays)

    def _dumped(self, value: Any) -> bytes:
        buffer = io.BytesIO()
        _Pickler(buffer, self._reduce).dump(value)
        return buffer.getvalue()

    def _reduce(self, thing: Any) -> Any:
        if thing is _shared_thing:
            return NotImplemented
        if id(thing) not in self._places:
            if id(thing) not in self._shared_ids and (reduced := _reduced(thing)):
                return reduced
            shared = self._meet(thing)
            self._places[id(thing)] = self._places[id(shared)] = len(self._shared), thing
            self._shared.append(shared)
        return _shared_thing, self._places[id(thing)][:1]


def _reduced(thing: Any) -> tuple[Any, ...] | None:
    """How pickle would copy this, or None if it is to be shared."""
    kind = type(thing)
    if isinstance(thing, _CODE | np.memmap) or kind is object:
        return None
    if kind is np.ndarray and not thing.dtype.hasobject:
        return None
    is_numba = str(kind.__module__).startswith("numba.") or source.is_compiled(thing)
    if is_numba or source.library_name(thing):
        return None
    if kind is types.MethodType:  # pickle would look it up by name, which may be another's
        return kind, (thing.__func__, thing.__self__)
    reducer = copyreg.dispatch_table.get(kind)
    try:
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
    except Exception:
        return None
    return reduced if isinstance(reduced, tuple) else None


def _same_bytes(array: np.ndarray[Any, Any], saved: np.ndarray[Any, Any]) -> bool:
    now, before = (np.ravel(each).view(np.uint8) for each in (array, saved))
    return array.shape == saved.shape and np.array_equal(now, before)


def _shared_thing(place: int) -> Any:
    """Stands in a pickle for the list of shared things, which `_Unpickler` supplies."""


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, reduce: Callable[[Any], Any]) -> None:
        super().__init__(file, 5)
        self._reduce = reduce

    def reducer_override(self, thing: Any) -> Any:
        return self._reduce(thing)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        return self._shared.__getitem__ if module == __name__ else super().find_class(module, name)
