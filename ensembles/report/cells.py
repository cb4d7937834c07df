"""Values as the text of a table's cells."""

import math
from typing import Any

import polars as pl

MAX_ROWS = 200


def cells(frame: pl.DataFrame) -> list[list[str]]:
    return [[cell(value) for value in row] for row in frame.head(MAX_ROWS).iter_rows()]


def cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)
