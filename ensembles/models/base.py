"""What the spec, the runner and the store need from a model of either kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pydantic

from ecosweep.errors import InputError
from ecosweep.kernels.contract import Model
from ecosweep.store.serialisation import Values

Program = Model[Any] | Callable[..., Any]
"""What computes a run: a built-in model, or a user's function."""

REQUIRED: Any = ...
"""The default of a parameter that has none."""


@dataclass(frozen=True)
class Parameter:
    default: Any
    annotation: Any
    allowed: str = ""
    meaning: str = ""
    symbol: str = ""


class AnyModel(ABC):
    name: str
    reference: str
    """How a spec file names it."""
    summary: str
    parameters: dict[str, Parameter]
    program: Program

    @abstractmethod
    def validate(self, given: Values) -> Values:
        """Every parameter's value in its declared type, or `InputError`."""

    @abstractmethod
    def code_digest(self) -> str:
        """Changes when the code that computes a run does."""

    @abstractmethod
    def serialise(self) -> bytes:
        """A pickle of `program`, for workers."""


def refusal(
    error: pydantic.ValidationError, given: Values, parameters: dict[str, Parameter], name: str = ""
) -> InputError:
    """Say what pydantic found in our own words: the parameter, the value and what is allowed."""
    problem = error.errors()[0]
    name = name or (str(problem["loc"][0]) if problem["loc"] else "")
    if problem["type"] == "value_error" or name not in given:
        return InputError(problem["msg"].removeprefix("Value error, "))
    allowed = parameters[name].allowed
    fix = f"it must be {allowed}" if allowed else problem["msg"].lower()
    return InputError(f"{name} = {_shortened(given[name])} is not allowed: {fix}.")


def _shortened(value: Any) -> str:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."
