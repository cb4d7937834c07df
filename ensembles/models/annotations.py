"""Reading a parameter's type annotation."""

import types
import typing
from collections.abc import Iterable
from typing import Any

from ecosweep.kernels.contract.input_table import InputTable

_NOUNS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text",
    list: "a list",
    InputTable: "a table file",
}
_BOUNDS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, without `None` or any `Annotated` wrapping."""
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        return alternatives(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for member in typing.get_args(annotation) for kind in alternatives(member)]
    return [] if annotation is types.NoneType else [annotation]


def choices(annotation: Any) -> list[Any]:
    literals = [m for m in alternatives(annotation) if typing.get_origin(m) is typing.Literal]
    return [choice for literal in literals for choice in typing.get_args(literal)]


def allowed(annotation: Any, constraints: Iterable[Any] = ()) -> str:
    """Such as "a finite number >= 0 and < 1"; empty for a type that we have no words for."""
    for member in typing.get_args(annotation):  # in a union with text, only the number has limits
        for field in getattr(member, "__metadata__", ()):
            constraints = [*constraints, *getattr(field, "metadata", ())]
    limits = " and ".join(
        f"{sign} {getattr(constraint, bound):.12g}"
        for constraint in constraints
        for bound, sign in _BOUNDS.items()
        if getattr(constraint, bound, None) is not None
    )
    phrases = [f'"{c}"' if isinstance(c, str) else str(c) for c in choices(annotation)]
    for member in alternatives(annotation):
        kind = typing.get_origin(member) or member
        if kind in _NOUNS:
            phrases.append(f"{_NOUNS[kind]} {limits}".strip())
        elif kind is not typing.Literal:
            return ""
    return " or ".join(phrases)
