"""Reads a table as a matrix or a long table where there is evidence for it, and otherwise asks."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ecosweep.analysis.files import block, headings, offers
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.choices import Choices
from ecosweep.analysis.files.columns import is_unique, named, shown
from ecosweep.analysis.files.headings import is_taxon, most
from ecosweep.analysis.files.long_table import read_long
from ecosweep.analysis.files.matrix import Matrix
from ecosweep.analysis.files.questions import NoEvidence, Question
from ecosweep.analysis.files.species import site_columns, species_columns, species_options
from ecosweep.analysis.files.survey import Survey
from ecosweep.analysis.files.table import Table

Check = Callable[[Survey, Choices], None]


def find_survey(
    table: Table,
    choices: Choices,
    groups: Sequence[str] = (),
    flag: str = "--groups",
    checks: Sequence[Check] = (),
) -> Survey:
    """The survey that the table holds, or a question whose answers have each been tried.

    Among the `groups`, `site` always means the sites. The `checks` may ask what its sums mean.
    """
    own = [name for name in groups if name != "site" or table.find(name, flag)]
    own += [column.name for column in table.run_labels]
    choices = replace(choices, variables=choices.variables | dict.fromkeys(own, flag))
    if table.is_export and choices.column is None and not choices.records:
        # A swept parameter, such as `individuals`, can look like abundances too.
        choices = replace(choices, column="abundance" if table.find("abundance", flag) else None)

    def read(table: Table, choices: Choices) -> Survey:
        survey = _read(table, choices)
        if choices.present:
            survey.abundance = np.sign(survey.abundance)
        for name in groups:
            # A matrix with species in its rows has no heading for its sites but the corner.
            is_corner = name == table.columns[0].name and not survey.table.find(name, flag)
            is_site = survey.site and (name not in own or is_corner)
            survey.groups[name] = survey.site if is_site else [survey.table.named(name, flag)]
        survey.reading.add("groups", survey.grouping)
        for check in checks:
            check(survey, choices)
        return survey

    try:
        return read(table, choices)
    except NoEvidence as doubt:
        problem = f"{table.name} is ambiguous: {doubt.problem}"
        answers = offers.likely_readings(table, choices)
        question = Question(problem, *answers, columns=table.described())
    except Question as asked:
        question = asked
    question.answers = offers.completed(question.answers, table, choices, read)
    raise question


def _read(table: Table, choices: Choices) -> Survey:
    transposed: bool | None = None
    if choices.transposed or any(map(table.span, choices.site)):
        transposed = True
    elif choices.matrix or any(map(table.span, choices.species)):
        transposed = False
    trusted = transposed is not None
    if not trusted and choices.column is None and not choices.records and not table.is_export:
        transposed = _has_species_in_rows(table, choices)
    if transposed is None:
        return read_long(table, choices)
    matrix = Matrix(table, choices, transposed)
    trusted = trusted or matrix.has_areas_in_a_row
    if not matrix.is_chosen and (odd := np.flatnonzero(matrix.odd_columns(trusted=trusted))).size:
        columns = shown(matrix.block[i] for i in odd)
        raise NoEvidence(f"nothing shows whether column {columns} belongs to the matrix")
    is_named = headings.SITE.hints if transposed else is_taxon
    if not trusted and not most(is_named, (column.heading for column in matrix.block)):
        cells = np.nan_to_num(matrix.values, posinf=0)
        if np.any(cells % 1) or np.mean(cells == 0) < 0.1:
            raise NoEvidence("its numbers are not plainly counts, with absences among them")
    survey = matrix.survey()
    survey.reading.notes += no_effect("the file is read as a matrix", column=choices.column)
    return survey


def _has_species_in_rows(table: Table, choices: Choices) -> bool | None:
    """Which way round the table is, or None if nothing shows that it is a matrix."""
    free = choices.free(table)
    chosen = table.found(choices.species, "--species")
    others = [c for c in free if c not in chosen and not c.says(headings.SPECIES)]
    names = [column.heading for column in block.block_among(others, are_sites=False)]
    if len(names) < 2 or not table.has_header:
        return None
    if most(is_taxon, names) and not chosen:
        if any(most(is_taxon, columns[-1].filled) for columns in species_options(free)):
            raise NoEvidence("both its rows and its columns have the names of species")
        return False
    if len(names) < 3 or named(headings.ABUNDANCE, free):
        if len(names) > 2 and (found := chosen or species_columns(free)) and is_unique(*found):
            raise NoEvidence("it may be a matrix, or one column may hold the abundances")
        return None
    if species := chosen or species_columns(free):
        return True if is_unique(*species) else None
    usual = block.Usual(names)
    has_codes = usual.length > 2 and usual.style.isalpha()
    has_sites = choices.site or site_columns(free) or not any(c.is_text for c in free)
    return False if has_codes and has_sites else None
