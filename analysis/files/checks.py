"""Asks before a survey's numbers are added up where their sum may mean nothing."""

import math
import re

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.roles import COMMUNITY, REPLICATE
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.choices import Choices
from ecosweep.analysis.files.columns import Column, determines, named, shown
from ecosweep.analysis.files.questions import Answer, Question
from ecosweep.analysis.files.survey import Survey

_TOP_CLASS = 10
"""Domin's scale is the longest in common use."""
_ENOUGH_RECORDS = 30
"""So many true counts would usually have a larger one among them."""
_WHOLE_COVER = 100


def require_one_visit(survey: Survey, choices: Choices) -> None:
    """Another visit may find the same individuals, and it finds more species in the same area."""
    table = survey.table
    sample = [*(survey.site or named(headings.COORDINATE, table.columns)), *survey.grouping]
    if table.is_export or not survey.named or named(headings.TIME, sample):
        return
    ignored = table.found(choices.ignore, "--ignore")
    times = [column for column in named(headings.TIME, table.columns) if column not in ignored]
    if REPLICATE in survey.groups or table.run_labels:  # Each of its times is a community.
        times = [column for column in times if column.heading not in COMMUNITY]
    times = [column for column in times if not determines(sample, column)]
    if not times:
        return
    times.sort(key=lambda c: (not re.search("(?i)year|census", c.heading), len(c.distinct)))
    names = [table.name_of(column) for column in times]
    last = times[0].distinct[-1]
    only = {"where": [f"{names[0]}={last}"], "ignore": names[1:]}
    raise Question(
        f"{table.name} is ambiguous: column {shown(times)} shows several visits to one site",
        Answer("the visits are to be added up", {"ignore": names}),
        Answer(f"only {times[0].name} {last} is wanted", only),
        Answer("each is to be analysed on its own", {"by": names[:1]}),
    )


def require_counts(survey: Survey, choices: Choices) -> None:
    """Classes of cover look like small counts, but two plants of class 2 are not one of class 4."""
    if choices.counts or choices.presence or not survey.table.is_file or survey.table.is_export:
        return
    is_cover = any(map(headings.COVER.hints, survey.reading.columns.get("abundance", [])))
    largest = np.nanmax(survey.abundance, initial=0)
    if largest < 2 or (largest > _WHOLE_COVER and not is_cover) or not survey.named:
        return
    values = survey.abundance[survey.abundance > 0]
    are_classes = largest <= _TOP_CLASS and len(values) >= _ENOUGH_RECORDS
    if not np.any(values % 1) and (is_cover or are_classes or _are_rounded(values)):
        raise Question(
            f"{survey.table.name} is ambiguous: its whole numbers up to {largest:.0f} may be cover "
            "or classes of cover, and not individuals",
            Answer("the numbers are counts", {"counts": True}),
            Answer("only presence is to be used", {"presence": True}),
            remedy="Classes give only presence, for `ecosweep fit diversity --presence`.",
        )


def _are_rounded(values: Floats) -> bool:
    """Cover is judged by eye, mostly to the nearest 5%. Only a fifth of true counts end so."""
    large = values[values > _TOP_CLASS]
    rounded = large[large % 5 == 0]
    by_chance = 0.2 * len(large) + 4 * math.sqrt(0.16 * len(large))
    return len(rounded) > max(by_chance, len(large) / 2) and len(np.unique(rounded)) > 2


def require_no_presences(survey: Survey, choices: Choices) -> None:
    is_settled = choices.counts or choices.records
    if not is_settled and (are_presences(survey) or possible_sites(survey)):
        raise Question(
            f"{survey.table.name} seems to hold presences, whose sum is a number of sites and not "
            "an abundance",
            Answer("each is an individual, or numbers of sites are wanted", {"counts": True}),
            remedy="For their diversity, use `ecosweep fit diversity`, or read_survey in Python.",
        )


def names_visit(column: str) -> bool:
    """Whether a column tells apart the samples of one site."""
    return column == REPLICATE or headings.TIME.hints(column)


def are_presences(survey: Survey) -> bool:
    """Several sites have only ones. But several rows of a species on one visit are individuals."""
    if not _has_only_ones(survey) or not survey.site or determines(survey.grouping, survey.site[0]):
        return False
    return survey.reading.is_matrix or not _repeats(survey, _sample(survey))


def possible_sites(survey: Survey) -> list[str]:
    """Further columns, such as a quadrat, that as sites would make repeated records presences."""
    sample = _sample(survey)
    if survey.reading.is_matrix or not _has_only_ones(survey) or not _repeats(survey, sample):
        return []
    # A column that seldom repeats a value, such as a stem's tag, names no sites.
    # Nor does one that numbers the stems of each plot.
    columns = [c for c in survey.table.columns if c.repeats]
    columns = [c for c in columns if not _repeats(survey, [*sample, c])]
    columns = [c for c in columns if _repeats(survey, [*sample, c], of_species=False)]
    return [c.name for c in columns if 2 * len(c.distinct) <= np.sum(survey.abundance > 0)]


def _has_only_ones(survey: Survey) -> bool:
    if survey.table.is_export or not survey.named or np.nanmax(survey.abundance, initial=0) != 1:
        return False
    return not np.any((survey.abundance > 0) & (survey.abundance < 1))


def _sample(survey: Survey) -> list[Column]:
    visits = [column for column in survey.table.columns if names_visit(column.name)]
    return [*survey.site, *survey.grouping, *visits]


def _repeats(survey: Survey, columns: list[Column], *, of_species: bool = True) -> bool:
    """Whether two records of a long table agree in these columns. Its start usually settles it."""
    cells = {str(i): column.written for i, column in enumerate(columns)}
    frame = pl.DataFrame(cells | ({"species": survey.species} if of_species else {}))
    parts = (frame.head(n).filter(survey.abundance[:n] > 0) for n in (10_000, frame.height))
    return any(part.n_unique() < part.height for part in parts)
