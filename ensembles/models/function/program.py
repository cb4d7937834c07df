"""Calling a user's function for one run. Each model's process imports this, so it is light."""

import contextlib
import copy
import functools
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ecosweep import system
from ecosweep.models.function import source
from ecosweep.models.function.generators import (
    generators_restored,
    seed_generators,
    seed_own,
)
from ecosweep.models.function.late_imports import LateImports
from ecosweep.models.function.pristine import Pristine
from ecosweep.models.function.streams import GeneratorsMade, Streams, generator_ends, is_unseeded
from ecosweep.models.realisations import PARENT, FunctionRun, Program
from ecosweep.store.serialisation import Values

if TYPE_CHECKING:
    from ecosweep.models.base import Parameter, RunSeeds

_IMMUTABLE = (int, float, str)


@dataclass
class OwnProgram(Program):
    """A user's Python code. Each run finds it as it was, with its generators seeded."""

    function: Any
    """The function or the kernel."""
    generators: dict[str, Any]
    late_modules: list[str]
    """The user's own modules that it is known to import as it runs."""

    def enter(self, seeds: "RunSeeds") -> Any:
        """Begin a run, and return the function or kernel that it must use."""
        function = self._pristine.lend()
        self.seed(seeds)
        self._late.begin(seeds.entropy)
        return function

    def end_run(self) -> None:
        self._late.end()
        self._pristine.take_back()

    def confirm(self) -> bool:
        answers = [each.confirm() for each in (*reversed(self._late.modules), self._pristine)]
        return all(answers)

    @contextlib.contextmanager
    def tracing(self, seeds: "RunSeeds", found: list[Streams], seconds: float) -> Iterator[None]:
        made = GeneratorsMade(seconds)
        try:
            with made:
                yield
        finally:
            own = [*self.generators.values(), *self._late.generators.values()]
            ends = generator_ends([*own, *made.generators])
            with generators_restored({}):
                self.seed(seeds)
                seed_own(seeds.entropy, self._late.generators)
                starts = set(generator_ends(own).values())
            used = {name: end for name, end in ends.items() if end not in starts}
            found.append(Streams(used, made.from_clock, any(map(is_unseeded, made.unseeded))))

    @functools.cached_property
    def _pristine(self) -> Pristine:
        return Pristine(self.function, source.home_of(self.function), self.generators.values())

    @functools.cached_property
    def _late(self) -> LateImports:
        return LateImports(self.late_modules, self.generators.values())

    def seed(self, seeds: "RunSeeds") -> None:
        seed_generators(seeds.entropy, self.generators)
        system.seed_c_generators(seeds.integer_seed())


@dataclass
class FunctionProgram(OwnProgram):
    first: str | None
    """The first argument's name, if it gets the generator."""
    injected: list[str]
    positional: dict[str, Any]
    """The other arguments that cannot be given by name, with their defaults."""
    converted: dict[str, "Parameter"]
    """Parameters that travel as plain data, and become the user's own types for each run."""

    def begin(self, values: Values, seeds: "RunSeeds", time_limit: float | None) -> FunctionRun:
        return FunctionRun(functools.partial(self._call, values, seeds), time_limit)

    @functools.cached_property
    def _folder(self) -> str:
        return str(Path.cwd())

    @functools.cached_property
    def _converters(self) -> dict[str, Callable[[Any], Any]]:
        from ecosweep.models.function.conversion import converter

        return {name: converter(name, each) for name, each in self.converted.items()}

    def _call(self, values: Values, seeds: "RunSeeds") -> object:
        folder, process = self._folder, os.getpid()
        try:
            function = self.enter(seeds)
            leading, named = self._arguments(values, seeds)
            return function(*leading, **named)
        except Exception as error:
            if advice := self._advice(error):
                error.add_note(advice)
            raise
        finally:
            if os.getpid() != process:
                _end_forked_child(sys.exception())
            with contextlib.suppress(OSError):  # it may have been moved
                os.chdir(folder)

    def _arguments(self, values: Values, seeds: "RunSeeds") -> tuple[list[Any], Values]:
        # Copies, so that a model which changes a list in place cannot affect later runs.
        named = values.copy()
        for name, value in values.items():
            if not isinstance(value, _IMMUTABLE):
                named[name] = copy.deepcopy(value)
        for name in self.converted:
            named[name] = self._converters[name](with_fields(name, named))
        for name in self.injected:
            given = {"seed": seeds.integer_seed, "rng": seeds.generator}
            if name == "parent":
                named[name] = named.pop(PARENT)
            else:
                named[name] = given[name]() if name in given else seeds.replicate
        leading: list[Any] = [seeds.generator()] if self.first else []
        for name, default in self.positional.items():
            leading.append(named.pop(name, default))
        return leading, named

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


def _end_forked_child(error: BaseException | None) -> NoReturn:
    """As Python would end it at the end of a script. Otherwise it would go on as a worker."""
    status = 0
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        status = error.code or 0
    elif error is not None:
        traceback.print_exception(error)
        status = 1
    sys.stdout.flush()
    os._exit(status)


def with_fields(name: str, values: Values) -> Any:
    """Take `name.field` out of the values, and return the value of `name` with those fields set."""
    fields = {n.partition(".")[2]: values.pop(n) for n in list(values) if n.startswith(f"{name}.")}
    return values[name] | fields if fields else values[name]
