"""Lets the abundance fits take a survey in Python, as the command takes one from a file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import column_names, has_repeats, is_frame
from ecosweep.analysis.common.realisations import is_ensemble, present
from ecosweep.analysis.common.roles import COMMUNITY, REPLICATE
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.abundances import abundances
from ecosweep.analysis.files.choices import Choices
from ecosweep.analysis.files.long_table import unexplained
from ecosweep.analysis.files.table import Table, read_table

Arguments = dict[str, Any]
"""The arguments `data`, `value`, `count`, `groups` and `communities` of a fit.

With `as_counts`, ones are individuals, even where they look like presences.
"""
_READ_FIRST = "Flags are keywords of read_abundances, so use that first."


def one_row_per_species(given: Arguments, usual: Sequence[str]) -> tuple[Arguments, list[str]]:
    """Sum a matrix or a long frame within its groups, with a note. Leave other data as they are."""
    choices = Choices(counts=given.pop("as_counts", False))
    data = given["data"]
    value = given["value"]
    groups = given.get("groups")
    if given.get("count") is not None or is_ensemble(data):
        return given, []
    if isinstance(data, pl.LazyFrame):
        if not _species_columns(data):
            return given, []
        data = data.collect()
        given = given | {"data": data}
    if not is_frame(data):
        if value is not None or not _is_matrix(data):
            return given, []
        data = {column.heading: column.written for column in read_table(data).columns}
        if groups is not None and np.shape(groups) != np.shape(data["site"]):
            raise DataError("With a matrix, groups must give one label for each row.")
        if groups is not None:
            data["group"] = groups
            groups = "group"
    names = column_names(data)
    keys = []  # They may be labels and not names, so they are not turned into text.
    if groups is not None:
        keys = [groups] if isinstance(groups, str) else list(groups)
    by_name = given.get("communities") is None and all(key in names for key in keys)
    if counts := value or next((name for name in usual if name in names), None):
        if not by_name or counts not in names:
            return given, []
        return _from_long(given, replace(choices, column=counts), keys)
    if len(names) < 3 or REPLICATE in names:
        return given, []
    table = read_table(data)
    numbers = [column.heading for column in unexplained(table.columns)]
    if len(numbers) < 3 and sum(map(headings.is_taxon, numbers)) < 2:
        return given, []
    if not by_name:
        raise DataError("With a matrix, groups must name its columns, and communities is not used.")
    try:
        return _summed(given, table, choices, keys)
    except DataError as error:
        raise DataError(f"{error}\n{_READ_FIRST}") from None


def _species_columns(data: Any) -> list[str]:
    return [name for name in column_names(data) if headings.SPECIES.says(str(name))]


def _from_long(given: Arguments, choices: Choices, keys: list[str]) -> tuple[Arguments, list[str]]:
    data, names = given["data"], column_names(given["data"])
    species = _species_columns(data)
    counts = choices.column
    if not species or counts in species:
        return given, []
    apart = keys + (present(data, *COMMUNITY) if REPLICATE in keys else [])
    if not _repeats(data, apart + species[:1]):
        return given, []
    roles = headings.GENUS, headings.SITE, headings.TIME
    others = [name for name in names if any(role.says(str(name)) for role in roles)]
    try:
        table = read_table({name: data[name] for name in [*apart, *others, *species, counts]})
        summed, notes = _summed(given, table, choices, keys)
    except DataError as error:
        raise DataError(
            f"Column {species[0]!r} repeats names, so its rows must be summed. {error}\n"
            f"{_READ_FIRST}"
        ) from None
    return (summed, notes) if summed["data"].height < len(data[counts]) else (given, [])


def _summed(
    given: Arguments, table: Table, choices: Choices, keys: list[str]
) -> tuple[Arguments, list[str]]:
    frame, reading = abundances(table, choices, None, keys)
    note = (
        f"Each species was summed over {'its group' if keys else 'all rows'}; for each site on its "
        f"own, use diversity_by. {reading}"
    )
    summed = {"data": frame, "value": "abundance", "groups": "group" if keys else None}
    return given | summed, [note]


def _is_matrix(data: Any) -> bool:
    if isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple | np.ndarray):
        return len(data[0]) > 1
    return getattr(data, "ndim", 0) == 2 and data.shape[1] > 1


def _repeats(data: Any, names: list[str]) -> bool:
    if isinstance(data, pl.DataFrame):
        return has_repeats(data[list(dict.fromkeys(names))])
    rows = list(zip(*(data[name] for name in names), strict=False))
    return len(set(rows)) < len(rows)
