"""Which columns of a table name the species and the sites, and the name that they give each row."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column, combinations, determines, keys, named
from ecosweep.analysis.files.layout import SAMPLE_ROWS, is_missing
from ecosweep.analysis.files.questions import counted

_WORDY = re.compile(r"[^\W\d_]{3,}( \w+)*\.?")
_HOST_SAMPLE = re.compile(r"[A-Z][a-z]+_[a-z]+_\w*[A-Z\d]\w*")


def species_options(free: list[Column]) -> list[list[Column]]:
    """The columns that name species by their heading or by Latin names, with any genus.

    Of those that agree about which rows are the same species, only the best is given.
    """
    free = [column for column in free if column.filled]
    texts = [column for column in free if column.is_text]
    found = named(headings.SPECIES, free)
    if not any(column.has_taxa for column in found):
        # A column of families, or remarks that mention a few species, is no evidence.
        test = headings.is_binomial if found else headings.is_species
        others = [c for c in texts if c not in found and may_name_species(c) and c.is_mostly_filled]
        found += [column for column in others if headings.share(test, column.filled) > 0.5]
    found = found or named(headings.COMMON_NAME, texts)
    # `taxon` may hold groups such as Birds, with the species in a column that divides them.
    for group in [c for c in found if _is_taxon(c) and not _is_latin(c)]:
        finer = [c for c in texts if c.score(headings.SPECIES) and _divides(c, group)]
        if any(map(_is_latin, finer)):
            found.remove(group)
        found += [column for column in finer if column not in found]
    options = [_with_genus(column, texts) for column in found]
    # Beside a genus, `Polychaeta` under `taxon` is no epithet, and either rank may be meant.
    options += [[c] for *genus, c in options if genus and _is_taxon(c) and not _has_epithets(c)]
    if len(options) < 2:
        return options
    options.sort(
        key=lambda columns: (species_names(columns)[0].null_count(), not _is_latin(columns[-1]))
    )
    return [options[0], *(other for other in options[1:] if not _agree(options[0], other))]


def finer_names(species: list[Column], free: list[Column], *, one_sample: bool) -> list[Column]:
    """The columns that tell apart rows whose species is missing, unknown or only a group.

    Such a column is a code for each species, or in a single sample one for each row, as for OTUs.
    """
    others = [c for c in free if c.is_text and c.is_mostly_filled and may_name_species(c)]
    if not others:
        return []
    names = species_names(species)[0]
    spellings = names.drop_nulls().unique().to_list()
    is_latin = any(map(headings.is_binomial, spellings[:SAMPLE_ROWS]))
    vague = [n for n in spellings if headings.is_vague(n) or (is_latin and n.isalpha())]
    is_vague = names.is_in(vague).fill_null(True)
    if not is_vague.any():
        return []

    def is_finer(column: Column) -> bool:
        rows = pl.DataFrame({"name": names, "code": column.written})
        doubtful, sure = rows.filter(is_vague), rows.filter(~is_vague)
        codes = [code for code in doubtful["code"].unique() if not is_missing(code.strip())]
        if len(codes) <= doubtful["name"].drop_nulls().n_unique():
            return False
        fewest = min(sure["name"].n_unique(), sure["code"].n_unique())
        is_code = 0 < sure.n_unique() <= 1.1 * fewest
        return is_code or (one_sample and rows["code"].is_unique().all())

    return list(filter(is_finer, others))


def latin_pairs(free: list[Column]) -> list[list[Column]]:
    """Neighbouring columns that look like genus and epithet, whatever their headings."""
    return [
        [genus, epithet]
        for genus, epithet in pairwise(free)
        if headings.share(re.compile("[A-Z][a-z]+$").match, genus.filled) > 0.8
        if headings.share(lambda name: headings.is_binomial(f"Aus {name}"), epithet.filled) > 0.5
    ]


def may_name_species(column: Column) -> bool:
    """False if its heading says that it is something else."""
    other = column.says(headings.SITE, headings.ABUNDANCE, headings.CENSORED, headings.PRESENCE)
    return not other and not headings.is_description(column.heading)


def may_name_hosts(column: Column) -> bool:
    """Whether its Latin names may be those of samples, such as `Daphnia_magna_A12`."""
    is_named = column.score(headings.SPECIES)
    return not is_named and headings.share(_HOST_SAMPLE.fullmatch, column.filled) > 0.5


def site_columns(free: list[Column]) -> list[Column]:
    """The column called `site`, or else those that name places, which give the sites together."""
    found = [column for column in named(headings.SITE, free) if column.filled]
    exact = [column for column in found if headings.words(column.heading) in ("site", "sites")]
    if exact or len(found) < 2:
        return exact[:1] or found
    found = [column for column in found if "" not in column.distinct] or found[:1]
    finest = [column for column in found if combinations(column) == combinations(*found)]
    return finest[:1] or found


def merge_spellings(site: Column) -> list[str]:
    """`North bog` and `north bog.` are one site, though `1a` and `1A` may be two. Gives notes."""
    first: dict[str, str] = {}
    merged = {}
    for name in filter(_WORDY.fullmatch, site.distinct):
        usual = first.setdefault(name.rstrip(".").casefold(), name)
        if usual != name:
            merged[name] = usual
    if not merged:
        return []
    site.renew(written=site.series.replace(merged))
    spellings = counted(len(merged), "spelling")
    return [f"Merged {spellings} in {site.label} that differ only in case or a full stop."]


def _is_latin(column: Column) -> bool:
    return headings.share(headings.is_binomial, column.filled) > 0.5


def _is_taxon(column: Column) -> bool:
    return "tax" in headings.words(column.heading)


def _has_epithets(column: Column) -> bool:
    return headings.share(lambda name: name[0].islower(), column.filled) > 0.5


def _divides(fine: Column, coarse: Column) -> bool:
    return len(fine.distinct) > len(coarse.distinct) and determines([fine], coarse)


def _with_genus(column: Column, texts: list[Column]) -> list[Column]:
    """An epithet names a species only together with its genus."""
    if column.is_numeric or _is_latin(column):
        return [column]
    for genus in named(headings.GENUS, texts):
        if genus is not column and (_has_epithets(column) or not determines([column], genus)):
            return [genus, column]
    return [column]


def _agree(one: list[Column], other: list[Column]) -> bool:
    """Whether they divide the rows alike, where both give a name."""
    names = {"one": species_names(one)[0], "other": species_names(other)[0]}
    pairs = pl.DataFrame(names).drop_nulls().unique()
    return pairs.height == pairs["one"].n_unique() == pairs["other"].n_unique()


def species_names(columns: Sequence[Column]) -> tuple[pl.Series, list[str]]:
    """Each row's species or null, and notes. Names of several words are the same in any case."""
    notes = []
    codes = headings.share(re.compile("[A-Z]{2}").fullmatch, columns[-1].filled) > 0.5
    if codes and "NA" in columns[-1].distinct:
        notes.append("'NA' is taken for a species, because the others have two-letter codes.")
    if len(columns) == 1:
        parts, which = [columns[0].distinct], columns[0].codes
    else:
        _, rows, which = np.unique(keys(columns), return_index=True, return_inverse=True)
        parts = [column.at(rows).to_list() for column in columns]
    names = [
        " ".join(cell for cell in cells if not is_missing(cell) or (codes and cell == "NA"))
        for cells in zip(*parts, strict=True)
    ]
    spellings: dict[str, str] = {}
    merged = [spellings.setdefault(_spelling(name), name) or None for name in names]
    if lost := len(set(names)) - len(spellings):
        notes.append(f"Merged {counted(lost, 'spelling')} that differ only in case or underscores.")
    return as_species(merged).gather(which), notes


def as_species(names: Sequence[str | None]) -> pl.Series:
    return pl.Series(names, dtype=pl.Enum(list(dict.fromkeys(filter(None, names)))))


def _spelling(name: str) -> str:
    spaced = name.replace("_", " ")
    return spaced.lower() if " " in spaced else spaced
