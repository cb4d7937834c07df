"""One column of a table: what its contents look like, and its cells as checked numbers or names."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.decimals import is_number, readings, with_points
from ecosweep.analysis.files.delimited import NUMBER
from ecosweep.analysis.files.headings import SURE, Role
from ecosweep.analysis.files.layout import MARKS, SAMPLE_ROWS, counts_up, is_missing, is_value
from ecosweep.analysis.files.questions import MAX_LISTED, Answer, Question, listing

MAX_MARKS = 6
"""With more kinds of text than this among its numbers, a column needs mending."""
ANSWERS = {"y", "n", "yes", "no", "true", "false"}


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
    missing: Sequence[str] = ()
    """The user's own marks for no value."""

    @property
    def name(self) -> str:
        """What a flag calls it."""
        return self.heading or str(self.position)

    @property
    def label(self) -> str:
        """What a message calls it."""
        return repr(self.heading) if self.heading else str(self.position)

    def renew(self, **changes: Any) -> None:
        """Change it in place, and forget what was worked out from the old cells."""
        self.__dict__ = replace(self, **changes).__dict__

    def score(self, *roles: Role) -> int:
        """How well the heading suits the best of these roles."""
        return max(role.score(self.heading) for role in roles) if self.heading else 0

    def says(self, *roles: Role) -> bool:
        """Whether the heading names one of these roles and can mean nothing else."""
        return self.score(*roles) == SURE

    @cached_property
    def _coded(self) -> tuple[pl.Series, Integers]:
        spellings = self.written.unique(maintain_order=True)
        codes = self.written.cast(pl.Enum(spellings)).to_physical().to_numpy()
        cleaned = spellings.str.strip_chars().str.replace_all(r"\s+", " ")
        if cleaned.equals(spellings):
            return cleaned, codes
        names = cleaned.unique(maintain_order=True)
        return names, cleaned.cast(pl.Enum(names)).to_physical().to_numpy()[codes]

    @cached_property
    def distinct(self) -> list[str]:
        """Each different cell once, with single spaces, in the order of the file."""
        return self._coded[0].to_list()

    @property
    def codes(self) -> Integers:
        """Where each row's cell is in `distinct`."""
        return self._coded[1]

    def at(self, rows: Integers) -> pl.Series:
        return self._coded[0].gather(self.codes[rows])

    @property
    def series(self) -> pl.Series:
        return self._coded[0].gather(self.codes)

    def holds(self, cells: Sequence[str]) -> Any:
        """An array that is true in the rows that have one of these cells."""
        return self._coded[0].is_in(cells).to_numpy()[self.codes]

    @cached_property
    def _spread(self) -> list[str]:
        """A few hundred cells, from all along the column."""
        step = len(self.written) // SAMPLE_ROWS + 1
        return [cell.strip() for cell in self.written.gather_every(step).to_list()]

    @cached_property
    def _sample(self) -> list[str]:
        """Those of them that are not missing, or in a sparse column any that are not."""
        cells = [cell for cell in self._spread if not self._lacks_value(cell)]
        if cells or len(self._spread) == len(self.written):
            return cells
        return [cell for cell in self.distinct if not self._lacks_value(cell)][:SAMPLE_ROWS]

    @cached_property
    def filled(self) -> list[str]:
        """A few hundred different cells that are not missing."""
        return list(dict.fromkeys(self._sample))

    @property
    def has_gaps(self) -> bool:
        """Whether it has zeros or blanks, as a species does and a variable seldom does."""
        return not {"0", "0.0", "", "NA"}.isdisjoint(self._spread)

    @property
    def is_mostly_filled(self) -> bool:
        return 2 * sum(map(self._lacks_value, self._spread)) <= len(self._spread)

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

    @property
    def is_yes_or_no(self) -> bool:
        return bool(self.filled) and all(cell.lower() in ANSWERS for cell in self.filled)

    @cached_property
    def has_taxa(self) -> bool:
        """Whether most of its names look like those of species."""
        return self.is_text and headings.share(headings.is_taxon, self.filled) > 0.5

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and all(
            cell.removesuffix(".0").isdecimal() for cell in self.filled if is_number(cell)
        )

    @cached_property
    def is_identifier(self) -> bool:
        """Whether its heading says that it names rows, sites or times, and so counts nothing."""
        if self.heading:
            return self.says(headings.IDENTIFIER, headings.SITE, headings.TIME)
        start = self.written.head(SAMPLE_ROWS).to_list()
        return self.position == 1 and len(start) > 1 and counts_up(start)

    def labels(self) -> pl.Series:
        """The cells as names, none of which may be empty."""
        if "" in self.distinct:
            raise DataError(f"{self.place_of('')} is empty. Give the row a name.")
        return self.series

    def parse(self, *, marks: bool = False) -> Floats:
        """NaN where a cell is missing, and infinity where it is text."""
        whole = self.written.cast(pl.Int64, strict=False)
        if not whole.has_nulls() and not self.missing:
            return whole.to_numpy().astype(float)
        may_be_thousands = self.commas_nearby or (not self.decimal and self._is_mostly_whole())
        if not (may_be_thousands or self.decimal == "," or self.missing):
            numbers = self.written.cast(pl.Float64, strict=False)
            if not numbers.has_nulls() and numbers.is_finite().all():
                return numbers.to_numpy(writable=True)
        cells = ["" if cell in self.missing else cell for cell in self.distinct]
        plain = with_points(
            cells,
            lambda at: self.place_of(cells[at]),
            self.decimal,
            commas_nearby=may_be_thousands,
        )
        return np.array([_parse(cell, marks) for cell in plain])[self.codes]

    def numbers(self, *, positive: bool = False, marks: bool = False) -> Floats:
        """NaN where a cell is missing. Text, infinities and negative numbers are refused."""
        values = self.parse(marks=marks)
        bad = np.isinf(values) | (values <= 0 if positive else values < 0)
        if bad.any():
            raise self.refusal(values, bad, self.at(np.flatnonzero(bad)))
        return values

    def refusal(self, values: Floats, bad: Any, cells: pl.Series) -> Question:
        """About the first bad cell. `cells` are all the bad ones, which may be marks."""
        row = int(bad.argmax())
        rule = "is not a finite number"
        if values[row] <= 0:
            rule = "cannot be negative" if values[row] else "must be positive"
        problem = f"{self.place(self, row)}: {self.distinct[self.codes[row]][:60]!r} {rule}"
        marks = cells.unique(maintain_order=True).to_list()
        answers = []
        if len(marks) <= MAX_MARKS:
            case = f"a cell with {' or '.join(map(repr, marks))} has no value"
            answers.append(Answer(case, {"missing": marks}))
        return Question(problem, *answers, remedy="Correct it, or empty it if it is missing.")

    def place_of(self, cell: str) -> str:
        return self.place(self, int(self.holds([cell]).argmax()))

    def _lacks_value(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.missing

    def _is_mostly(self, test: Callable[[str], bool]) -> bool:
        passing = set(filter(test, self.filled))
        return bool(passing) and 2 * sum(c in passing for c in self._sample) >= len(self._sample)

    def _is_mostly_whole(self) -> bool:
        """Among whole numbers below a thousand, a few such as `1.200` may well be thousands."""
        pointed = self.written.filter(self.written.str.contains(".", literal=True))
        if not 0 < 2 * len(pointed) <= len(self.written):
            return False
        large = self.written.str.contains(r"^\d{4,}$").any()
        return not large and all("," in readings(cell.strip()) for cell in pointed.unique())


def named(role: Role, among: Iterable[Column]) -> list[Column]:
    """The columns whose headings name a role."""
    return [column for column in among if column.says(role)]


def keys(columns: Sequence[Column]) -> Integers:
    """A number for each row, which is the same where rows agree in all these columns."""
    found = columns[0].codes.astype(np.int64)
    for column in columns[1:]:
        combined = pl.Series(found * len(column.distinct) + column.codes)
        found = combined.rank("dense").to_numpy().astype(np.int64)
    return found


def combinations(*columns: Column) -> int:
    """How many different rows these columns make."""
    return len(columns[0].distinct) if len(columns) == 1 else int(keys(columns).max())


def is_unique(*columns: Column) -> bool:
    """Whether no two rows agree in all these columns."""
    return combinations(*columns) == len(columns[0].written)


def determines(columns: Sequence[Column], other: Column) -> bool:
    """Whether rows that agree in these columns always agree in the other."""
    both = [*columns, other]
    start = pl.DataFrame(
        {str(i): c.written.head(2000).str.strip_chars() for i, c in enumerate(both)}
    )
    if start.n_unique() > start.n_unique(start.columns[:-1]):
        return False
    return combinations(*both) == combinations(*columns)


def joined(columns: Sequence[Column]) -> pl.Series:
    """One name for each row, from these columns."""
    return pl.select(pl.concat_str([c.labels() for c in columns], separator=", ")).to_series()


def shown(columns: Iterable[Column], most: int = MAX_LISTED) -> str:
    return listing([column.label for column in columns], most)


def _parse(cell: str, marks: bool) -> float:
    if NUMBER.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return math.nan
    return MARKS.get(cell.lower(), math.inf) if marks else math.inf
