"""What the user has settled with flags or keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Names, as_list
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column
from ecosweep.analysis.files.table import Table, read_table


class Dialect(TypedDict, total=False):
    """The keywords that say how a file is written, and which of its cells to use."""

    separator: str | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    header: int | None
    missing: Names
    where: Names
    ignore: Names


class Layout(Dialect, total=False):
    """Those, and the keywords that say what is what in a survey."""

    species: Names
    site: Names
    column: str | None
    records: bool
    matrix: bool
    transposed: bool
    missing_as_zero: bool
    present: Names
    counts: bool


@dataclass(frozen=True)
class Choices:
    species: Sequence[str] = ()
    site: Sequence[str] = ()
    ignore: Sequence[str] = ()
    column: str | None = None
    records: bool = False
    matrix: bool = False
    transposed: bool = False
    missing_as_zero: bool = False
    counts: bool = False
    """Whether the numbers are abundances, even if they look like presences or cover classes."""
    presence: bool = False
    """Whether it only matters which species are present."""
    present: Sequence[str] = ()
    """Marks among the numbers, which leave only presence of them all."""
    area: str | None = None
    richness: str | None = None
    variables: dict[str, str] = field(default_factory=dict)
    """Columns that are wanted for something else, such as the groups, each with its flag."""

    def extended(self, options: Mapping[str, Any]) -> "Choices":
        changes = dict(options)
        for name in changes.keys() & {"species", "site", "ignore", "present"}:
            changes[name] = (*getattr(self, name), *as_list(changes[name]))
        return replace(self, **changes)

    def free(self, table: Table) -> list[Column]:
        """The columns that no flag has set aside. A name that is no column may still be a row."""
        ignored = set(table.found(self.ignore, "--ignore"))
        wanted = {table.find(name, flag) for name, flag in self.variables.items()}
        ignored |= {c for c in wanted if c and not c.says(headings.SITE, headings.SPECIES)}
        return [column for column in table.columns if column not in ignored]

    def refuse_contradictions(self) -> None:
        for name in ("column", "matrix", "transposed"):
            if self.records and getattr(self, name):
                raise DataError(f"--records counts rows, so it cannot go with --{name}.")
        for name in self.ignore:
            if name in (*self.species, *self.site, *self.variables, self.column):
                raise DataError(f"--ignore leaves out {name!r}, which another flag names.")


def applied(table: Table, choices: Choices, options: Mapping[str, Any]) -> tuple[Table, Choices]:
    """With further keywords, of those that do not say how a file is written."""
    narrowing = {name: as_list(options.get(name)) for name in ("missing", "present", "where")}
    others = {name: options[name] for name in options.keys() - {"missing", "where"}}
    return table.narrowed(narrowing), choices.extended(others)


def open_table(source: Any, **options: Any) -> tuple[Table, Choices]:
    """`options` are any keywords of the readers."""
    names = ("separator", "encoding", "decimal", "sheet", "header", "several_columns")
    dialect = {name: options.pop(name) for name in names if name in options}
    table, choices = applied(read_table(source, **dialect), Choices(), options)
    choices.refuse_contradictions()
    return table, choices
