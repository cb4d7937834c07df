"""Reads a table with a row for each record: which columns give species, site and abundance."""

import re

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.columns import Column, is_unique, named, shown
from ecosweep.analysis.files.questions import Answer, Question, counted, listing
from ecosweep.analysis.files.species import (
    finer_names,
    may_name_species,
    merge_spellings,
    site_columns,
    species_names,
)
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table

_MAY_BE_A_SUMMARY = re.compile(
    "(?i)tot|sum|mean|average|all|gesamt|species|richness|index|diversity"
)
_ESTIMATE = re.compile(r"[<>~]?\d+( ?[-–] ?\d+|\+)?")


class NoEvidence(Question):
    """Nothing in the table settles a role. `offers.py` works out the answers."""


def read_long(table: Table, choices: Choices, free: list[Column], species: list[Column]) -> Survey:
    """`free` are the columns that no flag has claimed, and `species` those that name species."""
    free = [column for column in free if column not in species]
    site = [table.named(name, "--site") for name in choices.site] or site_columns(free)
    free = [column for column in free if column not in site]
    _ignore_rows(table, choices, species)
    if not table.is_export:
        table.notes += [note for column in site for note in merge_spellings(column)]
    counts = abundance_column(table, choices, free, species, site)
    if not species and not table.is_export:
        _require_one_row_each(choices, [c for c in free if c is not counts], site)
    if species and not choices.species and not table.is_export:
        _require_finest_names(table, species, free, one_sample=bool(counts and not site))
    _drop_totals(table, counts, species or [c for c in free if c.is_text][:1], site)

    layout = "list of abundances" if not species else "long table" if counts else "list of records"
    reading = Reading(table.name, layout, {}, [] if species else ["one species in each row"])
    reading.add("species", species)
    reading.add("site", site)
    reading.add("abundance", [counts] if counts else [])
    if not counts:
        reading.sources.append("each row counted once")
        for column in censuses(free):
            reading.notes.append(f"The totals cover all the censuses in column {column.label}.")
    abundance = _abundances(table, choices, counts, free, reading)
    if species:
        names, notes = species_names(species)
        reading.notes += notes
    else:
        names = ("row " + pl.Series(table.lines).cast(pl.String)).cast(pl.Categorical)
    unnamed = names.is_null().to_numpy()
    for lost, what in ((unnamed, "species name"), (np.isnan(abundance) & ~unnamed, "abundance")):
        if lost.any():
            reading.left_out.append(f"{counted(int(lost.sum()), 'row')} with no {what}")
    abundance[unnamed] = np.nan
    variables = [c for c in table.columns if c not in species and c is not counts]
    rows = np.arange(len(table.lines))
    return Survey(table, rows, names, abundance, site, reading, variables, bool(species))


def unexplained(free: list[Column]) -> list[Column]:
    """The columns that could be abundances, since their headings do not say otherwise."""
    return [c for c in free if c.filled and not c.is_identifier and _may_be_abundance(c)]


def _may_be_abundance(column: Column) -> bool:
    if column.score(headings.ABUNDANCE) and not column.says(headings.TIME):
        return column.has_values or any(map(_ESTIMATE.match, column.filled))
    if column.says(headings.PRESENCE) or headings.is_description(column.heading):
        return False
    return column.is_numeric or headings.share(_ESTIMATE.fullmatch, column.filled) > 0.5


