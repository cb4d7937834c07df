"""A file, a frame or an array as one kind of table, whose columns can be found by name."""

import copy
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Integers
from ecosweep.analysis.common.errors import DataError, suggestion
from ecosweep.analysis.common.roles import REPLICATE, RUN
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import MAX_CELLS, naming, no_effect, open_cells, too_many_cells
from ecosweep.analysis.files.columns import Column, shown
from ecosweep.analysis.files.grid import find_body
from ecosweep.analysis.files.questions import counted, listing

R_SUFFIXES = (".rda", ".rdata", ".rds")
_MAX_DESCRIBED = 60


class Dialect(TypedDict, total=False):
    """Each is detected unless given. `header` is the header's row number, or 0 for none.

    `missing` are marks, beyond the usual ones, for a cell that has no value.
    """

    separator: str | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    header: int | None
    missing: str | Sequence[str] | None


@dataclass
class Table:
    name: str
    columns: list[Column]
    lines: Integers
    """Each row's number in the file."""
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def has_header(self) -> bool:
        return any(column.heading for column in self.columns)

    @property
    def run_labels(self) -> list[Column]:
        """The columns that name a realisation, if the table has replicates."""
        found = [column for column in self.columns if column.heading in RUN]
        return found if any(column.heading == REPLICATE for column in found) else []

    @property
    def is_export(self) -> bool:
        """Whether it is one of our own tables, whose rows are never summed unless asked."""
        return len(self.run_labels) == 2

    def find(self, name: str, flag: str) -> Column | None:
        """The column with this heading, or else at this position. `#2` is always a position."""
        if re.fullmatch(r"#\d+", name) and name not in (c.heading for c in self.columns):
            return next((c for c in self.columns if f"#{c.position}" == name), None)
        for simplify in (str.strip, headings.words):
            wanted = simplify(name)
            found = [c for c in self.columns if wanted and simplify(c.heading) == wanted]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = listing([str(column.position) for column in found])
                raise DataError(
                    f"{self.name} has several columns called {name!r}. Give {flag} the number of "
                    f"one: {numbers}."
                )
        return next((column for column in self.columns if str(column.position) == name), None)

    def named(self, name: str, flag: str) -> Column:
        """As `find`, for a column that must exist."""
        if column := self.find(name, flag):
            return column
        hint = suggestion(name, [column.heading for column in self.columns])
        raise DataError(
            f"{self.name} has no column {name!r} for {flag}.{hint} It has {shown(self.columns)}."
        )

    def name_of(self, column: Column) -> str:
        """What a flag must say to find it."""
        for name in (column.name, str(column.position)):
            with suppress(DataError):
                if self.find(name, "") is column:
                    return name
        return f"#{column.position}"

    def described(self) -> list[str]:
        """A line for each column, with some of its values; of many columns, those at the ends."""
        columns = self.columns
        if len(columns) > _MAX_DESCRIBED:
            columns = columns[:20] + columns[-8:]
        width = min(max(len(column.heading) for column in columns), 30)
        lines = []
        for column in columns:
            values = ", ".join(" ".join(cell.split())[:24] for cell in column.filled[:3])
            lines.append(f"{column.position:>3}  {column.heading:<{width}}  {values}".rstrip())
        if len(columns) < len(self.columns):
            lines.insert(20, f"     and {len(self.columns) - len(columns):,} more, then")
        return lines

    def copy(self) -> "Table":
        """One whose rows can be dropped without changing this one."""
        other = replace(self, left_out=[*self.left_out], notes=[*self.notes])
        other.columns = [copy.copy(column) for column in self.columns]
        for column in other.columns:
            column.place = other.place
        return other

    def mark_missing(self, marks: Sequence[str]) -> None:
        """These marks stand for no value wherever a number is expected."""
        for column in self.columns:
            column.renew(missing=(*column.missing, *marks))

    def keep_rows(self, kept: Any) -> None:
        """Drop the rows where an array is false, from the columns themselves."""
        if kept.all():
            return
        if not kept.any():
            raise DataError(f"{self.name} has no rows left once totals and variables are left out.")
        self.lines = self.lines[kept]
        for column in self.columns:
            column.renew(written=column.written.filter(kept))

    def keep_where(self, condition: str) -> None:
        """Keep the rows that meet `COLUMN=VALUE`."""
        name, equals, wanted = (part.strip() for part in condition.partition("="))
        if not equals:
            raise DataError(f"--where takes COLUMN=VALUE, such as point=0, not {condition!r}.")
        column = self.named(name, "--where")
        kept = column.holds([wanted])
        with suppress(ValueError):  # 1 is also written 1.0
            kept |= float(wanted) == column.parse()
        if not kept.any():
            raise DataError(f"No row has {condition}. The values are {listing(column.distinct)}.")
        self.left_out.append(f"the rows without {condition}")
        self.keep_rows(kept)

    def place(self, column: Column, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}, column {column.label}"


