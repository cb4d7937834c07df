"""What the spec, the runner and the store need from a model of any kind."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pydantic

from ecosweep.errors import InputError
from ecosweep.kernels import Change, Guidance, Table
from ecosweep.models.realisations import Program
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values

REQUIRED: Any = ...
"""The default of a parameter that has none."""


@dataclass(frozen=True)
class Parameter:
    default: Any
    annotation: Any
    allowed: str = ""
    meaning: str = ""
    symbol: str = ""


@dataclass(frozen=True)
class Fingerprint:
    """What identifies the code that computes a run."""

    parts: dict[str, str]
    """A digest of each function, constant or file, by name, so that a change can be named."""
    sources: dict[str, bytes] = field(default_factory=dict)
    """The user's source files, by relative path, for the store to keep."""
    libraries: dict[str, str] = field(default_factory=dict)
    unhashed: list[str] = field(default_factory=list)
    """What the model uses that could not be hashed."""
    version: int = 1
    """Of the way in which `parts` are made. Those of another version cannot be compared."""
    used: dict[str, set[str]] = field(default_factory=dict)
    """For each of the `sources`, the top-level names that the model reaches."""
    files: list[str] = field(default_factory=list)
    """The full paths of the model's code that workers may read for themselves."""


class RunSeeds(Protocol):
    """One run's sources of randomness."""

    @property
    def replicate(self) -> int: ...

    def generator(self) -> np.random.Generator: ...

    def integer_seed(self) -> int: ...

    def entropy(self, purpose: str) -> bytes: ...

    def for_stage(self, stage: str) -> "RunSeeds": ...


class AnyModel(ABC):
    """A kernel, a function or a program. The runner asks it, and never tests its type."""

    name: str
    reference: str
    """How a spec file names it."""
    folder: Path = Path()
    """Where the files of that reference are."""
    summary: str
    parameters: dict[str, Parameter]
    shows_generators = False
    """Whether it draws its random numbers in our own process, where they can be traced."""
    is_own = True
    """Whether the user wrote it, so that only running it can tell if its runs stand alone."""
    declared: Mapping[str, Table] = {}
    """A kernel's outputs, with the scalars as the table `runs`. Other models declare none."""
    branch_outputs: Collection[str] = ()
    """Those of them that only a run with a parent has."""
    package = ""
    """The installed package that workers import it from, which must be the same on each."""
    state_version = 1

    def expect_parent(self) -> None:
        """Learn, before `bind`, that each run starts from a run of another ensemble."""
        raise InputError(
            "A program cannot take start_from. Call it from a Python function that has an argument "
            "parent."
        )

    def check_branches(self, pairs: Iterable[tuple[Values, Values]]) -> None:  # noqa: B027
        """Raise `InputError` unless each of these parents' values allows its branch's."""

    def as_given(self) -> Any:
        """What `run` takes for this model, or else its reference, relative to `folder`."""
        return self.reference

    def command_table(self) -> dict[str, Any] | None:
        """For a program, the `[command]` of its spec."""
        return None

    @property
    def has_random_source(self) -> bool:
        """Whether each run is given random numbers, or a seed, of its own."""
        return True

    @property
    def uses_numba(self) -> bool:
        """Whether its process will need Numba, which is then loaded once for all of them."""
        return False

    @property
    def fixes_seed(self) -> bool:
        """Whether its source plainly sets one seed, for a model whose generators are unseen."""
        return False

    def bind(self, names: Collection[str]) -> None:  # noqa: B027
        """Learn which parameters the spec sets, where the model's own list depends on that."""

    def takes(self, name: str) -> bool:
        """Whether the model asks for a parameter of this name, even before `bind`."""
        return name in self.parameters

    @abstractmethod
    def validate(self, fixed: Values, swept: ValueColumns) -> tuple[Values, ValueColumns]:
        """Give every value its declared type and fill in the defaults, or raise `InputError`.

        A point that leaves a parameter out has `REQUIRED` in that column.
        """

    @abstractmethod
    def program(self) -> Program: ...

    @abstractmethod
    def serialise(self) -> bytes:
        """A pickle of the program, for workers."""

    @abstractmethod
    def fingerprint(self) -> Fingerprint: ...

    def imported_libraries(self) -> list[str]:
        """Those that must have the driver's versions on each worker."""
        return []

    def code_digest(self) -> str:
        """A short text that changes whenever the fingerprint does."""
        return digest(json.dumps(self.fingerprint().parts, sort_keys=True).encode())

    def changes_since(self, code: str) -> list[Change] | None:
        """What releases have changed since runs were made with this digest; None if unknown."""
        return None

    def old_defaults(self, code: str) -> Values:
        """What a store begun with this digest records for parameters that were left unset."""
        changes = self.changes_since(code) or []
        return {name: value for change in changes for name, value in change.old_defaults.items()}

    def corrected_defaults(self, code: str, fixed: Values, swept: ValueColumns) -> list[Change]:
        """The defaults corrected since this digest that change the results at any such point."""
        return []

    def guidance(self, values: Values) -> Guidance:
        return Guidance()

    def check_effort(self, fixed: Values, swept: ValueColumns) -> None:  # noqa: B027
        """Raise `InputError` if a default would make runs far longer than anyone expects."""

    def notes(self, fixed: Values, swept: ValueColumns) -> list[str]:
        """What the user should know before reading the results, such as what was assumed."""
        return self.caveats(fixed, swept)

    def caveats(self, fixed: Values, swept: ValueColumns) -> list[str]:
        """Those of the notes that a report repeats, such as that an engine is approximate."""
        return []

    def warnings(self, fixed: Values, swept: ValueColumns) -> list[str]:
        """Those of the notes that say that a value is probably a mistake."""
        return []


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def refusal(error: pydantic.ValidationError, given: Values, allowed: dict[str, str]) -> InputError:
    """Say what pydantic found in our own words: the parameter, the value and what is allowed."""
    problem = error.errors()[0]
    name = next(iter(given)) if len(allowed) == 1 else str(next(iter(problem["loc"]), ""))
    if problem["type"] == "value_error" or name not in given:
        return InputError(problem["msg"].removeprefix("Value error, "))
    fix = f"it must be {allowed[name]}" if allowed[name] else problem["msg"].lower()
    return InputError(f"{name} = {shortened(given[name])} is not allowed: {fix}.")


def shortened(value: Any) -> str:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."
