"""Reads a table with a row for each record: which columns give species, site and abundance."""

import re
import shlex

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.columns import (
    Column,
    best_named,
    combinations,
    coordinates,
    determines,
    in_runs,
    is_unique,
    shown,
)
from ecosweep.analysis.files.headings import LIKELY, SURE
from ecosweep.analysis.files.layout import is_missing
from ecosweep.analysis.files.questions import Answer, counted, listing, question, repeated
from ecosweep.analysis.files.screening import settled_by_name
from ecosweep.analysis.files.species import ask_about_unnamed_species, species_names
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table

_NOT_COUNTS = (headings.TIME, headings.SIZE, headings.SPECIES)


def read_long(table: Table, choices: Choices, free: list[Column], species: list[Column]) -> Survey:
    """`free` are the columns that no flag has claimed, and `species` those that name species."""
    free = [column for column in free if column not in species]
    site = [table.named(name, "--site") for name in choices.site]
    site = site or best_named(headings.SITE, [c for c in free if c.filled and _is_label(c)])[:1]
    free = [column for column in free if column not in site]
    varying = [column for column in free if not _describes_sites(column, site)]
    if not species:
        ask_about_unnamed_species(table, choices, [c for c in varying if c.is_text], free, site)
    counts = _abundance_column(table, choices, varying, species, site)
    if not species and not (choices.column and table.has_header):
        codes = [c for c in varying if c.is_numeric and c.is_whole and c is not counts]
        codes = [column for column in codes if column.sample.all()]
        ask_about_unnamed_species(table, choices, codes, free, site)
    _drop_totals(table, choices, counts, species or [c for c in free if c.is_text][:1], site)

    layout = "list of abundances" if not species else "long table" if counts else "list of records"
    reading = Reading(table.name, layout, {}, [] if species else ["one species in each row"])
    reading.add("species", species)
    reading.add("site", site)
    reading.add("abundance", [counts] if counts else [])
    if not counts:
        reading.sources.append("each row counted once")
        reading.notes += _repeated_censuses(free)
    abundance = _abundances(table, choices, counts, free, reading)
    rows = np.arange(len(table.lines))
    names = (
        species_names(species, reading)
        if species
        else "row " + pl.Series(table.lines).cast(pl.String)
    )
    unnamed = names.is_null().to_numpy()
    for lost, what in ((unnamed, "species name"), (np.isnan(abundance) & ~unnamed, "abundance")):
        if lost.any():
            reading.left_out.append(f"{counted(int(lost.sum()), 'row')} with no {what}")
    abundance[unnamed] = np.nan
    variables = [c for c in table.columns if c not in species and c is not counts]
    return Survey(
        table, rows, names, abundance, site, reading, variables, bool(species), bool(choices.site)
    )


def _is_label(column: Column) -> bool:
    return not column.is_numeric or column.is_identifier


def _abundance_column(
    table: Table, choices: Choices, free: list[Column], species: list[Column], site: list[Column]
) -> Column | None:
    """None if each row is one individual, or only says that the species is present."""
    if choices.column is not None:
        return table.named(choices.column, "--column")
    if choices.records:
        if not species:
            raise DataError(
                f"--records counts the rows of each species, but no column of {table.name} seems "
                f"to name the species. Name it with --species. The columns are {shown(free)}."
            )
        return None
    numbers = [c for c in free if c.is_numeric and not c.is_identifier]
    named = _named_abundances(free, numbers, bool(species))
    if not named:
        return _unnamed_abundance(table, choices, free, numbers, species, site)
    if len(named) > 1 and not choices.presence:
        raise _which_abundance(table, named, matrix=not species)
    counts = named[0]
    if species and counts.is_mostly_missing and not choices.missing_as_zero:
        raise question(
            f"{table.name} is ambiguous: most rows have no number in {counts.label}",
            (["--records"], "each row should count once"),
            (["--column", counts.name], "the rows with no number should be left out"),
        )
    # In a list of measured trees, `stems` or `number` may describe one tree.
    plain = choices.presence or _says_count(counts) or counts.score(headings.ABUNDANCE) == SURE
    if plain or not (species and best_named(headings.SIZE, numbers)) or is_unique(*species, *site):
        return counts
    raise _which_abundance(table, named, records=True)


