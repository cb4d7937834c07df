"""The area and richness of each site, from a table of islands or from a survey."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.roles import RICHNESS, TIME
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.columns import Column, determines, is_unique, joined, named
from ecosweep.analysis.files.headings import words
from ecosweep.analysis.files.long_table import unexplained
from ecosweep.analysis.files.questions import Answer, Question, counted, listing
from ecosweep.analysis.files.recognise import find_survey, unclaimed
from ecosweep.analysis.files.species import site_columns, species_options
from ecosweep.analysis.files.survey import Choices, Reading, Survey
from ecosweep.analysis.files.table import Table, read_table
from ecosweep.analysis.files.values import (
    by_heading,
    choose,
    group_columns,
    likeliest,
    role_columns,
)


def islands(
    table: Table, choices: Choices, groups: Sequence[str], second: Any
) -> tuple[pl.DataFrame, Reading]:
    """The frame for `fit_sar`. `second` is None, or a file that gives each site's area."""
    areas = None if second is None else _second_file(second, table.columns[0].decimal)
    claims = dict.fromkeys(groups, "--groups")
    if choices.area and not areas:
        claims[choices.area] = "--area"
    choices = replace(choices, variables=claims, presence=True)
    free = [c for c in unclaimed(table, choices) if c not in table.run_labels]
    is_long = choices.species or choices.records or choices.column
    if choices.richness is not None and is_long:
        raise DataError("With --richness, there is no use for --species, --records or --column.")
    if is_long or (choices.richness is None and (choices.matrix or choices.transposed)):
        return _from_survey(find_survey(table, choices), choices, groups, areas)
    sizes: Column | None
    if areas:
        sizes = _area_column(areas, choices.area, areas.columns)
    else:
        sizes = (
            table.named(choices.area, "--area") if choices.area else by_heading(headings.AREA, free)
        )
    counts = _richness_column(table, choices, [c for c in free if c is not sizes], sizes)
    if not table.has_header and len(free) == 2 and free[1].is_whole and not (sizes or counts):
        sizes, counts = free
    if sizes and counts:
        return _from_table(table, choices, sizes, counts, groups, areas)
    described, answers = table.described(), _pairs(table, free, sizes, counts)
    if not counts:
        try:
            survey = find_survey(table, choices)
        except Question as question:
            if not question.columns or _lists_species(free):
                raise
            answers = answers[:6] + [each for each in question.answers if "species" in each.options]
        else:
            if survey.named:
                return _from_survey(survey, choices, groups, areas)
    what = "areas" if counts else "numbers of species"
    problem = f"{table.name} is ambiguous: no heading says which column holds the {what}"
    raise Question(problem, *answers[:10], columns=described)


def _second_file(path: Any, decimal: str | None) -> Table:
    try:
        return read_table(path, several_columns=True, decimal=decimal)
    except Question as question:  # Of the flags for reading, only this one applies to both files.
        raise DataError(question.text(offered=["decimal"])) from None


def _lists_species(free: list[Column]) -> bool:
    """`Isla grande` looks like a Latin name, but a species does not have an area of its own."""
    across = [column.heading for column in unexplained(free)]
    if len(across) > 1 and headings.share(headings.is_taxon, across) > 0.5:
        return True
    names = [columns[-1] for columns in species_options(free) if columns[-1].is_text]
    has_areas = any(column.is_numeric for column in named(headings.AREA, free))
    return any(c.says(headings.SPECIES) or not (has_areas and is_unique(c)) for c in names)


def _richness_column(
    table: Table, choices: Choices, free: list[Column], sizes: Column | None
) -> Column | None:
    if choices.richness is not None:
        return table.named(choices.richness, "--richness")
    if table.run_labels and (own := [c for name in RICHNESS for c in free if c.heading == name]):
        return own[0]
    counts = by_heading(headings.RICHNESS, free)
    if not counts or (counts.is_text and counts.says(headings.SPECIES)):
        return None
    if not counts.says(headings.SPECIES):
        return None if len(counts.heading) == 1 and _lists_species(free) else counts
    # Numbers under `species` count the species, unless one sample has several rows of them.
    sample = [
        c for c in table.columns if c.is_text or c.is_identifier or c is sizes or c not in free
    ]
    if len(sample) < 2 or is_unique(*sample):
        return counts if sizes or counts.position > 1 else None
    abundances = by_heading(headings.COUNT, free)
    if abundances and (counts.parse() > abundances.parse()).any():
        return None
    raise Question(
        f"{table.name} is ambiguous: a site has several rows of numbers under {counts.label}",
        Answer("they are codes for species", {"species": [counts.name], "records": True}),
        Answer("they are numbers of species", {"richness": counts.name}),
    )


