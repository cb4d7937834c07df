"""Checks input once: lists, arrays, polars and pandas frames become checked arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import length_hint
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError, suggestion
from ecosweep.analysis.common.formatting import plural
from ecosweep.analysis.common.roles import RUN

Column = Any
"""A column's name, or the values themselves."""
Groups = Any
"""A column's name, a list of names, or one label per row."""
Names = str | Sequence[str] | None

MAX_ROWS = 50_000_000
LARGEST = 1e100
SMALLEST = 1e-100
"""Sums of squares of values between these two neither overflow nor vanish."""


@dataclass
class Rows:
    """Columns by role, with the incomplete rows dropped and counted."""

    columns: dict[str, Floats]
    labels: dict[str, str]
    number: Integers
    """Each row's number in the input, from 1."""
    dropped: int = 0
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, role: str) -> Floats:
        return self.columns[role]

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __len__(self) -> int:
        return len(self.number)

    def drop(self, unwanted: Floats, why: str) -> None:
        if not unwanted.any():
            return
        count = int(self.columns["count"][unwanted].sum() if "count" in self else unwanted.sum())
        self.columns = {role: values[~unwanted] for role, values in self.columns.items()}
        self.number = self.number[~unwanted]
        self.dropped += count
        if count:
            self.notes.append(f"Dropped {count} {plural('row', count)} {why}.")

    def refuse(self, role: str, bad: Floats, rule: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            value = self[role][at]
            row = self.number[at]
            raise DataError(f"{self.labels[role]} is {value:g} in row {row}, but {rule}.")


def as_list(names: Names) -> list[str]:
    """One name or several. A column's number counts as its name."""
    if isinstance(names, str | int):
        return [str(names)]
    return [] if names is None else [str(name) for name in names]


def is_frame(data: object) -> bool:
    return isinstance(data, pl.DataFrame | pl.LazyFrame | Mapping) or (
        hasattr(data, "columns") and hasattr(data, "iloc")
    )


def column_names(frame: Any) -> list[str]:
    if isinstance(frame, pl.LazyFrame | pl.DataFrame):
        return frame.collect_schema().names()
    return list(frame.keys())


def require_columns(frame: Any, names: Sequence[str]) -> None:
    known = column_names(frame)
    for name in names:
        if name not in known:
            listed = [str(column) for column in known]
            hint = suggestion(name, known)
            raise DataError(f"There is no column {name!r}.{hint} The columns are: {listed}.")


def as_polars(frame: Any, names: Sequence[str]) -> pl.DataFrame:
    """These columns of any kind of frame."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().select(pl.selectors.by_name(names)).collect(engine="streaming")
    arrays = {str(name): np.asarray(frame[name]) for name in names}
    if len(lengths := {len(array) for array in arrays.values()}) > 1:
        raise DataError(f"The columns must be equally long, but have {sorted(lengths)} rows.")
    columns = {name: a if a.dtype.kind in "biuf" else a.tolist() for name, a in arrays.items()}
    return pl.DataFrame(columns, strict=False)


def default_column(frame: Any, usual: Sequence[str], argument: str, taken: Sequence[Any]) -> str:
    """The first of the usual names that the frame has, or its only other column."""
    names = column_names(frame)
    used = [*RUN, *(name for item in taken for name in names_in(item, frame))]
    found = [name for name in usual if name in names] or [n for n in names if n not in used]
    if found and (found[0] in usual or len(found) == 1):
        return found[0]
    raise DataError(f"Name the column to use with {argument}=. The columns are: {names}.")


def gather(frame: Any, numbers: Mapping[str, Column], labels: Mapping[str, Groups]) -> Rows:
    """Numeric columns as floats and label columns as integer codes. None means not given."""
    numbers = {role: column for role, column in numbers.items() if column is not None}
    labels = {role: column for role, column in labels.items() if column is not None}
    wanted = [
        name for item in (*numbers.values(), *labels.values()) for name in names_in(item, frame)
    ]
    source = _select(frame, list(dict.fromkeys(wanted)))
    shown = {role: column if isinstance(column, str) else role for role, column in numbers.items()}
    columns = {
        role: _floats(source[column] if isinstance(column, str) else column, shown[role])
        for role, column in numbers.items()
    }
    for role, column in labels.items():
        names = names_in(column, frame)
        columns[role] = _codes([source[name] for name in names] if names else [column], role)
    lengths = {shown.get(role, role): len(values) for role, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns must be equally long, but their lengths are {lengths}.")
    rows = Rows(columns, shown, np.arange(1, max(lengths.values()) + 1))
    _drop_missing(rows, list(numbers))
    return rows


def gather_values(data: Any, value: str | None, usual: Sequence[str], **others: Any) -> Rows:
    """Positive values with their `count`, from a vector or a frame's column. Zeros are dropped."""
    if data is None:
        raise DataError("Pass the values as a list, an array or a frame, not None.")
    frame = data if is_frame(data) else None
    if frame is None and value is not None:
        raise DataError(f"value={value!r} names a column, so pass a frame as the first argument.")
    if frame is not None and value is None:
        value = default_column(frame, usual, "value", list(others.values()))
    labels = {role: others.pop(role, None) for role in ("groups", "communities")}
    rows = gather(frame, {"value": data if frame is None else value, **others}, labels)
    rows.refuse("value", rows["value"] < 0, "it cannot be negative")
    if "count" in rows:
        count = rows["count"]
        rows.refuse("count", (count < 0) | (count % 1 != 0), "a count is a whole number, 0 or more")
        rows.refuse("count", count > 1e15, "a count may be at most 1e15")
        rows.drop(count == 0, "")
    else:
        rows.columns["count"] = np.ones(len(rows))
    rows.drop(rows["value"] == 0, "whose value is zero")
    rows.refuse("value", rows["value"] < SMALLEST, f"it must be at least {SMALLEST:g}")
    return rows


def are_whole(values: Floats) -> bool:
    return bool(np.all(values == np.floor(values)))


def has_repeats(frame: pl.DataFrame) -> bool:
    """Whether two rows are equal. The start of a large frame usually settles it."""
    return any(part.n_unique() < part.height for part in (frame.head(10_000), frame))


def one_row_each(rows: Rows) -> Rows:
    """Undo a (value, count) table, and make each row a group, to resample single values."""
    total = int(rows["count"].sum())
    _check_size(total)
    index = np.repeat(np.arange(len(rows)), rows["count"].astype(int))
    columns = {role: values[index] for role, values in rows.columns.items()}
    columns |= {"count": np.ones(total), "groups": np.arange(total)}
    return Rows(columns, rows.labels, rows.number[index], rows.dropped, rows.notes)


def names_in(item: Any, frame: Any) -> list[str]:
    """The column names that an argument stands for; none if it holds the values themselves."""
    if isinstance(item, str):
        return [item]
    if frame is None or not isinstance(item, list | tuple) or not item:
        return []
    if not all(isinstance(name, str) for name in item):
        return []
    known = set(column_names(frame))
    distinct = len(set(item)) == len(item) and len(item) <= len(known)
    return list(item) if distinct or known.intersection(item) else []


def _select(frame: Any, names: list[str]) -> Any:
    if frame is None:
        if names:
            raise DataError(
                f"{names[0]!r} is text where numbers or labels belong. To name a column, pass a "
                "frame as the first argument. To fit a file, read it first (see read_values)."
            )
        return {}
    require_columns(frame, names)
    if isinstance(frame, pl.LazyFrame):
        return frame.select(names).head(MAX_ROWS + 1).collect(engine="streaming")
    return frame


def _floats(values: Any, label: str) -> Floats:
    _check_size(values.size if isinstance(values, np.ndarray) else length_hint(values))
    if isinstance(values, pl.Series) and values.dtype.is_numeric():
        values = values.cast(pl.Float64).to_numpy()
    elif hasattr(values, "isna"):
        if values.hasnans:
            values = values.astype(object).where(~values.isna(), None)
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    elif hasattr(values, "__iter__") and not isinstance(values, np.ndarray | list | tuple):
        values = list(values)
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{label} must hold only numbers{_first_non_number(values)}.") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{label} must be one column of numbers, not of shape {array.shape}.")
    _check_size(len(array))
    return array


