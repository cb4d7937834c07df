"""Which columns of a table name the species and the sites, and the name that they give each row."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column, combinations, determines, keys, named, shown
from ecosweep.analysis.files.headings import is_binomial, most
from ecosweep.analysis.files.layout import is_missing
from ecosweep.analysis.files.questions import NoEvidence

_NOTHING = re.compile(r"(?i)|none|nothing|empty|no[ _]\D+")
"""What stands for the species in the row of an empty sample, such as `No captures`."""


def species_options(free: list[Column]) -> list[list[Column]]:
    """The columns that name species by their heading or by Latin names, the best first."""
    found = [column for column in named(headings.SPECIES, free) if column.filled]
    found.sort(key=lambda column: (not _is_latin(column), -len(column.sample)))
    has_latin = bool(found) and _is_latin(found[0])
    for column in free:
        # Beside Latin names under a known heading, others are mostly those of hosts or prey.
        if column.is_text and column not in found and may_name_species(column):
            is_wanted = not has_latin or column.hints(headings.SPECIES)
            if is_wanted and column.is_mostly_filled and _is_latin(column):
                found.append(column)
    genus = [column for column in named(headings.GENUS, free) if column.is_text][:1]
    return [[*genus, c] if most(lambda name: name[0].islower(), c.filled) else [c] for c in found]


def species_columns(free: list[Column]) -> list[Column]:
    """The best of those, unless another column divides the rows into other species."""
    if not (options := species_options(free)):
        return []
    best = options[0]
    options += [pair for pair in latin_pairs(free) if pair[1] in best]
    options += [[genus] for genus in named(headings.GENUS, free) if not determines(best, genus)]
    for other in options[1:]:
        # Beside Latin names, `taxon` may hold groups such as Birds.
        is_group = _is_latin(best[-1]) and not _is_latin(other[-1])
        is_same = is_group or combinations(*best) == combinations(*other)
        names_more = len(other[-1].sample) > len(best[-1].sample) and len(best) == 1
        if names_more or not is_same or not all(determines(best, column) for column in other):
            rivals = shown(dict.fromkeys([*best, *other]))
            raise NoEvidence(f"columns {rivals} disagree about which rows are the same species")
    return best


def finer_names(species: list[Column], free: list[Column]) -> list[Column]:
    """The columns of text that split a species, as codes do for those that are called `Unknown`."""
    texts = [c for c in free if c.is_text and may_name_species(c)]
    finer = [c for c in texts if all(determines([c], name) for name in species)]
    return [column for column in finer if combinations(column) > combinations(*species)]


def latin_pairs(free: list[Column]) -> list[list[Column]]:
    """Neighbouring columns that look like genus and epithet, whatever their headings."""
    return [
        [genus, epithet]
        for genus, epithet in pairwise(column for column in free if column.is_text)
        if most(re.compile("[A-Z][a-z]+").fullmatch, genus.filled) and may_name_species(genus)
        if most(lambda name: is_binomial(f"Aus {name}"), epithet.filled)
    ]


def may_name_species(column: Column) -> bool:
    others = headings.SITE, headings.ABUNDANCE, headings.CENSORED, headings.PRESENCE
    return not column.says(headings.VARIABLE, *others)


def site_columns(free: list[Column]) -> list[Column]:
    """The column called `site`, or else those that name places, which give the sites together."""
    found = [column for column in named(headings.SITE, free) if column.filled]
    exact = [column for column in found if headings.words(column.heading) in ("site", "sites")]
    if len(found) < 2 or (exact and len(exact[0].filled) > 1):
        return exact[:1] or found
    found = [column for column in found if "" not in column.distinct] or found[:1]
    return [c for c in found if combinations(c) == combinations(*found)][:1] or found


def _is_latin(column: Column) -> bool:
    return most(headings.is_species, column.filled[:50])


def species_names(columns: Sequence[Column]) -> pl.Series:
    """Each row's species, or null. `NA` is a species among codes of two capitals."""
    has_codes = most(re.compile("[A-Z]{2}").fullmatch, columns[-1].filled)
    which = keys(columns)
    parts = [columns[0].distinct]
    if len(columns) > 1:
        firsts = np.unique(which, return_index=True)[1]
        parts = [column.cells(firsts).to_list() for column in columns]
    names = [
        " ".join(cell for cell in cells if not is_missing(cell) or (has_codes and cell == "NA"))
        for cells in zip(*parts, strict=True)
    ]
    return as_species([None if _NOTHING.fullmatch(n) else n for n in names]).gather(which)


def as_species(names: Sequence[str | None]) -> pl.Series:
    return pl.Series(names, dtype=pl.Enum(list(dict.fromkeys(filter(None, names)))))
