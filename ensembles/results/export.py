"""A store's table as a CSV or Parquet file."""

from pathlib import Path

import polars as pl

from ecosweep.errors import InputError, unknown
from ecosweep.results.output_files import replacing
from ecosweep.results.results import Results

_FORMULA = r"^([\t\r]|\s*[=+@-])"


def export_table(results: Results, table: str, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"Cannot tell a format from {path.name}. End it in .csv or .parquet.")
    if table in ("runs", "failures"):
        frame = getattr(results, table).lazy()
    elif table in results.tables:
        frame = results.scan(table)
    else:
        raise unknown("table", table, ["runs", "failures", *results.tables])
    with replacing(path) as draft:
        if suffix == ".parquet":
            frame.sink_parquet(draft)
        else:
            frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'${1}")).sink_csv(draft)
