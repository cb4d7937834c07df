"""The abundance of each species, in one community or in each of several groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.realisations import present
from ecosweep.analysis.common.roles import ABUNDANCE, AREA, COMMUNITY, PATCH, SITE, SUMMED_PRESENCES
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.columns import Column
from ecosweep.analysis.files.long_table import censuses
from ecosweep.analysis.files.questions import Answer, Question
from ecosweep.analysis.files.recognise import find_survey, unclaimed
from ecosweep.analysis.files.sites import are_presences, possible_sites, site_frame
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table
from ecosweep.analysis.files.values import frequency_column, group_columns, role_columns, values


def abundances(
    table: Table, choices: Choices, count: str | None, groups: Sequence[str]
) -> tuple[pl.DataFrame, Reading]:
    """The frame for `fit_sad`, from a survey or from a table of frequencies."""
    is_survey = choices.species or choices.records or choices.matrix or choices.transposed
    if count is not None and (choices.species or choices.records or choices.site):
        raise DataError("--count is for a table of frequencies, which has no species or sites.")
    if count is None and choices.column is None and not is_survey:
        free = unclaimed(table, replace(choices, variables=dict.fromkeys(groups, "--groups")))
        if not any(c.is_text and (c.has_taxa or c.score(headings.SPECIES)) for c in free):
            free = [column for column in free if column not in table.run_labels]
            times = frequency_column(table, headings.ABUNDANCE, free)
            count = times.name if times else None
    if count is not None and not is_survey:
        table.notes += no_effect("this is no matrix", missing_as_zero=choices.missing_as_zero)
        return values(table, "abundance", choices.column, count, None, groups, choices.ignore)
    table.notes += no_effect("the file is read as a matrix", count=count)
    runs = [] if groups else [column.name for column in table.run_labels]
    survey, grouping = grouped(table, choices, groups, "--groups", runs)
    require_one_census(survey, grouping, choices)
    frame = survey.records(group=grouping)
    is_matrix = survey.reading.layout.startswith("matrix")
    if not survey.named:
        frame = frame.select("abundance", pl.col("^group$"))
    if not is_matrix:
        dividing = [*COMMUNITY, SITE, AREA] if table.is_export else COMMUNITY
        labels = role_columns(table, grouping, survey.reading, *dividing)
        frame = frame.with_columns(column.gather(survey.rows) for column in labels)
    if not survey.named:
        return frame, survey.account()
    if is_matrix and grouping:
        frame = summed(frame).select("abundance", "group", "species")
    else:
        frame = summed(frame)
    if _sums_presences(survey, grouping):
        frame = frame.with_columns(pl.lit(True).alias(SUMMED_PRESENCES))
    return frame, survey.account()


def require_one_census(survey: Survey, grouping: list[Column], choices: Choices) -> None:
    """A stem has a row in each census, so counting the rows of several would count it again."""
    if survey.reading.layout != "list of records" or choices.presence:
        return
    free = [column for column in unclaimed(survey.table, choices) if column not in grouping]
    for column in censuses([column for column in free if column not in survey.site]):
        name, last = survey.table.name_of(column), column.distinct[-1]
        raise Question(
            f"{survey.table.name} is ambiguous: column {column.label} names several censuses, "
            "which may list the same individuals",
            Answer(f"only census {last!r} is wanted", {"where": f"{name}={last}"}),
            Answer("each row is a different individual", {"ignore": [name]}),
            remedy="Keep one census, or analyse each on its own.",
        )


def _sums_presences(survey: Survey, grouping: list[Column]) -> bool:
    if np.any(survey.abundance > 1):
        return False
    if possible_sites(survey):
        return True
    labels = {column.name: column.labels() for column in grouping}
    frame = site_frame(survey, labels)
    places = present(frame, SITE, PATCH)
    return bool(places) and frame.n_unique(places) > 1 and are_presences(frame, list(labels))


def grouped(
    table: Table, choices: Choices, names: Sequence[str], flag: str, runs: Sequence[str] = ()
) -> tuple[Survey, list[Column]]:
    """The survey, and the columns that divide it. The name `site` always means its sites."""
    own = [name for name in names if name != "site" or table.find(name, flag)]
    if table.is_export and choices.column is None and not choices.records:
        # A swept parameter, such as `individuals`, can look like abundances too.
        named = any(column.heading == ABUNDANCE for column in table.columns)
        choices = replace(choices, column=ABUNDANCE if named else None)
    survey = find_survey(table, replace(choices, variables=dict.fromkeys([*own, *runs], flag)))
    grouping = []
    for name in names:
        # A matrix with species in its rows has no heading for its sites but the corner.
        corner = survey.table.columns[0].position == 0 and name == table.columns[0].name
        if survey.site and (corner or name not in own):
            grouping += survey.site
        else:
            grouping.append(survey.table.named(name, flag))
    if runs and not survey.reading.layout.startswith("matrix"):
        grouping = group_columns(table, [])
    survey.reading.add("groups", grouping)
    return survey, grouping


def summed(frame: pl.DataFrame) -> pl.DataFrame:
    """One row for each species (and group). Rows with a missing abundance stay, to be counted."""
    keys = [name for name in frame.columns if name != "abundance"]
    totals = frame.drop_nulls("abundance").group_by(keys, maintain_order=True).sum()
    return pl.concat([totals, frame.filter(pl.col("abundance").is_null())], how="diagonal")
