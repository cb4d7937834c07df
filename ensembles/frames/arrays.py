"""Runs and tables as labelled arrays, for xarray and NetCDF."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import xarray
from numpy.typing import NDArray

from ecosweep.analysis.common.inputs import as_list
from ecosweep.errors import InputError, unknown
from ecosweep.frames.columns import frame_of
from ecosweep.frames.combined import Reader
from ecosweep.frames.reader import StoreReader
from ecosweep.frames.sweep import Sweep, free_name
from ecosweep.store.arrays import Layout
from ecosweep.store.columns import Array
from ecosweep.store.manifest import RUN_KEYS
from ecosweep.store.snapshot import Snapshot, grouped

Variables = dict[str, tuple[list[str], Array]]
MAX_CELLS = 250_000_000
_INDEX_COLUMNS = ("time", "area", "patch", "species", "level", "low")
"""The columns that usually say what a row of a table is about."""
_MAX_PADDING = 10
"""Rows are spread over named dimensions only if at least one cell in this many is filled."""


def to_dataset(reader: Reader, table: str, dims: Sequence[str] | None = None) -> xarray.Dataset:
    sweep = reader.sweep
    if table == "runs" and dims:
        raise InputError("dims names columns of a table. Give the table too.")
    outer = _design_dimensions(sweep)
    coordinates = {name: _distinct(sweep.points[name], name == sweep.store) for name in outer}
    coordinates["replicate"] = _distinct(reader.runs["replicate"])
    stacks = _stacks(reader, table) if dims is None else []
    if stacks:
        variables = _from_stacks(table, stacks, coordinates)
    else:
        variables = _from_rows(reader, table, dims, coordinates)
    dataset = xarray.Dataset(
        variables,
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


def _check_size(table: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"As arrays, {table} would have {cells:,} cells, and the limit is {MAX_CELLS:,}. "
            "Use scan(), or export it as .parquet or .csv."
        )


def _from_rows(
    reader: Reader, table: str, dims: Sequence[str] | None, coordinates: dict[str, pl.Series]
) -> Variables:
    """This adds the table's own dimensions to the `coordinates`."""
    if table == "runs":
        frame = reader.runs
    else:
        rows = reader.scan(table)
        _check_size(table, rows.select(pl.len()).collect().item())
        frame = rows.collect()
    labels = {"replicate", *reader.sweep.points.columns}
    columns = [name for name in frame.columns if name not in labels]
    inner = [] if table == "runs" else _table_dimensions(frame, table, columns, dims)
    if table != "runs" and not inner:
        inner = [free_name("row", frame.columns)]
        frame = frame.with_columns(pl.int_range(pl.len()).over("point", "replicate").alias(*inner))
    coordinates |= {name: _distinct(frame[name]) for name in inner}
    values = [name for name in columns if name not in inner]
    _check_size(table, math.prod(map(len, coordinates.values())) * len(values))
    return _variables(frame, values, coordinates)


class _Stack(NamedTuple):
    """One group of stored arrays."""

    snapshot: Snapshot
    group: str
    layout: Layout
    axes: dict[str, pl.Series]
    runs: pl.DataFrame
    """The labels of those that are read, with their row in the group as `point_id`."""


def _stacks(reader: Reader, table: str) -> list[_Stack]:
    """Empty unless every run's output is stored as an array, with no coordinate repeated."""
    if not isinstance(reader, StoreReader) or table not in reader.tables:
        return []
    snapshot = reader.snapshot
    stacks = []
    for name in filter(snapshot.manifest.rows, snapshot.manifest.parts(table)):
        layout = snapshot.manifest.groups[name].array
        if layout is None:
            return []
        point_ids, replicates = (snapshot.column(name, key) for key in RUN_KEYS)
        held = reader.points_at(point_ids).with_columns(replicate=replicates)
        runs = held.with_row_index("point_id").join(
            reader.runs, ["point", "replicate"], "semi", maintain_order="left"
        )
        values = {axis: np.arange(size) for axis, size in layout.axes.items()}
        values |= snapshot.coordinates(name)
        axes = {axis: frame_of({axis: each})[axis] for axis, each in values.items()}
        if any(each.is_duplicated().any() for each in axes.values()):
            return []
        if runs.height:
            stacks.append(_Stack(snapshot, name, layout, axes, runs))
    return stacks if len({tuple(stack.axes) for stack in stacks}) == 1 else []


def _from_stacks(table: str, stacks: list[_Stack], coordinates: dict[str, pl.Series]) -> Variables:
    """Each chunk is copied into its place, so this needs little more memory than its result."""
    blocks = [(s, s.runs["point_id"].to_numpy(), _places(s.runs, coordinates)) for s in stacks]
    count = math.prod(map(len, coordinates.values()))
    inner = {}
    for axis in stacks[0].axes:
        every = pl.concat([stack.axes[axis].to_frame() for stack in stacks], how="vertical_relaxed")
        inner[axis] = _distinct(every[axis])
    coordinates |= inner
    shape = tuple(map(len, inner.values()))
    _check_size(table, count * math.prod(shape))
    dtype = np.result_type(*(stack.layout.dtype for stack in stacks))
    if sum(stack.layout.size * len(rows) for stack, rows, _ in blocks) == count * math.prod(shape):
        whole = np.empty((count, *shape), dtype)
    else:
        whole = np.full((count, *shape), np.nan, np.promote_types(dtype, np.float32))
    for stack, rows, places in blocks:
        cells = [_places(own.to_frame(), {axis: inner[axis]}) for axis, own in stack.axes.items()]
        is_aligned = all(map(np.array_equal, cells, map(np.arange, shape)))
        size = stack.layout.chunk_rows
        for number, part in grouped(rows // size):
            chunk = stack.snapshot.chunk(stack.group, table, number)
            arrays = chunk if size == 1 else chunk[rows[part] % size]
            whole[places[part] if is_aligned else np.ix_(places[part], *cells)] = arrays
        stack.snapshot.confirm_unmoved()
    return {table: (list(coordinates), whole.reshape(*map(len, coordinates.values())))}


def _places(frame: pl.DataFrame, coordinates: dict[str, pl.Series]) -> Array:
    """Each row's cell in an array over the coordinates."""
    place = np.zeros(frame.height, np.int64)
    for name, values in coordinates.items():
        own = frame[name].cast(values.dtype)
        index = own.replace_strict(values, range(len(values)), return_dtype=pl.Int64)
        place = place * len(values) + index.to_numpy().astype(np.int64)
    return place


def write_netcdf(dataset: xarray.Dataset, path: Path) -> None:
    """NetCDF allows fewer names than we do, and has no missing value for text."""
    taken = [str(name) for name in dataset.variables]
    for name in list(taken):
        if dataset[name].dtype == np.float16:
            dataset[name] = dataset[name].astype(np.float32)
        if dataset[name].dtype == object:
            array = dataset[name].variable
            dataset[name] = (array.dims, np.where(array.isnull(), "", array.values).astype(str))
        if (allowed := re.sub(r"^\W|[^\w .()%+-]| $", "_", name)) != name:
            taken.append(free_name(allowed, taken))
            dataset = dataset.rename({name: taken[-1]})
    numbers = [name for name, array in dataset.data_vars.items() if array.dtype.kind in "biuf"]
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
        given = list(dict.fromkeys(as_list(given)))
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
) -> Variables:
    """These columns, each as an array over the coordinates."""
    shape = tuple(map(len, coordinates.values()))
    rows = np.full(math.prod(shape), np.nan)
    rows[_places(frame, coordinates)] = np.arange(frame.height)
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
