"""Reads a table with a row for each record: which columns give species, site and abundance."""

import re
import shlex
from collections.abc import Sequence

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
    shown,
)
from ecosweep.analysis.files.headings import SURE
from ecosweep.analysis.files.layout import MISSING, is_missing
from ecosweep.analysis.files.questions import Answer, counted, listing, question, repeated
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table

_NOT_SPECIES = (headings.SITE, headings.TIME, headings.VARIABLE, headings.COORDINATE)
_NOT_COUNTS = (headings.TIME, headings.SIZE, headings.SPECIES)


def read_long(table: Table, choices: Choices, free: list[Column], species: list[Column]) -> Survey:
    """`free` are the columns that no flag has claimed, and `species` those that name species."""
    free = [column for column in free if column not in species]
    site = [table.named(name, "--site") for name in choices.site]
    site = site or best_named(headings.SITE, [c for c in free if c.filled and _is_label(c)])[:1]
    free = [column for column in free if column not in site]
    varying = [column for column in free if not _describes_sites(column, site)]
    if not species:
        _ask_about_unnamed_species(table, choices, [c for c in varying if c.is_text], free, site)
    counts = _abundance_column(table, choices, varying, species, site)
    if not species:
        codes = [c for c in varying if c.is_numeric and c.is_whole and c is not counts]
        _ask_about_unnamed_species(table, choices, codes, free, site)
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
    names = _names(species, reading) if species else "row " + pl.Series(table.lines).cast(pl.String)
    unnamed = names.is_null().to_numpy()
    for lost, what in ((unnamed, "species name"), (np.isnan(abundance) & ~unnamed, "abundance")):
        if lost.any():
            reading.left_out.append(f"{counted(int(lost.sum()), 'row')} with no {what}")
    abundance[unnamed] = np.nan
    variables = [c for c in table.columns if c not in species and c is not counts]
    return Survey(
        table, rows, names, abundance, site, reading, variables, bool(species), bool(choices.site)
    )


def species_columns(table: Table, free: list[Column]) -> list[Column]:
    """The column of species names, or those of genus and epithet, if there is any."""
    free = [column for column in free if column.filled]
    texts = [column for column in free if not column.is_numeric]
    found = [column for column in free if column.score(headings.SPECIES) == SURE]
    latin = any(column.has_taxa for column in found)
    found += [
        column
        for column in texts
        if column not in found and column.has_taxa and not column.score(*_NOT_SPECIES)
        if not found or (headings.share(headings.is_binomial, column.filled) > 0.5 and not latin)
    ]
    found = found or best_named(headings.SPECIES, texts)
    options = [_with_genus(column, texts) for column in found]
    options += _rivals_of_a_higher_taxon(found, texts)
    options = [one for one in options if not any(_is_group_of(one, other) for other in options)]
    if not options:
        return []
    options.sort(key=_preference)
    if rivals := [other for other in options[1:] if not _agree(options[0], other)]:
        sets = [options[0], *rivals]
        raise question(
            f"{table.name} is ambiguous: more than one column could give the species, and they "
            "disagree about which rows are the same species",
            *(
                (
                    repeated("--species", [column.name for column in columns]),
                    f"there are {combinations(*columns)} species, such as {_example(columns)!r}",
                )
                for columns in sets
            ),
        )
    return options[0]


def _example(columns: Sequence[Column]) -> str:
    row = columns[-1].cells.index(columns[-1].filled[0])
    return " ".join(column.cells[row] for column in columns)


def _preference(columns: list[Column]) -> tuple[int, bool, bool]:
    """The fullest column first, then names before numbers, and Latin names before codes."""
    last = columns[-1]
    blanks = int(last.series.str.to_lowercase().is_in(MISSING).sum())
    return blanks, last.is_numeric, not (last.has_taxa or len(columns) > 1)


