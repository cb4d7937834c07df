"""The decorators that compile every kernel, and so the one place for Numba's options.

There is no `fastmath`: it makes the last bits depend on the processor.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ecosweep.kernels.compiler.compile_cache import use_cache

F = TypeVar("F", bound=Callable[..., Any])

_njit = functools.partial(
    numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False
)


def jit_no_alloc(function: F) -> F:
    """Compile a function that neither allocates, returns an array nor assigns array to slice.

    It runs without reference counting, so passing it arrays or tuples of arrays is cheap.
    """
    return _compiled(function)


def jit_inline(function: F) -> F:
    """As `jit_no_alloc`, for a small function that LLVM should inline into its callers' loops."""
    return _compiled(function, forceinline=True)


def jit_inline_ir(function: F) -> F:
    """As `jit_no_alloc`, but inlined by Numba itself, before its one caller is compiled.

    Numba compiles all that a function calls once more with it, so each layer saved is time saved.
    """
    return cast(F, _cached(function, inline="always"))


def _compiled(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = _cached(function, **options)

    @functools.wraps(function)
    def from_python(*arguments: Any, **keywords: Any) -> Any:
        return dispatcher(*arguments, **keywords)

    # Compiled callers get a twin with no wrapper for Python, which is much of the compile time.
    twin = _njit(function, no_cpython_wrapper=True, **options)
    vars(from_python).update(_twin=twin, _numba_type_=numba.typeof(twin))
    return cast(F, from_python)


def _cached(function: Callable[..., Any], **options: bool | str) -> Any:
    dispatcher = _njit(function, **options)
    module = function.__module__.split(".")
    if module[:2] == ["ecosweep", "kernels"] and not numba.config.DISABLE_JIT:
        use_cache(dispatcher, package=module[2])
    return dispatcher
