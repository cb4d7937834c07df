"""Finds the header and the rows of data among titles, comments, notes and totals."""

import re
from collections.abc import Sequence
from functools import lru_cache

from ecosweep.analysis.files import headings
from ecosweep.analysis.files.decimals import is_number
from ecosweep.analysis.files.questions import Answer, Question

MISSING = frozenset(["", "na", "nan", "n/a", "#n/a", "<na>", "null", "-", "–", "—"])
_PRESENT = ["x", "×", "+", "r", "*", "✓", "✔", "•", "p", "present", "y", "yes", "true"]
MARKS = dict.fromkeys(_PRESENT, 1.0) | dict.fromkeys([".", "absent", "n", "no", "false"], 0.0)
"""What people write for presence and absence."""

Lines = dict[int, list[str]]
"""Rows that are not blank, by their numbers in the file."""

_BOUND = re.compile(r"[<>~≈≤≥]=?\s*\d")


@lru_cache(maxsize=4096)
def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """A number, or a mark of presence or absence."""
    return is_number(cell) or cell.lower() in MARKS


@lru_cache(maxsize=4096)
def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell) and not _BOUND.match(cell)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells number the rows, from 0 or 1."""
    numbers = [str(number) for number in range(len(cells) + 1)]
    return len(cells) > 1 and list(cells) in (numbers[:-1], numbers[1:])


def value_columns(lines: Lines) -> list[int]:
    """Those that are mostly values, counting from their first value."""
    found = []
    for index, column in enumerate(zip(*lines.values(), strict=True)):
        kinds = [is_value(cell) for cell in column if not is_missing(cell)]
        if any(kinds) and sum(kinds) >= max((len(kinds) - kinds.index(True)) / 2, len(kinds) / 10):
            found.append(index)
    return found


def without_comments(lines: Lines) -> Lines:
    """Drop the rows that start with `#`, but not a header that is written as a comment."""
    plain = [row for row in lines.values() if not row[0].startswith("#")] or [[]]

    def is_comment(row: list[str]) -> bool:
        if not row[0].startswith("#"):
            return False
        is_prose = any(len(cell.split()) > 5 for cell in row) or "".join(row).endswith(".")
        return is_prose or _width(row) < _width(plain[0])

    return {number: row for number, row in lines.items() if not is_comment(row)} or lines


def find_header(lines: Lines, numeric: list[int]) -> tuple[int, int]:
    """The header's row number (0 for none), and the row at which the data start."""
    numbers = {n: sum(is_number(row[i]) for i in numeric) for n, row in lines.items()}
    if not (fullest := max(numbers.values())):
        return _header_of_text(lines)
    first = next(n for n in lines if numbers[n] >= 0.6 * fullest)
    ranks = {n: _rank(row) for n, row in lines.items() if n < first and _names(row, numeric)}
    if _is_header_of_numbers(lines[first], numeric) and max(ranks.values(), default=(0,))[0] < 2:
        ranks = {first: _rank(lines[first])}
    if not ranks:
        has_data = (n for n, row in lines.items() if numbers[n] or any(map(_BOUND.match, row)))
        return 0, next(has_data)
    top = max(ranks.values())
    best = [n for n in ranks if ranks[n] == top]
    # A row of names may also stand below rows of codes or groups.
    names = {n: sum(_is_text(c) and not is_value(c) for c in set(row)) for n, row in lines.items()}
    enough = max(3, 0.8 * len(numeric)) + len(lines[first]) - len(numeric)
    if names[best[0]] < enough:
        best[:0] = [n for n in lines if best[0] < n < best[0] + 10 and names[n] >= enough][:1]
    if len({tuple(lines[n]) for n in best}) > 1:
        answers = [Answer(f"they are in row {n}", {"header": str(n)}) for n in best[:4]]
        raise Question("several rows may hold the headings", *answers)
    return best[0], best[0] + 1


def _header_of_text(lines: Lines) -> tuple[int, int]:
    """The first row that is about as full as any, unless it is a record like those below it."""
    widest = max(map(_width, lines.values()))
    number = next(n for n, row in lines.items() if _width(row) >= min(widest, max(widest - 1, 2)))
    if not _rank(lines[number])[1]:
        for cell, *below in zip(*(row for n, row in lines.items() if n >= number), strict=True):
            is_latin = headings.is_binomial(cell) and headings.most(headings.is_binomial, below)
            if is_latin or (cell in below and not is_missing(cell) and not is_value(cell)):
                return 0, number
    return number, number + 1


