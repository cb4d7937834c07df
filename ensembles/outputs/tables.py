"""Arrays, series and frames as long tables. pandas and xarray are recognised but never imported."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecosweep.errors import InputError
from ecosweep.store.columns import MAX_VALUES, OutputError

_SHORT_VECTOR = 1024


class LongTable(NamedTuple):
    labels: dict[str, Any]
    """The columns that come from an index or from coordinates."""
    values: dict[Any, Any]


@dataclass(frozen=True)
class LabelledArray:
    """An array with named axes. `ecosweep.array` makes one."""

    values: Any
    axes: dict[str, Any]


def array(values: Any, dims: str | Sequence[str] | Mapping[str, Any]) -> LabelledArray:
    """Name the axes of an array that a model returns.

    `Results.scan` gives it as a long table, with a column for each axis and the values under the
    output's name. Without this, the axes are called ``dim_0``, ``dim_1`` and so on.

    Parameters
    ----------
    values : array_like
        The values, of any rank.
    dims : list of str, or dict
        A name for each axis, whose positions are then numbered from 0. A dict gives each name its
        coordinates instead, or None for numbers.

    Returns
    -------
    LabelledArray
        A value to return from the model.

    Raises
    ------
    InputError
        If `dims` does not match the shape of `values`.

    Examples
    --------
    >>> import ecosweep
    >>> def census():
    ...     counts = [[5, 0], [3, 1]]
    ...     return {"n": ecosweep.array(counts, dims={"time": [0, 10], "species": ["a", "b"]})}
    >>> ecosweep.simulate(census)["n"].rows()
    [(0, 'a', 5), (0, 'b', 0), (10, 'a', 3), (10, 'b', 1)]
    """
    values, names = as_array(values), [dims] if isinstance(dims, str) else list(dims)
    if len(set(names)) != len(names) or len(names) != values.ndim:
        raise InputError(
            f"dims is {names}, but an array of shape {values.shape} needs {values.ndim} "
            "different names."
        )
    axes = {}
    for name, size in zip(names, values.shape, strict=True):
        given = dims[name] if isinstance(dims, Mapping) else None
        axes[name] = np.arange(size) if given is None else as_array(given)
        if axes[name].shape != (size,):
            raise InputError(
                f"The axis {name} has {size} places, but {axes[name].size} coordinates."
            )
    return LabelledArray(values, axes)


def is_a(value: Any, library: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == library
        for kind in type(value).__mro__
    )


def as_array(given: Any) -> Any:
    """A NumPy array that keeps missing values, and does not turn numbers into text."""
    if isinstance(given, np.ndarray):
        return np.asarray(given) if isinstance(given, np.matrix) else given
    if is_a(given, "polars", "Series") and given.has_nulls():
        return np.array(given.to_list(), object)
    if hasattr(given, "isna") and not (
        isinstance(given.dtype, np.dtype) and given.dtype.kind != "O"
    ):
        return np.where(np.asarray(given.isna()), np.array(None), np.asarray(given.astype(object)))
    if hasattr(given, "tocoo"):
        _check_size(math.prod(given.shape))
        return given.toarray()
    try:
        if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
            return np.ma.stack(given)
        values = np.asarray(given)
    except ValueError:
        raise OutputError(
            "an output is a list of lists of unequal lengths; make it a table"
        ) from None
    return np.array(given, object) if values.dtype.kind == "U" else values


def labelled(value: Any) -> LabelledArray | None:
    """An output to keep as an array. A short vector is not one, as its length often varies."""
    if isinstance(value, LabelledArray):
        return value
    if is_a(value, "xarray", "DataArray") and all(name in value.dims for name in value.coords):
        return array(value.values, {str(name): value[name].values for name in value.dims})
    if isinstance(value, list | tuple) or hasattr(value, "tocoo") or isinstance(value, np.ndarray):
        values = as_array(value)
        if values.ndim > 1 or values.size >= _SHORT_VECTOR:
            return array(values, [f"dim_{axis}" for axis in range(values.ndim)])
    return None


def long_table(name: str, value: Any) -> LongTable:
    """Any output that is not a scalar."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return LongTable({}, {column: value[column] for column in value.dtype.names})
    if is_a(value, "xarray", "DataArray"):
        value = value.to_dataset(name=name)
    if is_a(value, "xarray", "Dataset"):
        return _from_xarray(value)
    if isinstance(value, Mapping):
        return _from_mapping(name, value)
    if is_a(value, "pandas", "Series"):
        return LongTable(_index_columns(value.index, always=True), {name: value})
    if is_a(value, "pandas", "DataFrame"):
        return _from_pandas(name, value)
    if hasattr(value, "columns"):
        return LongTable({}, {c: value[c] for c in getattr(value, "column_names", value.columns)})
    if isinstance(value, list | tuple) and value and all(isinstance(r, Mapping) for r in value):
        names = dict.fromkeys(key for row in value for key in row)
        return LongTable({}, {key: [row.get(key) for row in value] for key in names})
    if isinstance(value, list | tuple) and not value:  # its rank cannot be known
        return LongTable({}, {})
    if not isinstance(value, LabelledArray):
        values = as_array(value)
        value = array(values, [f"dim_{axis}" for axis in range(values.ndim)])
    _check_size(value.values.size * (1 + len(value.axes)))
    places = np.indices(value.values.shape).reshape(len(value.axes), value.values.size)
    index = {
        axis: labels[at] for (axis, labels), at in zip(value.axes.items(), places, strict=True)
    }
    return LongTable(index, {name: value.values.reshape(-1)})


