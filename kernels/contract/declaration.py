"""What a model is: a declaration of its inputs and outputs, and a run in three steps."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from ecosweep.kernels.contract.parameters import Parameters

Array = NDArray[Any]
State = dict[str, Any]
"""All that a run has in hand between slices: NumPy arrays, numbers and its generator."""

Outputs = dict[str, Any]
"""Each declared scalar by name, and each declared table as a dict of equal-length arrays."""

Kind = Literal["bool", "int64", "float64", "str"]
MAX_WORK = 2**40
P = TypeVar("P", bound=Parameters)


@dataclass(frozen=True)
class Column:
    """One output: its `kind`, which is "bool", "int64", "float64" or "str", and its `meaning`.

    A value that can be absent is a "float64" that holds NaN.
    """

    kind: Kind
    meaning: str


@dataclass(frozen=True)
class Table:
    """An output with any number of rows. `finish` may leave out a table that has none."""

    meaning: str
    columns: Mapping[str, Column]


@dataclass(frozen=True)
class Curve:
    """A prediction to draw beside simulated values."""

    label: str
    x: Array
    y: Array


@dataclass(frozen=True)
class Guidance:
    """What only the model knows about how its results at one point should be read."""

    caveats: tuple[str, ...] = ()
    """Sentences shown wherever the results are, such as that the engine is approximate."""
    fit_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By column, such as `abundance` or `lifetime`: where to fit its power law."""
    predictions: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    """By scalar: a theory's name and its value."""
    distributions: Mapping[str, Curve] = field(default_factory=dict)
    """By column: a theory's probability density or mass."""


@dataclass(frozen=True)
class Change:
    """A release's change to a model's outputs, which decides whether older stores may grow."""

    version: int
    """The `results_version` that began with it."""
    description: str
    same_distribution: bool
    """True if only the random draws differ, as the nightly run has confirmed."""
    affects: Callable[[Any], bool] | None = None
    """For a corrected default: whether the results at these parameters have changed."""
    old_defaults: Mapping[str, Any] = field(default_factory=dict)
    """For a corrected default: what older stores record where a parameter was left unset."""


class Model(ABC, Generic[P]):
    """A model that runs in slices, so that a run can be saved and continued anywhere.

    A run must be a pure function of its parameters and its random numbers. Make a subclass, and
    give an instance of it to `ecosweep.run`.
    """

    name: str
    """By default, the name of the class."""
    summary: str = ""
    """One line. By default, the first line of the class's docstring is shown."""
    parameters: type[P]
    scalars: Mapping[str, Column] = {}
    """The first is the headline. No output shares a parameter's name."""
    tables: Mapping[str, Table] = {}
    results_version: int = 1
    """A built-in model raises it, and adds to `changes`, whenever its outputs change."""
    changes: Sequence[Change] = ()
    state_version: int = 1
    """Raise it when the layout of the state changes, so that older checkpoints are not used."""
    may_change: Sequence[str] = ()
    """The parameters in which a branch may differ from its parent. If none, it has no branches."""
    branch_outputs: Sequence[str] = ()
    """The scalars and tables that only a branch gives. `finish` leaves them out of other runs."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @abstractmethod
    def start(self, params: P, rng: np.random.Generator) -> State:
        """Return the first state. To draw numbers later, put `rng` or a `new_stream` in it."""

    @abstractmethod
    def advance(self, params: P, state: State, work: int) -> float:
        """Do `work` more units, or all that are left, and return the share done: 1.0 at the end.

        A unit is the model's own and should take well under 0.1 s. `work` is between 1 and 2**40.
        Where slices end must not change any result. The state is changed in place; an array may
        be replaced by a larger one. A run that cannot go on raises, and is recorded as a failure.
        """

    @abstractmethod
    def finish(self, params: P, state: State) -> Outputs:
        """Turn a completed state into the declared outputs."""

    def branch(self, parent: P, params: P, state: State, rng: np.random.Generator) -> State:
        """Turn the final state of a run with the parameters `parent` into a first state.

        The parent's state is left as it is. By default the branch gets a copy, with new random
        numbers in each generator and in the array named "stream".
        """
        from ecosweep.kernels.compiler.stream import new_stream

        first = copy.deepcopy(state)
        for name, value in state.items():
            if isinstance(value, np.random.Generator):
                first[name] = np.random.default_rng(rng.integers(2**32, size=8))
            elif name == "stream":
                first[name] = new_stream(rng)
        return first

    def check_branch(self, parent: P, params: P) -> None:
        """Raise `ValueError` if a run with `params` cannot go on from one with `parent`."""
        if not self.may_change:
            raise ValueError(f"{self.name} cannot go on from the end of another run")
        for name, value in params:
            if name not in self.may_change and value != getattr(parent, name):
                raise ValueError(
                    f"{name} differs from the parent's, but a branch of {self.name} may change "
                    f"only {', '.join(self.may_change)}"
                )

    def check_start(self, params: P) -> None:
        """Raise `ValueError` if these parameters have a meaning only in a branch.

        No further branch can start from such a one, since it would inherit them.
        """

    def guidance(self, params: P) -> Guidance:
        """Say how results with these parameters should be read."""
        return Guidance()

    def caveats(self, params: P) -> tuple[str, ...]:
        """Asked at every point of a sweep, so override it where `guidance` is slow."""
        return self.guidance(params).caveats

    def warnings(self, params: P) -> tuple[str, ...]:
        """What is allowed here but is probably a mistake, and what to set instead.

        It is said before anything runs, and with the caveats. Use the same words at every point.
        """
        return ()
