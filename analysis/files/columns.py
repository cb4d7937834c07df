"""One column of a table: what its contents look like, and its cells as checked numbers or names."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.decimals import is_number, readings, with_points
from ecosweep.analysis.files.delimited import NUMBER
from ecosweep.analysis.files.headings import Role
from ecosweep.analysis.files.layout import MARKS, counts_up, is_missing, is_value
from ecosweep.analysis.files.questions import Answer, Question, listing

_SAMPLE = 300
_MAX_MARKS = 8
"""With more kinds of text than this among its numbers, a column needs mending."""


@dataclass(eq=False)
class Column:
    heading: str
    written: pl.Series
    position: int
    """Its number in the file, from 1."""
    place: Callable[["Column", int], str]
    """Where a cell is in the file, for messages."""
    decimal: str | None = None
    commas_nearby: bool = False
    marks: Mapping[str, str] = field(default_factory=dict)
    """What the user's own marks stand for: nothing, or 1."""

    @property
    def name(self) -> str:
        """What a flag calls it."""
        return self.heading or str(self.position)

    @property
    def label(self) -> str:
        """What a message calls it."""
        return repr(self.heading) if self.heading else str(self.position)

    def says(self, *roles: Role) -> bool:
        return any(role.says(self.heading) for role in roles)

    def hints(self, role: Role) -> bool:
        return role.hints(self.heading)

    @cached_property
    def _coded(self) -> tuple[pl.Series, Integers, int]:
        cells = self.written.unique(maintain_order=True)
        codes = self.written.cast(pl.Enum(cells)).to_physical().to_numpy()
        spaced = cells.str.strip_chars().str.replace_all(r"\s+", " ")
        plain = _plain(spaced)
        firsts = plain.arg_unique()
        if len(firsts) < len(cells):
            codes = plain.cast(pl.Enum(plain[firsts])).to_physical().to_numpy()[codes]
        return spaced[firsts], codes, spaced.n_unique() - len(firsts)

    @cached_property
    def distinct(self) -> list[str]:
        """Each different cell once, as it is first spelt, in the order of the file."""
        return self._coded[0].to_list()

    @property
    def codes(self) -> Integers:
        """Where each row's cell is in `distinct`."""
        return self._coded[1]

    @property
    def respellings(self) -> int:
        return self._coded[2]

    def cells(self, rows: Any = slice(None)) -> pl.Series:
        return self._coded[0].gather(self.codes[rows])

    def holds(self, cells: Sequence[str]) -> Any:
        """An array that is true in the rows that have one of these cells."""
        wanted = _plain(pl.Series(cells, dtype=pl.String)).to_list()
        return _plain(self._coded[0]).is_in(wanted).to_numpy()[self.codes]

    @cached_property
    def _spread(self) -> pl.Series:
        step = len(self.written) // _SAMPLE + 1
        return self.written.gather_every(step) if step > 4 else self.written

    @cached_property
    def sample(self) -> list[str]:
        """A few hundred cells that are not missing, from all along the column."""

        def with_value(cells: list[str]) -> list[str]:
            return [c for c in self._unmarked(map(str.strip, cells)) if not is_missing(c)]

        return with_value(self._spread.to_list()) or with_value(self.distinct)[:_SAMPLE]

    @cached_property
    def filled(self) -> list[str]:
        return list(dict.fromkeys(self.sample))

    @property
    def repeats(self) -> bool:
        """Whether it often has the same value twice, as a tag does not."""
        return len(self.filled) < len(self.sample)

    @property
    def is_mostly_filled(self) -> bool:
        return 2 * len(self.sample) >= len(self._spread)

    @cached_property
    def is_numeric(self) -> bool:
        numbers = self._spread.cast(pl.Int64, strict=False)
        return 2 * numbers.null_count() < len(numbers) or self._is_mostly(is_number)

    @cached_property
    def has_values(self) -> bool:
        """Whether it is mostly numbers or presence marks."""
        return self.is_numeric or self._is_mostly(is_value)

    @property
    def is_text(self) -> bool:
        return not self.has_values and bool(self.filled)

    @property
    def is_yes_or_no(self) -> bool:
        answers = {"y", "n", "yes", "no", "true", "false"}
        return not self.is_numeric and self._is_mostly(lambda cell: cell.lower() in answers)

    @property
    def is_whole(self) -> bool:
        numbers = filter(is_number, self.filled)
        return self.is_numeric and all(cell.removesuffix(".0").isdecimal() for cell in numbers)

    @cached_property
    def is_identifier(self) -> bool:
        """Whether it names rows, sites or times, and so counts nothing."""
        if self.heading:
            return self.says(headings.IDENTIFIER, headings.SITE, headings.TIME)
        return self.position == 1 and counts_up(self.written.head(_SAMPLE).to_list())

    def labels(self) -> pl.Series:
        """The cells as names, none of which may be empty."""
        if "" in self.distinct:
            raise DataError(f"{self.place_of('')} is empty. Give the row a name.")
        return self.cells()

    def parse(self, *, marks: bool = False) -> Floats:
        """NaN where a cell is missing, and infinity where it is text."""
        whole = self.written.cast(pl.Int32, strict=False)
        if not whole.has_nulls() and not self.marks:
            return whole.to_numpy().astype(float)
        cells = self._unmarked(self.distinct)
        doubt = self.commas_nearby or (not self.decimal and self._may_have_thousands())
        plain = with_points(cells, lambda at: self.place_of(cells[at]), self.decimal, doubt)
        return np.array([_parse(cell, marks) for cell in plain])[self.codes]

    def numbers(self, *, positive: bool = False, marks: bool | None = None) -> Floats:
        """NaN where a cell is missing. Text, infinities and negative numbers are refused.

        `marks` says whether ticks count, and is None where a cell is never a presence.
        """
        values = self.parse(marks=bool(marks))
        bad = np.isinf(values) | (values <= 0 if positive else values < 0)
        if not bad.any():
            return values
        row = int(bad.argmax())
        rule = "is not a finite number"
        if values[row] <= 0:
            rule = "cannot be negative" if values[row] else "must be positive"
        found = self.cells(bad).unique(maintain_order=True).to_list()
        problem = f"{self.place(self, row)}: {found[0][:60]!r} {rule}"
        remedy = "Correct it, or empty it if it is missing."
        answers = _meanings(found)
        if marks is None:
            answers = answers[:1]
        raise Question(problem, *answers, remedy=remedy)

    def typed(self) -> pl.Series:
        """Numbers as numbers, and anything else as text, with null where a cell is empty."""
        if self.is_numeric and not np.isinf(values := self.parse()).any():
            series = pl.Series(values).fill_nan(None)
            whole = np.all(np.isnan(values) | ((values % 1 == 0) & (np.abs(values) < 2**53)))
            return series.cast(pl.Int64) if whole else series
        return self.cells().replace("", None)

    def place_of(self, cell: str) -> str:
        return self.place(self, int(self.holds([cell]).argmax()))

    def _unmarked(self, cells: Iterable[str]) -> list[str]:
        return [self.marks.get(cell, cell) for cell in cells]

    def _is_mostly(self, test: Callable[[str], bool]) -> bool:
        passing = set(filter(test, self.filled))
        return bool(passing) and 2 * sum(c in passing for c in self.sample) >= len(self.sample)

    def _may_have_thousands(self) -> bool:
        """Among whole numbers below a thousand, a few such as `1.200` may well be thousands."""
        pointed = [cell for cell in self.distinct if "." in cell]
        if not pointed or not all("," in readings(cell) for cell in pointed):
            return False
        has_large = any(len(cell) > 3 and cell.isdecimal() for cell in self.distinct)
        return not has_large and self.holds(pointed).mean() <= 0.5


