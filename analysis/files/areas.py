"""The area of each site, by its name, from the survey itself or from a second file."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.formatting import counted
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column
from ecosweep.analysis.files.questions import Question, listing
from ecosweep.analysis.files.survey import Reading
from ecosweep.analysis.files.table import Table, read_table
from ecosweep.analysis.files.values import choose


def read_areas(path: Any, name: str | None, decimal: str | None) -> tuple[Table, Column]:
    try:
        table = read_table(path, several_columns=True, decimal=decimal)
    except Question as question:  # Of the flags for reading, only this one applies to both files.
        raise DataError(question.text(offered=["decimal"])) from None
    if name is not None:
        return table, table.named(name, "--area")
    return table, choose(table, headings.AREA, table.columns, "areas", "area")


def shared_names(labels: Sequence[Column], areas: Table) -> tuple[Column, Column]:
    """The column of the survey, and that of the areas, that have the most site names in common."""

    def likely(columns: Sequence[Column]) -> list[Column]:
        found = [c for c in columns if c.is_text or c.is_identifier or c.hints(headings.SITE)]
        return found or list(columns[:1])

    def overlap(pair: tuple[Column, Column]) -> int:
        ours, theirs = ({_key(name) for name in c.distinct[:100_000]} for c in pair)
        return len(ours & theirs) * (1 + sum(2 * column.hints(headings.SITE) for column in pair))

    if not labels:
        raise DataError(f"No column names the sites of {areas.name}. Name it with --site.")
    return max(product(likely(labels), likely(areas.columns)), key=overlap)


def _key(name: str) -> str:
    """A site's name, whatever its case and punctuation."""
    return re.sub(r"(?<!\d) | (?!\d)", "", headings.words(name)) or name


def joined_areas(sites: pl.Series, areas: Table, sizes: Column, reading: Reading) -> pl.Series:
    names = shared_names([Column("", sites, 1, areas.place)], areas)[1]
    surveyed = set(map(_key, sites))
    unused = [name for name in names.distinct if _key(name) not in surveyed]
    if len(unused) == len(names.distinct):
        raise DataError(f"{areas.name} names none of the sites, such as {sites[0]!r}.")
    used = areas.without(names.holds(unused))
    same = dict(zip(areas.columns, used.columns, strict=True))
    known = own_areas(used, list(map(_key, same[names].cells())), same[sizes])
    lost = [site for site in sites if _key(site) not in known]
    for group, problem in ((lost, "no area"), (unused, "an area but no survey")):
        if group:
            number = counted(len(group), "site")
            reading.left_out.append(f"{number} with {problem}: {listing(group)}")
    reading.sources.append(f"area from column {sizes.label} of {areas.name}")
    return pl.Series([known.get(_key(site)) for site in sites], dtype=pl.Float64)


def own_areas(table: Table, sites: Sequence[str], sizes: Column) -> dict[str, float]:
    known: dict[str, float] = {}
    pairs = pl.DataFrame({"site": sites, "area": sizes.numbers(positive=True)}).drop_nans()
    for site, area in pairs.unique(maintain_order=True).rows():
        if known.setdefault(site, area) != area:
            raise DataError(
                f"{table.name} gives {site!r} two different areas. Keep one, or name the column "
                "that tells the sites apart with --site."
            )
    return known
