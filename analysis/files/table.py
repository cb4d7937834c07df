"""A file, a frame or an array as one kind of table, whose columns can be found by name."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Integers
from ecosweep.analysis.common.errors import DataError, suggestion
from ecosweep.analysis.common.formatting import counted
from ecosweep.analysis.common.roles import REPLICATE, RUN
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import naming, no_effect, open_cells
from ecosweep.analysis.files.columns import Column, shown
from ecosweep.analysis.files.grid import find_body
from ecosweep.analysis.files.limits import MAX_CELLS, too_large
from ecosweep.analysis.files.questions import listing


@dataclass
class Table:
    """Reading never changes one, so that several readings can be tried."""

    name: str
    columns: list[Column]
    lines: Integers
    """Each row's number in the file."""
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_file: bool = True

    @property
    def has_header(self) -> bool:
        return any(column.heading for column in self.columns)

    @cached_property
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
        found = [column for column in self.columns if column.heading == name.strip() != ""]
        if not found and not name.startswith("#") and (wanted := headings.words(name)):
            found = [column for column in self.columns if headings.words(column.heading) == wanted]
        if len(found) > 1:
            numbers = listing([str(column.position) for column in found])
            raise DataError(
                f"{self.name} has several columns called {name!r}. Give {flag} the number of "
                f"one: {numbers}."
            )
        found = found or [c for c in self.columns if str(c.position) == name.removeprefix("#")]
        return found[0] if found else None

    def found(self, names: Sequence[str], flag: str) -> list[Column]:
        """The columns of those names that are columns. The others may be rows or ranges."""
        return [column for name in names if (column := self.find(name, flag))]

    def named(self, name: str, flag: str) -> Column:
        """As `find`, for a column that must exist."""
        if column := self.find(name, flag):
            return column
        hint = suggestion(name, [column.heading for column in self.columns])
        raise DataError(
            f"{self.name} has no column {name!r} for {flag}.{hint} It has {shown(self.columns)}."
        )

    def span(self, name: str) -> list[Column]:
        """The columns of `FIRST:LAST`, or none if it is no range. A heading may hold a colon."""
        if all(column.heading != name for column in self.columns):
            for colon in re.finditer(":", name):
                first = self.find(name[: colon.start()], "the range")
                if first and (last := self.find(name[colon.end() :], "the range")):
                    start, end = sorted(map(self.columns.index, (first, last)))
                    return self.columns[start : end + 1]
        return []

    def name_of(self, column: Column) -> str:
        """What a flag must say to find it."""
        for name in (column.name, str(column.position)):
            with suppress(DataError):
                if self.find(name, "") is column:
                    return name
        return f"#{column.position}"

    def described(self) -> list[str]:
        """A line for each column, with some of its values; of many columns, those at the ends."""
        columns = self.columns if len(self.columns) <= 60 else self.columns[:20] + self.columns[-8:]
        width = min(max(len(column.heading) for column in columns), 30)
        lines = []
        for column in columns:
            values = ", ".join(" ".join(cell.split())[:24] for cell in column.filled[:3])
            lines.append(f"{column.position:>3}  {column.heading:<{width}}  {values}".rstrip())
        if len(columns) < len(self.columns):
            lines.insert(20, f"     and {len(self.columns) - len(columns):,} more, then")
        return lines

    def without(self, rows: Any, *why: str) -> "Table":
        """The table without the rows where an array is true."""
        if not rows.any():
            return self
        if rows.all():
            raise DataError(f"{self.name} has no rows left without {listing(why)}.")
        table = replace(self, lines=self.lines[~rows], left_out=[*self.left_out, *why])
        kept = pl.Series(~rows)
        table.columns = [
            replace(c, written=c.written.filter(kept), place=table.place) for c in self.columns
        ]
        return table

    def narrowed(self, options: Mapping[str, Sequence[str]]) -> "Table":
        """With the marks `missing` and `present`, and only the rows that meet each `where`."""
        table = self
        marks = dict.fromkeys(options["missing"], "") | dict.fromkeys(options["present"], "1")
        if marks:
            columns = [replace(column, marks={**column.marks, **marks}) for column in self.columns]
            table = replace(self, columns=columns)
        for condition in options["where"]:
            name, equals, wanted = (part.strip() for part in condition.partition("="))
            if not equals:
                raise DataError(f"--where takes COLUMN=VALUE, such as point=0, not {condition!r}.")
            column = table.named(name, "--where")
            kept = column.holds([wanted])
            with suppress(ValueError):  # 1 is also written 1.0
                kept |= float(wanted) == column.parse()
            if not kept.any():
                values = listing(column.distinct)
                raise DataError(f"No row has {condition}. The values are {values}.")
            table = table.without(~kept, f"the rows without {condition}")
        return table

    def place(self, column: Column, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}, column {column.label}"


def read_table(source: Any, *, several_columns: bool = False, **dialect: Any) -> Table:
    """A path is read as a file. Anything else must be a frame, a dict of columns or an array."""
    if (decimal := dialect.get("decimal")) not in (None, ".", ","):
        raise DataError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    if not isinstance(source, str | PathLike):
        table = _from_object("The data", source, no_effect("the data are not a file", **dialect))
        return replace(table, is_file=False)
    path = Path(source)
    if path.suffix.lower() in (".rda", ".rdata", ".rds"):
        from ecosweep.analysis.files.r_objects import read_object

        with naming(path):
            found = read_object(path, dialect.pop("sheet", None))
        return _from_object(path.name, found, no_effect("this is an R file", **dialect))
    notes: list[str] = []
    header = dialect.pop("header", None)
    with naming(path):
        cells = open_cells(path, notes, several_columns=several_columns, **dialect)
        body = find_body(cells, header)
    table = Table(path.name, [], body.lines, notes=notes)
    if body.skipped:
        rows = counted(len(body.skipped), "row")
        numbers = listing(list(map(str, body.skipped)))
        table.left_out.append(f"{rows} of titles, notes, units or totals (row {numbers})")
    for position, heading, text in body.columns:
        table.columns.append(Column(heading, text, position, table.place, decimal, body.has_commas))
    return table


def _from_object(name: str, data: Any, notes: list[str]) -> Table:
    pairs = _named_columns(data)
    lengths = {len(values) for _, values in pairs}
    if len(lengths) != 1 or 0 in lengths:
        raise DataError(f"{name} must have at least one row, and columns of equal length.")
    if len(pairs) * max(lengths) > MAX_CELLS:
        raise too_large()
    table = Table(name, [], np.arange(1, max(lengths) + 1), notes=notes)
    for position, (heading, cells) in enumerate(pairs, start=1):
        column = Column(str(heading).strip(), _as_text(cells), position, table.place, ".")
        table.columns.append(column)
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