def _first_non_number(values: Any) -> str:
    for row, item in enumerate(values if hasattr(values, "__iter__") else [], start=1):
        try:
            float("nan" if item is None else item)
        except (TypeError, ValueError, OverflowError):
            return f", but row {row} holds {item!r:.60}"
    return ""


def _codes(columns: list[Any], role: str) -> Integers:
    """Number the distinct combinations of labels in sorted order, whatever the rows' order."""
    series = [_series(column, role).alias(str(number)) for number, column in enumerate(columns)]
    frame = pl.DataFrame(series).fill_nan(None)
    missing = frame.select(pl.any_horizontal(pl.all().is_null())).to_series()
    if missing.any():
        raise DataError(
            f"{role} has no label in row {missing.to_numpy().argmax() + 1}. Give it one."
        )
    codes = np.zeros(frame.height, np.int64)
    for column in frame:
        rank = column.rank("dense").to_numpy().astype(np.int64) - 1
        codes = codes * (rank.max(initial=0) + 1) + rank
        codes = pl.Series(codes).rank("dense").to_numpy().astype(np.int64) - 1
    return codes


def _series(labels: Any, role: str) -> pl.Series:
    if isinstance(labels, pl.Series):
        return labels
    array = np.asarray(labels)
    if array.ndim != 1:
        raise DataError(f"{role} must be column names or one label per row, not {labels!r:.60}.")
    if array.dtype.kind in "biuf":
        return pl.Series(array)
    absent = ("None", "nan", "<NA>")
    return pl.Series([None if str(x) in absent else str(x) for x in array], dtype=pl.String)


def _drop_missing(rows: Rows, roles: list[str]) -> None:
    for role in roles:
        rows.refuse(role, np.abs(rows[role]) > LARGEST, f"it must be finite, at most {LARGEST:g}")
    if "count" in rows:
        rows.columns["value"] = np.where(np.isnan(rows["count"]), np.nan, rows["value"])
        rows.columns["count"] = np.nan_to_num(rows["count"], nan=1.0)
    missing = np.any([np.isnan(rows[role]) for role in roles], axis=0)
    rows.drop(missing, "with a missing value")


def _check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise DataError(
            f"There are more than {MAX_ROWS:,} rows, which is the size limit. Pass a table of "
            "distinct values with count=, or use pooled_sad, which streams."
        )
