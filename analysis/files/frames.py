"""Lets the abundance fits take a survey in Python, as the command takes one from a file."""

from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.abundances import abundances
from ecosweep.analysis.files.orientation import cell_columns, looks_like_matrix
from ecosweep.analysis.files.survey import Choices
from ecosweep.analysis.files.table import read_table
from ecosweep.analysis.inputs import column_names, is_frame

_EACH_SITE = "For each site on its own, use diversity_by."


def one_row_per_species(
    data: Any, value: str | None, usual: tuple[str, ...], columns: dict[str, Any]
) -> tuple[Any, str | None, dict[str, Any], list[str]]:
    """Sum a matrix or a long frame within its groups, with a note. Leave other data as they are.

    `columns` holds the arguments `count`, `groups` and `communities`.
    """
    unchanged: tuple[Any, str | None, dict[str, Any], list[str]] = data, value, columns, []
    groups = columns.get("groups")
    if columns.get("count") is not None or isinstance(data, pl.LazyFrame):
        return unchanged
    if not is_frame(data):
        if value is not None or not _is_matrix(data):
            return unchanged
        table = read_table(data)
        if groups is not None and np.shape(groups) != (len(table.lines),):
            raise DataError("With a matrix, groups must give one label for each row.")
        named = {column.heading: column.cells for column in table.columns}
        data = named if groups is None else named | {"group": groups}
        groups = None if groups is None else "group"

    names = [str(name) for name in column_names(data)]
    keys = [groups] if isinstance(groups, str) else list(groups if groups is not None else [])
    counts = value or next((name for name in usual if name in names), None)
    species = [name for name in names if headings.SPECIES.score(name) == headings.SURE]
    if "replicate" in names and (not keys or "point" in names or not species):
        return unchanged
    if counts is None:
        if len(names) < 3 or not looks_like_matrix(cell_columns(read_table(data).columns)):
            return unchanged
    elif not species or counts not in names or not _repeats(data[species[0]]):
        return unchanged
    if columns.get("communities") is not None or not all(key in names for key in keys):
        if counts is None:
            raise DataError("With a matrix, groups must name columns, and communities is not used.")
        return unchanged
    frame, reading = abundances(read_table(data), Choices(column=counts), None, keys)
    if counts is not None and frame.height == len(data[counts]):
        return unchanged
    note = f"Each species was summed over {'its group' if keys else 'all rows'}. {reading}"
    grouping = columns | {"groups": "group" if keys else None}
    return frame, "abundance", grouping, [f"{note} {_EACH_SITE}"]


def _is_matrix(data: Any) -> bool:
    if isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple | np.ndarray):
        return len(data[0]) > 1
    return getattr(data, "ndim", 0) == 2 and data.shape[1] > 1


def _repeats(names: Any) -> bool:
    distinct = names.n_unique() if isinstance(names, pl.Series) else len(set(names))
    return distinct < len(names)
