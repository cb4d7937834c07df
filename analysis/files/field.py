"""The public readers of field data. Each logs one line that says what it read."""

from os import PathLike
from typing import Any, Unpack

import polars as pl

from ecosweep.analysis.common.inputs import Names, as_list
from ecosweep.analysis.files.abundances import abundances
from ecosweep.analysis.files.choices import Dialect, Layout, open_table
from ecosweep.analysis.files.islands import islands
from ecosweep.analysis.files.recognise import find_survey
from ecosweep.analysis.files.survey import Reading
from ecosweep.analysis.files.values import values

FilePath = str | PathLike[str]


def read_survey(source: Any, *, groups: Names = None, **layout: Unpack[Layout]) -> pl.DataFrame:
    """Read a survey of any layout as one tidy frame of site, species and abundance.

    The survey may be a long table, a matrix either way round, a list with a row for each stem or
    record, or presence marks. Columns are recognised by their contents and headings, and may be
    named by heading or by number, from 1. A line that says what was read is logged as a warning.

    Parameters
    ----------
    source : path, frame or array
        A CSV, TSV, Excel or R file; a polars or pandas frame; a dict of columns; or an array with
        a row for each site.
    groups : str or list of str, optional
        Columns to keep, even though they vary within a site. Species are not summed across them.
    **layout
        How to read it, by the other parameters below.

    Returns
    -------
    polars.DataFrame
        The columns `site`, `species` and `abundance`, then the sites' variables and any dates,
        with a row for each species present in each sample. An empty site keeps one row, with an
        abundance of 0. If nothing names the sites, the site is "all".

    Other Parameters
    ----------------
    species : str or list of str, optional
        The column that names the species, or those of genus and epithet. `"FIRST:LAST"` is the
        block of a matrix that has a species in each column.
    site : str or list of str, optional
        The column that names the sites, or several that do so together. `"FIRST:LAST"` is the
        block of a matrix that has a site in each column.
    column : str, optional
        The column of abundances in a long table.
    records : bool
        Count each row as one individual.
    ignore : str or list of str, optional
        Columns to leave out, or rows, by their name.
    matrix, transposed : bool
        Read a matrix that has a site in each row, or one that has a species in each row.
    missing_as_zero : bool
        Take a missing abundance as an absence.
    counts : bool
        Let `read_abundances` add the numbers up, even if they look like presences or cover.
    missing, present : str or list of str, optional
        Marks for no value, such as `"X"`; and for presence, after which every number is 0 or 1.
    where : str or list of str, optional
        The rows to keep, such as `"year=2020"`.
    separator, encoding, decimal, sheet, header : optional
        Each is detected unless it is given. `sheet` may also name an object in an R file, and
        `header` is a row number, or 0 for none.

    Raises
    ------
    DataError
        If a cell is not valid, or nothing settles the reading. The message gives the flags for
        each answer, and each flag is also a keyword: `--species code` is `species="code"`.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> plots = {"plot": ["A", "B"], "depth": [5, 9], "Poa annua": [3, 0], "Poa alpina": [1, 4]}
    >>> analysis.read_survey(plots).rows()
    [('A', 'Poa annua', 3.0, 5), ('A', 'Poa alpina', 1.0, 5), ('B', 'Poa alpina', 4.0, 9)]
    """
    survey = find_survey(*open_table(source, **layout), as_list(groups))
    return _announced(survey.tidy(), survey.account())


def read_islands(
    path: FilePath,
    *,
    area: str | None = None,
    richness: str | None = None,
    groups: Names = None,
    areas: FilePath | None = None,
    **layout: Unpack[Layout],
) -> pl.DataFrame:
    """Read the area and the species richness of each site, for `fit_sar`.

    Parameters
    ----------
    path : path, frame or array
        A table with a row for each island, or any survey that `read_survey` reads.
    area, richness : str, optional
        The columns of areas and of numbers of species, by heading or number.
    groups : str or list of str, optional
        The columns that name independent groups of sites, such as archipelagos.
    areas : path, optional
        A second file that gives each site's area. It is joined by the sites' names.
    **layout
        As for `read_survey`.

    Returns
    -------
    polars.DataFrame
        The columns `area` and `richness`, with null where a cell is missing. `site` comes first
        if the file is a survey or `areas` is given, and `group` last if there are groups.

    Raises
    ------
    DataError
        If a cell is not valid, or two readings are plausible.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> seen = {"island": ["A", "B", "B"], "area": [2, 30, 30], "species": ["fox", "fox", "owl"]}
    >>> analysis.read_islands(seen).rows()
    [('A', 2.0, 1.0), ('B', 30.0, 2.0)]
    """
    table, choices = open_table(path, area=area, richness=richness, several_columns=True, **layout)
    return _announced(*islands(table, choices, as_list(groups), areas))


def read_abundances(
    path: FilePath,
    *,
    count: str | None = None,
    groups: Names = None,
    **layout: Unpack[Layout],
) -> pl.DataFrame:
    """Read the abundance of each species, summed over sites, for `fit_sad` and `diversity`.

    Parameters
    ----------
    path : path, frame or array
        A list of abundances, a table of abundances and their frequencies, or any survey that
        `read_survey` reads.
    count : str, optional
        The column that says how many species have each abundance.
    groups : str or list of str, optional
        The columns that name separate communities. A species is never summed across them.
    **layout
        As for `read_survey`.

    Returns
    -------
    polars.DataFrame
        The column `abundance`, with `species`, `count` and `group` where the file gives them. A
        row that has no abundance or no species name is null, so that a fit counts it as dropped.

    Raises
    ------
    DataError
        If a cell is not valid, or two readings are plausible.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> seen = {"site": ["A", "B", "B"], "species": ["fox", "fox", "owl"], "count": [3, 2, 1]}
    >>> analysis.read_abundances(seen).rows()
    [('fox', 5.0), ('owl', 1.0)]
    """
    table, choices = open_table(path, **layout)
    return _announced(*abundances(table, choices, count, as_list(groups)))


def read_values(
    path: FilePath,
    *,
    column: str | None = None,
    count: str | None = None,
    censored: str | None = None,
    groups: Names = None,
    **dialect: Unpack[Dialect],
) -> pl.DataFrame:
    """Read one column of sizes, lifetimes or other values, for `fit_tail`.

    Parameters
    ----------
    path : path, frame or array
        The table, in any format that `read_survey` reads.
    column : str, optional
        The column of values, by heading or number.
    count : str, optional
        The column that says how often each value occurs.
    censored : str, optional
        The column that is true or 1 where a value is only a lower bound.
    groups : str or list of str, optional
        The columns that name independent groups of values.
    **dialect
        `ignore`, `missing`, `where` and the file's format, as for `read_survey`.

    Returns
    -------
    polars.DataFrame
        The column `value`, with `count`, `censored` and `group` where the file gives them.

    Raises
    ------
    DataError
        If a cell is not valid, or several columns could be the values.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> analysis.read_values({"x": [7, 2], "y": [5, 4], "burnt": [1.5, 60]}).rows()
    [(1.5,), (60.0,)]
    """
    table, choices = open_table(path, **dialect)
    found = values(table, "value", column, count, censored, as_list(groups), choices.ignore)
    return _announced(*found)


def _announced(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    reading.announce()
    return frame
