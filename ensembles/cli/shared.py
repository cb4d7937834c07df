"""What several commands print or take alike."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


class Whole(click.ParamType):  # type: ignore[type-arg]  # not generic in click 8.2
    """As `click.IntRange`, which would print its limits in the help."""

    name = "N"

    def __init__(self, least: int, most: int | None = None) -> None:
        self._range = click.IntRange(least, most)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        return int(self._range.convert(click.INT.convert(value, param, ctx), param, ctx))


PATH = click.Path(path_type=Path)
SEED = Whole(0, 2**63 - 1)


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
workers_option = click.option(
    "--workers",
    type=int,
    metavar="N",
    help="Use N processes on this machine.  [default: one per core]",
)
cluster_option = click.option(
    "--cluster", type=click.Path(), metavar="FILE", help="Use the batch queue that FILE describes."
)
# These say where to run, and are the arguments of `BackendOptions`.
backend_options = together(
    workers_option,
    click.option(
        "--scheduler", metavar="ADDRESS", help="Use a running Dask scheduler, or a scheduler file."
    ),
    cluster_option,
    click.option(
        "--wait-for-workers",
        type=float,
        metavar="SECONDS",
        help="Stop if there are no workers for this long.  [default: 30; no limit in a queue]",
    ),
    click.option("--dashboard", is_flag=True, help="Show Dask's dashboard, to this machine only."),
)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, ensure_ascii=False))


def print_rows(rows: Iterable[Sequence[str]], indent: str = "  ") -> None:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo((indent + "  ".join(cells)).rstrip())


def printable(text: str) -> str:
    """Text from a model or a store must not be able to steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
