"""Calling a user's function for one run. Each model's process imports this, so it is light."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ecosweep.models.generators import seed_generators
from ecosweep.models.late_imports import LateImports
from ecosweep.models.realisations import FunctionRun
from ecosweep.store.serialisation import Values

if TYPE_CHECKING:
    from ecosweep.models.base import Parameter, RunSeeds

_IMMUTABLE = (int, float, str)


@dataclass
class FunctionProgram:
    function: Callable[..., Any]
    first: str | None
    """The first argument's name, if it gets the generator."""
    injected: list[str]
    positional: dict[str, Any]
    """The other arguments that cannot be given by name, with their defaults."""
    converted: dict[str, "Parameter"]
    """Parameters that travel as plain data, and become the user's own types for each run."""
    generators: dict[str, Any] = field(default_factory=dict)
    late_imports: LateImports | None = None

    def begin(self, values: Values, seeds: "RunSeeds", time_limit: float | None) -> FunctionRun:
        return FunctionRun(functools.partial(self._call, values, seeds), time_limit)

    @functools.cached_property
    def _converters(self) -> dict[str, Callable[[Any], Any]]:
        from ecosweep.models.conversion import converter

        return {name: converter(name, each) for name, each in self.converted.items()}

    def _call(self, values: Values, seeds: "RunSeeds") -> object:
        # Copies, so that a model which changes a list in place cannot affect later runs.
        named = values.copy()
        for name, value in values.items():
            if not isinstance(value, _IMMUTABLE):
                named[name] = copy.deepcopy(value)
        seed_generators(seeds.entropy, self.generators)
        for name in self.converted:
            named[name] = self._converters[name](with_fields(name, named))
        for name in self.injected:
            given = {"seed": seeds.integer_seed, "rng": seeds.generator}
            named[name] = given[name]() if name in given else seeds.replicate
        leading: list[Any] = [seeds.generator()] if self.first else []
        for name, default in self.positional.items():
            leading.append(named.pop(name, default))
        try:
            if self.late_imports is None:
                return self.function(*leading, **named)
            with self.late_imports.seeded(seeds.entropy):
                return self.function(*leading, **named)
        except Exception as error:
            if advice := self._advice(error):
                error.add_note(advice)
            raise

    def _advice(self, error: Exception) -> str:
        """For a function that may not have expected a generator as its first argument."""
        first = self.first or ""
        said = f"The first argument, {first}, was given a NumPy random generator."
        if "seed" in first.lower() or (first and "seed" in str(error).lower()):
            return (
                f"{said} If it should be an integer seed, call the argument seed and add the "
                'decorator @ecosweep.model(inject=["seed"]).'
            )
        if first and first != "rng" and "Generator" in str(error):
            return f"{said} If it is a parameter, give it a value under [params] or [sweep]."
        return ""


def with_fields(name: str, values: Values) -> Any:
    """Take `name.field` out of the values, and return the value of `name` with those fields set."""
    fields = {n.partition(".")[2]: values.pop(n) for n in list(values) if n.startswith(f"{name}.")}
    return values[name] | fields if fields else values[name]
