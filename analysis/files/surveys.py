"""Site-by-species matrices and long tables, as one frame of site, species and abundance."""

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.headings import Role
from ecosweep.analysis.files.layout import SAMPLE_ROWS, is_missing, say
from ecosweep.analysis.files.table import FileTable

FEWEST_MATRIX_COLUMNS = 3


def name_column(table: FileTable, role: Role, *, numbered: bool = False) -> int | None:
    """The column of names that suits a role; `numbered` lets them be numbers."""
    among = [
        i
        for i in range(len(table.header))
        if i not in (table.measured if numbered else table.numeric)
    ]
    found = table.matching(role, among)
    return found[0] if found else None


def site_names(table: FileTable) -> list[str]:
    column = name_column(table, headings.SITE, numbered=True)
    if column is None and 0 not in table.measured:
        column = 0
    return [f"row {line}" for line in table.lines] if column is None else table.labels(column)


def looks_like_matrix(table: FileTable, columns: list[int]) -> bool:
    """Many columns with absences, or with nothing but counts under `site` or `species`."""
    if len(columns) < FEWEST_MATRIX_COLUMNS:
        return False
    cells = [table.columns[i][:SAMPLE_ROWS] for i in columns]
    gapped = sum(any(is_missing(c) or not c.strip("0.,") for c in column) for column in cells)
    counts = all(cell.isdigit() or is_missing(cell) for column in cells for cell in column)
    return 2 * gapped > len(columns) or (counts and len(columns) >= 10)


def from_matrix(
    table: FileTable, columns: list[int], transposed: bool, missing_as_zero: bool
) -> pl.DataFrame:
    """Empty sites stay. Species run across, unless the corner cell says otherwise."""
    columns = [i for i in columns if headings.TOTAL.score(table.header[i]) < 2]
    _refuse_stray_text(table, columns)
    if not columns:
        raise DataError(f"{table.name} has no columns of numbers to make a matrix of.")
    cells = np.array([table.numbers(i) for i in columns])
    if not missing_as_zero and np.isnan(cells).any():
        row, column = np.argwhere(np.isnan(cells.T))[0]
        raise DataError(
            f"{table.place(row, columns[column])} is missing. If such cells mean that the species "
            "is absent, give --missing-as-zero."
        )
    transposed = transposed or bool(
        headings.SPECIES.score(table.header[0]) and 0 not in table.measured
    )
    down, across = site_names(table), [table.header[i] or table.label(i) for i in columns]
    kinds = ("species", "site") if transposed else ("site", "species")
    say(
        f"{table.name}: read as a matrix with a {kinds[0]} in each of {len(down)} rows and a "
        f"{kinds[1]} in each of {len(across)} columns."
        + ("" if transposed else " If the rows are species, give --transposed.")
    )
    names = {kinds[0]: np.tile(down, len(across)), kinds[1]: np.repeat(across, len(down))}
    return pl.DataFrame(names | {"abundance": np.nan_to_num(cells).ravel()})


def _refuse_stray_text(table: FileTable, columns: list[int]) -> None:
    """A column of text among the numbers is a species with bad cells, not a label."""
    for column in range(min(columns, default=0), max(columns, default=0)):
        if column not in table.numeric:
            table.numbers(column)


def richness_by_site(survey: pl.DataFrame) -> pl.DataFrame:
    present = pl.col("species").filter(pl.col("abundance") > 0).n_unique()
    return survey.group_by("site", maintain_order=True).agg(richness=present.cast(pl.Float64))


def with_areas(
    richness: pl.DataFrame, sites: list[str], areas: Floats, source: str
) -> pl.DataFrame:
    """Join by name, whatever the case and punctuation."""
    known: dict[str, float] = {}
    for site, area in zip(sites, areas, strict=True):
        if not np.isnan(area) and known.setdefault(headings.words(site), area) != area:
            raise DataError(f"{source} gives {site!r} two different areas. Keep one.")
    keys = {site: headings.words(site) for site in richness["site"]}
    lost = [site for site, key in keys.items() if key not in known]
    if len(lost) == len(keys):
        raise DataError(
            f"{source} has an area for none of the sites, such as {lost[0]!r}. Check the names."
        )
    surveyed = set(keys.values())
    unused = [site for site in dict.fromkeys(sites) if headings.words(site) not in surveyed]
    for names, problem in ((lost, "no area"), (unused, "an area but no survey")):
        if names:
            say(f"{source}: {len(names)} sites have {problem}: {', '.join(names[:50])}.")
    area_column = pl.Series([known.get(key) for key in keys.values()], dtype=pl.Float64)
    return richness.select("site", area=area_column, richness="richness")
