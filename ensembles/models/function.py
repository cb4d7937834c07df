"""A user's own model: a function of a random generator and named parameters."""

import inspect
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pydantic

from ecosweep.errors import InputError
from ecosweep.kernels.parameters import plain
from ecosweep.models.annotations import allowed, alternatives
from ecosweep.models.base import REQUIRED, AnyModel, Parameter, refusal
from ecosweep.models.fingerprint import code_digest, pickled_with_own_code
from ecosweep.store.serialisation import Values, recordable

F = TypeVar("F", bound=Callable[..., Any])
_SIMPLE = {bool, int, float, str}


def model(function: F) -> F:
    """Mark a function as a model. It stays an ordinary function, and its signature is checked.

    It takes a `numpy.random.Generator`, from which all its randomness must come, and then its
    parameters by name. It returns a dict: each float, integer, boolean or string becomes a column
    of `Results.runs`, and each dict of equal-length arrays a table.
    """
    _declared_parameters(function)
    return function


class FunctionModel(AnyModel):
    def __init__(self, function: Callable[..., Any], reference: str = "") -> None:
        self.function = self.program = function
        self.parameters = _declared_parameters(function)
        self.name = getattr(function, "__name__", type(function).__name__)
        self.reference = reference or f"{_home(function)}:{self.name}"
        self.summary = (inspect.getdoc(function) or "").partition("\n")[0]
        self._checkers = {name: _checker(p.annotation) for name, p in self.parameters.items()}

    def validate(self, given: Values) -> Values:
        values = {}
        for name, declared in self.parameters.items():
            if name in given:
                values[name] = self._validated(name, given[name])
            elif declared.default is REQUIRED:
                raise InputError(f"{self.name} has no default for {name}; give it under [params].")
            elif recordable(declared.default):
                values[name] = declared.default
        return values

    def _validated(self, name: str, value: Any) -> Any:
        if not recordable(value):
            raise InputError(
                f"{name} is a {type(value).__name__}, which a store cannot record. Give numbers, "
                "text, booleans, or lists, arrays and dicts of these."
            )
        try:
            return self._checkers[name](value)
        except pydantic.ValidationError as error:
            raise refusal(error, {name: value}, self.parameters, name) from None

    def code_digest(self) -> str:
        return code_digest(self.function)

    def serialise(self) -> bytes:
        return pickled_with_own_code(self.function)


def _declared_parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
    function = getattr(function, "py_func", function)
    try:
        first, *rest = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        first, rest = None, []
    if (
        first is None
        or first.kind is first.KEYWORD_ONLY
        or first.default not in (first.empty, None)
    ):
        raise InputError(
            f"{getattr(function, '__name__', function)!r} cannot be a model: it must be a function "
            "whose first argument is the random generator, as in def ricker(rng, *, growth=2.0)."
        )
    try:
        hints = typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        hints = {}
    parameters = {}
    for argument in rest:
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            default = REQUIRED if argument.default is argument.empty else argument.default
            annotation = hints.get(argument.name, _implied_by(default))
            constrained = typing.get_origin(annotation) is typing.Annotated
            words = "" if constrained else allowed(annotation).replace("finite ", "")
            parameters[argument.name] = Parameter(default, annotation, words)
    return parameters


def _implied_by(default: Any) -> Any:
    if type(default) is int:
        return int | float
    return type(default) if type(default) in _SIMPLE else Any


def _checker(annotation: Any) -> Callable[[Any], Any]:
    kinds = {typing.get_origin(member) or member for member in alternatives(annotation)}
    if np.ndarray in kinds:
        return lambda value: None if value is None else np.asarray(value)
    if Any in kinds:
        return lambda value: value.item() if isinstance(value, np.generic) else value
    adapter = pydantic.TypeAdapter(annotation, config={"arbitrary_types_allowed": True})
    return lambda value: adapter.validate_python(plain(value), strict=kinds <= _SIMPLE)


def _home(function: Callable[..., Any]) -> str:
    if function.__module__ != "__main__":
        return function.__module__
    return Path(getattr(inspect.getmodule(function), "__file__", "my_models.py")).name
