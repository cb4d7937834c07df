"""The area and richness of each site, from a table of islands or from a survey."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.roles import RICHNESS, TIME
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.areas import joined_areas, own_areas, read_areas, shared_names
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.checks import require_one_visit
from ecosweep.analysis.files.choices import Choices
from ecosweep.analysis.files.columns import (
    Column,
    combinations,
    determines,
    is_unique,
    joined,
    named,
)
from ecosweep.analysis.files.questions import Answer, Question
from ecosweep.analysis.files.recognise import find_survey
from ecosweep.analysis.files.species import species_options
from ecosweep.analysis.files.survey import Reading, Survey
from ecosweep.analysis.files.table import Table
from ecosweep.analysis.files.values import (
    by_heading,
    group_columns,
    likeliest,
    role_columns,
    role_values,
)


def islands(
    table: Table, choices: Choices, groups: Sequence[str], second: Any
) -> tuple[pl.DataFrame, Reading]:
    """The frame for `fit_sar`. `second` is None, or a file that gives each site's area."""
    areas = sizes = None
    claims = dict.fromkeys(groups, "--groups")
    if second is not None:
        areas, sizes = read_areas(second, choices.area, table.columns[0].decimal)
    elif choices.area:
        claims[choices.area] = "--area"
    choices = replace(choices, variables=claims, presence=True)
    free = [column for column in choices.free(table) if column not in table.run_labels]
    is_long = choices.species or choices.records or choices.column
    if choices.richness is not None and is_long:
        raise DataError("With --richness, there is no use for --species, --records or --column.")
    is_survey = is_long or (choices.richness is None and (choices.matrix or choices.transposed))
    counts = None
    if not is_survey:
        if not sizes and choices.area:
            sizes = table.find(choices.area, "--area")
        elif not sizes:
            sizes = by_heading(headings.AREA, free)
        counts = _richness_column(table, choices, [c for c in free if c is not sizes], sizes)
        if not table.has_header and len(free) == 2 and free[1].is_whole and not (sizes or counts):
            sizes, counts = free
    if counts and (sizes or choices.area):
        sizes = sizes or table.named(str(choices.area), "--area")
        return _from_table(table, choices, sizes, counts, groups, areas)

    def settle_sites(survey: Survey, choices: Choices) -> None:
        if survey.named:
            _settle_sites(survey, choices, areas)
            require_one_visit(survey, choices)

    others: list[Answer] = []
    if not counts:
        try:
            survey = find_survey(table, choices, groups, checks=[settle_sites])
        except Question as question:
            if is_survey or not question.columns or _lists_species(free):
                raise
            others = [answer for answer in question.answers if "species" in answer.options][:4]
        else:
            if survey.named:
                return _from_survey(survey, choices, areas, sizes)
    what = "areas" if counts else "numbers of species"
    problem = f"{table.name} is ambiguous: no heading says which column holds the {what}"
    raise Question(problem, *_pairs(table, free, sizes, counts), *others, columns=table.described())


def _lists_species(free: list[Column]) -> bool:
    """`Isla grande` looks like a Latin name, but no heading calls it a species."""
    names = [columns[-1] for columns in species_options(free) if columns[-1].is_text]
    if any(column.says(headings.SPECIES) or not is_unique(column) for column in names):
        return True
    return headings.most(headings.is_taxon, (c.heading for c in free if c.has_values))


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
    labels = [c for c in table.columns if c.is_text or c.is_identifier or c not in free]
    if len(labels) < 2 or is_unique(*labels):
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
    whole = [c for c in likeliest(headings.RICHNESS, free)[:50] if c.is_whole and c is not sizes]
    whole.sort(key=lambda column: column.says(headings.VARIABLE))
    answers = []
    for richness in [counts] if counts else whole[:6]:
        others = likeliest(headings.AREA, [column for column in free if column is not richness])
        for area in [sizes] if sizes else others[: 6 if counts else 2]:
            roles = {"area": area, "richness": richness}.items()
            options = {role: table.name_of(c) for role, c in roles if c not in (sizes, counts)}
            case = f"the area is column {area.label} and the richness {richness.label}"
            answers.append(Answer(case, options))
    return answers[:6]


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
    for name in choices.ignore:
        table.named(name, "--ignore")
    reading = Reading(table.name, "table of sites", sites=len(table.lines))
    unused = {name: getattr(choices, name) for name in ("matrix", "transposed", "missing_as_zero")}
    reading.notes += no_effect("the file gives each site's richness", **unused)
    site = [table.named(name, "--site") for name in choices.site]
    if areas:
        site = site or [shared_names(table.columns, areas)[0]]
        frame = pl.DataFrame({"site": joined(site)})
        frame = frame.with_columns(area=joined_areas(frame["site"], areas, sizes, reading))
    else:
        frame = pl.DataFrame({"area": sizes.numbers(positive=True)})
        reading.add("area", [sizes])
    grouping = group_columns(table, groups) if groups or not areas else []
    frame = frame.with_columns(richness=counts.numbers())
    for role, columns in (("richness", [counts]), ("site", site), ("groups", grouping)):
        reading.add(role, columns)
    if not areas:
        frame = frame.with_columns(map(role_values, role_columns(table, grouping, reading, TIME)))
    if grouping:
        frame = frame.with_columns(group=joined(grouping))
    return frame.fill_nan(None), reading.finished(table)


