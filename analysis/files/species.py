"""Which columns of a table name the species, and the name that they give each row."""

import re
from collections.abc import Sequence

import polars as pl

from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import (
    Column,
    best_named,
    combinations,
    determines,
    in_runs,
    is_unique,
)
from ecosweep.analysis.files.headings import SURE
from ecosweep.analysis.files.questions import counted, question, repeated
from ecosweep.analysis.files.survey import Choices, Reading
from ecosweep.analysis.files.table import Table

_NOT_SPECIES = (headings.SITE, headings.TIME, headings.VARIABLE, headings.COORDINATE)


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
    return int(last.missing.sum()), last.is_numeric, not (last.has_taxa or len(columns) > 1)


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
    frame = (
        pl.DataFrame({"one": species_names(one), "other": species_names(other)})
        .drop_nulls()
        .unique()
    )
    return frame.height == frame["one"].n_unique() == frame["other"].n_unique()


def species_names(columns: Sequence[Column], reading: Reading | None = None) -> pl.Series:
    """Each row's species, or null. Names of several words are the same whatever their case."""
    parts, notes = [], []
    for column in columns:
        absent = column.missing
        codes = headings.share(re.compile("[A-Z]{2}").fullmatch, column.filled) > 0.5
        if codes and "NA" in column.distinct:
            absent = absent & (column.series != "NA")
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


def ask_about_unnamed_species(
    table: Table, choices: Choices, suspects: list[Column], free: list[Column], site: list[Column]
) -> None:
    """If a column of unknown meaning repeats as species would, the rows may not be species."""
    rows = len(table.lines)
    if table.is_export:
        return
    samples = site + [c for c in free if c.filled and (c.has_years or in_runs(c))]
    has_counts = choices.column or best_named(headings.ABUNDANCE, free)
    for column in suspects:
        known = column.score(*_NOT_SPECIES, headings.SIZE, headings.ABUNDANCE, headings.CENSORED)
        if known or headings.words(column.heading) == "rank" or is_unique(column):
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