def _check_size(count: int) -> None:
    if count > MAX_VALUES:
        raise OutputError(
            f"a table would hold {count:,} values, and the limit for one run is {MAX_VALUES:,}; "
            "return a summary or a sample of it"
        )


def _from_mapping(name: str, table: Mapping[Any, Any]) -> LongTable:
    if table and all(v is None or np.isscalar(v) for v in table.values()):  # as species to count
        return LongTable({"key": list(table)}, {name: list(table.values())})
    indexes = [v.index for v in table.values() if is_a(v, "pandas", "Series")]
    shared = indexes and all(index.equals(indexes[0]) for index in indexes)
    return LongTable(_index_columns(indexes[0]) if shared else {}, dict(table))


def _from_pandas(name: str, frame: Any) -> LongTable:
    index = _index_columns(frame.index)
    if not index and not np.array_equal(frame.index, np.arange(len(frame))):
        # Filtering or sorting leaves such an index in some runs only, so it cannot be a column.
        warnings.warn(
            f"The index of the table {name} has no name and holds whole numbers, so it is not "
            "stored. To keep it, name it with rename_axis.",
            stacklevel=1,
        )
    labels = ["_".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    if len(set(labels)) < len(labels):
        raise OutputError(f"the table {name} has two columns of one name; rename one")
    return LongTable(index, {label: frame.iloc[:, place] for place, label in enumerate(labels)})


def _index_columns(index: Any, *, always: bool = False) -> dict[str, Any]:
    if index.nlevels == 1 and index.name is None:
        return {"index": index} if always or index.dtype.kind not in "iu" else {}
    return {
        f"level_{level}" if name is None else str(name): index.get_level_values(level)
        for level, name in enumerate(index.names)
    }


def _from_xarray(dataset: Any) -> LongTable:
    sizes = {dim: dataset.sizes[dim] for each in dataset.data_vars.values() for dim in each.dims}
    _check_size(math.prod(sizes.values()) * (len(sizes) + len(dataset.variables)))

    def flat(name: Any) -> Any:
        return dataset[name].variable.set_dims(sizes).values.reshape(-1)

    coordinates = [name for name, each in dataset.coords.items() if set(each.dims) <= set(sizes)]
    index = {str(name): flat(name) for name in [*sizes, *coordinates]}
    index = {name: values for name, values in index.items() if not _holds_tuples(values)}
    return LongTable(index, {name: flat(name) for name in dataset.data_vars})


def _holds_tuples(values: Any) -> bool:
    """A stacked dimension, whose levels are coordinates of their own."""
    return len(values) > 0 and isinstance(values[0], tuple)