def _area_column(survey: Survey, choices: Choices) -> Column:
    table = survey.table
    if choices.area:
        return table.named(choices.area, "--area")
    if found := by_heading(headings.AREA, table.columns):
        return found
    likely = [column for column in table.columns if column.hints(headings.AREA)]
    raise Question(
        f"{table.name} lists species by site, but no heading says which are their areas",
        *(Answer(f"they are in {column.label}", {"area": column.name}) for column in likely),
        remedy="Name their column or row with --area, or give a file of them with --areas.",
    )


def _settle_sites(survey: Survey, choices: Choices, areas: Table | None) -> None:
    """The sites are the places to which the areas belong."""
    columns = survey.table.columns
    site = survey.site
    is_settled = choices.site or survey.reading.is_matrix
    if areas and len(choices.site) < 2:
        site = [shared_names(site if is_settled else columns, areas)[0]]
    elif not areas and (sizes := _area_column(survey, choices)) and not is_settled:
        places = named(headings.SITE, columns)
        fitting = [c for c in places if determines([c], sizes)]
        # Of nested units, such as plots on islands, only one has as many areas as names.
        exact = [c for c in fitting if combinations(c) == combinations(sizes)]
        if exact or len(places) == 1:
            site = (exact or places)[:1]
        elif len(fitting) == 1:
            site = fitting
        else:
            others = [c for c in columns if c is not sizes and c.filled and determines([c], sizes)]
            options = [*([c] for c in (fitting + others)[:6]), places or [sizes]]
            names = [[column.name for column in option] for option in options]
            raise Question(
                f"{survey.table.name} is ambiguous: no heading names sites that each have one area",
                *(Answer(f"they are named by {', '.join(each)}", {"site": each}) for each in names),
            )
    if site != survey.site:
        survey.site = site
        sources = survey.reading.sources
        sources[:] = [source for source in sources if not source.startswith("site from")]
        survey.reading.add("site", site)


def _from_survey(
    survey: Survey, choices: Choices, areas: Table | None, sizes: Column | None
) -> tuple[pl.DataFrame, Reading]:
    rows = pl.DataFrame({"site": joined(survey.site)})
    if survey.grouping:
        rows = rows.with_columns(group=joined(survey.grouping))
    found = rows[survey.rows].with_columns(species=survey.species).filter(survey.abundance > 0)
    counts = found.group_by(rows.columns).agg(richness=pl.n_unique("species").cast(pl.Float64))
    frame = rows.unique(maintain_order=True)
    frame = frame.join(counts, on=rows.columns, how="left", maintain_order="left").fill_null(0)
    if areas and sizes:
        area = joined_areas(frame["site"], areas, sizes, survey.reading)
    else:
        sizes = _area_column(survey, choices)
        known = own_areas(survey.table, rows["site"].to_list(), sizes)
        area = pl.Series(map(known.get, frame["site"]), dtype=pl.Float64)
        is_row = survey.reading.layout.endswith("species in each row")
        survey.reading.add("area", [sizes], "row" if is_row else "column")
    frame = frame.with_columns(area=area).select("site", "area", "richness", *rows.columns[1:])
    return frame, survey.account()