def _width(row: list[str]) -> int:
    return sum(map(bool, row))


def _rank(row: list[str]) -> tuple[int, int]:
    """A header has the most different cells, and then the most known headings."""
    known = sum(any(role.says(cell) for role in headings.KNOWN) for cell in row[:50])
    return len(set(row) - {""}), known


def _names(row: list[str], numeric: list[int]) -> bool:
    """Whether it has text above the numbers."""
    if numeric == [0] and not row[0] and all(row[1:]):  # Row numbers from R or pandas.
        return True
    texts = [row[i] for i in numeric if _is_text(row[i])]
    if len(texts) > 1 and len(set(texts)) == 1 and is_value(texts[0]):
        return False
    return 2 * len(texts) >= len(numeric) or (all(row[1:]) and _is_corner(row[0]))


def _is_corner(cell: str) -> bool:
    return headings.SITE.says(cell) or headings.SPECIES.says(cell)


def _is_header_of_numbers(row: list[str], numeric: list[int]) -> bool:
    """A matrix may number its sites or species, as in `species,1,2,3`."""
    names = [row[i] for i in numeric if i and row[i]]
    has_corner = any(map(_is_corner, row[:5]))
    if len(names) < 2 or len(set(names)) < len(names):
        return len(names) > 1 and has_corner
    if has_corner or not row[0] or headings.IDENTIFIER.says(row[0]):
        return True
    are_years = all(re.fullmatch(r"(19|20)\d\d", name) for name in names)
    is_shifted = 0 not in numeric and is_number(row[0]) and not row[-1]
    is_series = len(names) > 4 and counts_up(names)
    return are_years or is_shifted or is_series or sum(map(_is_text, names)) > 2


def lines_to_skip(lines: Lines, header: list[str], numeric: list[int]) -> list[int]:
    """The row numbers of comments, repeated headers, units, totals and end notes."""
    valued = [n for n, row in lines.items() if any(is_value(row[i]) for i in numeric)]
    top, bottom = (valued[0], valued[-1]) if valued else (0, max(lines, default=0))
    is_sparse = len(numeric) > 2 and any(not lines[n][i] for n in valued[:20] for i in numeric)

    def is_skipped(number: int, row: list[str]) -> bool:
        first = next(filter(None, row))
        if row == header or (re.match(r"#(\W|$)", first) and _is_text(first)):
            return True
        if number < top:
            return number == min(lines) and _holds_units(row, numeric)
        if number in valued[-3:] or number > bottom:
            # A word that is in other rows too means something else, as `sum` may summer.
            is_total = (
                headings.TOTAL.says(first) and sum(first in other for other in lines.values()) == 1
            )
            return is_total or (number > bottom and is_note(number, row, first))
        return False

    def is_note(number: int, row: list[str], first: str) -> bool:
        if _width(row) > 1 or not _is_text(first):
            return False
        if any(n not in lines for n in range(bottom, number)):
            return True
        # Where other cells are blank too, a short name with no numbers is an empty site.
        is_site = is_sparse and re.fullmatch(r"\w[^\s:=]*( [^\s:=]+){0,2}", row[0])
        return len(row) > 1 and not is_site

    return [number for number, row in lines.items() if is_skipped(number, row)]


def _holds_units(row: list[str], numeric: list[int]) -> bool:
    texts = [row[i] for i in numeric if _is_text(row[i])]
    if not texts:
        return len(row) > 2 and set(row) <= {"", "-"}
    return len(numeric) > 1 or texts[0][0] in "([" or (len(row) > 1 and not row[0])


def aligned(header: list[str], rows: Sequence[Sequence[str]], is_short: bool) -> list[str]:
    """R's write.table gives its row names no heading, which leaves the header one short.

    `is_short` says that the header's line does lack a cell, where a spreadsheet leaves it empty.
    """
    first, last = [row[0] for row in rows], [row[-1] for row in rows]
    if header[-1] or not all(header[:-1]) or not all(last) or len(set(first)) < len(first):
        return header
    has_names = not _is_corner(header[0]) and (is_short or not any(map(is_number, first)))
    is_shifted = counts_up(first) or has_names or (is_short and all(map(is_number, last)))
    return ["", *header[:-1]] if is_shifted else header
