"""A user's own Python function as a model."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, overload

from ecosweep.errors import InputError, unknown
from ecosweep.models.base import REQUIRED, Parameter
from ecosweep.models.function import conversion
from ecosweep.models.function.own_model import OwnModel
from ecosweep.models.function.program import FunctionProgram, with_fields
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values, canonical, recordable, recorded

F = TypeVar("F", bound=Callable[..., Any])
_INJECTABLE = ("seed", "replicate", "rng")
_INJECT = "_ecosweep_inject"


@overload
def model(function: F, *, inject: Iterable[str] = ()) -> F: ...
@overload
def model(*, inject: Iterable[str] = ()) -> Callable[[F], F]: ...
def model(function: Any = None, *, inject: Iterable[str] = ()) -> Any:
    """Mark a function as a model, and say which of its arguments ecosweep should fill in.

    The decorator is optional, since `run` takes any function, and it leaves the function as it is.

    Parameters
    ----------
    function : callable
        The model. Leave it out to write ``@ecosweep.model(inject=[...])``.
    inject : list of str, optional
        Arguments to fill in for each run: ``"seed"`` gets an integer below 2**31, ``"replicate"``
        the replicate's number and ``"rng"`` the generator. A function whose first argument is not
        the generator gets these without asking.

    Returns
    -------
    callable
        The same function.

    Raises
    ------
    InputError
        If `inject` names something else, or an argument that the function lacks.

    Examples
    --------
    >>> import ecosweep
    >>> @ecosweep.model(inject=["replicate"])
    ... def census(rng, replicate, *, size=10):
    ...     return {"number": replicate, "size": size}
    >>> ecosweep.simulate(census, replicate=3)
    {'number': 3, 'size': 10}
    """
    if function is None:
        return functools.partial(model, inject=inject)
    arguments = _arguments(function)
    names = (inject,) if isinstance(inject, str) else tuple(inject)
    for name in names:
        if name not in _INJECTABLE:
            raise unknown("name in inject:", name, _INJECTABLE)
        if name not in [a.name for a in arguments] and not _takes_any_name(arguments):
            raise InputError(f"inject asks for {name}, so add an argument {name} to the function.")
    if names:
        setattr(function, _INJECT, names)
    return function


class FunctionModel(OwnModel):
    def __init__(
        self, function: Callable[..., Any], reference: str = "", folder: Path | None = None
    ) -> None:
        self._arguments = _arguments(function)
        self._from_parent: tuple[str, ...] = ()
        self.name = getattr(function, "__name__", type(function).__name__)
        self.locate(function, self.name, reference, folder)
        self.summary = (inspect.getdoc(function) or "").partition("\n")[0]
        self.bind(())

    def takes(self, name: str) -> bool:
        return any(argument.name == name for argument in self._arguments)

    def expect_parent(self) -> None:
        if not self.takes("parent"):
            raise InputError(
                f"With start_from, {self.name} needs an argument parent, which gets the run to "
                "start from."
            )
        self._from_parent = ("parent",)

    def bind(self, names: Collection[str]) -> None:
        arguments, given = list(self._arguments), {name.partition(".")[0] for name in names}
        asked = (*getattr(self.function, _INJECT, ()), *self._from_parent)
        self._names, self._first = list(names), None
        if (
            arguments
            and _gets_generator(arguments[0])
            and arguments[0].name not in {*given, *asked}
        ):
            self._first = arguments.pop(0).name
        named = {a.name: a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)}
        offered = () if self._first else _INJECTABLE
        self._injected = [
            n
            for n in (*_INJECTABLE, *self._from_parent)
            if n not in given and (n in asked or (n in offered and n in named))
        ]
        self._positional = {n: a.default for n, a in named.items() if a.kind is a.POSITIONAL_ONLY}
        hints = conversion.type_hints(getattr(self.function, "py_func", self.function))
        self.parameters = {
            name: conversion.declared(
                REQUIRED if a.default is a.empty else a.default, hints.get(name)
            )
            for name, a in named.items()
            if name not in self._injected
        }
        for name in names:
            owner, _, member = name.partition(".")
            if owner in self.parameters and (
                kind := conversion.dataclass_of(self.parameters[owner])
            ):
                fields = conversion.fields_of(kind)
                self.parameters |= {name: fields[member]} if member in fields else {}
            elif name not in self.parameters and _takes_any_name(self._arguments):
                self.parameters[name] = Parameter(REQUIRED, Any)
        self._converted: dict[str, Parameter] = {}

    def validate(self, fixed: Values, swept: ValueColumns) -> tuple[Values, ValueColumns]:
        values, columns = {}, {}
        for name, declared in self.parameters.items():
            fields = [n for n in self.parameters if n.startswith(f"{name}.")]
            if fields and name not in swept:
                values[name] = self._other_fields(name, fields, fixed, swept)
            elif name in swept:
                fallback = fixed.get(name, declared.default)
                columns[name] = self._validated(name, swept[name], fallback)
            elif name in fixed or declared.default is REQUIRED:
                (values[name],) = self._validated(name, [fixed.get(name, REQUIRED)], REQUIRED)
            elif conversion.is_plain(declared.default):
                values[name] = declared.default
        return values, {name: columns[name] for name in swept}

    def _validated(self, name: str, column: list[Any], fallback: Any) -> list[Any]:
        declared = self.parameters[name]
        if conversion.already_typed(column, declared):
            return column
        if declared.annotation is Any and (own := next(filter(conversion.is_object, column), None)):
            declared = conversion.declared(declared.default, type(own))
        convert = conversion.converter(name, declared)
        known: dict[int, Any] = {}  # a grid holds each value many times
        for value in column:
            if id(value) in known:
                continue
            given = fallback if value is REQUIRED else value
            if given is REQUIRED:
                raise InputError(f"{self.name} has no default for {name}; give it under [params].")
            if not recordable(given):
                raise InputError(
                    f"{name} is a {type(given).__name__}, which a store cannot record. Give "
                    "numbers, text, booleans or enums, or lists, arrays, dicts or dataclasses "
                    "of these."
                )
            is_default = value is REQUIRED and given is declared.default
            known[id(value)] = typed = given if is_default else convert(given)
            if not conversion.is_plain(typed):
                known[id(value)] = _as_data(name, given, typed, convert)
                self._converted |= {} if "." in name else {name: declared}
        return [known[id(value)] for value in column]

    def _other_fields(
        self, name: str, fields: list[str], fixed: Values, swept: ValueColumns
    ) -> Any:
        """A dataclass of which the spec sets single fields, as in `config.growth`."""
        declared = self._converted[name] = self.parameters[name]
        convert, base = conversion.converter(name, declared), fixed.get(name, declared.default)
        base = {} if base is REQUIRED or base is None else base
        base = base if isinstance(base, Mapping) else _as_data(name, base, convert(base), convert)
        others = {k: v for k, v in recorded(base).items() if f"{name}.{k}" not in fields}
        first = {n: swept[n][0] if n in swept else fixed[n] for n in fields}
        convert(
            with_fields(
                name, {name: others} | {n: v for n, v in first.items() if v is not REQUIRED}
            )
        )
        return others

    def extras(self) -> Any:
        declared = [*self.parameters.values(), *self._converted.values()]
        classes = {kind for each in declared for kind in conversion.own_types(each.annotation)}
        return classes, self._injected

    def program(self) -> FunctionProgram:
        passing = self._first, self._injected, self._positional, self._converted
        walker = self.walker
        return FunctionProgram(self.function, walker.generators, walker.late_modules, *passing)

    def rebuilder(self) -> Callable[[Any], OwnModel]:
        return functools.partial(
            FunctionModel._rebuilt, self._names, [*self._converted], self._from_parent
        )

    @staticmethod
    def _rebuilt(
        names: list[str], converted: list[str], from_parent: tuple[str, ...], function: Any
    ) -> OwnModel:
        again = FunctionModel(function)
        again._from_parent = from_parent
        again.bind(names)
        again._converted = {name: again.parameters[name] for name in converted}
        return again


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    with contextlib.suppress(TypeError, ValueError):
        return list(inspect.signature(getattr(function, "py_func", function)).parameters.values())
    raise InputError(
        f"{getattr(function, '__name__', function)!r} cannot be a model, because its arguments "
        "cannot be read. Call it from a function of your own, such as def ricker(growth=2.0)."
    )


def _gets_generator(first: inspect.Parameter) -> bool:
    positional = first.kind not in (first.KEYWORD_ONLY, first.VAR_KEYWORD)
    return positional and (first.default is first.empty or first.default is None)


def _takes_any_name(arguments: list[inspect.Parameter]) -> bool:
    return any(argument.kind is argument.VAR_KEYWORD for argument in arguments)


def _as_data(name: str, given: Any, typed: Any, convert: Callable[[Any], Any]) -> Any:
    """Plain data from which `convert` makes the same object again."""
    with contextlib.suppress(InputError, TypeError):
        again = convert(record := recorded(typed))
        if type(again) is type(typed) and canonical(recorded(again)) == canonical(record):
            return record
    if conversion.is_plain(given):
        return given
    raise InputError(
        f"{name} is a {type(given).__name__} that cannot be made again from its fields, so a store "
        "cannot record it. Give a dict of the arguments that make it."
    )
