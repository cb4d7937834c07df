"""One column of a table: what its contents look like, and its cells as checked numbers or names."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.decimals import NUMBER, is_number, mostly_whole, readings, with_points
from ecosweep.analysis.files.headings import LIKELY, SURE, Role
from ecosweep.analysis.files.layout import (
    MARKS,
    MISSING,
    SAMPLE_ROWS,
    counts_up,
    is_missing,
    is_value,
)
from ecosweep.analysis.files.questions import listing


@dataclass(eq=False)
class Column:
    heading: str
    cells: Sequence[str]
    position: int
    """Its number in the file, from 1."""
    place: Callable[["Column", int], str]
    """Where a cell is in the file, for messages."""
    decimal: str | None = None
    commas_nearby: bool = False
    under_header: bool = True

    @property
    def name(self) -> str:
        """What a flag calls it."""
        return self.heading or str(self.position)

    @property
    def label(self) -> str:
        """What a message calls it."""
        return repr(self.heading) if self.heading else str(self.position)

    def score(self, *roles: Role) -> int:
        """How well the heading suits the best of these roles."""
        return max(role.score(self.heading) for role in roles) if self.heading else 0

    @cached_property
    def distinct(self) -> list[str]:
        """Each different cell once, in the order of the file."""
        return list(dict.fromkeys(self.cells))

    @cached_property
    def filled(self) -> list[str]:
        """The first few hundred different cells that are not missing."""
        start = dict.fromkeys(self.cells[: 2 * SAMPLE_ROWS])
        cells = start if len(start) > SAMPLE_ROWS else self.distinct
        return list(islice((cell for cell in cells if not is_missing(cell)), SAMPLE_ROWS))

    @cached_property
    def is_numeric(self) -> bool:
        return self._is_mostly(is_number)

    @cached_property
    def has_values(self) -> bool:
        """Whether it is mostly numbers or presence marks."""
        return self.is_numeric or self._is_mostly(is_value)

    @property
    def is_text(self) -> bool:
        return bool(self.filled) and not self.has_values

    @cached_property
    def has_taxa(self) -> bool:
        """Whether most of its names look like those of species."""
        return self.is_text and headings.share(headings.is_taxon, self.filled) > 0.5

    @cached_property
    def has_gaps(self) -> bool:
        """Whether it has zeros or missing cells, as most species of a matrix do."""
        cells = dict.fromkeys(self.cells[: 4 * SAMPLE_ROWS])
        return any(is_missing(cell) or _rough(cell) == 0 for cell in cells)

    @cached_property
    def sample(self) -> Floats:
        """Some of its numbers, read without complaint, to judge what they are."""
        step = max(len(self.cells) // SAMPLE_ROWS, 1)
        for cells in (self.cells[::step], self.filled):
            values = np.array([_rough(cell) for cell in cells])
            if np.isfinite(values).any():
                break
        return np.extract(np.isfinite(values), values)

    @property
    def is_mostly_missing(self) -> bool:
        return self.missing.sum() > len(self.cells) / 2

    @cached_property
    def missing(self) -> pl.Series:
        return self.series.str.to_lowercase().is_in(MISSING)

    @property
    def is_whole(self) -> bool:
        return bool(np.all(self.sample % 1 == 0))

    @property
    def has_years(self) -> bool:
        values = self.sample
        return len(values) > 2 and self.is_whole and 1850 <= values.min() <= values.max() <= 2100

    @cached_property
    def is_identifier(self) -> bool:
        """Whether its numbers name rows, sites, times or places, and so count nothing."""
        name, first = headings.words(self.heading), self.position == 1
        if not self.heading:
            return first and self.under_header
        if name in ("no", "nr", "num", "number"):
            return counts_up(self.cells) or (first and len(self.distinct) == len(self.cells))
        if self.score(headings.ABUNDANCE, headings.AREA, headings.VALUE) and name != "x":
            return False
        if headings.is_taxon(self.heading):
            return False
        if self.score(headings.IDENTIFIER) or self.score(headings.SITE) == SURE:
            return True
        return name in ("year", "yr") or (first and len(self.cells) > 3 and counts_up(self.cells))

    @property
    def looks_like_counts(self) -> bool:
        """Whole numbers, of which some are small and a few are much larger than most."""
        values = self.sample
        if not len(values) or not self.is_whole:
            return False
        skewed = len(values) < 6 or values.mean() > 1.2 * np.median(values)
        return bool(0 <= values.min() <= 2 and skewed)

    @cached_property
    def series(self) -> pl.Series:
        """The cells with single spaces between their words."""
        return pl.Series(self.cells, dtype=pl.String).str.replace_all(r"\s+", " ")

    @cached_property
    def codes(self) -> pl.Series:
        """A 64-bit hash of each cell, which is quicker to compare than its text."""
        return self.series.hash()

    def labels(self) -> pl.Series:
        """The cells as names, none of which may be empty."""
        if "" in self.cells:
            where = self.place(self, self.cells.index(""))
            raise DataError(f"{where} is empty. Give the row a name.")
        return self.series

    def parse(self, *, marks: bool = False) -> Floats:
        """NaN where a cell is missing, and infinity where it is text."""
        written = self.distinct
        plain = with_points(
            written,
            lambda at: self.place(self, self.cells.index(written[at])),
            self.decimal,
            commas_nearby=self.commas_nearby or (not self.decimal and mostly_whole(self.cells)),
        )
        value = {cell: _parse(text, marks) for cell, text in zip(written, plain, strict=True)}
        return np.fromiter(map(value.__getitem__, self.cells), float, len(self.cells))

    def numbers(self, *, positive: bool = False, marks: bool = False) -> Floats:
        """NaN where a cell is missing. Text, infinities and negative numbers are refused."""
        values = self.parse(marks=marks)
        bad = np.isinf(values) | (values <= 0 if positive else values < 0)
        if bad.any():
            row = int(bad.argmax())
            rule = "must be positive" if positive else "cannot be negative"
            rule = "is not a finite number" if np.isinf(values[row]) else rule
            raise DataError(
                f"{self.place(self, row)}: {self.cells[row][:60]!r} {rule}. Correct it, or leave "
                "the cell empty to mark it as missing."
            )
        return values

    def _is_mostly(self, test: Callable[[str], bool]) -> bool:
        passing = set(filter(test, self.filled))
        cells = [cell for cell in self.cells[:SAMPLE_ROWS] if not is_missing(cell)] or self.filled
        return bool(passing) and 2 * sum(cell in passing for cell in cells) >= len(cells)


def best_named(role: Role, among: Iterable[Column], least: int = LIKELY) -> list[Column]:
    """The columns whose headings suit a role best."""
    scores = {column: column.score(role) for column in among}
    best = max([least, *scores.values()])
    return [column for column, score in scores.items() if score == best]


def coordinates(among: Sequence[Column]) -> list[Column]:
    """The columns that place a record on a map. A lone `x` is not one."""
    found = [column for column in among if column.score(headings.COORDINATE)]
    words = [column for column in found if len(column.heading) > 1]
    return words if len(found) == len(words) + 1 else found


def combinations(*columns: Column, rows: int | None = None) -> int:
    """How many different rows these columns make, in all or among the first `rows`."""
    frame = pl.DataFrame({str(i): column.codes[:rows] for i, column in enumerate(columns)})
    return frame.hash_rows().n_unique()


def is_unique(*columns: Column) -> bool:
    """Whether no two rows agree in all these columns."""
    return combinations(*columns) == len(columns[0].cells)


def in_runs(column: Column) -> bool:
    """Whether equal cells repeat and stand together, as those of a site do."""
    return column.codes.rle_id().max() == combinations(column) - 1 and not is_unique(column)


def determines(columns: Sequence[Column], other: Column) -> bool:
    """Whether rows that agree in these columns always agree in the other."""
    return all(
        combinations(*columns, other, rows=rows) == combinations(*columns, rows=rows)
        for rows in (10 * SAMPLE_ROWS, None)
    )


def joined(columns: Sequence[Column]) -> pl.Series:
    """One name for each row, from these columns."""
    return pl.select(pl.concat_str([c.labels() for c in columns], separator=", ")).to_series()


def shown(columns: Iterable[Column]) -> str:
    return listing([column.label for column in columns])


def _parse(cell: str, marks: bool) -> float:
    if NUMBER.fullmatch(cell):
        return float(cell)
    return math.nan if is_missing(cell) else MARKS.get(cell.lower() * marks, math.inf)


def _rough(cell: str) -> float:
    return _parse(
        cell if NUMBER.fullmatch(cell) else min(readings(cell).values(), default=cell), True
    )