def abundance_column(
    table: Table, choices: Choices, free: list[Column], species: list[Column], site: list[Column]
) -> Column | None:
    """None if each row is one individual, or only says that the species is present."""
    if choices.column is not None:
        return table.named(choices.column, "--column")
    if choices.records and species:
        return None
    if choices.records:
        raise NoEvidence("no heading says which column names the species")
    numbers = unexplained(free) if len(table.columns) > 1 else [c for c in free if c.is_numeric]
    found = [column for column in named(headings.ABUNDANCE, free) if column.filled or not species]
    found = [column for column in found if column.filled != ["0"]] or found
    rivals = [c for c in numbers if c not in found and c.score(headings.ABUNDANCE)]
    if len(found) == 1 and (found[0].says(headings.COUNT) or not rivals):
        if species and not choices.missing_as_zero and not found[0].is_mostly_filled:
            raise NoEvidence(f"most rows have no number in {found[0].label}")
        return found[0]
    if found:
        raise NoEvidence(f"the abundance may be column {shown(found + rivals)}")
    if len(numbers) == 1 and _stands_alone(numbers[0], free, species, site):
        return numbers[0]
    if dead_marks(free):
        raise NoEvidence("it seems to list stems, and some are marked dead")
    if species and not numbers and not presence_column(free) and (asked := verdicts(free)):
        raise NoEvidence(f"column {shown(asked)} may say which rows count")
    if species and not species[0].is_numeric:
        if choices.presence and all(np.all(column.parse() > 0) for column in numbers):
            return None
        # `x` is a coordinate only beside `y`.
        lone = len([c for c in named(headings.COORDINATE, free) if c.is_numeric]) == 1
        if not numbers and not lone and (presence_column(free) or not is_unique(*species)):
            return None
    raise NoEvidence("no heading says which columns hold the abundances")


def _stands_alone(
    only: Column, free: list[Column], species: list[Column], site: list[Column]
) -> bool:
    """One column of numbers, by itself or as the one count of each species in each sample."""
    others = [column for column in free if column.filled and column is not only]
    if not species:
        return not site and all(c.is_identifier or (c.is_text and not c.heading) for c in others)
    if not only.is_whole or any(column.score(headings.SIZE) for column in others):
        return False
    if _numbers_rows(only.parse()):
        return False
    if headings.words(only.heading) == "n":
        return True
    sample = [*site, *named(headings.TIME, others)]
    if not is_unique(*species, *sample):
        return False
    # `No.` may be a tag, unless two rows of one sample have the same.
    return not only.heading or (only.says(headings.AMOUNT) and not is_unique(only, *sample))


def _numbers_rows(values: Floats) -> bool:
    """Whether they are consecutive in some order, or rise by one until a sample starts again."""
    if len(values) > 5 and np.ptp(values) == len(values) - 1 == len(np.unique(values)) - 1:
        return True
    rises, restarts = values[1:] == values[:-1] + 1, values[1:] == 1
    return len(rises) > 2 and bool(np.all(rises | restarts) and rises.mean() > 0.5)


def _require_one_row_each(choices: Choices, others: list[Column], site: list[Column]) -> None:
    """With no column of species, each row is one only if nothing suggests otherwise."""
    if repeated := repeating(others):
        raise NoEvidence(f"column {shown(repeated)} may name the species")
    if choices.column is None and any(column.name not in choices.variables for column in site):
        raise NoEvidence("it has sites, but no heading says which column names the species")


def _require_finest_names(
    table: Table, species: list[Column], free: list[Column], *, one_sample: bool
) -> None:
    if finer := finer_names(species, free, one_sample=one_sample)[:2]:
        answers = [
            Answer(f"column {shown(c)} names the species", {"species": [*map(table.name_of, c)]})
            for c in (*([column] for column in finer), species)
        ]
        raise Question(
            f"{table.name} is ambiguous: column {shown(finer)} tells apart rows to which "
            f"column {shown(species)} gives one vague name, or none",
            *answers,
            columns=table.described(),
        )


def repeating(free: list[Column]) -> list[Column]:
    """The columns of names or codes that could give several rows to one species."""
    return [
        column
        for column in free
        if column.is_text or (column.is_whole and "0" not in column.filled)
        if may_name_species(column) and not is_unique(column) and len(column.distinct) > 1
    ]


