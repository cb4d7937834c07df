"""The flags with which `fit` and `infer` read a field file."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files.questions import Question
from ecosweep.cli.shared import Whole, printable, together

if TYPE_CHECKING:
    from ecosweep.analysis.files.choices import Choices
    from ecosweep.analysis.files.table import Table

Command = Callable[..., None]

DIALECT = ("separator", "encoding", "decimal", "sheet", "header", "missing", "where")
SURVEY = (
    "species",
    "site",
    "ignore",
    "column",
    "records",
    "matrix",
    "transposed",
    "missing_as_zero",
    "counts",
    "present",
    "presence",
    "area",
    "richness",
)


class _Asking(click.Command):
    """Shows each answer to a question as a whole command, with no flag that this one lacks."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[__name__] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except Question as question:
            command = ["ecosweep", *ctx.command_path.split()[-2:], *ctx.meta[__name__]]
            lines = question.text(command, ctx.params).split("\n")
            raise DataError("\n".join(map(printable, lines))) from None


class Commands(click.Group):
    """Commands that read a field file."""

    command_class = _Asking


def column_option(name: str, text: str, *, multiple: bool = False) -> Callable[[Command], Command]:
    return click.option(name, metavar="COLUMN", multiple=multiple, help=text)


def flag_option(name: str, text: str) -> Callable[[Command], Command]:
    return click.option(name, is_flag=True, help=text)


file_options = together(
    column_option(
        "--ignore",
        "Leave out this column, or in a survey the rows with this name. It can be repeated.",
        multiple=True,
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Use only the rows with this value, such as one point of a sweep. It can be repeated.",
    ),
    click.option(
        "--missing",
        multiple=True,
        metavar="MARK",
        help="A mark, such as X or -9999, for a cell that has no value. It can be repeated.",
    ),
    click.option(
        "--separator", metavar="CHARACTER", help="What separates the cells; also `tab` or `space`."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The text encoding, such as cp1250, if it is not Unicode or Windows-1252.",
    ),
    click.option(
        "--sheet", metavar="NAME", help="The sheet of a workbook, or object of an R file."
    ),
    click.option(
        "--header", type=Whole(0), metavar="ROW", help="The row of the headings, or 0 for none."
    ),
)
survey_options = together(
    column_option(
        "--species",
        "The names of the species; repeat it for genus and epithet. FIRST:LAST gives the columns "
        "of a matrix that are species.",
        multiple=True,
    ),
    column_option(
        "--site",
        "The names of the sites; repeat it to combine columns. FIRST:LAST gives the columns of a "
        "matrix that are sites.",
        multiple=True,
    ),
    click.option(
        "--present",
        multiple=True,
        metavar="MARK",
        help="A mark, such as + or 2a, that means present. Every number then gives only presence.",
    ),
    flag_option("--records", "Each row is one individual or record, so count the rows."),
    flag_option("--matrix", "The file has a row for each site and a column for each species."),
    flag_option("--transposed", "The file has a row for each species and a column for each site."),
    flag_option("--missing-as-zero", "An empty cell means that the species is absent."),
)


def open_file(
    file: Path, options: dict[str, Any], several_columns: bool = False
) -> "tuple[Table, Choices]":
    from ecosweep.analysis.files.choices import open_table

    given = {name: options[name] for name in (*DIALECT, *SURVEY) if options.get(name) is not None}
    return open_table(file, several_columns=several_columns, **given)
