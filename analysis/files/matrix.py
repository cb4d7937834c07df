"""Reads a site-by-species matrix either way round, without its totals and variables."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column
from ecosweep.analysis.files.headings import words
from ecosweep.analysis.files.layout import MARKS, is_missing
from ecosweep.analysis.files.orientation import cell_columns
from ecosweep.analysis.files.questions import listing, question, repeated
from ecosweep.analysis.files.screening import (
    DOUBTFUL,
    Axis,
    reason_in_name,
    screen_contents,
    screen_names,
    screen_totals,
)
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table

_ANSWERS = {"y", "n", "yes", "no", "true", "false"}


def read_matrix(
    table: Table, choices: Choices, free: list[Column], labels: list[Column], transposed: bool
) -> Survey:
    """`labels` are the columns that name the rows."""
    candidates = _body(table, [column for column in free if column not in labels])
    rows = Axis("row", "species" if transposed else "site", _row_names(table, labels))
    columns = Axis("column", "site" if transposed else "species", [c.name for c in candidates])
    species, sites = (rows, columns) if transposed else (columns, rows)
    _apply_flags(table, choices, labels, rows, columns)
    values = _screened(table, choices, candidates, rows, columns)
    kept = rows.members
    body = [_rows_of(candidates[i], kept) for i in columns.members]
    cells = _checked(choices, body, values[np.ix_(columns.members, kept)])
    cells = cells.T if transposed else cells

    reading = _reading(table, labels, species, sites, candidates)
    if np.isin(cells, (0, 1)).all() and not choices.presence:
        reading.notes.append(
            "The cells only mark presence, so a species' abundance is the number of sites that "
            "have it."
        )
    if transposed:
        variables = _variables_in_rows(table, rows, columns, candidates)
        site = variables.columns[:1]
    else:
        counts = {candidates[i] for i in columns.members}
        variables = replace(table, columns=[c for c in table.columns if c not in counts])
        variables.keep_rows([i not in rows.reasons for i in range(len(rows.names))])
        table.lines = variables.lines
        site = labels or [Column("", [rows.names[i] for i in kept], -1, table.place)]
    which, where = np.nonzero(cells)
    names = pl.Series([species.names[i] for i in species.members]).gather(which)
    return Survey(variables, where, names, cells[which, where], site, reading, variables.columns)


def _screened(
    table: Table, choices: Choices, candidates: list[Column], rows: Axis, columns: Axis
) -> Floats:
    """The numbers, with a row for each column. Both axes learn what is not part of the body."""
    for i, name in enumerate(rows.names):
        if not name and not any(column.cells[i] for column in candidates):
            rows.reasons[i] = "empty"
    screen_names(rows)
    screen_names(columns)
    values, kept = np.full((len(candidates), len(rows.names)), np.nan), rows.members
    for i in columns.members:
        values[i, kept] = _rows_of(candidates[i], kept).parse(marks=True)
    views = [(columns, rows, values), (rows, columns, values.T)]
    views = views[::-1] if rows.role == "species" else views
    # What one axis sheds makes the other clearer, so the species are looked at twice.
    for screen in (screen_contents, screen_totals):
        for axis, other, lines in [*views, views[0]]:
            if axis.members and other.members:
                screen(axis, lines[:, other.members])
    for axis in (columns, rows):
        if names := axis.named(DOUBTFUL):
            way = "--transposed" if rows.role == "species" else "--matrix"
            given = choices.matrix or choices.transposed
            raise question(
                f"{table.name} is ambiguous: {axis.kind} {listing(list(map(repr, names)))} is "
                f"unlike the others, and may not be a {axis.role}"
                + " (each name can go with either flag)"
                * (len(names) > 1),
                (repeated("--ignore", names), f"it is not a {axis.role}"),
                ([way] * (not given) + repeated(f"--{axis.role}", names), "it is one"),
            )
    if not rows.members or not columns.members:
        raise DataError(f"{table.name} has no columns of numbers to make a matrix of.")
    return values


def _body(table: Table, free: list[Column]) -> list[Column]:
    """The columns of values, and those among them that are empty or spoilt by text."""
    cells = cell_columns(free)
    if not cells:
        raise DataError(f"{table.name} has no columns of numbers to make a matrix of.")
    # Among columns of numbers, one of `yes` and `no` describes the rows.
    numbers = 2 * sum(column.is_numeric for column in cells) > len(cells)
    cells = [column for column in cells if column.is_numeric or not numbers]
    blanks = any(any(map(is_missing, column.distinct)) for column in cells)
    sparse = [column.position for column in cells if column.has_gaps] or [cells[0].position]

    def belongs(column: Column) -> bool:
        if column.is_numeric or (column.has_values and not numbers):
            return True
        if reason_in_name(column.heading):
            return False
        if not column.filled:
            return blanks
        if column.has_values:
            return not {cell.lower() for cell in column.filled} & _ANSWERS
        inside = sparse[0] < column.position < sparse[-1]
        return inside or headings.is_binomial(column.heading) or "0" in column.distinct

    return [column for column in free if belongs(column)]


def _row_names(table: Table, labels: list[Column]) -> list[str]:
    if not labels:
        return [f"row {line}" for line in table.lines]
    parts = zip(*(column.series for column in labels), strict=True)
    return [" ".join(filter(None, names)) for names in parts]


def _rows_of(column: Column, rows: list[int]) -> Column:
    if len(rows) == len(column.cells):
        return column
    cells = [column.cells[row] for row in rows]
    return replace(column, cells=cells, place=lambda _, row: column.place(column, rows[row]))


def _apply_flags(
    table: Table, choices: Choices, labels: list[Column], rows: Axis, columns: Axis
) -> None:
    """A flag may name a row. `--species` and `--site` may also vouch for a row or a column."""
    claims = [(name, "--ignore") for name in choices.ignore] + list(choices.variables.items())
    claims += [(name, "--species") for name in choices.species]
    for name, flag in claims + [(name, "--site") for name in choices.site]:
        column = table.find(name, flag)
        axis, wanted = (columns, column.name) if column else (rows, name)
        found = [i for i, other in enumerate(axis.names) if other == wanted]
        found = found or [i for i, other in enumerate(axis.names) if words(other) == words(wanted)]
        if not column and not found and (name, rows.role) != ("site", "species"):
            table.named(name, flag)
        if flag == f"--{axis.role}":
            axis.certain.update(found)
        elif flag not in ("--species", "--site"):
            axis.reasons |= dict.fromkeys(found, f"named by {flag}")
        elif column not in labels:
            raise DataError(
                f"{flag} {name} does not fit a matrix in which each {axis.kind} is a {axis.role}. "
                "Give --matrix if each row is a site, or --transposed if each row is a species."
            )


def _checked(choices: Choices, body: list[Column], cells: Floats) -> Floats:
    """The body as numbers. An empty cell is an absence only if nothing else can be meant."""
    for i in np.flatnonzero((np.isinf(cells) | (cells < 0)).any(axis=1)):
        body[i].numbers(marks=True)
    marked = [c for c in body if any(MARKS.get(cell.lower()) for cell in c.distinct)]
    if marked and not choices.presence and np.nanmax(cells) > 1:
        marked[0].numbers()
    gaps = np.isnan(cells)
    if gaps.any() and not choices.missing_as_zero and not np.all(gaps | (cells == 1)):
        row, column = np.argwhere(gaps.T)[0]
        raise question(
            f"{body[column].place(body[column], row)} is missing",
            (["--missing-as-zero"], "such cells mean that the species is absent"),
        )
    return np.nan_to_num(cells)


def _reading(
    table: Table,
    labels: list[Column],
    species: Axis,
    sites: Axis,
    candidates: list[Column],
) -> Reading:
    names = [species.names[i] for i in species.members]
    rows = species if species.kind == "row" else sites
    for i in rows.members:
        if not rows.names[i]:
            raise DataError(f"{table.place(labels[0], i)} is empty. Give the row a name.")
    reading = Reading(
        table.name,
        f"matrix that has a {rows.role} in each row",
        {},
        [f"{len(names)} {species.kind}s of species, from {names[0]!r} to {names[-1]!r}"],
        first_species=names[0],
        last_species=names[-1],
    )
    if rows is species:
        reading.sources.append("sites from the headings")
    else:
        reading.columns["species"] = names
    reading.add(rows.role, labels)
    reading.sources.append("abundance from the cells")
    reading.left_out = species.left_out() + sites.left_out()
    if others := [c.label for c in table.columns if c not in candidates and c not in labels]:
        reading.left_out.append(f"column{'s' * (len(others) > 1)} {listing(others)} (not counts)")
    if twice := [repr(name) for name, times in Counter(names).items() if times > 1]:
        # Codes that are cut from longer names collide, as `CarPani` does for two sedges.
        apart = species.kind == "column" and headings.share(headings.is_binomial, names) <= 0.5
        species.names = _numbered(species.names) if apart else species.names
        treated = "taken as different species" if apart else "added up as one species"
        reading.notes.append(f"Names that occur more than once are {treated}: {listing(twice)}.")
    return reading


def _numbered(names: list[str]) -> list[str]:
    """The names, with a number after each repeat."""
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name + f" ({seen[name]})" * (seen[name] > 1))
    return found


def _variables_in_rows(table: Table, rows: Axis, columns: Axis, candidates: list[Column]) -> Table:
    """A table with a row for each site, and a column for each row that is not a species."""
    sites = [candidates[i] for i in columns.members]
    names = _numbered([column.name for column in sites])
    if names != [column.name for column in sites]:
        table.notes.append("Columns with the same heading are taken as different sites.")

    def place(column: Column, site: int) -> str:
        return table.place(sites[site], max(column.position - 1, 0))

    first = Column("site", names, 0, place)
    variables = [
        replace(sites[0], heading=rows.names[i], cells=[c.cells[i] for c in sites], position=i + 1)
        for i in rows.reasons
    ]
    for variable in variables:
        variable.place = place
    return replace(table, columns=[first, *variables], lines=range(1, len(sites) + 1))
