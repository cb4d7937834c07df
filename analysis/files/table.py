"""A file, a frame or an array as one kind of table, whose columns can be found by name."""

import gc
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
import polars as pl

from ecosweep.analysis.errors import DataError, suggestion
from ecosweep.analysis.files import headings, layout
from ecosweep.analysis.files.cells import MAX_CELLS, no_effect, pad, read_rows, too_many_cells
from ecosweep.analysis.files.columns import Column, shown
from ecosweep.analysis.files.decimals import has_decimal_commas
from ecosweep.analysis.files.layout import SAMPLE_ROWS
from ecosweep.analysis.files.questions import counted, listing, which
from ecosweep.analysis.roles import REPLICATE, RUN

R_SUFFIXES = (".rda", ".rdata", ".rds")


class Dialect(TypedDict, total=False):
    """Each is detected unless given. `header` is the header's row number, or 0 for none."""

    separator: str | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    header: int | None


@dataclass
class Table:
    name: str
    columns: list[Column]
    lines: Sequence[int]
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
        """The column with this heading, or else at this position."""
        for simplify in (str.strip, headings.words):
            wanted = simplify(name)
            found = [c for c in self.columns if wanted and simplify(c.heading) == wanted]
            if len(found) == 1:
                return found[0]
            if found:
                problem = f"{self.name} has several columns called {name!r}"
                raise which(problem, flag, [str(column.position) for column in found])
        return next((column for column in self.columns if str(column.position) == name), None)

    def named(self, name: str, flag: str) -> Column:
        """As `find`, for a column that must exist."""
        if column := self.find(name, flag):
            return column
        hint = suggestion(name, [column.heading for column in self.columns])
        raise DataError(
            f"{self.name} has no column {name!r} for {flag}.{hint} It has {shown(self.columns)}."
        )

    def keep_rows(self, kept: Sequence[bool]) -> None:
        """Drop the other rows, from the columns themselves."""
        if all(kept):
            return
        if not any(kept):
            raise DataError(f"{self.name} has no rows left once totals and variables are left out.")
        self.lines = list(compress(self.lines, kept))
        for column in self.columns:
            fresh = replace(column, cells=list(compress(column.cells, kept)))
            column.__dict__ = fresh.__dict__  # This forgets what was cached of the old cells.

    def keep_where(self, condition: str) -> None:
        """Keep the rows that meet `COLUMN=VALUE`."""
        name, equals, wanted = (part.strip() for part in condition.partition("="))
        if not equals:
            raise DataError(f"--where takes COLUMN=VALUE, such as point=0, not {condition!r}.")
        column = self.named(name, "--where")
        kept = np.array(column.cells) == wanted
        with suppress(ValueError):  # 1 is also written 1.0
            kept |= float(wanted) == column.parse()
        if not kept.any():
            raise DataError(f"No row has {condition}. The values are {listing(column.distinct)}.")
        self.left_out.append(f"the rows without {condition}")
        self.keep_rows(kept.tolist())

    def place(self, column: Column, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}, column {column.label}"


def read_table(source: Any, *, several_columns: bool = False, **dialect: Unpack[Dialect]) -> Table:
    """A path is read as a file. Anything else must be a frame, a dict of columns or an array."""
    if unknown := dialect.keys() - Dialect.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if dialect.get("decimal") not in (None, ".", ","):
        raise DataError(f"The decimal mark must be '.' or ',', not {dialect['decimal']!r}.")
    if not isinstance(source, str | PathLike):
        return _from_object("The data", source, no_effect("the data are not a file", **dialect))
    path = Path(source)
    if path.suffix.lower() not in R_SUFFIXES:
        return _from_file(path, several_columns, dialect)
    from ecosweep.analysis.files.r_objects import read_object

    found = read_object(path, dialect.pop("sheet", None))
    return _from_object(path.name, found, no_effect("this is an R file", **dialect))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Python would search the rows for cycles again and again, which triples the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_garbage_collection()
def _from_file(path: Path, several_columns: bool, dialect: Dialect) -> Table:
    table, header_row = Table(path.name, [], []), dialect.get("header")
    rows = read_rows(
        path,
        separator=dialect.get("separator"),
        encoding=dialect.get("encoding"),
        decimal=dialect.get("decimal"),
        sheet=dialect.get("sheet"),
        several_columns=several_columns,
        notes=table.notes,
    )
    pad(rows)
    lines = [line for line in enumerate(rows, start=1) if any(line[1])]
    sample = layout.without_comments(lines[:SAMPLE_ROWS])
    numeric = layout.value_columns(sample)
    if header_row is None:
        header_row, start = layout.find_header(sample, numeric)
    elif 0 <= header_row <= len(rows):
        start = header_row + 1 if header_row else sample[0][0]
    else:
        raise DataError(f"{path.name} has {len(rows)} rows, so row {header_row} is no header.")
    header = rows[header_row - 1] if header_row else [""] * len(rows[0])
    above = [number for number, _ in lines[:start] if number < start]
    body, skipped = layout.data_lines(lines[len(above) :], header, numeric)
    if not body:
        raise DataError(f"{path.name} has no rows of data. It needs numbers below its header.")
    if skipped := [number for number in above if number != header_row] + skipped:
        table.left_out.append(
            f"{counted(len(skipped), 'row')} of titles, notes, units or totals "
            f"(row {listing([str(number) for number in skipped])})"
        )
    table.lines, rows = list(map(itemgetter(0), body)), list(map(itemgetter(1), body))
    cells = [tuple(map(itemgetter(i), rows)) for i in range(len(header))]
    used = [i for i, column in enumerate(cells) if header[i] or any(column)]
    names = [header[i].lstrip("# ") or header[i] for i in used]
    commas = has_decimal_commas([cells[i][:SAMPLE_ROWS] for i in numeric])
    table.columns = [
        Column(name, cells[i], i + 1, table.place, dialect.get("decimal"), commas, any(names))
        for name, i in zip(layout.aligned(names, [cells[i] for i in used]), used, strict=True)
    ]
    return table


def _from_object(name: str, data: Any, notes: list[str]) -> Table:
    pairs = _named_columns(data)
    lengths = {len(values) for _, values in pairs}
    if len(lengths) != 1 or 0 in lengths:
        raise DataError(f"{name} must have at least one row, and columns of equal length.")
    if len(pairs) * max(lengths) > MAX_CELLS:
        raise too_many_cells()
    table = Table(name, [], range(1, max(lengths) + 1), notes=notes)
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


def _as_text(values: Any) -> list[str]:
    if isinstance(values, pl.Series) and not (values.dtype.is_float() or values.dtype.is_nested()):
        return values.cast(pl.String).fill_null("").str.strip_chars().to_list()
    if hasattr(values, "isna"):
        values = values.astype(object).where(~values.isna(), None)
    return [
        ""
        if value is None or value != value
        else str(value).removesuffix(".0" * isinstance(value, float | np.floating)).strip()
        for value in values
    ]
