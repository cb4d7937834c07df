"""Reads a table as a matrix or a long table where there is evidence for it, and otherwise asks."""

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import headings, offers
from ecosweep.analysis.files.block import Axis
from ecosweep.analysis.files.cells import no_effect
from ecosweep.analysis.files.columns import Column, is_unique, named, shown
from ecosweep.analysis.files.long_table import NoEvidence, read_long, unexplained
from ecosweep.analysis.files.matrix import Matrix, cell_columns, row_labels, span
from ecosweep.analysis.files.questions import Question
from ecosweep.analysis.files.species import may_name_hosts, site_columns, species_options
from ecosweep.analysis.files.survey import Choices, Survey
from ecosweep.analysis.files.table import Table


def find_survey(table: Table, choices: Choices) -> Survey:
    """The survey that the table holds, or one question whose answers have each been tried."""
    _refuse_contradictions(choices)
    untouched = table.copy()
    try:
        return _read(table, choices)
    except NoEvidence as doubt:
        answers = offers.likely_readings(untouched, choices, unclaimed(untouched, choices))
        problem = f"{table.name} is ambiguous: {doubt.problem}"
        question = Question(problem, *answers, columns=untouched.described())
    except Question as asked:
        question = asked
    question.answers = offers.completed(question.answers, untouched, choices, _read)
    raise question


def unclaimed(table: Table, choices: Choices) -> list[Column]:
    """The columns that no flag has set aside. A name that is no column may still be a row."""
    ignored = [table.find(name, "--ignore") for name in choices.ignore]
    wanted = [table.find(name, flag) for name, flag in choices.variables.items()]
    return [
        column
        for column in table.columns
        if column not in ignored
        if column not in wanted or column.says(headings.SITE, headings.SPECIES)
    ]


def _refuse_contradictions(choices: Choices) -> None:
    others = {"--column": choices.column, "--matrix": choices.matrix}
    for flag, given in (others | {"--transposed": choices.transposed}).items():
        if choices.records and given:
            raise DataError(f"--records counts rows, so it cannot go with {flag}. Give only one.")
    for name in choices.ignore:
        if name in (*choices.species, *choices.site, *choices.variables, choices.column):
            raise DataError(f"--ignore leaves out {name!r}, which another flag names. Drop one.")


def _read(table: Table, choices: Choices) -> Survey:
    free = unclaimed(table, choices)
    if choices.transposed or any(span(table, name) for name in choices.site):
        return _as_matrix(table, choices, free, transposed=True, trusted=True)
    if choices.matrix or any(span(table, name) for name in choices.species):
        return _as_matrix(table, choices, free, transposed=False, trusted=True)
    if choices.column is None and not choices.records and not table.is_export:
        transposed = _has_species_in_rows(table, choices, free)
        if transposed is not None:
            trusted = bool(choices.species)
            return _as_matrix(table, choices, free, transposed=transposed, trusted=trusted)
    return read_long(table, choices, free, _species(table, choices, free))


def _species(table: Table, choices: Choices, free: list[Column]) -> list[Column]:
    if choices.species:
        return [table.named(name, "--species") for name in choices.species]
    options = species_options([c for c in free if not (c.is_numeric and table.is_export)])
    if len(options) > 1:
        rivals = shown(dict.fromkeys(column for columns in options for column in columns))
        raise NoEvidence(f"columns {rivals} disagree about which rows are the same species")
    return options[0] if options else []


def _has_species_in_rows(table: Table, choices: Choices, free: list[Column]) -> bool | None:
    """Which way round the table is, or None if nothing shows that it is a matrix."""
    numbers = set(unexplained(free))
    cells = [c for c in cell_columns(table, free) if not c.is_text and not c.says(headings.SPECIES)]
    # A heading as short as `A` or `pH` may be a code, whatever else it means.
    cells = [c for c in cells if c in numbers or not c.is_numeric or len(c.heading) < 3]
    if len(cells) < 2 or not table.has_header:
        return None
    across = Axis("column", "species", [column.heading for column in cells])
    if across.has_taxa and not choices.species:
        if any(column.has_taxa and not column.says(headings.SITE) for column in row_labels(free)):
            raise NoEvidence("both its rows and its columns have the names of species")
        return False
    counts = named(headings.ABUNDANCE, free)
    if len([column for column in cells if column not in counts]) < 3:
        return None
    if species := _species(table, choices, free):
        if not is_unique(*species) or any(column.says(headings.SIZE) for column in free):
            return None
        if counts:
            raise NoEvidence(f"it may be a matrix, or {counts[0].label} may be the abundance")
        if not choices.species and may_name_hosts(species[-1]):
            raise NoEvidence("its rows may be species, or samples that are named after their hosts")
        return True
    return False if _has_sites_in_rows(table, choices, free, cells) else None


def _has_sites_in_rows(
    table: Table, choices: Choices, free: list[Column], cells: list[Column]
) -> bool:
    """For headings that are not Latin names."""
    names = [column.heading for column in cells]
    if all(map(str.isdecimal, names)) and all(1800 < int(name) < 2200 for name in names):
        return False
    length = Axis("column", "species", names).code_length
    has_codes = length > 3 and len(cells) > 3 and headings.share(str.isalpha, names) > 0.9
    site = [table.named(name, "--site") for name in choices.site] or site_columns(free)
    if has_codes:
        return bool(site) or not any(column.is_text for column in free)
    # Where some columns are known to be variables, a word among the others may be one too.
    others = [column for column in free if column.is_numeric and column not in cells]
    only_ticks = all(set(column.filled) <= {"0", "1"} or not column.is_numeric for column in cells)
    if named(headings.ABUNDANCE, free) or named(headings.VARIABLE, others):
        return False
    if named(headings.AREA, others) and not only_ticks:
        return False
    if site:
        return is_unique(*site, *named(headings.TIME, free))
    return len(cells) == len(table.columns)


def _as_matrix(
    table: Table, choices: Choices, free: list[Column], *, transposed: bool, trusted: bool
) -> Survey:
    table.notes += no_effect("the file is read as a matrix", column=choices.column)
    flag, names = ("--species", choices.species) if transposed else ("--site", choices.site)
    labels = [column for name in names if (column := table.find(name, flag))]
    if not labels and transposed:
        texts = [column for column in free if not column.is_numeric or column.position == 1]
        labels = _species(table, Choices(), texts)
    elif not labels:
        labels = site_columns(free)
    if not labels:
        ranges = (*choices.species, *choices.site)
        block = {column for name in ranges for column in span(table, name)}
        labels = row_labels([column for column in free if column not in block])
        if transposed and labels and not is_unique(*labels):
            raise NoEvidence("no heading says which column names the species")
    matrix = Matrix(table, choices, free, labels, transposed)
    if odd := matrix.odd_columns(trusted=trusted):
        raise NoEvidence(f"nothing shows whether column {shown(odd)} belongs to the matrix")
    return matrix.survey()
