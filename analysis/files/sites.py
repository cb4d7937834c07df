"""A survey as a frame that keeps each site and visit apart, and whether it holds only presences."""

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats, Integers
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.survey import Survey, typed
from ecosweep.analysis.realisations import present
from ecosweep.analysis.roles import (
    ABUNDANCE,
    AREA,
    COMMUNITY,
    PATCH,
    POINT,
    REPLICATE,
    RUN,
    SITE,
    SPECIES,
)

ROLES = (*RUN, *COMMUNITY, AREA, SITE)


def site_frame(survey: Survey, labels: dict[str, pl.Series]) -> pl.DataFrame:
    """`labels` are further columns, with a value for each row of the survey's table."""
    if survey.table.is_export:
        places = {c.heading: typed(c) for c in survey.table.columns if c.heading in ROLES}
    else:
        places = {c.name: c.series for c in survey.variables if names_visit(c.name)}
        if len(survey.site) == 1:  # Unlike `site_names`, this allows a row with no site.
            places[SITE] = survey.site[0].series
        elif not survey.site and survey.reading.layout.startswith("matrix"):
            places[SITE] = row_numbers(len(survey.table.lines))
        else:
            places[SITE] = survey.site_names()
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


def names_visit(column: str) -> bool:
    """Whether a column tells apart the samples of one site."""
    return column == REPLICATE or bool(headings.TIME.score(column))


def are_presences(frame: pl.DataFrame, by: list[str]) -> bool:
    """Every abundance is 0 or 1. But several rows of one species on one visit are individuals."""
    abundance = pl.col(ABUNDANCE).cast(float).fill_nan(None)
    found = frame.filter(abundance > 0)
    if not found.height or found.select((abundance != 1).any()).item():
        return False
    sample = {*by, *present(frame, POINT, SITE, PATCH), *filter(names_visit, frame.columns)}
    return found.n_unique([*sample, SPECIES]) == found.height


def possible_sites(survey: Survey) -> list[str]:
    """If no site is known: the columns that, as sites, would make the records presences."""
    found = survey.abundance > 0
    if (
        survey.site
        or survey.reading.layout.startswith("matrix")
        or np.any(survey.abundance[found] != 1)
    ):
        return []
    species, names = survey.species.filter(found), []
    if survey.table.is_export or species.is_unique().all():
        return []
    for column in survey.variables:
        pairs = pl.DataFrame({SITE: column.series.gather(survey.rows[found]), SPECIES: species})
        # A column that seldom repeats a value, such as a stem's tag, names no sites.
        if pairs.is_unique().all() and 2 * pairs[SITE].n_unique() <= pairs.height:
            names.append(column.name)
    return names
