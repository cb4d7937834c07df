"""List what users may rely on. `python -m tools.public_surface` pins what is new."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import ecosweep
from ecosweep import analysis
from ecosweep.cli import main
from ecosweep.kernels.network import mean_field
from ecosweep.kernels.registry import model_names
from ecosweep.models.builtin import BuiltinModel
from ecosweep.models.listing import described
from ecosweep.spec.settled import KEYS

PINNED = Path(__file__).parents[1] / "tests" / "public_surface.txt"


def surface() -> set[str]:
    return {*_python(), *_commands(main, "ecosweep"), *_models(), *(f"spec {k}" for k in KEYS)}


def pinned() -> set[str]:
    return set(PINNED.read_text(encoding="utf-8").splitlines())


def _python() -> Iterator[str]:
    for module in (ecosweep, analysis, mean_field):
        for name in module.__all__:
            yield from _member(f"{module.__name__}.{name}", getattr(module, name))
    for name, member in vars(ecosweep.Results).items():
        if not name.startswith("_"):
            yield from _member(f"ecosweep.Results.{name}", member)


def _member(name: str, member: Any) -> Iterator[str]:
    yield name
    if inspect.isfunction(member):
        for place, argument in enumerate(inspect.signature(member).parameters.values()):
            position = "" if argument.kind is argument.KEYWORD_ONLY else f"{place}: "
            default = "" if argument.default is argument.empty else f"={argument.default!r}"
            yield f"{name}({position}{argument.name}{re.sub(r' at 0x[0-9a-f]+', '', default)})"


def _commands(command: click.Command, name: str) -> Iterator[str]:
    for parameter in command.params:
        yield from (f"$ {name} {flag}" for flag in parameter.opts)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for verb in command.list_commands(context):
            subcommand = command.get_command(context, verb)
            assert subcommand
            yield from _commands(subcommand, f"{name} {verb}")


def _models() -> Iterator[str]:
    for name in model_names():
        about = described(BuiltinModel(name))
        yield from (f"model {name}: {p['name']} = {p['shown']}" for p in about["parameters"])
        for table in about["tables"]:
            for column in table["columns"]:
                yield f"model {name}: {table['name']}.{column['name']} {column['type']}"


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(pinned() | surface())) + "\n", encoding="utf-8")
