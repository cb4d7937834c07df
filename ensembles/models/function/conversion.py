"""From a value in a spec to the type that a user's function asks for."""

import dataclasses
import enum
import functools
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pydantic

from ecosweep.errors import InputError, unknown
from ecosweep.kernels.contract.parameters import plain
from ecosweep.models.annotations import allowed, alternatives
from ecosweep.models.base import REQUIRED, Parameter, refusal, shortened
from ecosweep.store.serialisation import are_numbers, recordable, recorded

_SIMPLE = {bool, int, float, str}


def declared(default: Any, annotation: Any = None) -> Parameter:
    """Without an annotation, a parameter takes the type of its default."""
    if annotation is None:
        implied = type(default) in _SIMPLE or is_object(default)
        annotation = int | float if type(default) is int else type(default) if implied else Any
    constrained = typing.get_origin(annotation) is typing.Annotated
    words = "" if constrained else allowed(annotation).replace("finite ", "")
    return Parameter(default, annotation, words)


def type_hints(owner: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(owner, include_extras=True)
    except (NameError, TypeError):
        return {}


def is_object(value: Any) -> bool:
    """Whether it is a member of an enum or an instance of a dataclass."""
    return isinstance(value, enum.Enum) or dataclasses.is_dataclass(type(value))


def is_plain(value: Any) -> bool:
    """Whether it can travel to the workers without the user's classes."""
    if isinstance(value, list | tuple) and are_numbers(value):
        return True
    if isinstance(value, list | tuple | Mapping):
        return all(map(is_plain, value.values() if isinstance(value, Mapping) else value))
    return type(value) in _SIMPLE or (recordable(value) and not is_object(value))


def own_types(annotation: Any) -> Iterator[Any]:
    """The enums and dataclasses that an annotation names, and those that their fields name."""
    pending, seen = [annotation], []
    while pending:
        kind = pending.pop()
        pending += typing.get_args(kind)
        if isinstance(kind, type) and kind not in seen:
            seen.append(kind)
            if dataclasses.is_dataclass(kind):
                pending += type_hints(kind).values()
            if dataclasses.is_dataclass(kind) or issubclass(kind, enum.Enum):
                yield kind


def dataclass_of(parameter: Parameter) -> Any:
    return next(filter(dataclasses.is_dataclass, alternatives(parameter.annotation)), None)


def fields_of(kind: Any) -> dict[str, Parameter]:
    hints = type_hints(kind)
    return {
        field.name: declared(
            REQUIRED if field.default is dataclasses.MISSING else field.default,
            hints.get(field.name),
        )
        for field in dataclasses.fields(kind)
        if field.init
    }


def already_typed(column: list[Any], parameter: Parameter) -> bool:
    """A quick test that every value is a number, text or boolean of the parameter's own type."""
    annotation = parameter.annotation
    kinds = typing.get_args(annotation) if type(annotation) is types.UnionType else [annotation]
    return all(
        kind in _SIMPLE and (annotation is Any or kind in kinds) for kind in set(map(type, column))
    )


def converter(name: str, parameter: Parameter) -> Callable[[Any], Any]:
    """A function that checks a value and gives it the parameter's type, or raises `InputError`."""
    members = alternatives(parameter.annotation)
    kinds = {typing.get_origin(member) or member for member in members}
    optional = type(None) in typing.get_args(parameter.annotation) or parameter.default is None
    special: Callable[[Any], Any] | None = None
    if Any in kinds:
        return lambda value: value.item() if isinstance(value, np.generic) else value
    if np.ndarray in kinds:
        special, optional = np.asarray, True
    elif len(members) == 1 and (kind := dataclass_of(parameter)):
        fields = {n: converter(f"{name}.{n}", field) for n, field in fields_of(kind).items()}
        special = functools.partial(_instance, name, kind, fields)
    elif len(members) == 1 and isinstance(members[0], enum.EnumMeta):
        special = functools.partial(_member, name, members[0])
    if special:
        return lambda value: None if value is None and optional else special(value)
    own_config = typing.is_typeddict(parameter.annotation) or any(
        isinstance(kind, type) and issubclass(kind, pydantic.BaseModel) for kind in kinds
    )
    config = None if own_config else pydantic.ConfigDict(arbitrary_types_allowed=True)
    adapter, strict = pydantic.TypeAdapter(parameter.annotation, config=config), kinds <= _SIMPLE

    def convert(value: Any) -> Any:
        if type(value) is parameter.annotation and strict:
            return value
        try:
            return adapter.validate_python(plain(value), strict=strict)
        except pydantic.ValidationError as error:
            raise refusal(error, {name: value}, {name: parameter.allowed}) from None

    return convert


def _member(name: str, kind: Any, value: Any) -> Any:
    """A spec may give an enum's member by name or by value."""
    if isinstance(value, kind):
        return value
    matches = [member for member in kind if recorded(member) == value]
    matches += [member for member in kind if value in (member.name, member.value)]
    if not matches:
        raise unknown(f"value of {name}:", value, kind.__members__)
    return matches[0]


def _instance(name: str, kind: Any, fields: dict[str, Callable[[Any], Any]], value: Any) -> Any:
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise InputError(
            f"{name} = {shortened(value)} is not allowed: it must be a table of the fields of "
            f"{kind.__name__}, which are {', '.join(fields)}."
        )
    for field in value:
        if field not in fields:
            raise unknown(f"field of {name}:", field, fields)
    arguments = {field: None if v is None else fields[field](v) for field, v in value.items()}
    try:
        return kind(**arguments)
    except Exception as error:
        raise InputError(f"{name} cannot be made from these values: {error}") from None
