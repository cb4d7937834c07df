"""The answers to a question about a survey. Guesses are welcome here, since the user chooses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest

import numpy as np

from ecosweep.analysis.common.arrays import Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.block import is_sum
from ecosweep.analysis.files.choices import Choices, applied
from ecosweep.analysis.files.columns import Column, is_unique, named, shown
from ecosweep.analysis.files.long_table import dead_marks, repeating, unexplained, verdicts
from ecosweep.analysis.files.matrix import Matrix
from ecosweep.analysis.files.questions import Answer, NoEvidence, Question
from ecosweep.analysis.files.species import (
    finer_names,
    latin_pairs,
    may_name_species,
    species_options,
)
from ecosweep.analysis.files.survey import Survey
from ecosweep.analysis.files.table import Table

MAX_ANSWERS = 10
_MAX_EXCEPTIONS = 3


def likely_readings(table: Table, choices: Choices) -> list[Answer]:
    """The likeliest first."""
    free = choices.free(table)
    chosen = table.found(choices.species, "--species")
    known = [chosen] if chosen else species_options(free)
    options = known if chosen else _with_suspects(known, free)
    numbers = [c for c in unexplained(free) if not any(c in columns for columns in known)]
    has_taxa = len(numbers) > 1 and headings.most(headings.is_taxon, (c.heading for c in numbers))
    width = len(numbers) + sum(c.has_values and not c.is_numeric for c in free)
    one_each = bool(known) and is_unique(*known[0])
    down: list[Answer] = []
    across: list[Answer] = []
    if width > 1 and choices.column is None and not choices.records:
        if not choices.matrix and (known or not has_taxa):
            for columns in sorted(options, key=lambda columns: not is_unique(*columns))[:2]:
                names = Answer("", {}) if chosen else _naming(table, columns)
                blocks = _blocks(table, choices.extended(names.options), transposed=True)
                down += [names & answer for answer in blocks]
        if not choices.transposed and not chosen and (has_taxa or not one_each):
            across += _blocks(table, choices, transposed=False)
    # In turn, so that neither way round crowds out the other.
    pairs = zip_longest(down, across) if known and not has_taxa else zip_longest(across, down)
    wide = [answer for pair in pairs for answer in pair if answer]
    if wide and (has_taxa or choices.matrix or choices.transposed):
        return wide
    long = list(_long_readings(table, choices, options, numbers, is_known=bool(known)))
    if (one_each or width > (10 if known else 2)) and not named(headings.ABUNDANCE, free):
        return wide[: MAX_ANSWERS - 3] + long
    return long[: MAX_ANSWERS - 2] + wide


def _with_suspects(known: list[list[Column]], free: list[Column]) -> list[list[Column]]:
    """The columns that may name species, after those that are known to."""
    if known:
        pairs = [pair for pair in latin_pairs(free) if pair[1] in known[0]]
        finer = [c for c in finer_names(known[0], free) if not c.says(headings.SPECIES)]
        found = [*known, *pairs, *([column] for column in finer[:2])]
    else:
        codes = [c for c in free if (c.position == 1 or c.hints(headings.SPECIES)) and c.is_whole]
        texts = [c for c in free if c.is_text or (c in codes and "0" not in c.filled)]
        texts = [column for column in texts if may_name_species(column) and len(column.filled) > 1]
        texts.sort(key=lambda c: (not c.hints(headings.SPECIES), c.is_identifier, -len(c.filled)))
        texts.sort(key=lambda column: not headings.most(headings.is_taxon, column.filled))
        found = [*latin_pairs(free), *([column] for column in texts)][:3]
    return [list(columns) for columns in dict.fromkeys(map(tuple, found))]


def _naming(table: Table, columns: list[Column]) -> Answer:
    names = [table.name_of(column) for column in columns]
    return Answer(f"column {shown(columns)} names the species", {"species": names})


def _long_readings(
    table: Table,
    choices: Choices,
    options: list[list[Column]],
    numbers: list[Column],
    *,
    is_known: bool,
) -> Iterator[Answer]:
    free = choices.free(table)
    ways: list[tuple[Column | None, Answer]] = [(None, Answer("", {}))]
    if choices.column is None and not choices.records:
        numbers = (numbers or [column for column in free if column.is_numeric])[::-1][:50]
        numbers.sort(key=lambda c: (not c.hints(headings.ABUNDANCE), not c.is_whole))
        numbers.sort(key=lambda column: not column.says(headings.ABUNDANCE))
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
        at = sum(c.hints(headings.ABUNDANCE) or not c.heading for c in numbers[:4])
        ways[at:at] = [(None, answer) for answer in records]
    is_settled = choices.species or (is_known and len(options) == 1 and ways[0][1].options)
    # The likeliest species go with the likeliest ways of counting, and the others with two.
    for rank, columns in enumerate(options):
        most = 2 if rank else 4
        for counts, way in ways[:most] if len(options) > 1 else ways:
            if counts not in columns and not (way.options.get("records") and is_unique(*columns)):
                yield way if is_settled else _naming(table, columns) & way
    for counts, way in ways[:2]:
        if not is_known and (counts or choices.column) and len(free) < 50:
            others = [c for c in repeating(free) if c is not counts and c.name != choices.column]
            if len(others) <= _MAX_EXCEPTIONS:
                ignored = [table.name_of(column) for column in others]
                yield Answer("each row is a species", {"ignore": ignored}) & way


def _blocks(table: Table, choices: Choices, *, transposed: bool) -> list[Answer]:
    """The longest runs of columns of numbers: without the ends that are odd, and then whole."""
    answers = []
    with suppress(DataError):
        matrix = Matrix(table, choices, transposed)
        strict, loose = (matrix.odd_columns(trusted=trusted) for trusted in (False, True))
        has_gaps = (np.nan_to_num(matrix.values) == 0).any(axis=1)
        is_text = np.array([c.is_text and not headings.is_taxon(c.heading) for c in matrix.block])
        runs = np.split(np.arange(len(is_text)), np.flatnonzero(is_text))
        runs = sorted((run[~is_text[run]] for run in runs), key=lambda run: -has_gaps[run].sum())
        is_taxon = np.array([headings.is_taxon(c.heading.capitalize()) for c in matrix.block])
        for run in runs[:2]:
            members = [run[is_taxon[run]], run[~loose[run]], run[has_gaps[run]], run]
            # Where the names are of mixed styles anyway, another such name is no sign of anything.
            members.insert(4 if 2 * strict[run].sum() > len(run) else 0, run[~strict[run]])
            for inner in (np.arange(ends[0], ends[-1] + 1) for ends in members if len(ends) > 1):
                if is_sum(np.nan_to_num(matrix.values[inner], posinf=0), -1):
                    answers.append(_block(matrix, inner[:-1], inner[:0]))
                answers.append(_block(matrix, inner, inner[:0]))
                if 0 < loose[inner].sum() <= _MAX_EXCEPTIONS and not loose[inner[[0, -1]]].any():
                    answers.append(_block(matrix, inner, inner[loose[inner]]))
    return answers


def _block(matrix: Matrix, inner: Integers, exceptions: Integers) -> Answer:
    name = matrix.table.name_of
    columns = matrix.block
    first, last = columns[inner[0]], columns[inner[-1]]
    what = "sites" if matrix.transposed else "species"
    case = f"columns {first.label} to {last.label} are the {what}"
    options = {matrix.across: [f"{name(first)}:{name(last)}"]}
    if left := [columns[i] for i in exceptions]:
        case += f", except {shown(left)}"
        options["ignore"] = list(map(name, left))
    neighbours = columns[: inner[0]][-2:] + columns[inner[-1] + 1 :][:2]
    if beside := [column for column in neighbours if column.has_values]:
        case += f", but not {shown(beside)}"
    return Answer(case, options)


def completed(
    answers: Sequence[Answer],
    table: Table,
    choices: Choices,
    read: Callable[[Table, Choices], Survey],
) -> tuple[Answer, ...]:
    """Try each answer, add what it would be asked next, and say what it gives."""

    def tried(answer: Answer, depth: int) -> list[Answer]:
        if not answer.options.keys() <= {"missing", "where", *vars(choices)}:
            return [answer]
        try:
            narrowed, chosen = applied(table, choices, answer.options)
            reading = read(narrowed, chosen).account()
        except NoEvidence:
            further = likely_readings(narrowed, chosen)[:2] if depth > 3 else []
        except Question as question:
            further = list(question.answers) if depth else []
        except DataError:
            return []
        else:
            if reading.S == 0:
                return []
            return [answer._replace(case=f"{answer.case} ({reading.totals})".removesuffix(" ()"))]
        return [each for more in further for each in tried(answer & more, depth - 1)]

    found = []
    for rank, answer in enumerate(_distinct(answers)[:MAX_ANSWERS]):
        # Only the likeliest readings are also offered for one visit, or for each.
        for each in tried(answer, 4):
            if rank < 2 or not each.options.keys() & {"where", "by", "presence"}:
                found.append(each)
    return tuple(_distinct(found)[: 2 * MAX_ANSWERS])


def _distinct(answers: Sequence[Answer]) -> list[Answer]:
    return list({tuple(answer.flags): answer for answer in answers if answer.flags}.values())
