"""The decorators that compile every kernel, and so the one place for Numba's options.

There is no `fastmath`: it makes the last bits depend on the processor.
"""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

from ecosweep.kernels.compiler.compile_cache import use_cache
from ecosweep.kernels.compiler.link_once import EntryCompiler, PartCompiler
from ecosweep.kernels.compiler.sources import source_digest
from ecosweep.kernels.compiler.values import ValueDigest

F = TypeVar("F", bound=Callable[..., Any])

_UNCHECKED = {"error_model": "numpy", "_nrt": False}


def jit(function: F) -> F:
    """Compile a function with Numba, and keep its machine code for every later process.

    As in Python, an index that is out of range and a division by zero raise an error. The kept
    code is renewed when the function changes, or any function or constant that it uses.

    Parameters
    ----------
    function : callable
        Written in the part of Python and NumPy that Numba supports.

    Returns
    -------
    callable
        The compiled function, which Python and other compiled functions can call.

    Examples
    --------
    >>> from ecosweep.kernels import jit
    >>> @jit
    ... def ricker(size, steps):
    ...     for _ in range(steps):
    ...         size *= 2 ** (1 - size)
    ...     return size
    >>> ricker(0.5, 100)
    1.0
    """
    return cast(F, compiled(function, {"boundscheck": True}))


def jit_no_alloc(function: F) -> F:
    """As `jit`, for an inner loop that is known to be right. Indices are not checked.

    It has no reference counting, so passing it arrays or tuples of arrays is cheap.

    Parameters
    ----------
    function : callable
        It must not make an array, return one, or assign one to a slice. Many of NumPy's
        functions and of the generator's methods make one, so write loops.

    Returns
    -------
    callable
        The compiled function.

    Examples
    --------
    >>> import numpy as np
    >>> from ecosweep.kernels import jit_no_alloc
    >>> @jit_no_alloc
    ... def richness(counts):
    ...     present = 0
    ...     for count in counts:
    ...         present += count > 0
    ...     return present
    >>> richness(np.array([4, 0, 3]))
    2
    """
    return cast(F, compiled(function, _UNCHECKED))


def jit_inline(function: F) -> F:
    """As `jit_no_alloc`, for a small function that should be inlined into its callers' loops.

    Parameters
    ----------
    function : callable
        A few lines, under the rules of `jit_no_alloc`.

    Returns
    -------
    callable
        The compiled function.

    Examples
    --------
    >>> from ecosweep.kernels import jit_inline
    >>> @jit_inline
    ... def intake(prey):
    ...     return prey / (1 + prey)
    >>> intake(3.0)
    0.75
    """
    return cast(F, compiled(function, _UNCHECKED | {"forceinline": True}))


def compiled(function: Any, options: dict[str, Any]) -> Any:
    return function if numba.config.DISABLE_JIT else Compiled(function, options)


class Compiled:
    """A function with one Numba dispatcher for Python's calls, and one for compiled callers."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.targetoptions = options
        package = function.__module__.split(".")[:3]
        entry = part = Compiler
        if package[:2] == ["ecosweep", "kernels"]:
            if package[2] != "compiler":  # users' functions call the streams
                entry, part = EntryCompiler, PartCompiler
            self.folder: Callable[[], str | None] = functools.partial(_folder_of, ".".join(package))
        else:
            function = _copy_of(function)  # which the digest renames
            self.folder = ValueDigest(function, options).folder
        njit = functools.partial(numba.njit, nogil=True, no_cfunc_wrapper=True, **options)
        self._entry = njit(function, pipeline_class=entry)
        use_cache(self._entry, self.folder)
        # The twin has no wrapper for Python, which is much of the compile time.
        self._twin = njit(function, no_cpython_wrapper=True, pipeline_class=part)
        self._twin.compile = _after(self.folder, self._twin.compile)
        self._numba_type_ = numba.typeof(self._twin)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._entry(*arguments, **keywords)

    def __reduce__(self) -> str:
        return str(vars(self)["__qualname__"])


def _after(first: Callable[[], object], then: Callable[..., Any]) -> Callable[..., Any]:
    """The digest must see a function's constants whenever Numba does."""

    def both(*arguments: Any) -> Any:
        first()
        return then(*arguments)

    return both


def _folder_of(package: str) -> str:
    return f"{package.rpartition('.')[2]}-{source_digest(package)}"


def _copy_of(function: Any) -> Any:
    copy = types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__defaults__ = function.__defaults__
    return copy
