"""The area and richness of each site, from a table of islands or from a survey."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files import headings, orientation
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.columns import Column, best_named, combinations, determines, joined
from ecosweep.analysis.files.headings import SURE, words
from ecosweep.analysis.files.questions import counted, listing, question
from ecosweep.analysis.files.recognise import find_survey, unclaimed
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table, read_table
from ecosweep.analysis.files.values import choose, group_columns, measurements, role_columns
from ecosweep.analysis.roles import RICHNESS, TIME


def islands(
    table: Table,
    choices: Choices,
    area: str | None,
    richness: str | None,
    groups: Sequence[str],
    second: Any,
) -> tuple[pl.DataFrame, Reading]:
    """The frame for `fit_sar`. `second` is None, or a file that gives each site's area."""
    decimal = table.columns[0].decimal
    areas = None if second is None else read_table(second, several_columns=True, decimal=decimal)
    claims = dict.fromkeys(groups, "--groups") | ({area: "--area"} if area and not areas else {})
    choices = replace(choices, variables=claims, presence=True)
    free = [c for c in unclaimed(table, choices) if c not in table.run_labels]
    forced = (
        choices.matrix or choices.transposed or choices.records or choices.species or choices.column
    )
    if richness is None and (forced or _lists_species(table, free, area if not areas else None)):
        return _from_survey(find_survey(table, choices), area, groups, areas)
    if choices.species or choices.records or choices.column:
        raise DataError("With --richness, there is no use for --species, --records or --column.")
    table.notes += no_effect(
        "the file gives each site's richness",
        matrix=choices.matrix,
        transposed=choices.transposed,
        missing_as_zero=choices.missing_as_zero,
    )
    for name in choices.ignore:
        table.named(name, "--ignore")
    reading = Reading(table.name, "table of sites", {}, [], sites=len(table.lines))
    counts = None if richness is None else table.named(richness, "--richness")
    free = [column for column in free if column is not counts]
    sizes = _area_column(areas or table, area, areas.columns if areas else free, bool(areas))
    if counts is sizes:
        raise DataError("--area and --richness name the same column.")
    others = [column for column in free if column is not sizes]
    if counts is None and table.run_labels:
        counts = next((c for name in RICHNESS for c in others if c.heading == name), None)
    counts = counts or choose(table, headings.RICHNESS, others, "richness", "--richness")
    site = [table.named(name, "--site") for name in choices.site]
    if areas:
        site = site or [_shared_names(table.columns, areas)[0]]
        frame = _with_areas(pl.DataFrame({"site": joined(site)}), areas, sizes, reading)
    else:
        frame = pl.DataFrame({"area": sizes.numbers(positive=True)})
        reading.add("area", [sizes])
    grouping = group_columns(table, groups) if groups or not areas else []
    frame = frame.with_columns(richness=counts.numbers())
    for role, columns in (("richness", [counts]), ("site", site), ("groups", grouping)):
        reading.add(role, columns)
    if not areas:
        frame = frame.with_columns(*role_columns(table, grouping, reading, TIME))
    frame = frame.with_columns(group=joined(grouping)) if grouping else frame
    return frame.fill_nan(None), reading.finish(table)


def _lists_species(table: Table, free: list[Column], area: str | None) -> bool:
    """False if the table gives each site's richness itself."""
    cells = orientation.cell_columns(free)
    wide = orientation.looks_like_matrix(cells)
    texts = [column for column in free if column.is_text]
    # `Isla grande` looks like a Latin name, but a species does not have an area of its own.
    sizes = best_named(headings.AREA, measurements(free))
    latin = not sizes or combinations(sizes[0]) < 0.9 * len(table.lines)
    names = [c for c in texts if c.score(headings.SPECIES) or (latin and c.has_taxa)]
    names = [column for column in names if not column.score(headings.SITE)]
    lettered = sum(len(column.heading) == 1 for column in cells) > 3
    counts = [
        column
        for column in best_named(headings.RICHNESS, [c for c in free if c not in names])
        if not (wide and (headings.is_taxon(column.heading) or lettered))
        if column.is_numeric or column.score(headings.RICHNESS) == SURE
    ]
    if wide and names and combinations(*names[:1]) == len(table.lines):
        return True
    codes = [c for c in free if c.is_numeric and c.score(headings.SPECIES) == SURE]
    if codes and set(counts) <= set(codes):
        return not counts or _are_codes(table, codes[0], free, area, wide)
    if counts and (not wide or len(counts) == 1):
        return False
    return wide or bool(names) or any(_may_be_species(table, c, free) for c in texts)


