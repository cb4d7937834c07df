"""A survey as a frame that keeps each site and visit apart, and whether it holds only presences."""

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.realisations import present
from ecosweep.analysis.common.roles import (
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
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import keys
from ecosweep.analysis.files.survey import Survey, typed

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
        if survey.reading.layout.startswith("matrix") and not places[SITE].is_unique().all():
            places["visit"] = row_numbers(len(places[SITE]))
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
    return not _has_repeats(found.select(*sample - {SPECIES}, SPECIES))


def possible_sites(survey: Survey) -> list[str]:
    """Further columns, such as a quadrat, that as sites would make repeated records presences."""
    found = survey.abundance > 0
    is_long = not survey.table.is_export and not survey.reading.layout.startswith("matrix")
    if not is_long or np.any(survey.abundance[found] != 1):
        return []
    known = [*survey.site, *(column for column in survey.variables if names_visit(column.name))]
    rows = survey.rows[found]
    places = keys(known)[rows] if known else np.zeros_like(rows)
    records = pl.DataFrame({"place": places, SPECIES: survey.species.to_physical().filter(found)})
    if not _has_repeats(records):
        return []
    names = []
    for column in survey.variables:
        divided = records.with_columns(site=column.written.gather(rows))
        if _has_repeats(divided):
            continue
        # A column that seldom repeats a value, such as a stem's tag, names no sites.
        # Nor does one that numbers the stems of each plot.
        if 2 * divided[SITE].n_unique() <= len(rows) and _has_repeats(divided.drop(SPECIES)):
            names.append(column.name)
    return names


def _has_repeats(frame: pl.DataFrame) -> bool:
    """The start of a large frame usually settles it."""
    return any(part.n_unique() < part.height for part in (frame.head(10_000), frame))
