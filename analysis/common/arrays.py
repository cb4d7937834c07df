"""Array types, and the one way in which numerical code silences NumPy's warnings."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the element type in most arithmetic, so the names only document it.
Floats = NDArray[Any]
Integers = NDArray[Any]

P = ParamSpec("P")
T = TypeVar("T")


def quietly(function: Callable[P, T]) -> Callable[P, T]:
    """A search visits parameters that overflow. It tests for that, and needs no warning."""

    @wraps(function)
    def quiet(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


def log1mexp(x: Floats) -> Floats:
    """ln(1 − exp(−x)) for x ≥ 0, accurate at both ends."""
    return np.where(x < 0.693, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def suffix_sums(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