def _may_be_species(table: Table, column: Column, free: list[Column]) -> bool:
    """Names under an unknown heading, of which each site has several."""
    sites = best_named(headings.SITE, [c for c in free if c.is_text or c.is_identifier])[:1]
    if not sites or column.score(headings.SITE, headings.TIME, headings.VARIABLE):
        return False
    return combinations(*sites) < len(table.lines) and not determines(sites, column)


def _are_codes(
    table: Table, numbers: Column, free: list[Column], area: str | None, wide: bool
) -> bool:
    """Numbers under `species` count the species, unless one sample has several rows of them."""
    if wide and numbers.position == 1 and not best_named(headings.AREA, free, SURE) and not area:
        return True
    others = [column for column in free if column is not numbers and column.filled]
    sites = best_named(headings.SITE, [c for c in others if c.is_text or c.is_identifier])
    sites = sites or [column for column in others if column.is_text]
    sizes = [table.named(area, "--area")] if area else best_named(headings.AREA, others)
    sample = [*sites, *sizes, *(c for c in table.columns if c not in free)]
    rows = len(table.lines)
    if not sites or combinations(*sample) == rows:
        return False
    counts = best_named(headings.ABUNDANCE, measurements(others))[:1]
    if counts and counts[0].is_whole and np.any(numbers.parse() > counts[0].parse()):
        return True
    times = [column for column in others if column.score(headings.TIME, headings.VARIABLE)]
    repeats = [[c] for c in others if 2 * len(c.distinct) <= rows and c not in counts]
    if any(combinations(*sample, *extra) == rows for extra in [times, *repeats]):
        return False
    raise question(
        f"{table.name} is ambiguous: a site has several rows, so the numbers in {numbers.label} "
        "may be codes for species or numbers of species",
        (["--species", numbers.name], "they are codes"),
        (["--richness", numbers.name], "they are numbers of species"),
    )


def _area_column(table: Table, name: str | None, among: list[Column], lone: bool) -> Column:
    """`lone` says that the table holds areas and no richness."""
    if name is not None:
        return table.named(name, "--area")
    numbers = measurements(among)
    if not table.has_header and len(numbers) == 2 and not lone:
        return numbers[0]
    counts = (
        [] if lone or best_named(headings.AREA, among) else best_named(headings.RICHNESS, among)
    )
    return choose(table, headings.AREA, [c for c in among if [c] != counts], "area", "--area")


def _from_survey(
    survey: Survey, area: str | None, groups: Sequence[str], areas: Table | None
) -> tuple[pl.DataFrame, Reading]:
    table, reading = survey.table, survey.reading
    if not survey.named:
        raise DataError(f"{table.name} has no column of species. Name it with --species.")
    if areas:
        sizes = _area_column(areas, area, areas.columns, lone=True)
        labels = survey.variables if not survey.site_is_certain else survey.site
        if len(survey.site) < 2:
            survey.use_site([_shared_names(labels, areas)[0]])
    else:
        if not area and not best_named(headings.AREA, survey.variables):
            raise DataError(
                f"{table.name} lists species by site, but has no areas. Name their column or row "
                "with --area, or give a file of sites and their areas with --areas."
            )
        sizes = _area_column(table, area, survey.variables, lone=True)
        if not survey.site_is_certain:
            survey.use_site(_site_with_one_area(survey, sizes))
    grouping = [table.named(name, "--groups") for name in groups]
    rows = pl.DataFrame({"site": survey.site_names()})
    rows = rows.with_columns(group=joined(grouping)) if grouping else rows
    keys = rows.columns
    found = rows[survey.rows].with_columns(species=survey.species).filter(survey.abundance > 0)
    counts = found.group_by(keys).agg(richness=pl.col("species").n_unique().cast(pl.Float64))
    frame = rows.unique(maintain_order=True)
    if areas:
        frame = _with_areas(frame, areas, sizes, reading)
    else:
        known = _areas_by_name(table, rows["site"].to_list(), sizes, str)
        frame = frame.with_columns(area=pl.Series(map(known.get, frame["site"]), dtype=pl.Float64))
        reading.add(
            "area", [sizes], "row" if reading.layout.endswith("species in each row") else "column"
        )
    reading.add("groups", grouping)
    frame = frame.join(counts, on=keys, how="left", maintain_order="left")
    frame = frame.with_columns(pl.col("richness").fill_null(0))
    return frame.select("site", "area", "richness", *keys[1:]), survey.account()


