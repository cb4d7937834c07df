"""Any survey or ensemble as one frame of sites, species and abundances."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.biodiversity.site_frames import (
    ROLES,
    row_numbers,
    site_frame,
    with_empty_sites,
)
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import (
    as_polars,
    column_names,
    is_frame,
    names_in,
    require_columns,
)
from ecosweep.analysis.common.realisations import is_ensemble, present
from ecosweep.analysis.common.roles import ABUNDANCE, PATCH, REPLICATE, SITE, SPECIES
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.checks import (
    names_visit,
    possible_sites,
    require_counts,
    require_one_visit,
)
from ecosweep.analysis.files.choices import Choices, open_table
from ecosweep.analysis.files.questions import Answer, Question
from ecosweep.analysis.files.recognise import find_survey
from ecosweep.analysis.files.survey import Reading, Survey
from ecosweep.analysis.files.table import Table, read_table


def survey_frame(
    data: Any, by: Sequence[str], presence: bool | None = None, **layout: Any
) -> tuple[pl.DataFrame, Reading | None]:
    """The columns `species` and `abundance`, those in `by`, and any that name a site or a visit.

    Data that are already tidy do not go through the reader, and so have no reading.
    """
    value = layout.get("column") or ABUNDANCE
    if not any(given for name, given in layout.items() if name not in ("column", "matrix")):
        if _is_plain_matrix(data) and set(by) <= {SITE}:
            rows, species = np.nonzero(data)
            places = pl.DataFrame({SITE: row_numbers(len(data))})
            return with_empty_sites(places, rows, pl.Series(species), data[rows, species]), None
        if is_ensemble(data) or (is_frame(data) and _is_tidy(data, value, by)):
            return _from_tidy(data, value, by), None
    known = {"presence": bool(presence), "counts": presence is False}
    table, choices = open_table(data, **known | layout)
    survey = read_sites(table, choices, by, "--by")
    return site_frame(survey), survey.account()


def read_sites(table: Table, choices: Choices, by: Sequence[str], flag: str) -> Survey:
    """A survey whose sites can be compared."""
    checks = require_counts, require_one_visit, _require_sites
    return find_survey(table, choices, by, flag, checks)


def _require_sites(survey: Survey, choices: Choices) -> None:
    sites = [name for name in possible_sites(survey) if name not in choices.ignore]
    if sites and not choices.counts:
        known = [column.name for column in survey.site if not choices.site]
        raise Question(
            f"The records seem to be presences, and column {sites[0]!r} to tell their sites apart",
            Answer("it does", {"site": [*known, sites[0]]}),
            Answer("they are individuals", {"ignore": sites}),
            remedy="Their estimators need the sites.",
        )


def with_labels(data: Any, labels: Any, name: str) -> tuple[Any, list[str]]:
    """The data and the names of their columns of labels, to which an array of labels is added."""
    if labels is None:
        return data, []
    if names := names_in(labels, data if is_frame(data) else None):
        return data, names
    if is_frame(data):
        frame = as_polars(data, column_names(data))
    else:
        frame = pl.DataFrame(
            {column.heading: column.written for column in read_table(data).columns}
        )
    if np.shape(labels) != (frame.height,):
        raise DataError(f"Give one {name} label for each of the {frame.height:,} rows.")
    return frame.with_columns(pl.Series(name, np.asarray(labels))), [name]


def _is_plain_matrix(data: Any) -> bool:
    is_array = type(data) is np.ndarray and data.ndim == 2 and data.dtype.kind in "biuf"
    return is_array and data.shape[1] > 1 and bool(np.all(data >= 0))


def _is_tidy(data: Any, value: str, by: Sequence[str]) -> bool:
    names = [str(name) for name in column_names(data)]
    if set(names) == {SITE, SPECIES}:
        return True
    if any(map(headings.TIME.says, names)) and not any(map(headings.TIME.says, by)):
        return False  # The reader asks before it pools a site's visits.
    if not {SPECIES, value, *by} <= set(names) or not present(data, SITE, PATCH, REPLICATE):
        return False
    if any(map(headings.GENUS.says, names)):
        return False
    frame = as_polars(data, [*present(data, SITE), SPECIES, value])
    if not frame[value].dtype.is_numeric() or frame[value].cast(float).fill_nan(None).has_nulls():
        return False
    found = frame.filter(frame[value] != 0).drop(value)
    unknown = {name for name in names if not names_visit(name)} - {*by, *ROLES, SPECIES, value}
    if unknown and frame[value].max() == 1 and found.n_unique() < found.height:
        return False  # One of those columns may divide the sites of presences.
    labels = [label for column in found for label in column.unique().cast(str)]
    return all(label and not headings.TOTAL.says(label) for label in labels)


def _from_tidy(data: Any, value: str, by: Sequence[str]) -> pl.DataFrame:
    """Without a column of abundances, each row is a presence."""
    require_columns(data, by)
    if value != ABUNDANCE or not present(data, SPECIES):
        require_columns(data, [value])
    wanted = (*by, *ROLES, SPECIES, value)
    frame = as_polars(data, [n for n in column_names(data) if n in wanted or names_visit(str(n))])
    if SPECIES not in frame:
        if set(present(frame, SITE, PATCH)) - set(by):
            raise DataError("Comparing sites needs a column 'species', to tell which they share.")
        frame = frame.with_row_index(SPECIES)
    if value not in frame:
        return frame.with_columns(abundance=1.0)
    if not frame[value].dtype.is_numeric() and frame[value].dtype != pl.Boolean:
        raise DataError(f"{value} must hold numbers, but its type is {frame[value].dtype}.")
    return frame.with_columns(abundance=pl.col(value))
