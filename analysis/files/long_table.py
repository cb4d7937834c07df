"""Reads a table with a row for each record: which columns give species, site and abundance."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.formatting import counted
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.choices import Choices
from ecosweep.analysis.files.columns import Column, is_unique, named, shown
from ecosweep.analysis.files.layout import is_missing
from ecosweep.analysis.files.questions import NoEvidence, listing
from ecosweep.analysis.files.species import (
    finer_names,
    may_name_species,
    site_columns,
    species_columns,
    species_names,
)
from ecosweep.analysis.files.survey import Reading, Survey
from ecosweep.analysis.files.table import Table

_ESTIMATE = re.compile(r"[<>~]?\d+( ?[-–] ?\d+|\+)?")
_MAY_BE_A_SUMMARY = re.compile("(?i)tot|sum|mean|average|all|gesamt|species|richness|index|divers")


def read_long(table: Table, choices: Choices) -> Survey:
    table = _without_ignored(table, choices)
    free = choices.free(table)
    species = [table.named(name, "--species") for name in choices.species]
    species = species or species_columns([c for c in free if c.is_text or not table.is_export])
    free = [column for column in free if column not in species]
    site = [table.named(name, "--site") for name in choices.site] or site_columns(free)
    free = [column for column in free if column not in site]
    counts = _abundance_column(table, choices, free, species, site)
    free = [column for column in free if column is not counts]
    if not choices.species and not table.is_export:
        _require_species(choices, free, species, site, counts)
    abundance = _abundances(table, choices, counts, free)
    is_total = _totals(table, abundance, species or [c for c in free if c.is_text][:1], site)
    if is_total.any():
        lines = [str(line) for line in table.lines[is_total]]
        why = f"{counted(len(lines), 'row')} of totals (row {listing(lines)})"
        return read_long(table.without(is_total, why), choices)

    layout = "long table" if counts else "list of records"
    reading = Reading(table.name, layout if species else "list of abundances")
    rows = np.arange(len(table.lines), dtype=np.int32)
    if species:
        names = species_names(species)
    else:
        names = ("row " + pl.Series(table.lines).cast(pl.String)).cast(pl.Categorical)
        reading.sources.append("one species in each row")
    reading.add("species", species)
    reading.add("site", site)
    reading.add("abundance", [counts] if counts else [])
    reading.add("presence", _presence(free))
    if not counts:
        reading.sources.append("each row counted once")
        reading.notes += no_effect("rows are counted", missing_as_zero=choices.missing_as_zero)
    unnamed = names.is_null().to_numpy()
    for lost, what in ((unnamed, "species name"), (np.isnan(abundance) & ~unnamed, "abundance")):
        if lost.any():
            reading.left_out.append(f"{counted(int(lost.sum()), 'row')} with no {what}")
    abundance[unnamed] = np.nan
    if merged := sum(column.respellings for column in species + site):
        spellings = counted(merged, "spelling")
        reading.notes.append(f"Merged {spellings} that differ only in case or punctuation.")
    others = [c for c in table.columns if c not in species and c is not counts]
    return Survey(replace(table, columns=others), rows, names, abundance, site, reading)


def unexplained(free: list[Column]) -> list[Column]:
    """The columns that could be abundances, since their headings do not say otherwise."""

    def may_count(column: Column) -> bool:
        if column.hints(headings.ABUNDANCE):
            return column.has_values or any(map(_ESTIMATE.match, column.filled))
        if column.says(headings.VARIABLE) or _presence([column]):
            return False
        return column.is_numeric or headings.most(_ESTIMATE.fullmatch, column.filled)

    return [column for column in free if not column.is_identifier and may_count(column)]


def _abundance_column(
    table: Table, choices: Choices, free: list[Column], species: list[Column], site: list[Column]
) -> Column | None:
    """None if each row is one individual, or only says that the species is present."""
    if choices.column is not None:
        return table.named(choices.column, "--column")
    if choices.records:
        if not species:
            raise NoEvidence("no heading says which column names the species")
        return None
    numbers = unexplained(free) if len(table.columns) > 1 else [c for c in free if c.is_numeric]
    found = [column for column in named(headings.ABUNDANCE, free) if column.filled or not species]
    found = [column for column in found if column.filled != ["0"]] or found
    rivals = [c for c in numbers if c not in found and c.hints(headings.ABUNDANCE)]
    if len(found) == 1 and (found[0].says(headings.COUNT) or not rivals):
        if species and not choices.missing_as_zero and not found[0].is_mostly_filled:
            raise NoEvidence(f"most rows have no number in {found[0].label}")
        return found[0]
    if found:
        raise NoEvidence(f"the abundance may be column {shown(found + rivals)}")
    if len(numbers) == 1:
        only = numbers[0]
        others = [c for c in free if c.filled and c is not numbers[0]]
        if not species and not site and all(c.is_identifier or not c.heading for c in others):
            return only
        if headings.words(only.heading) == "n" and only.is_whole and not _numbers_rows(only):
            return only
    if dead_marks(free):
        raise NoEvidence("it seems to list stems, and some are marked dead")
    if not numbers and not _presence(free) and verdicts(free):
        raise NoEvidence(f"column {shown(verdicts(free))} may say which rows count")
    if species and not species[0].is_numeric:
        if choices.presence and all(np.all(column.parse() > 0) for column in numbers):
            return None
        is_lone = len(named(headings.COORDINATE, free)) == 1  # `x` is a coordinate only beside `y`.
        if not numbers and not is_lone and (_presence(free) or not is_unique(*species)):
            return None
    raise NoEvidence("no heading says which columns hold the abundances")


def _numbers_rows(column: Column) -> bool:
    """Whether they are consecutive in some order, or mostly rise by one."""
    values = column.parse()
    if len(values) > 5 and is_unique(column) and np.ptp(values) == len(values) - 1:
        return True
    return len(values) > 3 and bool(np.mean(values[1:] == values[:-1] + 1) > 0.5)


def _require_species(
    choices: Choices,
    free: list[Column],
    species: list[Column],
    site: list[Column],
    counts: Column | None,
) -> None:
    """Ask if another column could name the species."""
    if species:
        # A name for each row is only a record's number, unless some counts lack a species.
        has_gaps = counts and any(map(is_missing, species[-1].distinct))
        others = [c for c in free if has_gaps or c.repeats or c.hints(headings.SPECIES)]
        rivals = finer_names(species, others)
    else:
        rivals = repeating(free)
    if rivals:
        raise NoEvidence(f"column {shown(rivals)} may name the species")
    if not species and not choices.column and any(c.name not in choices.variables for c in site):
        raise NoEvidence("it has sites, but no heading says which column names the species")


def repeating(free: list[Column]) -> list[Column]:
    """The columns of names or codes that could give several rows to one species."""
    names = [c for c in free if c.is_text or (c.is_whole and "0" not in c.filled)]
    return [c for c in names if may_name_species(c) and 1 < len(c.distinct) < len(c.written)]


def dead_marks(free: list[Column]) -> list[str]:
    """The words with which a forest census marks dead stems."""
    statuses = [column for column in free if "status" in column.heading.lower()]
    return [name for c in statuses for name in c.distinct if re.search(r"(?i:\bdead\b)|^D$", name)]


def verdicts(free: list[Column]) -> list[Column]:
    """The columns of `yes` and `no`, which may say whether a species was found or is alive."""
    return [column for column in free if column.is_yes_or_no and len(column.filled) > 1]


def _presence(free: list[Column]) -> list[Column]:
    found = [column for column in named(headings.PRESENCE, free) if column.has_values]
    return [column for column in found if len(column.filled) <= 2][:1]


def _without_ignored(table: Table, choices: Choices) -> Table:
    """`--ignore` may name the text of a cell, such as `unknown` or `dead`."""
    for name in choices.ignore:
        holders = named(headings.SPECIES, table.columns)
        if not table.find(name, "--ignore"):
            texts = [column for column in table.columns if column.is_text]
            holders += sorted(texts, key=lambda column: "status" not in column.heading.lower())
        elif not headings.VARIABLE.says(name):  # `Time` counts for nothing, so a row is meant.
            continue
        if column := next((column for column in holders if column.holds([name]).any()), None):
            rows = column.holds([name])
            why = f"{counted(int(rows.sum()), 'row')} with {name!r} in {column.label}"
            table = table.without(rows, why)
        elif not any(repr(name) in why for why in table.left_out):
            table.named(name, "--ignore")
    return table


def _totals(table: Table, values: Floats, names: list[Column], site: list[Column]) -> Floats:
    """The rows that are called totals, or else a last row that is the sum of the others."""
    is_total = np.zeros(len(values), bool)
    for column in names + site:
        # `SUM` and `ALL` may be codes, and a site may be called `all`.
        suspects = set(filter(_MAY_BE_A_SUMMARY.search, column.distinct)) - {"SUM", "ALL", "all"}
        if totals := [n for n in suspects if headings.SUMMARY.says(n) or headings.VARIABLE.says(n)]:
            is_total |= column.holds(totals)
    is_species = table.is_export or (names and headings.is_taxon(names[0].written[-1]))
    # Small numbers add up by chance, and so does a series that doubles.
    if len(values) > 4 and values[-1] >= 20 and not is_species and not is_total.any():
        rest = np.nansum(values[:-1])
        is_total[-1] = np.isclose(values[-1], rest) and not np.isclose(2 * values[-2], rest)
    return is_total


def _abundances(
    table: Table, choices: Choices, counts: Column | None, free: list[Column]
) -> Floats:
    if counts:
        values = counts.numbers(marks=choices.presence or counts.is_yes_or_no)
    else:
        values = np.ones(len(table.lines))
    for status in _presence(free):
        marks = status.numbers(marks=True)
        # Where only presences are written, a blank is an absence.
        values[marks == 0 if counts or (marks == 0).any() else np.isnan(marks)] = 0
    return np.nan_to_num(values) if choices.missing_as_zero else values