def _pairs(
    table: Table, free: list[Column], sizes: Column | None, counts: Column | None
) -> list[Answer]:
    """The likeliest choices for whichever of the area and the richness is unknown."""
    numbers = [c for c in likeliest(headings.RICHNESS, free) if c.is_whole]
    numbers.sort(key=lambda column: headings.is_description(column.heading))
    answers = []
    for richness in [counts] if counts else numbers[:6]:
        others = [column for column in free if column is not richness]
        for area in [sizes] if sizes else likeliest(headings.AREA, others)[: 6 if counts else 2]:
            unknown = {"area": area, "richness": richness}
            options = {
                role: table.name_of(c) for role, c in unknown.items() if c not in (sizes, counts)
            }
            if area is not richness:
                case = f"the area is column {area.label} and the richness {richness.label}"
                answers.append(Answer(case, options))
    return answers


def _from_table(
    table: Table,
    choices: Choices,
    sizes: Column,
    counts: Column,
    groups: Sequence[str],
    areas: Table | None,
) -> tuple[pl.DataFrame, Reading]:
    if counts is sizes:
        raise DataError("--area and --richness name the same column.")
    table.notes += no_effect(
        "the file gives each site's richness",
        matrix=choices.matrix,
        transposed=choices.transposed,
        missing_as_zero=choices.missing_as_zero,
    )
    for name in choices.ignore:
        table.named(name, "--ignore")
    reading = Reading(table.name, "table of sites", {}, [], sites=len(table.lines))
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


def _area_column(table: Table, name: str | None, among: list[Column]) -> Column:
    if name is not None:
        return table.named(name, "--area")
    return choose(table, headings.AREA, among, "areas", "area")


def _from_survey(
    survey: Survey, choices: Choices, groups: Sequence[str], areas: Table | None
) -> tuple[pl.DataFrame, Reading]:
    table, reading = survey.table, survey.reading
    if not survey.named:
        raise DataError(f"{table.name} has no column of species. Name it with --species.")
    site_is_certain = choices.site or reading.layout.startswith("matrix")
    if areas:
        sizes = _area_column(areas, choices.area, areas.columns)
        if not choices.site or len(survey.site) < 2:
            labels = survey.site if site_is_certain else survey.variables
            survey.use_site([_shared_names(labels, areas)[0]])
    else:
        likely = [column for column in survey.variables if column.score(headings.AREA)]
        if not choices.area and not likely:
            raise DataError(
                f"{table.name} lists species by site, but has no areas. Name their column or row "
                "with --area, or give a file of sites and their areas with --areas."
            )
        sizes = _area_column(table, choices.area, likely)
        if not site_is_certain:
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
    places = named(headings.SITE, survey.variables)
    fitting = [column for column in places if len(places) == 1 or determines([column], sizes)]
    mentioned = [
        c for c in fitting if set(words(c.heading).split()) & set(words(sizes.heading).split())
    ]
    if fitting:
        return [min(mentioned or fitting, key=lambda column: len(column.distinct))]
    if places and determines(places, sizes):
        return site_columns(places)
    others = [c for c in survey.variables if c is not sizes and c.filled and determines([c], sizes)]
    raise Question(
        f"{survey.table.name} is ambiguous: no heading names sites that each have one area",
        *(
            Answer(f"they are in column {c.label}", {"site": [c.name]})
            for c in others[:6] or [sizes]
        ),
        columns=survey.table.described(),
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
    names = _shared_names([Column("", frame["site"], 1, areas.place)], others)[1]
    surveyed = set(map(_key, sites))
    unused = [name for name in names.distinct if _key(name) not in surveyed]
    if len(unused) < len(names.distinct):
        areas.keep_rows(~names.holds(unused))
    known = _areas_by_name(areas, names.series.to_list(), sizes, _key)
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