def read_table(source: Any, *, several_columns: bool = False, **dialect: Unpack[Dialect]) -> Table:
    """A path is read as a file. Anything else must be a frame, a dict of columns or an array."""
    if unknown := dialect.keys() - Dialect.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if dialect.get("decimal") not in (None, ".", ","):
        raise DataError(f"The decimal mark must be '.' or ',', not {dialect['decimal']!r}.")
    marks = dialect.pop("missing", None) or ()
    if not isinstance(source, str | PathLike):
        table = _from_object("The data", source, no_effect("the data are not a file", **dialect))
    elif Path(source).suffix.lower() in R_SUFFIXES:
        from ecosweep.analysis.files.r_objects import read_object

        found = read_object(Path(source), dialect.pop("sheet", None))
        table = _from_object(Path(source).name, found, no_effect("this is an R file", **dialect))
    else:
        table = _from_file(Path(source), several_columns, **dialect)
    table.mark_missing([str(marks)] if isinstance(marks, str | int) else marks)
    return table


def _from_file(path: Path, several_columns: bool, header: int | None = None, **given: Any) -> Table:
    notes: list[str] = []
    with naming(path):
        body = find_body(open_cells(path, notes, several_columns=several_columns, **given), header)
    table = Table(path.name, [], body.lines, notes=notes)
    if body.skipped:
        rows = listing([str(number) for number in body.skipped])
        table.left_out.append(
            f"{counted(len(body.skipped), 'row')} of titles, notes, units or totals (row {rows})"
        )
    table.columns = [
        Column(heading, cells, position, table.place, given.get("decimal"), body.has_commas)
        for position, heading, cells in body.columns
    ]
    return table


def _from_object(name: str, data: Any, notes: list[str]) -> Table:
    pairs = _named_columns(data)
    lengths = {len(values) for _, values in pairs}
    if len(lengths) != 1 or 0 in lengths:
        raise DataError(f"{name} must have at least one row, and columns of equal length.")
    if len(pairs) * max(lengths) > MAX_CELLS:
        raise too_many_cells()
    table = Table(name, [], np.arange(1, max(lengths) + 1), notes=notes)
    table.columns = [
        Column(str(heading).strip(), _as_text(values), position, table.place, ".")
        for position, (heading, values) in enumerate(pairs, start=1)
    ]
    return table


def _named_columns(data: Any) -> list[tuple[Any, Any]]:
    """pandas and xarray are optional, so their objects are known by what they offer."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return [(column.name, column) for column in data.lazy().collect()]
    if isinstance(data, Mapping):
        return list(data.items())
    if hasattr(data, "to_pandas") and getattr(data, "ndim", 0) in (1, 2):
        data = data.to_pandas()
    if hasattr(data, "iloc"):
        frame = data.to_frame(data.name or "") if data.ndim == 1 else data
        names = [n if n and not re.fullmatch(r"dim_\d", str(n)) else "" for n in frame.index.names]
        index = [(name, frame.index.get_level_values(i)) for i, name in enumerate(names)]
        unnamed = not any(names) and frame.index.dtype.kind == "i"
        return [*([] if unnamed else index), *frame.items()]
    try:
        array: Any = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    except (TypeError, ValueError):
        array = np.zeros(())
    if array.ndim == 1:
        return [("abundance", array)]
    if array.ndim != 2:
        raise DataError("Pass the path of a file, a frame, or a matrix of numbers.")
    species = [(f"species {number}", values) for number, values in enumerate(array.T, start=1)]
    return [("site", np.arange(1, len(array) + 1)), *species]


def _as_text(values: Any) -> pl.Series:
    if isinstance(values, pl.Series) and not (values.dtype.is_float() or values.dtype.is_nested()):
        return values.cast(pl.String).fill_null("")
    if hasattr(values, "isna"):
        values = values.astype(object).where(~values.isna(), None)
    return pl.Series(map(_text, values), dtype=pl.String)


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value)
