"""A survey as a frame that keeps each site and visit apart, and whether it holds only presences."""

import polars as pl

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.inputs import has_repeats
from ecosweep.analysis.common.realisations import present
from ecosweep.analysis.common.roles import (
    ABUNDANCE,
    AREA,
    COMMUNITY,
    PATCH,
    POINT,
    RUN,
    SITE,
    SPECIES,
)
from ecosweep.analysis.files.checks import names_visit
from ecosweep.analysis.files.columns import joined, keys
from ecosweep.analysis.files.survey import Survey

ROLES = (*RUN, *COMMUNITY, AREA, SITE)
POOLED = "date or row"
"""Numbers the visits that the reader has been told to pool, so that it is not asked again."""


def site_frame(survey: Survey) -> pl.DataFrame:
    """With a column for each of the survey's groups."""
    table = survey.table
    labels = {name: joined(columns) for name, columns in survey.groups.items()}
    if table.is_export:  # Its columns with a role stay numbers.
        labels |= {c.heading: c.typed() for c in table.columns if c.heading in ROLES}
        places = {}
    else:
        places = {SITE: survey.site_names()}
        visits = [c for c in table.columns if names_visit(c.name) and c.name not in labels]
        if table.run_labels:
            places |= {c.name: c.cells() for c in visits if c.name in ROLES}
        if survey.reading.is_matrix and not places[SITE].is_unique().all():
            places[POOLED] = row_numbers(len(table.lines))
        elif visits := [column for column in visits if column.name not in places]:
            places[POOLED] = pl.Series(keys(visits))
    return with_empty_sites(
        pl.DataFrame(places | labels), survey.rows, survey.species, survey.abundance
    )


def with_empty_sites(
    places: pl.DataFrame, rows: Integers, species: pl.Series, abundance: Floats
) -> pl.DataFrame:
    """Each site begins with a zero, so that it keeps its place even if it has no species."""
    records = places[rows].with_columns(species=species, abundance=abundance.astype(float))
    records = records.drop_nans(ABUNDANCE)
    return pl.concat([places.with_columns(abundance=0.0), records], how="diagonal")


def row_numbers(count: int) -> pl.Series:
    return pl.int_range(1, count + 1, eager=True).cast(pl.String)


def are_presences(frame: pl.DataFrame, by: list[str]) -> bool:
    """Every abundance is 0 or 1. But several rows of one species on one visit are individuals."""
    abundance = pl.col(ABUNDANCE).cast(float).fill_nan(None)
    found = frame.filter(abundance > 0)
    if not found.height or found.select((abundance != 1).any()).item():
        return False
    sample = {*by, *present(frame, POINT, SITE, PATCH), *filter(names_visit, frame.columns)}
    return not has_repeats(found.select(*sample - {SPECIES}, SPECIES))
