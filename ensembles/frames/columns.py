"""Stored columns as polars frames."""

from typing import Any

import numpy as np
import polars as pl

from ecosweep.store.arrays import Stack, long_columns
from ecosweep.store.columns import Array, Columns, Kind, kinds_of
from ecosweep.store.serialisation import text

POLARS_TYPES: dict[Kind, Any] = {
    "bool": pl.Boolean,
    "int64": pl.Int64,
    "float64": pl.Float64,
    "str": pl.String,
}


def frame_of(table: Columns | Stack) -> pl.DataFrame:
    columns = long_columns(table)
    return pl.DataFrame([_series(name, columns[name], k) for name, k in kinds_of(columns).items()])


def _series(name: str, column: Array, kind: Kind) -> pl.Series:
    """A masked value becomes null, which is not NaN."""
    values = np.ma.getdata(column)
    series = pl.Series(name, values.tolist() if kind == "str" else values, POLARS_TYPES[kind])
    if np.ma.is_masked(column):
        return series.set(pl.Series(np.ma.getmaskarray(column)), None)
    return series


def swept_series(name: str, records: list[Any]) -> pl.Series:
    """A swept parameter's recorded values, in the narrowest type that holds them all."""
    kinds = set(map(type, records)) - {type(None)}
    if kinds == {float}:
        return pl.Series(name, records, pl.Float64)
    if kinds == {bool} or (kinds == {int} and all(abs(value or 0) < 2**63 for value in records)):
        return pl.Series(name, records)
    if float in kinds or int in kinds:
        numbers = [float(v) if v in ("inf", "-inf", "nan") else v for v in records]
        if all(isinstance(v, int | float | None) for v in numbers):
            return pl.Series(name, [None if v is None else float(v) for v in numbers], pl.Float64)
    return pl.Series(name, [None if v is None else text(v) for v in records], pl.String)
