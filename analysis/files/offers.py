"""The answers to a question about a survey. Guesses are welcome here, since the user chooses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields
from itertools import groupby, zip_longest
from typing import Any

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column, is_unique, named, shown
from ecosweep.analysis.files.long_table import dead_marks, repeating, unexplained, verdicts
from ecosweep.analysis.files.matrix import Matrix, cell_columns, row_labels
from ecosweep.analysis.files.questions import Answer, Question
from ecosweep.analysis.files.species import (
    latin_pairs,
    may_name_hosts,
    may_name_species,
    site_columns,
    species_options,
)
from ecosweep.analysis.files.survey import Choices, Survey
from ecosweep.analysis.files.table import Table

MAX_ANSWERS = 10
_MAX_EXCEPTIONS = 3
_TRIED = {"missing", *(option.name for option in fields(Choices))}


def likely_readings(table: Table, choices: Choices, free: list[Column]) -> list[Answer]:
    """The likeliest first."""
    if choices.species and not choices.matrix:
        chosen = [c for name in choices.species if (c := table.find(name, "--species"))]
        known = [chosen] if chosen else []
    else:
        known = species_options(free)
    options = known or _suspected_species(free)
    is_known = bool(known)
    one_each = is_known and is_unique(*options[0])
    cells = unexplained(cell_columns(table, free))
    taxa = len(cells) > 1 and headings.share(headings.is_taxon, (c.heading for c in cells)) > 0.5
    gapped = len(cells) > 2 and headings.share(bool, (c.has_gaps for c in cells)) > 0.5
    is_matrix = taxa or choices.matrix or choices.transposed
    may_be_matrix = gapped or (len(cells) > 1 and (one_each or not is_known))

    down: list[Answer] = []
    across: list[Answer] = []
    if (is_matrix or may_be_matrix) and choices.column is None and not choices.records:
        if not choices.matrix and (is_known or not taxa):
            unique = [columns for columns in options if is_unique(*columns)]
            for labels in options if is_known else (unique or options)[:1]:
                down += _matrix_readings(table, choices, free, labels, transposed=True)
        if not choices.transposed and (is_matrix or not one_each or may_name_hosts(known[0][-1])):
            across += _matrix_readings(table, choices, free, site_columns(free), transposed=False)
    # In turn, so that neither way round crowds out the other.
    pairs = zip_longest(down, across) if is_known and not taxa else zip_longest(across, down)
    wide = [answer for pair in pairs for answer in pair if answer]
    if wide and is_matrix:
        return wide
    long = list(_long_readings(table, choices, free, options, is_known=is_known))
    if (one_each or (gapped and not is_known)) and not named(headings.ABUNDANCE, free):
        return wide + long[:3]
    return long[: MAX_ANSWERS - len(wide[:2])] + wide


def _suspected_species(free: list[Column]) -> list[list[Column]]:
    codes = [c for c in free if c.is_whole and (c.position == 1 or c.score(headings.SPECIES))]
    found = [c for c in free if c.is_text or (c in codes and "0" not in c.filled)]
    found = [column for column in found if may_name_species(column) and len(column.filled) > 1]
    found.sort(
        key=lambda c: (not c.has_taxa, -c.score(headings.SPECIES), c.is_identifier, -len(c.filled))
    )
    return [*latin_pairs(free), *([column] for column in found)][:3]


def _long_readings(
    table: Table,
    choices: Choices,
    free: list[Column],
    options: list[list[Column]],
    *,
    is_known: bool,
) -> Iterator[Answer]:
    numbers = unexplained(free) or [c for c in free if c.is_numeric and not c.score(headings.SIZE)]
    numbers.reverse()
    numbers.sort(key=lambda c: (-c.score(headings.ABUNDANCE), not c.is_whole, "1" not in c.filled))
    ways: list[tuple[Column | None, Answer]] = [(None, Answer("", {}))]
    if choices.column is None and not choices.records:
        ways = [
            (c, Answer(f"column {c.label} holds the abundances", {"column": table.name_of(c)}))
            for c in numbers[:4]
        ]
        records = [Answer("each row is one individual or record", {"records": True})]
        if dead := dead_marks(free):
            records.append(Answer("only living stems count", {"records": True, "ignore": dead}))
        for column in verdicts(free)[:2]:
            case = f"only rows that say yes in {column.label} count"
            records.append(Answer(case, {"column": table.name_of(column)}))
        at = sum(
            bool(column and (column.score(headings.ABUNDANCE) or not column.heading))
            for column, _ in ways
        )
        ways[at:at] = [(None, answer) for answer in records]
    # The likeliest species go with each way of counting, and the others with the likeliest two.
    for rank, columns in enumerate(options):
        names = {"species": [table.name_of(column) for column in columns]}
        chosen = Answer(f"column {shown(columns)} names the species", names)
        for counts, way in ways[: 2 if rank else None]:
            if counts not in columns and not (way.options.get("records") and is_unique(*columns)):
                yield way if is_known and len(options) == 1 else _both(chosen, way)
    for counts, way in ways[:2]:
        others = [c for c in repeating(free) if c is not counts and c.name != choices.column]
        if not is_known and (counts or choices.column) and len(others) <= _MAX_EXCEPTIONS:
            ignored = [table.name_of(column) for column in others]
            yield _both(Answer("each row is a species", {"ignore": ignored}), way)


def _matrix_readings(
    table: Table, choices: Choices, free: list[Column], labels: list[Column], *, transposed: bool
) -> Iterator[Answer]:
    """The block without the columns that are unlike the rest, and then with them."""
    role, plural = ("site", "sites") if transposed else ("species", "species")
    base: dict[str, Any] = {}
    if transposed and not choices.species:
        base["species"] = [table.name_of(column) for column in labels]
    with suppress(DataError):
        matrix = Matrix(table, choices, free, labels or row_labels(free), transposed)
        odd = set(matrix.odd_columns(trusted=False))
        for members in _blocks(matrix, odd):
            first, last = members[0], members[-1]
            inside = [c for c in table.columns if first.position < c.position < last.position]
            kept = set(members)
            left = [c for c in inside if c not in kept and c in free and c not in labels]
            case = f"columns {first.label} to {last.label} are the {plural}"
            options = base | {role: [f"{table.name_of(first)}:{table.name_of(last)}"]}
            if len(left) > _MAX_EXCEPTIONS:
                continue
            if left:
                case += f", except {shown(left)}"
                options["ignore"] = [table.name_of(column) for column in left]
            elif doubtful := [column for column in members if column in odd]:
                case += f", even {shown(doubtful, 5)}"
            beside = [c for c in matrix.body if c not in kept and c not in left and c.has_values]
            if beside:
                case += f", but not {shown(beside, 5)}"
            if transposed:
                case = f"column {shown(labels)} names the species and {case}"
            yield Answer(case, options)


def _blocks(matrix: Matrix, odd: set[Column]) -> list[list[Column]]:
    """The longest runs of neighbouring columns: whole, and without their odd ends."""
    body = [c for c in matrix.body if not c.is_text or headings.is_taxon(c.heading)]
    steps = groupby(enumerate(body), lambda pair: pair[1].position - pair[0])
    runs = [[column for _, column in run] for _, run in steps]
    runs.sort(key=lambda run: -sum(column not in odd and column.has_gaps for column in run))
    blocks = []
    for run in runs[:2]:
        plain = [column for column in run if column not in odd]
        styles = {headings.style(column.heading) for column in plain}
        # Where the names are of mixed styles anyway, another such name is no sign of a variable.
        if len(styles) > 2 and all(headings.style(c.heading) in styles for c in run):
            blocks.append(run)
        if len(run) - len(plain) <= _MAX_EXCEPTIONS:
            blocks.append(plain)
        elif plain:
            inner = run[run.index(plain[0]) : run.index(plain[-1]) + 1]
            blocks.append([column for column in inner if not headings.is_length(column.heading)])
        for inner in (plain, [column for column in run if column.has_gaps], run):
            if inner:
                blocks.append(run[run.index(inner[0]) : run.index(inner[-1]) + 1])
    return [block for block in [*blocks, body] if len(block) > 1]


def _both(one: Answer, other: Answer) -> Answer:
    options = dict(one.options)
    for name, value in other.options.items():
        options[name] = options.get(name, []) + value if isinstance(value, list) else value
    return Answer(" and ".join(filter(None, [one.case, other.case])), options)


def completed(
    answers: Sequence[Answer],
    table: Table,
    choices: Choices,
    read: Callable[[Table, Choices], Survey],
) -> tuple[Answer, ...]:
    """Try each answer, add what it would be asked next, and say what it gives."""

    def tried(answer: Answer, depth: int) -> list[Answer]:
        options, copy = dict(answer.options), table.copy()
        if not options.keys() <= _TRIED:
            return [answer]
        if "missing" in options:
            copy.mark_missing(options.pop("missing"))
        try:
            totals = read(copy, choices.extended(options)).account().totals
        except Question as question:
            if not question.answers or not depth:
                return [answer]
            return [
                each for more in question.answers for each in tried(_both(answer, more), depth - 1)
            ]
        except DataError:
            return []
        return (
            [answer._replace(case=f"{answer.case} ({', '.join(totals)})")] if totals else [answer]
        )

    distinct = {tuple(answer.flags): answer for answer in answers if answer.flags}
    found = [each for answer in list(distinct.values())[:MAX_ANSWERS] for each in tried(answer, 3)]
    return tuple(found[: 2 * MAX_ANSWERS])