def _with_genus(column: Column, texts: list[Column]) -> list[Column]:
    """An epithet names a species only together with its genus."""
    if column.is_numeric or headings.share(headings.is_binomial, column.filled) > 0.5:
        return [column]
    epithets = headings.share(lambda name: name[0].islower(), column.filled) > 0.5
    higher = "tax" in headings.words(column.heading)
    for other in texts:
        if other is column:
            continue
        if other.score(headings.GENUS) and (
            epithets or not (higher or determines([column], other))
        ):
            return [other, column]
        if epithets and other.position == column.position - 1 and not other.score(*_NOT_SPECIES):
            pairs = map("{} {}".format, other.cells, column.cells)
            if headings.share(headings.is_binomial, pairs) > 0.5:
                return [other, column]
    return [column]


def _rivals_of_a_higher_taxon(found: list[Column], texts: list[Column]) -> list[list[Column]]:
    """`taxon` may hold groups such as Birds, with the species in a column that divides them."""
    if len(found) != 1 or found[0].has_taxa or "tax" not in headings.words(found[0].heading):
        return []
    return [
        [column]
        for column in texts
        if not column.score(*_NOT_SPECIES) and len(column.distinct) > len(found[0].distinct)
        if headings.share(re.compile(r"\d").search, column.filled) < 0.5
        if determines([column], found[0])
    ]


def _is_group_of(coarse: list[Column], fine: list[Column]) -> bool:
    """Whether one only sorts the other's species into higher taxa, or is only their epithet."""
    if len(coarse) > 1 or not (fine[-1].score(headings.SPECIES) or fine[-1].has_taxa):
        return False
    (column,) = coarse
    if column.is_numeric or headings.share(headings.is_binomial, column.filled) > 0.5:
        return False
    pairs = zip(column.cells, fine[-1].cells, strict=True)
    epithets = headings.share(lambda pair: f" {pair[0]}" in pair[1], pairs) > 0.5
    if not epithets and "tax" not in headings.words(column.heading):
        return False
    return combinations(*fine) > len(column.distinct) and determines(fine, column)


def _agree(one: list[Column], other: list[Column]) -> bool:
    """Whether they divide the rows alike, where both give a name."""
    frame = pl.DataFrame({"one": _names(one), "other": _names(other)}).drop_nulls().unique()
    return frame.height == frame["one"].n_unique() == frame["other"].n_unique()


def _names(columns: Sequence[Column], reading: Reading | None = None) -> pl.Series:
    """Each row's species, or null. Names of several words are the same whatever their case."""
    parts, notes = [], []
    for column in columns:
        absent = column.series.str.to_lowercase().is_in(MISSING)
        codes = headings.share(re.compile("[A-Z]{2}").fullmatch, column.filled) > 0.5
        if codes and "NA" in column.distinct:
            absent &= column.series != "NA"
            notes.append("'NA' is taken for a species, because the others have two-letter codes.")
        parts.append(pl.when(~absent).then(column.series))
    names = pl.select(name=pl.concat_str(parts, separator=" ", ignore_nulls=True).replace("", None))
    spaced = pl.col("name").str.replace_all("_", " ")
    key = pl.when(spaced.str.contains(" ")).then(spaced.str.to_lowercase()).otherwise(spaced)
    merged = names.select(pl.col("name").first().over(key)).to_series()
    if lost := names["name"].n_unique() - merged.n_unique():
        notes.append(f"Merged {counted(lost, 'spelling')} that differ only in case or underscores.")
    if reading:
        reading.notes += notes
    return merged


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
    measured = any(column.score(headings.SIZE) for column in numbers)
    if named and choices.presence:
        return named[0]
    if len(named) == 1:
        # In a list of measured trees, `stems` or `number` may describe one tree.
        plain = _says_count(named[0]) or named[0].score(headings.ABUNDANCE) == SURE
        if plain or not (measured and species) or _is_unique(*species, *site):
            return named[0]
        raise _which_abundance(table, named, records=True)
    if named:
        raise _which_abundance(table, named, matrix=not species)
    if choices.presence and species:
        return None
    unknown = [c for c in numbers if not c.score(*_NOT_COUNTS) and not c.has_years]
    unknown = [column for column in unknown if column not in coordinates(numbers)]
    if not table.has_header and len(unknown) > 1:
        unknown = [c for c in unknown if c.looks_like_counts and not _in_runs(c)] or unknown
    if not species:
        unknown = unknown or numbers or [c for c in free if c.is_numeric][-1:]
        if len(unknown) == 1:
            return unknown[0]
        raise _which_abundance(table, unknown, matrix=True)
    if dead := _dead(free):
        raise question(
            f"{table.name} is ambiguous: it seems to list stems, and some are marked dead",
            (["--records"], "every row counts as one individual"),
            (["--records", *repeated("--ignore", dead)], "only the living count"),
            *((["--column", c.name], "that column holds the abundances") for c in unknown[:5]),
        )
    if not unknown and (combinations(*species) < len(table.lines) or _presence(free)):
        return None
    if len(unknown or numbers) == 1 and not measured:
        (only,) = unknown or numbers
        labels = [c for c in free if c.filled and c not in numbers and not _is_unique(c)]
        labels += [c for c in numbers if c is not only and (c.has_years or _in_runs(c))]
        plain = _is_unique(*species, *site, *labels) and not only.score(headings.VARIABLE)
        counts = plain or _is_unique(*species) or (only.looks_like_counts and only.sample.max() > 4)
        if counts and not only.score(*_NOT_COUNTS):
            return only
    raise _which_abundance(table, unknown or numbers, records=True)