def named(role: Role, among: Iterable[Column]) -> list[Column]:
    """The columns whose headings name a role."""
    return [column for column in among if role.says(column.heading)]


def keys(columns: Sequence[Column]) -> Integers:
    """A number from 0 for each row, which is the same where rows agree in all these columns."""
    found = columns[0].codes
    for column in columns[1:]:
        combined = pl.Series(found.astype(np.int64) * len(column.distinct) + column.codes)
        found = combined.rank("dense").to_numpy() - 1
    return found


def combinations(*columns: Column) -> int:
    """How many different rows these columns make."""
    return int(keys(columns).max()) + 1 if columns else 1


def is_unique(*columns: Column) -> bool:
    """Whether no two rows agree in all these columns."""
    return combinations(*columns) == len(columns[0].written)


def determines(columns: Sequence[Column], other: Column) -> bool:
    """Whether rows that agree in these columns always agree in the other."""
    # The start of a large table usually settles it.
    *start, last = (column.written.head(1000).to_list() for column in (*columns, other))
    seen: dict[tuple[str, ...], str] = {}
    for *key, cell in zip(*start, map(headings.words, last), strict=True):
        if seen.setdefault(tuple(key), cell) != cell:
            return False
    return combinations(*columns, other) == combinations(*columns)


def joined(columns: Sequence[Column]) -> pl.Series:
    """One name for each row, from these columns."""
    return pl.select(pl.concat_str([c.labels() for c in columns], separator=", ")).to_series()


def shown(columns: Iterable[Column]) -> str:
    return listing([column.label for column in columns])


def _meanings(marks: list[str]) -> list[Answer]:
    """What text among numbers may stand for. A dot is mostly an absence, but need not be."""
    if len(marks) > _MAX_MARKS:
        return []
    ticks = [mark for mark in marks if not is_number(mark)]
    choices = [("missing", "has no value", marks)]
    choices.append(("present", "marks a presence", [t for t in ticks if MARKS.get(t.lower()) != 0]))
    choices.append(("present", "marks a presence", ticks))
    return [
        Answer(f"a cell with {' or '.join(map(repr, cells))} {meaning}", {flag: cells})
        for flag, meaning, cells in choices
        if cells
    ]


def _plain(names: pl.Series) -> pl.Series:
    """`North bog` and `north_bog.` are one name, though the codes `1a` and `1A` are two."""
    spaced = names.str.replace_all("_", " ", literal=True)
    is_words = spaced.str.contains(r"^\D{3,}$")
    return spaced.str.to_lowercase().str.strip_chars_end(".").zip_with(is_words, spaced)


def _parse(cell: str, marks: bool) -> float:
    if NUMBER.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return math.nan
    return MARKS.get(cell.lower(), math.inf) if marks else math.inf
