"""Finds the header and the rows of data among titles, comments, notes and totals."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

from ecosweep.analysis.files import headings
from ecosweep.analysis.files.decimals import is_number
from ecosweep.analysis.files.headings import SURE

MISSING = frozenset(["", "na", "nan", "n/a", "#n/a", "<na>", "null", "-", "–", "—"])
MARKS = dict.fromkeys(
    ["x", "×", "+", "r", "*", "✓", "✔", "•", "p", "present", "y", "yes", "true"], 1.0
)
MARKS |= dict.fromkeys([".", "absent", "n", "no", "false"], 0.0)
"""What people write for presence and absence."""
SAMPLE_ROWS = 500

Line = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

_BOUND = re.compile(r"[<>~≈≤≥]=?\s*\d")
_NEARLY_A_NUMBER = re.compile(r"(ca?\.? ?)?\d[\d.,-]*\s*[^\d\s]{0,2}")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """A number, or a mark of presence or absence."""
    return is_number(cell) or cell.lower() in MARKS


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def value_columns(lines: Sequence[Line]) -> list[int]:
    """Those that are mostly values, counting from their first value."""
    found = []
    for index, column in enumerate(zip(*(row for _, row in lines), strict=True)):
        kinds = [is_value(cell) for cell in column if not is_missing(cell)]
        if (
            True in kinds
            and 2 * sum(kinds) >= len(kinds) - kinds.index(True)
            and 10 * sum(kinds) >= len(kinds)
        ):
            found.append(index)
    return found


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells number the rows, from 0 or 1."""
    return cells[0] in ("0", "1") and all(
        cell == str(number) for number, cell in enumerate(cells, start=int(cells[0]))
    )


def without_comments(lines: list[Line]) -> list[Line]:
    """Drop the opening lines that start with `#`, but not a header that is written as one."""
    first = next((at for at, (_, row) in enumerate(lines) if not _opens_with_hash(row)), 0)
    width = sum(map(bool, lines[first][1]))

    def is_header(row: list[str]) -> bool:
        prose = any(len(cell.split()) > 5 for cell in row) or "".join(row).endswith(".")
        return sum(map(bool, row)) >= width and not prose

    return [line for line in lines[:first] if is_header(line[1])] + lines[first:]


def _opens_with_hash(row: list[str]) -> bool:
    return row[0].startswith("#") and not row[0][1:].isdigit() and not is_missing(row[0])


def find_header(lines: list[Line], numeric: list[int]) -> tuple[int, int]:
    """The header's row number (0 for none), and the row at which the data start."""
    if not numeric:
        return _header_of_text(lines)
    counts = [sum(is_number(row[i]) for i in numeric) for _, row in lines]
    if not any(counts):
        return _header_of_text(lines)
    first_full = next(at for at, count in enumerate(counts) if count >= max(counts) * 0.6)
    candidates = [
        (_header_score(row), number)
        for at, (number, row) in enumerate(lines[:first_full])
        if _names_columns(row, numeric, counts[at]) and not _is_spoilt_data(lines, at, numeric)
    ]
    number, row = lines[first_full]
    if _is_header_of_numbers(row, numeric) and (not candidates or max(candidates)[0][0] < 2):
        return number, number + 1
    if candidates:
        return max(candidates)[1], max(candidates)[1] + 1
    start = next(at for at, count in enumerate(counts) if count)
    while start and any(_BOUND.match(cell) for cell in lines[start - 1][1]):
        start -= 1
    return 0, lines[start][0]


def rival_header(lines: list[Line], header_row: int, numeric: list[int]) -> int | None:
    """A row just below a header of numbers or repeats that gives each column a name of its own."""
    rows = dict(lines)

    def names(row: list[str]) -> int:
        return len({row[i] for i in numeric if _is_text(row[i]) and not is_value(row[i])})

    enough = max(3, 0.8 * len(numeric))
    if header_row not in rows or names(rows[header_row]) >= enough:
        return None
    below = range(header_row + 1, header_row + 10)
    return next((n for n in below if n in rows and names(rows[n]) >= enough), None)


def _header_of_text(lines: list[Line]) -> tuple[int, int]:
    """The first row that is about as full as any, unless it is a record like those below it."""
    widest = max(sum(map(bool, row)) for _, row in lines)
    least = widest - 1 if widest > 2 else widest
    at = next(at for at, (_, row) in enumerate(lines) if sum(map(bool, row)) >= least)
    number, row = lines[at]
    if not _header_score(row)[1]:
        for cell, *below in zip(*(row for _, row in lines[at:]), strict=True):
            latin = headings.is_binomial(cell) and headings.share(headings.is_binomial, below) > 0.5
            if latin or (cell in below and not is_missing(cell) and not is_value(cell)):
                return 0, number
    return number, number + 1


def _names_columns(row: list[str], numeric: list[int], numbers: int) -> bool:
    if numeric == [0] and not row[0] and all(row[1:]):  # Row numbers from R or pandas.
        return True
    texts = [row[i] for i in numeric if _is_text(row[i])]
    if len(texts) > 1 and len({text.lower() for text in texts}) == 1 and is_value(texts[0]):
        return False
    return 2 * len(texts) >= max(len(numeric), 2 * numbers + 1) or (
        all(row[1:]) and (len(texts) > 2 or _is_corner(row[0]))
    )