def _site_with_one_area(survey: Survey, sizes: Column) -> list[Column]:
    """Of nested units, such as plots on islands, the sites are the largest that have one area."""
    labels = [c for c in survey.variables if c is not sizes and (c.is_text or c.is_identifier)]
    named = [column for column in labels if column.score(headings.SITE)]
    if len(named) == 1:
        return named
    fitting = [c for c in named or labels if determines([c], sizes) and c.filled]
    mentioned = [
        c for c in fitting if set(words(c.heading).split()) & set(words(sizes.heading).split())
    ]
    if mentioned or fitting:
        return [min(mentioned or fitting, key=lambda column: len(column.distinct))]
    if named and determines(named, sizes):
        return named
    raise DataError(
        f"{survey.table.name} has no column of sites that each have one area. Name it with --site."
    )


def _shared_names(labels: Sequence[Column], areas: Table) -> tuple[Column, Column]:
    """The column of the survey, and that of the areas, that have the most site names in common."""

    def likely(columns: Sequence[Column]) -> list[Column]:
        found = [c for c in columns if c.is_text or c.is_identifier or c.score(headings.SITE)]
        return found or list(columns[:1])

    def overlap(pair: tuple[Column, Column]) -> tuple[float, int]:
        ours, theirs = ({_key(name) for name in c.distinct[:100_000]} for c in pair)
        suited = sum(column.score(headings.SITE) for column in pair)
        return len(ours & theirs) * (1 + suited), suited

    pairs = [(one, other) for one in likely(labels) for other in likely(areas.columns)]
    if not pairs:
        raise DataError(f"No column names the sites of {areas.name}. Name it with --site.")
    return max(pairs, key=overlap)


def _key(name: str) -> str:
    """A site's name, whatever its case and punctuation."""
    return re.sub(r"(?<!\d) | (?!\d)", "", words(name)) or name


def _with_areas(frame: pl.DataFrame, areas: Table, sizes: Column, reading: Reading) -> pl.DataFrame:
    sites = frame["site"].to_list()
    others = replace(areas, columns=[c for c in areas.columns if c is not sizes] or [sizes])
    names = _shared_names([Column("", sites, 1, areas.place)], others)[1]
    surveyed = set(map(_key, sites))
    unused = [name for name in names.distinct if _key(name) not in surveyed]
    areas.keep_rows(
        [_key(name) in surveyed for name in names.cells]
        if len(unused) < len(names.distinct)
        else [True]
    )
    known = _areas_by_name(areas, names.cells, sizes, _key)
    lost = [site for site in sites if _key(site) not in known]
    if len(lost) == len(sites):
        raise DataError(
            f"{areas.name} has an area for none of the sites, such as {lost[0]!r}. Check the names."
        )
    for group, problem in ((lost, "no area"), (unused, "an area but no survey")):
        if group:
            reading.left_out.append(
                f"{counted(len(group), 'site')} with {problem}: {listing(group)}"
            )
    reading.sources.append(f"area from column {sizes.label} of {areas.name}")
    found = pl.Series([known.get(_key(site)) for site in sites], dtype=pl.Float64)
    return frame.with_columns(area=found)


def _areas_by_name(
    table: Table, sites: Sequence[str], sizes: Column, key: Callable[[str], str]
) -> dict[str, float]:
    known: dict[str, float] = {}
    pairs = pl.DataFrame({"site": sites, "area": sizes.numbers(positive=True)}).drop_nans()
    for site, area in pairs.unique(maintain_order=True).rows():
        if known.setdefault(key(site), area) != area:
            raise DataError(
                f"{table.name} gives {site!r} two different areas. Keep one, or name the column "
                "that tells the sites apart with --site."
            )
    return known
