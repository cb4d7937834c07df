"""The abundance of each species, in one community or in each of several groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.roles import AREA, COMMUNITY, SITE
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.checks import require_counts, require_no_presences, require_one_visit
from ecosweep.analysis.files.choices import Choices
from ecosweep.analysis.files.columns import joined
from ecosweep.analysis.files.recognise import find_survey
from ecosweep.analysis.files.species import species_options
from ecosweep.analysis.files.survey import Reading, Survey
from ecosweep.analysis.files.table import Table
from ecosweep.analysis.files.values import (
    frequency_column,
    group_columns,
    role_columns,
    role_values,
    values,
)


def abundances(
    table: Table, choices: Choices, count: str | None, groups: Sequence[str]
) -> tuple[pl.DataFrame, Reading]:
    """The frame for `fit_sad`, from a survey or from a table of frequencies."""
    if found := frequencies(table, choices, count, groups):
        return found
    checks = require_no_presences, require_counts, require_one_visit
    survey = find_survey(table, choices, groups, checks=checks)
    return species_totals(survey), survey.account()


def frequencies(
    table: Table, choices: Choices, count: str | None, groups: Sequence[str]
) -> tuple[pl.DataFrame, Reading] | None:
    """None unless the table says how many species have each abundance."""
    is_survey = choices.species or choices.records or choices.matrix or choices.transposed
    if count is not None and (is_survey or choices.site):
        raise DataError("--count is for a table of frequencies, which has no species or sites.")
    if count is None and choices.column is None and not is_survey:
        free = replace(choices, variables=dict.fromkeys(groups, "--groups")).free(table)
        numbers = [column for column in free if column not in table.run_labels]
        if not species_options([column for column in free if column.is_text]):
            times = frequency_column(table, headings.ABUNDANCE, numbers)
            count = times.name if times else None
    if count is None:
        return None
    frame, reading = values(table, "abundance", choices.column, count, None, groups, choices.ignore)
    reading.notes += no_effect("this is no matrix", missing_as_zero=choices.missing_as_zero)
    return frame, reading


def species_totals(survey: Survey) -> pl.DataFrame:
    """A row for each species (and group). A missing abundance keeps its row, to be counted."""
    table = survey.table
    grouping = survey.grouping
    labels = []
    if not survey.reading.is_matrix:
        if not grouping:
            grouping = group_columns(table, [])
            survey.reading.add("groups", grouping)
        dividing = [*COMMUNITY, SITE, AREA] if table.is_export else COMMUNITY
        labels = role_columns(table, grouping, survey.reading, *dividing)
    records = np.arange(len(survey.rows))
    totals = survey.abundance
    if survey.named:
        records, totals = survey.summed(survey.samples([*grouping, *labels]))
        missing = np.flatnonzero(np.isnan(survey.abundance))
        records = np.append(records, missing)
        totals = np.append(totals, survey.abundance[missing])
    rows = survey.rows[records]
    frame = pl.DataFrame({"abundance": totals}).fill_nan(None)
    if survey.named:
        frame.insert_column(0, survey.species.gather(records).cast(pl.String).alias("species"))
    if grouping:
        frame = frame.with_columns(group=joined(grouping).gather(rows))
    return frame.with_columns(role_values(column).gather(rows) for column in labels)