def _named_abundances(free: list[Column], numbers: list[Column], species: bool) -> list[Column]:
    """The columns whose headings best say that they are the abundance."""
    usable = [c for c in numbers if c.sample.any() and not (c.score(headings.TIME) and c.has_years)]
    named = best_named(headings.ABUNDANCE, usable) or best_named(headings.ABUNDANCE, numbers, SURE)
    # A column of counts that is spoilt by text must be refused, not passed over.
    others = [c for c in free if c not in numbers and (c.filled or not species)]
    spoilt = best_named(headings.ABUNDANCE, others, SURE)
    if not named or (spoilt and named[0].score(headings.ABUNDANCE) < SURE):
        return spoilt or [column for column in others if _says_count(column)]
    if all("biomass" in headings.words(column.heading) for column in named):
        return [column for column in usable if _says_count(column)] + named
    return [column for column in named if _says_count(column)] or named


def _unnamed_abundance(
    table: Table,
    choices: Choices,
    free: list[Column],
    numbers: list[Column],
    species: list[Column],
    site: list[Column],
) -> Column | None:
    """With no heading to go by, the contents decide between a column and counting the rows."""
    unknown = [
        column
        for column in numbers
        if not column.has_years and column not in coordinates(numbers)
        if column.score(*_NOT_COUNTS) < (SURE if column.looks_like_counts else LIKELY)
    ]
    if not table.has_header and len(unknown) > 1:
        unknown = [c for c in unknown if c.looks_like_counts and not in_runs(c)] or unknown
    if not species:
        unknown = unknown or numbers or [c for c in free if c.is_numeric][-1:]
        if len(unknown) == 1:
            return unknown[0]
        raise _which_abundance(table, unknown, matrix=True)
    if choices.presence and all(column.sample.all() for column in unknown):
        return None
    if dead := _dead(free):
        raise question(
            f"{table.name} is ambiguous: it seems to list stems, and some are marked dead",
            (["--records"], "every row counts as one individual"),
            (["--records", *repeated("--ignore", dead)], "only the living count"),
            *((["--column", c.name], "that column holds the abundances") for c in unknown[:5]),
        )
    if not unknown and (not is_unique(*species) or _presence(free)):
        return None
    if len(unknown or numbers) == 1 and not best_named(headings.SIZE, numbers):
        (only,) = unknown or numbers
        labels = [c for c in free if c.filled and c not in numbers and not is_unique(c)]
        labels += [c for c in numbers if c is not only and (c.has_years or in_runs(c))]
        plain = is_unique(*species, *site, *labels) and not only.score(headings.VARIABLE)
        counts = plain or is_unique(*species) or (only.looks_like_counts and only.sample.max() > 4)
        if counts and not only.score(*_NOT_COUNTS):
            return only
    raise _which_abundance(table, unknown or numbers, records=True)


def _says_count(column: Column) -> bool:
    return headings.words(column.heading) in ("count", "counts")


def _which_abundance(
    table: Table, columns: list[Column], *, records: bool = False, matrix: bool = False
) -> DataError:
    if not columns and not records:
        return DataError(
            f"{table.name} has no column of numbers for abundance. Its columns are "
            f"{shown(table.columns)}. If each row is one individual, name the column of species "
            "with --species. If the columns are not split, give --separator."
        )
    answers: list[Answer] = [(["--records"], "each row is one individual or record")] * records
    answers += [(["--column", c.name], "that column holds the abundances") for c in columns[:12]]
    if records and len(columns) > 2 and all(column.has_gaps for column in columns):
        answers.append((["--transposed"], "these columns are samples to add up"))
    if matrix:
        answers.append((["--matrix"], "each column of numbers is a species"))
    problem = f"abundance may be column {shown(columns)}" if columns else "it gives no abundances"
    return question(f"{table.name} is ambiguous: {problem}", *answers)