def dead_marks(free: list[Column]) -> list[str]:
    """The words with which a forest census marks dead stems."""
    statuses = [c for c in free if "status" in c.heading.lower()]
    marks = [name for c in statuses for name in c.distinct[:50] if re.search(r"(?i)\bdead\b", name)]
    return marks or ["D" for c in statuses if {"A", "D"} <= set(c.distinct)][:1]


def censuses(columns: list[Column]) -> list[Column]:
    """The columns that tell several censuses apart."""
    found = [column for column in columns if "census" in headings.words(column.heading)]
    return [column for column in found if 1 < len(column.distinct) < 50]


def verdicts(free: list[Column]) -> list[Column]:
    """The columns of `yes` and `no`, which may say whether a species was found or is alive."""
    return [column for column in free if column.is_yes_or_no and len(column.filled) > 1]


def presence_column(free: list[Column]) -> Column | None:
    return next((c for c in named(headings.PRESENCE, free) if c.has_values), None)


def _ignore_rows(table: Table, choices: Choices, species: list[Column]) -> None:
    """`--ignore` may name the text of a cell, such as `unknown` or `dead`."""
    dropped = np.zeros(len(table.lines), bool)
    for name in choices.ignore:
        # A column such as `Time` counts for nothing anyway, so a "species" of that name is meant.
        is_row = headings.is_description(name) and any(name in c.distinct for c in species)
        if table.find(name, "--ignore") and not is_row:
            continue
        texts = species + [column for column in table.columns if column.is_text]
        holders = [column for column in texts if name in column.distinct]
        if not holders:
            table.named(name, "--ignore")
        column = min(holders, key=lambda c: (c not in species, "status" not in c.heading.lower()))
        rows = column.holds([name])
        table.left_out.append(f"{counted(int(rows.sum()), 'row')} with {name!r} in {column.label}")
        dropped |= rows
    table.keep_rows(~dropped)


def _drop_totals(
    table: Table, counts: Column | None, names: list[Column], site: list[Column]
) -> None:
    """Leave out the rows that are called totals, and a last row that is the sum of the others."""
    is_total = np.zeros(len(table.lines), bool)
    for column in names + site:
        suspects = filter(_MAY_BE_A_SUMMARY.search, column.distinct)
        if totals := [name for name in suspects if _is_called_total(name)]:
            is_total |= column.holds(totals)
    may_end_in_sum = not (names and headings.is_taxon(names[0].written[-1]))
    if counts and may_end_in_sum and not is_total.any() and not table.is_export:
        is_total[-1] = _ends_in_sum(np.nan_to_num(counts.parse(), posinf=0, copy=False))
    if is_total.any():
        lines = [str(line) for line in table.lines[is_total]]
        table.left_out.append(f"{counted(len(lines), 'row')} of totals (row {listing(lines)})")
        table.keep_rows(~is_total)


def _ends_in_sum(values: Floats) -> bool:
    """Small numbers do so by chance, and so does a series that doubles."""
    if len(values) < 5 or values[-1] < 20 or np.isclose(values[-2], values[:-2].sum()):
        return False
    return bool(np.isclose(values[-1], values[:-1].sum()))


def _is_called_total(name: str) -> bool:
    """`SUM` and `ALL` may be codes, and a site may be called `all`."""
    is_summary = headings.is_summary(name) or headings.is_description(name)
    return is_summary and name not in ("SUM", "ALL", "all", "SUMA")


def _abundances(
    table: Table, choices: Choices, counts: Column | None, free: list[Column], reading: Reading
) -> Floats:
    values = np.ones(len(table.lines))
    if counts:
        values = counts.numbers(marks=choices.presence or counts.is_yes_or_no)
    if status := presence_column(free):
        marks = status.numbers(marks=True)
        # Where only presences are written, a blank is an absence.
        values[marks == 0 if counts or (marks == 0).any() else np.isnan(marks)] = 0
        reading.add("presence", [status])
    if choices.missing_as_zero and not counts:
        reading.notes += no_effect("rows are counted", missing_as_zero=True)
    return np.nan_to_num(values) if choices.missing_as_zero else values