def _named_abundances(free: list[Column], numbers: list[Column], species: bool) -> list[Column]:
    usable = [c for c in numbers if c.sample.any() and not c.score(headings.TIME)]
    named = best_named(headings.ABUNDANCE, usable) or best_named(headings.ABUNDANCE, numbers, SURE)
    # A column of counts that is spoilt by text must be refused, not passed over.
    others = [c for c in free if c not in numbers and (c.filled or not species)]
    spoilt = [c for c in others if c.score(headings.ABUNDANCE) == SURE or _says_count(c)]
    if not named or (named[0].score(headings.ABUNDANCE) < SURE and best_named(
        headings.ABUNDANCE, spoilt, SURE
    )):  # fmt: skip
        return spoilt
    if all("biomass" in headings.words(column.heading) for column in named):
        return [column for column in usable if _says_count(column)] + named
    return [column for column in named if _says_count(column)] or named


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
    if matrix:
        answers.append((["--matrix"], "each column of numbers is a species"))
    problem = f"abundance may be column {shown(columns)}" if columns else "it gives no abundances"
    return question(f"{table.name} is ambiguous: {problem}", *answers)


def _is_unique(*columns: Column) -> bool:
    return combinations(*columns) == len(columns[0].cells)


def _in_runs(column: Column) -> bool:
    """Whether equal cells repeat and stand together, as those of a site do."""
    return column.codes.rle_id().max() == combinations(column) - 1 and not _is_unique(column)


def _describes_sites(column: Column, site: list[Column]) -> bool:
    """Numbers that are the same in all the rows of each site, such as its elevation."""
    if not site or not column.is_numeric or column.score(headings.ABUNDANCE):
        return False
    sites = combinations(*site)
    return 1 < sites < len(column.cells) - 1 and determines(site, column)


def _ask_about_unnamed_species(
    table: Table, choices: Choices, suspects: list[Column], free: list[Column], site: list[Column]
) -> None:
    """If a column of unknown meaning repeats as species would, the rows may not be species."""
    rows = len(table.lines)
    if table.is_export:
        return
    samples = site + [c for c in free if c.filled and (c.has_years or _in_runs(c))]
    has_counts = choices.column or best_named(headings.ABUNDANCE, free)
    for column in suspects:
        known = column.score(*_NOT_SPECIES, headings.SIZE, headings.ABUNDANCE, headings.CENSORED)
        if known or headings.words(column.heading) == "rank" or _is_unique(column):
            continue
        distinct, others = len(column.distinct), [c for c in samples if c is not column]
        keyed = column not in samples and others and combinations(column, *others) >= 0.95 * rows
        many = 2 * distinct >= rows or distinct >= 12 or (not has_counts and bool(site))
        if distinct > 2 and (keyed or (column.is_text and many)):
            raise question(
                f"{table.name} is ambiguous: column {column.label} repeats values such as "
                f"{column.filled[0]!r}, so several rows may belong to one species",
                (["--species", column.name], "it names the species"),
                (["--ignore", column.name], "it does not"),
            )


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
