"""Reads a site-by-species matrix either way round, without its totals and variables."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.formatting import plural
from ecosweep.analysis.files import block, headings
from ecosweep.analysis.files.choices import Choices
from ecosweep.analysis.files.columns import Column, is_unique
from ecosweep.analysis.files.headings import words
from ecosweep.analysis.files.questions import Answer, Question, listing
from ecosweep.analysis.files.species import as_species, site_columns, species_columns, species_names
from ecosweep.analysis.files.survey import Reading, Survey
from ecosweep.analysis.files.table import Table


class Matrix:
    """A table seen as a matrix. `labels` name its rows, and `block` holds its cells."""

    def __init__(self, table: Table, choices: Choices, transposed: bool) -> None:
        self.whole = table
        self.choices = choices
        self.transposed = transposed
        self.down, self.across = ("species", "site") if transposed else ("site", "species")
        free = choices.free(table)
        spanned = {c for name in getattr(choices, self.across) for c in table.span(name)}
        self.is_chosen = bool(spanned)
        labels = self._labels([column for column in free if column not in spanned])
        free = [column for column in free if column not in labels]
        cells = [c for c in free if c in spanned and not c.says(headings.TOTAL)]
        cells = cells or block.block_among(free, are_sites=transposed)
        if not cells:
            raise DataError(f"{table.name} has no columns of numbers to make a matrix of.")
        parts = zip(*(column.cells() for column in labels), strict=True)
        self.all_names = [" ".join(filter(None, part)) for part in parts] or [""] * len(table.lines)
        self.reasons = self._rows_left_out()
        is_left_out = np.isin(np.arange(len(table.lines)), list(self.reasons))
        self.names = [name for i, name in enumerate(self.all_names) if i not in self.reasons]
        self.table = table.without(is_left_out, *_left_out("row", self.all_names, self.reasons))
        same = dict(zip(table.columns, self.table.columns, strict=True))
        self.labels, self.block = [same[c] for c in labels], [same[c] for c in cells]

    def _labels(self, free: list[Column]) -> list[Column]:
        """Those that a flag or a heading gives, or else the first that tells the rows apart."""
        if labels := self.whole.found(getattr(self.choices, self.down), f"--{self.down}"):
            return labels
        texts = [c for c in free if c.is_text or c.is_identifier or c.position == 1]
        labels = species_columns(texts) if self.transposed else site_columns(free)
        texts = [c for c in texts if c.is_text or c.is_identifier or not c.heading]
        return labels or [column for column in texts if is_unique(column)][:1] or texts[:1]

    def _rows_left_out(self) -> dict[int, str]:
        """By a flag or by name. A short name may be a code, so it stays, to be asked about."""
        table = self.whole
        names = self.all_names
        reasons = {}
        usual = block.Usual(names)
        for i, name in enumerate(names):
            why = block.reason(name)
            is_code = why and len(name) < 5 and usual.length and usual.fits(name)
            if why and not is_code and (self.transposed or why == "totals"):
                reasons[i] = why
        flags = dict.fromkeys(self.choices.ignore, "--ignore") | self.choices.variables
        for name, flag in flags.items():
            if not table.find(name, flag):
                found = [i for i, line in enumerate(table.lines) if name == f"row {line}"]
                found = found or [i for i, own in enumerate(names) if words(own) == words(name)]
                reasons |= dict.fromkeys(found, f"named by {flag}")
                if not found:
                    table.named(name, flag)
        return {i: why for i, why in reasons.items() if names[i] not in self.choices.species}

    @cached_property
    def _stack(self) -> Column:
        """The block as one long column, which is far quicker to parse."""

        def place(_: Column, cell: int) -> str:
            at, row = divmod(cell, len(self.names))
            return self.table.place(self.block[at], row)

        cells = pl.concat([column.written for column in self.block], rechunk=False)
        return replace(self.block[0], written=cells, place=place)

    @cached_property
    def values(self) -> Floats:
        """A row for each column of the block."""
        return self._stack.parse(marks=True).reshape(len(self.block), -1)

    @property
    def has_areas_in_a_row(self) -> bool:
        """That shows each column to be a site, whatever its name."""
        rows = self._variables_in_rows().columns if self.transposed and self.reasons else []
        return any(np.all(row.parse() > 0) for row in rows if row.says(headings.AREA))

    def odd_columns(self, *, trusted: bool) -> Any:
        return block.odd_columns(
            self.block, self.values, are_sites=self.transposed, trusted=trusted
        )

    def survey(self) -> Survey:
        self._require_plain_rows()
        table = self.table
        cells = self._checked()
        reading = Reading(table.name, f"matrix that has a {self.down} in each row")
        used = {*self.block, *self.labels}
        others = [column for column in table.columns if column not in used]
        named = {i: block.reason(c.heading) for i, c in enumerate(others) if c.has_values}
        reasons = {i: named.get(i) or "not counts" for i in range(len(others))}
        reading.left_out += _left_out("column", [column.name for column in others], reasons)
        if self.transposed:
            species = species_names(self.labels)
            variables = self._variables_in_rows()
            cells = cells.T
            site = variables.columns[:1]
            reading.sources.append("sites from the headings")
        else:
            names = reading.columns["species"] = [column.name for column in self.block]
            # Codes that are cut from longer names collide, as `CarPani` does for two sedges.
            is_latin = headings.most(headings.is_binomial, names)
            species = as_species(names if is_latin else _numbered(names))
            variables = replace(table, columns=self.labels + others)
            lines = "row " + pl.Series(table.lines).cast(pl.String)
            site = self.labels or [Column("", lines, -1, table.place)]
        first = reading.first_species = species[0]
        last = reading.last_species = species[-1]
        lines_of = f"{len(species)} {'rows' if self.transposed else 'columns'}"
        reading.sources.insert(0, f"{lines_of} of species, from {first!r} to {last!r}")
        reading.add(self.down, self.labels)
        reading.sources.append("abundance from the cells")
        if species.has_nulls():
            reading.left_out.append(f"the rows with no species name ({species.null_count()})")
            cells = np.where(species.is_null().to_numpy()[:, None], 0, cells)
        if twice := species.filter(species.is_duplicated()).drop_nulls().unique().sort().to_list():
            reading.notes.append(f"Names that occur more than once are added up: {listing(twice)}.")
        which, where = np.nonzero(cells)
        return Survey(variables, where, species.gather(which), cells[which, where], site, reading)

    def _require_plain_rows(self) -> None:
        """`--species` or `--site` may vouch for a row by naming it."""
        if not self.labels and self.transposed:
            raise DataError(f"{self.table.name} has no column of species. Name it with --species.")
        odd = block.odd_rows(self.names, self.values.T, are_species=self.transposed)
        times = Counter(self.names)
        vouched = getattr(self.choices, self.down)
        names = [self.names[i] if times[self.names[i]] == 1 else "" for i in odd]
        names = [name or f"row {self.table.lines[i]}" for name, i in zip(names, odd, strict=True)]
        if names := [name for name in names if name not in vouched]:
            those = f"row {listing(list(map(repr, names)))}"
            way = "transposed" if self.transposed else "matrix"
            raise Question(
                f"{self.table.name} is ambiguous: {those} is unlike the rest",
                Answer(f"{those} is no {self.down}", {"ignore": names}),
                Answer(f"{those} is a {self.down}", {way: True, self.down: names}),
            )

    def _checked(self) -> Floats:
        """The block as numbers. An empty cell is an absence only if nothing else can be meant."""
        cells = self.values
        # Among counts, a tick is not a count of one.
        has_ticks = bool(self.choices.presence or self.choices.present or not np.any(cells > 1))
        gaps = np.isnan(self._stack.numbers(marks=has_ticks)).reshape(cells.shape)
        if gaps.any() and not self.choices.missing_as_zero and not np.all(gaps | (cells == 1)):
            row, at = np.argwhere(gaps.T)[0]
            answer = Answer("a missing cell is an absence", {"missing_as_zero": True})
            raise Question(f"{self.table.place(self.block[at], row)} is missing", answer)
        return np.where(gaps, 0, cells)

    def _variables_in_rows(self) -> Table:
        """A table with a row for each site, and a column for each row that is not a species."""
        whole = {column.position: column for column in self.whole.columns}
        sites = [whole[column.position] for column in self.block]

        def place(column: Column, site: int) -> str:
            return self.whole.place(sites[site], max(column.position - 1, 0))

        columns = [Column("site", pl.Series(_numbered([c.name for c in sites])), 0, place)]
        for i in self.reasons:
            row = replace(sites[0], written=pl.Series([c.written[i] for c in sites]), place=place)
            columns.append(replace(row, heading=self.all_names[i], position=i + 1))
        return replace(self.table, columns=columns, lines=np.arange(1, len(sites) + 1))


def _left_out(kind: str, names: list[str], reasons: dict[int, str]) -> list[str]:
    found: dict[str, list[str]] = {}
    for i in sorted(reasons, key=lambda i: (reasons[i] == "not counts", i)):
        found.setdefault(reasons[i], []).append(repr(names[i]))
    return [f"{plural(kind, len(each))} {listing(each)} ({why})" for why, each in found.items()]


def _numbered(names: list[str]) -> list[str]:
    """The names, with a number after each repeat."""
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return found
