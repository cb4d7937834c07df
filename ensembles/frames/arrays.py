"""Runs and tables as labelled arrays, for xarray and NetCDF."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray
from numpy.typing import NDArray

from ecosweep.errors import InputError, unknown
from ecosweep.frames.combined import Reader
from ecosweep.frames.sweep import Sweep, free_name

MAX_CELLS = 250_000_000
_INDEX_COLUMNS = ("time", "area", "patch", "species", "level", "low")
"""The columns that usually say what a row of a table is about."""
_MAX_PADDING = 10
"""Rows are spread over named dimensions only if at least one cell in this many is filled."""


def to_dataset(reader: Reader, table: str, dims: Sequence[str] | None = None) -> xarray.Dataset:
    sweep = reader.sweep
    frame = reader.runs if table == "runs" else reader.scan(table).collect()
    labels = {"replicate", *sweep.points.columns}
    columns = [name for name in frame.columns if name not in labels]
    if table == "runs" and dims:
        raise InputError("dims names columns of a table. Give the table too.")
    inner = [] if table == "runs" else _table_dimensions(frame, table, columns, dims)
    outer = _design_dimensions(sweep)
    coordinates = {name: _distinct(sweep.points[name], name == sweep.store) for name in outer}
    coordinates["replicate"] = _distinct(reader.runs["replicate"])
    if table != "runs" and not inner:
        inner = [free_name("row", frame.columns)]
        frame = frame.with_columns(pl.int_range(pl.len()).over("point", "replicate").alias(*inner))
    coordinates |= {name: _distinct(frame[name]) for name in inner}
    values = [name for name in columns if name not in inner]
    cells = math.prod(map(len, coordinates.values())) * len(values)
    if cells > MAX_CELLS:
        raise InputError(
            f"As arrays, {table} would have {cells:,} cells, and the limit is {MAX_CELLS:,}. "
            "Use scan(), or export it as .parquet or .csv."
        )
    dataset = xarray.Dataset(
        _variables(frame, values, coordinates),
        {name: _array(coordinate) for name, coordinate in coordinates.items()},
        {"model": reader.model, "params": json.dumps(reader.fixed)},
    )
    for name in (name for name in sweep.points.columns if name not in outer):
        along = list(outer)
        for dimension in outer:  # keep only the dimensions along which it changes
            rest = [other for other in along if other != dimension]
            if rest and sweep.points[[*rest, name]].n_unique() == sweep.points[rest].n_unique():
                along = rest
        dataset.coords.update(_variables(sweep.points, [name], {d: coordinates[d] for d in along}))
    return dataset


def write_netcdf(dataset: xarray.Dataset, path: Path) -> None:
    """NetCDF allows fewer names than we do, and has no missing value for text."""
    taken = [str(name) for name in dataset.variables]
    for name in list(taken):
        if dataset[name].dtype == object:
            array = dataset[name].variable
            dataset[name] = (array.dims, np.where(array.isnull(), "", array.values).astype(str))
        if (allowed := re.sub(r"^\W|[^\w .()%+-]| $", "_", name)) != name:
            taken.append(free_name(allowed, taken))
            dataset = dataset.rename({name: taken[-1]})
    numbers = [name for name, array in dataset.data_vars.items() if array.dtype.kind in "bif"]
    dataset.to_netcdf(path, engine="netcdf4", encoding={name: {"zlib": True} for name in numbers})


def _design_dimensions(sweep: Sweep) -> list[str]:
    """The swept parameters where the points lie on a grid of them, and otherwise `point`."""
    apart = {*sweep.sampled, *sweep.of_store}
    names = [name for name in [*sweep.parameters, *sweep.labels] if name not in apart]
    names.sort(key=lambda name: name != sweep.store)
    if not names:
        return []
    points = sweep.points[names]
    gridded = math.prod(column.n_unique() for column in points) <= 2 * points.height
    return names if gridded and points.n_unique() == points.height else ["point"]


def _table_dimensions(
    frame: pl.DataFrame, table: str, columns: list[str], given: Sequence[str] | None
) -> list[str]:
    """The columns that tell a run's rows apart. With none, the rows are only numbered."""

    def identify(names: Sequence[str]) -> bool:
        return frame[["point", "replicate", *names]].n_unique() == frame.height

    if given is not None:
        given = [given] if isinstance(given, str) else list(dict.fromkeys(given))
        for name in given:
            if name not in columns:
                raise unknown(f"column of {table}:", name, columns)
        if given and not identify(given):
            raise InputError(
                f"Some rows of one run of {table} have the same {' and '.join(given)}. "
                "Add the column that tells them apart to dims."
            )
        return given
    known = [name for name in columns if name in _INDEX_COLUMNS][: len(columns) - 1]
    candidates = [known[:count] for count in range(1, len(known) + 1)]
    if columns[1:] and table == columns[-1]:  # as when the model returned an array
        candidates.insert(0, columns[:-1])
    runs = frame[["point", "replicate"]].n_unique()
    for names in candidates:
        cells = runs * math.prod(frame[name].n_unique() for name in names)
        if cells <= _MAX_PADDING * frame.height and identify(names):
            return names
    return []


def _distinct(values: pl.Series, in_order_given: bool = False) -> pl.Series:
    return values.unique(maintain_order=True) if in_order_given else values.unique().sort()


def _variables(
    frame: pl.DataFrame, names: list[str], coordinates: dict[str, pl.Series]
) -> dict[str, tuple[list[str], NDArray[Any]]]:
    """These columns, each as an array over the coordinates."""
    shape = tuple(map(len, coordinates.values()))
    place = np.zeros(frame.height, np.int64)
    for name, values in coordinates.items():
        index = frame[name].replace_strict(values, range(len(values)), return_dtype=pl.Int64)
        place = place * len(values) + index.to_numpy().astype(np.int64)
    rows = np.full(math.prod(shape), np.nan)
    rows[place] = np.arange(frame.height)
    taken = pl.Series(rows, nan_to_null=True).cast(pl.Int64)
    return {
        name: (list(coordinates), _array(frame[name].gather(taken)).reshape(shape))
        for name in names
    }


def _array(values: pl.Series) -> NDArray[Any]:
    """Gaps are NaN, which makes integers and booleans floats, or None among text."""
    if values.has_nulls() and values.dtype != pl.String:
        if values.dtype == pl.Int64 and not values.is_between(-(2**53), 2**53).all():
            return np.array(values.to_list(), object)  # a float would round these
        values = values.cast(pl.Float64)
    return values.to_numpy(writable=True)
