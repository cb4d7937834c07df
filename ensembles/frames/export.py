"""A table as a CSV, Parquet or NetCDF file."""

import re
from pathlib import Path

import polars as pl

from ecosweep.errors import InputError, require, unknown
from ecosweep.frames.combined import Reader
from ecosweep.frames.output_files import replacing
from ecosweep.frames.sweep import free_name

FORMATS = (".csv", ".parquet", ".nc")
_FORMULA = r"^([\t\r]|\s*[=+@-])"


def export_table(reader: Reader, table: str, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(
            f"Cannot tell the format from the name {path.name}. "
            "End it in .csv or .parquet, or in .nc for NetCDF."
        )
    if table not in (tables := ["runs", "failures", *reader.tables]):
        raise unknown("table", table, tables)
    if suffix == ".nc":
        require("netcdf", "Writing NetCDF")
        if table == "failures":
            raise InputError("The failures are a list, not an array. Export them as .csv.")
    with replacing(path) as draft:
        if suffix == ".nc":
            from ecosweep.frames.arrays import to_dataset, write_netcdf

            write_netcdf(to_dataset(reader, table), draft)
            return
        frame = table_of(reader, table)
        if suffix == ".parquet":
            frame.sink_parquet(draft)
        else:
            for_csv(frame).sink_csv(draft)


def table_of(reader: Reader, table: str) -> pl.LazyFrame:
    if table in reader.tables:
        return reader.scan(table)
    return (labelled_failures(reader) if table == "failures" else reader.runs).lazy()


def for_csv(frame: pl.LazyFrame) -> pl.LazyFrame:
    """Keep a spreadsheet from running text as a formula, and write booleans as R reads them."""
    frame = frame.with_columns(
        pl.col(pl.String).str.replace(_FORMULA, "'${1}"),
        pl.col(pl.Boolean).cast(pl.String).str.to_uppercase(),
    )
    names = frame.collect_schema().names()
    risky = {name: free_name(f"'{name}", names) for name in names if re.match(_FORMULA, name)}
    return frame.rename(risky)


def labelled_failures(reader: Reader) -> pl.DataFrame:
    """With the swept values of each."""
    failures = reader.failures
    names = [name for name in reader.points.columns if name not in failures.columns]
    clashing = [name for name in ("error", "traceback") if name in reader.points.columns]
    points = reader.points.select(
        "point", *names, **{f"{name}_parameter": name for name in clashing}
    )
    joined = failures.join(points, "point", "left", maintain_order="left")
    return joined.select(pl.exclude("error", "traceback"), "error", "traceback")