def _describes_sites(column: Column, site: list[Column]) -> bool:
    """Numbers that are the same in all the rows of each site, such as its elevation."""
    if not site or not column.is_numeric or column.score(headings.ABUNDANCE):
        return False
    sites = combinations(*site)
    return 1 < sites < len(column.cells) - 1 and determines(site, column)


def _drop_totals(
    table: Table, choices: Choices, counts: Column | None, names: list[Column], site: list[Column]
) -> None:
    """Leave out the rows that are called totals, and a last row that is the sum of the others."""
    is_total = np.zeros(len(table.lines), bool)
    for column in names + site:
        if not column.is_numeric:
            called = column.series.unique()
            called = called.filter(called.str.contains("(?i)tot|sum|mean|average|all|gesamt"))
            totals = [name for name in called if _is_called_total(name)]
            totals += [name for name in column.cells[-5:] if column in names and _is_summary(name)]
            is_total |= column.series.is_in(totals).to_numpy()
    if counts and len(table.lines) > 4 and not is_total.any() and not table.is_export:
        *values, before, last = np.nan_to_num(counts.parse(), posinf=0)
        name = names[0].cells[-1] if names else ""
        doubling = np.isclose(before, np.sum(values))
        if np.isclose(last, np.sum(values) + before) and last >= 20 and not doubling:
            usual = {headings.style(other) for other in names[0].cells[-300:-1]} if names else ()
            is_total[-1] = not headings.is_taxon(name) and (
                last >= 100 or headings.style(name) not in usual
            )
    if is_total.any():
        lines = [str(line) for line in np.asarray(table.lines)[is_total]]
        table.left_out.append(f"{counted(len(lines), 'row')} of totals (row {listing(lines)})")
        table.keep_rows((~is_total).tolist())


def _is_called_total(name: str) -> bool:
    """`SUM` and `ALL` may be codes, and a site may be called `all`."""
    return bool(headings.TOTAL.score(name)) and name not in ("SUM", "ALL", "all", "SUMA")


def _is_summary(name: str) -> bool:
    """Such as `Number of species` or `Shannon index`, below a list of species."""
    return len(name) > 4 and bool(settled_by_name(name))


def _presence(free: list[Column]) -> list[Column]:
    return [c for c in best_named(headings.PRESENCE, free, SURE) if c.has_values][:1]


def _abundances(
    table: Table, choices: Choices, counts: Column | None, free: list[Column], reading: Reading
) -> Floats:
    values = counts.numbers(marks=choices.presence) if counts else np.ones(len(table.lines))
    for status in _presence(free):
        absent = status.numbers(marks=True) == 0
        if not counts and any(map(is_missing, status.distinct)) and not absent.any():
            absent = np.isnan(status.parse(marks=True))
        values[absent] = 0
        reading.add("presence", [status])
    if choices.missing_as_zero and not counts:
        reading.notes += no_effect("rows are counted", missing_as_zero=True)
    return np.nan_to_num(values) if choices.missing_as_zero else values


def _dead(free: list[Column]) -> list[str]:
    """The words with which a forest census marks dead stems."""
    statuses = [c for c in free if "status" in c.heading.lower()]
    marks = [name for c in statuses for name in c.filled[:20] if re.search(r"(?i)\bdead\b", name)]
    return marks or ["D" for c in statuses if {"A", "D"} <= set(c.filled)][:1]


def _repeated_censuses(free: list[Column]) -> list[str]:
    """A later census lists the same stems again."""
    return [
        f"The rows of {len(column.distinct)} censuses are added up. To keep them apart, give "
        f"--by {shlex.quote(column.name)}."
        for column in free
        if "census" in headings.words(column.heading) and 1 < len(column.distinct) < 50
    ][:1]
