"""Decides whether a table is a matrix or a long table, and has it read as one."""

import itertools

import numpy as np

from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files import headings, orientation
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.columns import Column, best_named, combinations, shown
from ecosweep.analysis.files.headings import SURE
from ecosweep.analysis.files.long_table import read_long
from ecosweep.analysis.files.matrix import read_matrix
from ecosweep.analysis.files.questions import counted, question
from ecosweep.analysis.files.species import species_columns
from ecosweep.analysis.files.survey import Choices, Survey
from ecosweep.analysis.files.table import Table


def find_survey(table: Table, choices: Choices) -> Survey:
    """The survey that the table holds, or a question about it."""
    _refuse_contradictions(choices)
    free = unclaimed(table, choices)
    if choices.matrix or choices.transposed:
        table.notes += no_effect("the file is read as a matrix", column=choices.column)
        return _as_matrix(table, choices, free)
    named = [table.named(name, "--species") for name in choices.species]
    cells = orientation.cell_columns([column for column in free if column not in named])
    wide = choices.column is None and not choices.records and not table.is_export
    wide = wide and orientation.looks_like_matrix(cells)
    # In a matrix, numbers under `species` count them, unless they come first and name the rows.
    labels = [
        c for c in free if not (c.is_numeric and (table.is_export or (wide and c.position > 1)))
    ]
    species = named or species_columns(table, labels)
    cells = [column for column in cells if column not in species]
    if wide and _is_matrix(table, free, species, cells):
        return _as_matrix(table, choices, free, species)
    if species and choices.column is None and not choices.records:
        _ask_about_small_matrix(table, free, species, cells)
    _ignore_rows(table, choices, species)
    return read_long(table, choices, free, species)


def unclaimed(table: Table, choices: Choices) -> list[Column]:
    """The columns that no flag has set aside. A name that is no column may still be a row."""
    claims = dict.fromkeys(choices.ignore, "--ignore") | choices.variables
    claimed = [table.find(name, flag) for name, flag in claims.items()]
    ignored = claimed[: len(choices.ignore)]
    return [
        column
        for column in table.columns
        if column not in claimed
        or (column not in ignored and column.score(headings.SITE, headings.SPECIES) == SURE)
    ]


def _refuse_contradictions(choices: Choices) -> None:
    others = {"--column": choices.column, "--matrix": choices.matrix}
    for flag, given in (others | {"--transposed": choices.transposed}).items():
        if choices.records and given:
            raise DataError(f"--records counts rows, so it cannot go with {flag}. Give only one.")
    for name in choices.ignore:
        if name in (*choices.species, *choices.site, *choices.variables, choices.column):
            raise DataError(f"--ignore leaves out {name!r}, which another flag names. Drop one.")


def _is_matrix(
    table: Table, free: list[Column], species: list[Column], cells: list[Column]
) -> bool:
    """A long table can also have many columns with zeros, but one of them is the abundance."""
    counts = best_named(
        headings.ABUNDANCE, [c for c in free if c.is_numeric and not c.is_identifier]
    )
    others = [column for column in cells if column not in counts]
    if headings.share(headings.is_taxon, (column.heading for column in others)) > 0.5:
        return True
    if species and combinations(*species) < 0.8 * len(table.lines):
        return False
    if any(column.score(headings.SIZE) for column in free) and best_named(headings.SITE, free):
        return not species and not counts
    counts = [column for column in counts if not _is_sum(column, others)]
    if not 0 < len(counts) < 3:
        return True
    sure = counts[0].score(headings.ABUNDANCE) == SURE
    if not species and best_named(headings.SITE, free):
        return not sure or len(others) > 4
    if sure or len(others) <= 4 or headings.words(counts[0].heading) in ("count", "counts"):
        return False
    styles = [headings.style(column.heading) for column in others]
    if len(others) > 9 and 2 * styles.count(headings.style(counts[0].heading)) > len(others):
        return True
    raise question(
        f"{table.name} is ambiguous: it may be a matrix, or {counts[0].label} may be the abundance",
        (["--transposed" if species else "--matrix"], "it is a matrix"),
        (["--column", counts[0].name], "that column holds the abundances"),
    )


def _is_sum(total: Column, parts: list[Column]) -> bool:
    """Some of the parts that have no absences may be variables, and so may some of the rows."""
    if total.score(headings.TOTAL):
        return True
    values = np.nan_to_num([c.parse(marks=True) for c in [total, *parts]], posinf=0)
    dense = [i for i, part in enumerate(parts, start=1) if not part.has_gaps][:6]
    rest = values[1:].sum(axis=0) - values[0]
    return any(
        np.isclose(values[list(left)].sum(axis=0), rest, atol=1e-3 * values[0]).mean() > 0.7
        for size in range(len(dense) + 1)
        for left in itertools.combinations(dense, size)
    )


def _ask_about_small_matrix(
    table: Table, free: list[Column], species: list[Column], cells: list[Column]
) -> None:
    """A few columns beside one row per species may be sites, or one may be the abundance."""
    if len(cells) < 2 or best_named(headings.ABUNDANCE, free) or not table.has_header:
        return
    if combinations(*species) == len(table.lines) and not best_named(headings.SIZE, free):
        raise question(
            f"{table.name} is ambiguous: columns {shown(cells)} may be sites, or one of them may "
            "be the abundance",
            (["--transposed"], "each is a site"),
            *((["--column", c.name], "that column holds the abundances") for c in cells[:5]),
        )


def _as_matrix(
    table: Table, choices: Choices, free: list[Column], species: list[Column] | None = None
) -> Survey:
    sites = [c for name in choices.site if (c := table.find(name, "--site"))]
    named = [c for name in choices.species if (c := table.find(name, "--species"))]
    cells = orientation.cell_columns([c for c in free if c not in (species or [])])
    if species is None:
        species = [] if choices.matrix and not choices.transposed else named
        if not species and not (sites and not choices.transposed):
            species = species_columns(
                table, [c for c in free if not c.is_numeric or c.position == 1]
            )
    label = orientation.label_column(free)
    if choices.transposed or (named and not choices.matrix):
        transposed = True
    elif sites:
        transposed = False
    elif not choices.matrix:
        transposed = orientation.has_species_in_rows(table, species, label, cells)
    else:
        headed = bool(species) and species[-1].position == 1 and species[-1].score(headings.SPECIES)
        transposed = bool(headed) and orientation.has_species_in_rows(table, species, label, cells)
        if transposed:
            table.notes.append(
                f"Despite --matrix, the rows are taken as species, since {shown(species)} names "
                f"them. If they are sites, add --site {species[-1].position}."
            )
    labels = (species if transposed else sites) or ([label] if label else [])
    return read_matrix(table, choices, free, labels, transposed)


def _ignore_rows(table: Table, choices: Choices, species: list[Column]) -> None:
    """In a long table, `--ignore` may name the text of a cell, such as `unknown` or `dead`."""
    names = [name for name in choices.ignore if not table.find(name, "--ignore")]
    dropped = np.zeros(len(table.lines), bool)
    for name in names:
        holders = [
            c for c in species + [c for c in table.columns if c.is_text] if name in c.distinct
        ]
        if not holders:
            table.named(name, "--ignore")
        column = min(holders, key=lambda c: (c not in species, "status" not in c.heading.lower()))
        rows = np.array(column.cells, object) == name
        table.left_out.append(f"{counted(int(rows.sum()), 'row')} with {name!r} in {column.label}")
        dropped |= rows
    table.keep_rows((~dropped).tolist())
