"""Reads a site-by-species matrix either way round, without its totals and variables."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.block import Axis
from ecosweep.analysis.files.columns import ANSWERS, Column, is_unique, shown
from ecosweep.analysis.files.headings import words
from ecosweep.analysis.files.questions import Answer, Question, listing, plural
from ecosweep.analysis.files.species import as_species
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table


class Matrix:
    """A table seen as a matrix. `labels` are the columns that name its rows."""

    def __init__(
        self,
        table: Table,
        choices: Choices,
        free: list[Column],
        labels: list[Column],
        transposed: bool,
    ) -> None:
        self.table, self.choices, self.labels = table, choices, labels
        down, across = ("species", "site") if transposed else ("site", "species")
        spanned = [column for name in getattr(choices, across) for column in span(table, name)]
        chosen = list(filter(set(free).__contains__, spanned))
        others = [column for column in free if column not in labels]
        cells = chosen or cell_columns(table, others, are_sites=transposed)
        self.block = [column for column in cells if column not in labels]
        if not self.block:
            raise DataError(f"{table.name} has no columns of numbers to make a matrix of.")
        self.rows = Axis("row", down, _row_names(table, labels))
        self.columns = Axis("column", across, [column.name for column in self.block])
        self.columns.certain |= {
            i for i, c in enumerate(self.block) if chosen and not c.says(headings.TOTAL)
        }
        self._apply_flags()
        self.rows.drop_by_name()
        self.columns.drop_by_name()
        self.values = np.full((len(self.block), len(table.lines)), np.nan)
        kept = self.rows.members
        for i in self.columns.members:
            self.values[i, kept] = _rows_of(self.block[i], kept).parse(marks=True)
        for i in np.flatnonzero(np.isnan(self.values).all(axis=0)).tolist():
            if not self.rows.names[i]:
                self.rows.reasons[i] = "empty"
        for axis in (self.rows, self.columns, self.rows):
            if not self.rows.members or not self.columns.members:
                raise DataError(f"{table.name} has no columns of numbers to make a matrix of.")
            values = self._lines(axis)
            axis.drop_by_values(values)
            axis.drop_sums(values)

    def odd_columns(self, *, trusted: bool) -> list[Column]:
        odd = self.columns.odd_ones(self._lines(self.columns), trusted=trusted)
        return [self.block[i] for i in odd]

    @property
    def body(self) -> list[Column]:
        return [self.block[i] for i in self.columns.members]

    def survey(self) -> Survey:
        table, rows, columns = self.table, self.rows, self.columns
        unlike = rows.odd_ones(self._lines(rows), trusted=True)
        rows.names = self._row_names_or_numbers()
        times = Counter(rows.names)
        if odd := [rows.names[i] for i in unlike if times[rows.names[i]] == 1]:
            way = "transposed" if rows.role == "species" else "matrix"
            those = f"row {listing(list(map(repr, odd)))}"
            raise Question(
                f"{table.name} is ambiguous: {those} is unlike the rest",
                Answer(f"{those} is no {rows.role}", {"ignore": odd}),
                Answer(f"{those} is a {rows.role}", {way: True, rows.role: odd}),
            )
        cells = self._checked()
        species = rows if rows.role == "species" else columns
        reading = self._reading(species)
        if np.isin(cells, (0, 1)).all() and not self.choices.presence:
            reading.notes.append(
                "The cells only mark presence, so a species' abundance is the number of sites "
                "that have it."
            )
        if species is rows:
            cells, variables = cells.T, self._variables_in_rows()
            site = variables.columns[:1]
        else:
            counts = set(self.body)
            variables = replace(table, columns=[c for c in table.columns if c not in counts])
            variables.keep_rows(np.isin(np.arange(len(table.lines)), rows.members))
            table.lines = variables.lines
            numbers = pl.Series([rows.names[i] for i in rows.members])
            site = self.labels or [Column("", numbers, -1, table.place)]
        which, where = np.nonzero(cells)
        names = as_species([species.names[i] for i in species.members]).gather(which)
        return Survey(
            variables, where, names, cells[which, where], site, reading, variables.columns
        )

    def _row_names_or_numbers(self) -> list[str]:
        pairs = zip(self.rows.names, self.table.lines, strict=True)
        return [name or f"row {line}" for name, line in pairs]

    def _lines(self, axis: Axis) -> Floats:
        """The values with a row for each name of the axis, within the members of the other."""
        if axis is self.columns:
            return self.values[:, self.rows.members]
        return self.values[self.columns.members].T

    def _apply_flags(self) -> None:
        """A flag may name a row. `--species` and `--site` may also vouch for a row or a column."""
        table, choices, rows = self.table, self.choices, self.rows
        claims = [(name, "--ignore") for name in choices.ignore] + list(choices.variables.items())
        claims += [(name, "--species") for name in choices.species]
        for name, flag in claims + [(name, "--site") for name in choices.site]:
            if span(table, name):
                continue
            column = table.find(name, flag)
            axis = self.columns if column else rows
            if column:
                found = [i for i, other in enumerate(self.block) if other is column]
            else:
                names = self._row_names_or_numbers()
                found = [i for i, other in enumerate(names) if other == name]
                found = found or [i for i, other in enumerate(names) if words(other) == words(name)]
                if not found and (name, rows.role) != ("site", "species"):
                    table.named(name, flag)
            if flag == f"--{axis.role}":
                axis.certain.update(found)
            elif flag not in ("--species", "--site"):
                axis.reasons |= dict.fromkeys(found, f"named by {flag}")
            elif column not in self.labels:
                raise DataError(
                    f"{flag} {name} does not fit a matrix in which each {axis.kind} is a "
                    f"{axis.role}. Give --matrix if each row is a site, or --transposed if each "
                    "row is a species."
                )

    def _checked(self) -> Floats:
        """The body as numbers. An empty cell is an absence only if nothing else can be meant."""
        kept = self.rows.members
        body = [_rows_of(column, kept) for column in self.body]
        cells = self._lines(self.columns)[self.columns.members]
        if not self.choices.presence and np.nan_to_num(cells, posinf=0).max() > 1:
            for i in np.flatnonzero((cells == 1).any(axis=1)):  # Among counts, a tick is not one.
                cells[i] = np.where(cells[i] == 1, body[i].parse(), cells[i])
        bad = np.isinf(cells) | (cells < 0)
        if spoilt := np.flatnonzero(bad.any(axis=1)).tolist():
            marks = pl.concat([body[i].at(np.flatnonzero(bad[i])) for i in spoilt])
            raise body[spoilt[0]].refusal(cells[spoilt[0]], bad[spoilt[0]], marks)
        gaps = np.isnan(cells)
        if gaps.any() and not self.choices.missing_as_zero and not np.all(gaps | (cells == 1)):
            row, at = np.argwhere(gaps.T)[0]
            raise Question(
                f"{body[at].place(body[at], row)} is missing",
                Answer("a missing cell is an absence", {"missing_as_zero": True}),
            )
        return np.nan_to_num(cells)

    def _reading(self, species: Axis) -> Reading:
        names = [species.names[i] for i in species.members]
        reading = Reading(
            self.table.name,
            f"matrix that has a {self.rows.role} in each row",
            {},
            [f"{len(names)} {species.kind}s of species, from {names[0]!r} to {names[-1]!r}"],
            first_species=names[0],
            last_species=names[-1],
        )
        if species is self.rows:
            reading.sources.append("sites from the headings")
        else:
            reading.columns["species"] = names
        reading.add(self.rows.role, self.labels)
        reading.sources.append("abundance from the cells")
        reading.left_out = self.columns.left_out() + self.rows.left_out()
        used = {*self.block, *self.labels}
        if others := [column for column in self.table.columns if column not in used]:
            reading.left_out.append(f"{plural('column', len(others))} {shown(others)} (not counts)")
        if twice := [repr(name) for name, times in Counter(names).items() if times > 1]:
            treated = "added up as one species"
            # Codes that are cut from longer names collide, as `CarPani` does for two sedges.
            if species is self.columns and headings.share(headings.is_binomial, names) <= 0.5:
                species.names, treated = _numbered(species.names), "taken as different species"
            reading.notes.append(
                f"Names that occur more than once are {treated}: {listing(twice)}."
            )
        return reading

    def _variables_in_rows(self) -> Table:
        """A table with a row for each site, and a column for each row that is not a species."""
        table, sites = self.table, self.body
        names = _numbered([column.name for column in sites])
        if names != [column.name for column in sites]:
            table.notes.append("Columns with the same heading are taken as different sites.")

        def place(column: Column, site: int) -> str:
            return table.place(sites[site], max(column.position - 1, 0))

        columns = [Column("site", pl.Series(names), 0, place)]
        for i in map(int, self.rows.reasons):
            cells = pl.Series([column.written[i] for column in sites])
            heading = self.rows.names[i]
            columns.append(
                replace(sites[0], heading=heading, written=cells, position=i + 1, place=place)
            )
        return replace(table, columns=columns, lines=np.arange(1, len(sites) + 1))


def span(table: Table, name: str) -> list[Column]:
    """The columns of `FIRST:LAST`, or none if this is no such range. A heading may hold a colon."""
    if ":" not in name or any(column.heading == name for column in table.columns):
        return []
    for cut in (at for at, letter in enumerate(name) if letter == ":"):
        ends = [table.find(part, "the range") for part in (name[:cut], name[cut + 1 :])]
        if ends[0] and ends[1]:
            first, last = sorted(table.columns.index(end) for end in ends if end)
            return table.columns[first : last + 1]
    return []


def cell_columns(table: Table, free: list[Column], *, are_sites: bool = False) -> list[Column]:
    """The columns of values, with any among them that are empty or spoilt by text.

    Where the columns are sites, one that is called `Pond` or `Day` may be one of them.
    """
    cells = [c for c in free if c.has_values and (are_sites or not c.is_identifier)]
    if table.has_header:  # R and pandas write the names of the rows first, under no heading.
        cells = [column for column in cells if column.heading or column.position > 1]
    if 2 * sum(column.is_numeric for column in cells) > len(cells):
        # Among columns of numbers, one of `yes` and `no` describes the rows.
        cells = [c for c in cells if c.is_numeric or not set(map(str.lower, c.filled)) & ANSWERS]
    plain = [c.position for c in cells if not headings.is_description(c.heading)]
    if not plain:
        return []
    found = set(cells)
    return [
        column
        for column in free
        if column in found
        or plain[0] < column.position < plain[-1]
        or (headings.is_binomial(column.heading) and not column.has_taxa)
    ]


def row_labels(free: list[Column]) -> list[Column]:
    """Where no heading says so, the first column that gives each row a name of its own."""
    labels = [
        c
        for c in free
        if c.is_text or c.is_identifier or (c.position == 1 and not c.heading and is_unique(c))
    ]
    return [column for column in labels if is_unique(column)][:1] or labels[:1]


def _row_names(table: Table, labels: list[Column]) -> list[str]:
    if not labels:
        return [f"row {line}" for line in table.lines]
    parts = zip(*(column.series for column in labels), strict=True)
    return [" ".join(filter(None, names)) for names in parts]


def _rows_of(column: Column, rows: list[int]) -> Column:
    if len(rows) == len(column.written):
        return column
    cells = column.written.gather(rows)
    return replace(column, written=cells, place=lambda _, row: column.place(column, rows[row]))


def _numbered(names: list[str]) -> list[str]:
    """The names, with a number after each repeat."""
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return found