def _is_spoilt_data(lines: list[Line], at: int, numeric: list[int]) -> bool:
    """A first row of data with text for a number, such as `f01,<0.1`, is not the header."""
    row, below = lines[at][1], lines[at + 1][1]
    if all(_BOUND.match(row[i]) for i in numeric):
        return True
    above = lines[at - 1][1] if at else []
    if sum(map(bool, above)) < sum(map(bool, row)) or _header_score(row)[1]:
        return False
    alike = [
        headings.style(cell) == headings.style(other) and re.search("9|bin", headings.style(cell))
        for i, (cell, other) in enumerate(zip(row, below, strict=True))
        if i not in numeric
    ]
    spoilt = [_BOUND.match(row[i]) or _NEARLY_A_NUMBER.fullmatch(row[i]) for i in numeric]

    def is_known(cell: str) -> bool:
        return any(role.score(cell) for role in headings.KNOWN)

    known_above = any(" " not in above[i] and is_known(above[i]) for i in numeric)
    return any(alike) or all(spoilt) or (known_above and not any(map(is_known, row)))


def _header_score(row: list[str]) -> tuple[int, int]:
    sure = sum(any(role.score(cell) == SURE for role in headings.KNOWN) for cell in row[:50])
    return len(set(row) - {""}), sure


def _is_corner(cell: str) -> bool:
    named = SURE in (headings.SITE.score(cell), headings.SPECIES.score(cell))
    return named and not re.search(r"\d", cell)


def _is_header_of_numbers(row: list[str], numeric: list[int]) -> bool:
    """A matrix may number its sites or species, as in `species,1,2,3`."""
    names = [row[i] for i in numeric if i and row[i]]
    if len(names) < 2:
        return False
    distinct = len(set(names)) == len(names)
    whole = [int(name) for name in names if name.isdecimal() and len(name) < 10]
    rising = len(whole) == len(names) > 2 and all(b == a + 1 for a, b in pairwise(whole))
    return (
        _is_corner(row[0])
        or (distinct and (not row[0] or headings.IDENTIFIER.score(row[0]) == SURE))
        or (distinct and 0 not in numeric and is_number(row[0]) and not row[-1])
        or (distinct and sum(_is_text(name) and not is_value(name) for name in names) > 2)
        or (rising and 0 not in numeric and (whole[0] > 1800 or len(whole) > 4))
    )


def lines_to_skip(lines: list[Line], header: list[str], numeric: list[int]) -> list[int]:
    """The row numbers of comments, repeated headers, units, totals and end notes."""

    def with_values(order: Iterable[int]) -> int | None:
        return next((at for at in order if any(is_value(lines[at][1][i]) for i in numeric)), None)

    top, bottom = with_values(range(len(lines))), with_values(reversed(range(len(lines))))
    wide = sum(map(bool, header)) > 1 or len(numeric) > 1
    sparse = len(numeric) > 2 and 0 not in numeric
    sparse = sparse and any(not row[i] for _, row in lines[:bottom][:20] for i in numeric)

    def is_data(at: int, number: int, row: list[str]) -> bool:
        first = row[0] or next(filter(None, row))
        if row == header or (first[0] == "#" and not first[1:2].isalnum() and _is_text(first)):
            return False
        if top is None or bottom is None:
            return True
        dashes = len(row) > 2 and set(row) <= {"", "-"}
        units = at == 0 < top and (dashes or _holds_units(row, numeric))
        alone = sum(map(bool, row)) == 1 and _is_text(first)
        apart = number - lines[bottom][0] > at - bottom
        # Where other cells are blank too, a short name with no numbers is an empty site.
        empty = sparse and not apart and first == row[0] and _is_short(first)
        footer = at > bottom and alone and (wide or apart) and not empty
        return not (units or footer or (at >= bottom - 2 and headings.TOTAL.score(first) == SURE))

    end = len(lines) if bottom is None else bottom - 2
    return [
        number
        for at, (number, row) in enumerate(lines)
        if (not 0 < at < end or row == header or row[0][:1] == "#") and not is_data(at, number, row)
    ]


def _is_short(text: str) -> bool:
    return len(text.split()) <= 3 and text[0].isalnum() and not re.search("[:=]", text)


def _holds_units(row: list[str], numeric: list[int]) -> bool:
    texts = [row[i] for i in numeric if _is_text(row[i])]
    if not texts or any(map(_BOUND.match, texts)):
        return False
    return len(numeric) > 1 or texts[0][0] in "([" or (len(row) > 1 and not row[0])


def aligned(header: list[str], rows: Sequence[Sequence[str]], is_short: bool) -> list[str]:
    """R's write.table gives its row names no heading, which leaves the header one short.

    `is_short` says that the header's line does lack a cell, where a spreadsheet leaves it empty.
    """
    if len(header) < 2 or header[-1] or not all(header[:-1]) or not all(row[-1] for row in rows):
        return header
    first = [row[0] for row in rows]
    if len(set(first)) < len(first):
        return header
    names = not _is_corner(header[0]) and not any(map(is_number, first))
    numbers = all(is_number(row[-1]) for row in rows)
    shifted = counts_up(first) or names or (is_short and (numbers or not _is_corner(header[0])))
    return ["", *header[:-1]] if shifted else header
