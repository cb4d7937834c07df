"""Finds the header and the rows of data among titles, notes and totals."""

import logging
from collections.abc import Iterable, Sequence

from ecosweep.analysis.files import headings
from ecosweep.analysis.files.decimals import is_number

MISSING = frozenset(["", "na", "nan", "n/a", "#n/a", "<na>", "null", "-", "–", "—"])
SAMPLE_ROWS = 500

Line = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

say = logging.getLogger("ecosweep.analysis").warning
"""Every guess about a file is said aloud, by default on standard error."""


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def numeric_columns(columns: Sequence[Sequence[str]]) -> list[int]:
    """Those that are mostly numbers, counting from their first number."""
    found = []
    for index, column in enumerate(columns):
        kinds = [is_number(cell) for cell in column if not is_missing(cell)]
        if (
            True in kinds
            and 2 * sum(kinds) >= len(kinds) - kinds.index(True)
            and 10 * sum(kinds) >= len(kinds)
        ):
            found.append(index)
    return found


def counts_up(column: Sequence[str]) -> bool:
    return column[0] in ("0", "1") and all(
        cell == str(number) for number, cell in enumerate(column, start=int(column[0]))
    )


def find_header(lines: list[Line], numeric: list[int]) -> tuple[int, int]:
    """The header's row number (0 for none), and the row at which the data start."""
    if not numeric:
        widest = max(lines, key=lambda line: sum(map(bool, line[1])))[0]
        return widest, widest + 1
    counts = [sum(is_number(row[i]) for i in numeric) for _, row in lines]
    first_full = next(at for at, count in enumerate(counts) if count >= max(counts) * 0.6)
    candidates = [
        (_header_score(row), number)
        for (number, row), count in zip(lines[:first_full], counts, strict=False)
        if 2 * sum(_is_text(row[i]) for i in numeric) >= max(len(numeric), 2 * count + 1)
    ]
    number, row = lines[first_full]
    if _is_header_of_numbers(row, numeric) and (not candidates or max(candidates)[0][0] < 2):
        return number, number + 1
    if candidates:
        return max(candidates)[1], max(candidates)[1] + 1
    return 0, next(line[0] for line, count in zip(lines, counts, strict=True) if count)


def _header_score(row: list[str]) -> tuple[int, int]:
    sure = sum(any(role.score(cell) == 2 for role in headings.KNOWN) for cell in row[:50] if cell)
    return sum(map(bool, row)), sure


def _is_header_of_numbers(row: list[str], numeric: list[int]) -> bool:
    """A matrix may number its sites or species, as in `species,1,2,3`."""
    corner = any(role.score(row[0]) == 2 for role in (headings.SITE, headings.SPECIES))
    names = [row[i] for i in numeric if i]
    return (corner or not row[0]) and len(names) > 1 and len(set(names)) == len(names)


def data_lines(name: str, lines: list[Line], header: list[str], numeric: list[int]) -> list[Line]:
    """Without comments, repeated headers, a row of units, totals and the notes at the end."""
    if not numeric:
        return lines

    def with_numbers(order: Iterable[int]) -> int | None:
        return next((at for at in order if any(is_number(lines[at][1][i]) for i in numeric)), None)

    top, bottom = with_numbers(range(len(lines))), with_numbers(reversed(range(len(lines))))
    if top is None or bottom is None:
        return lines
    wide, kept, skipped = sum(map(bool, header)) > 1 or len(numeric) > 1, [], []
    for at, (number, row) in enumerate(lines):
        first = row[0] or next(filter(None, row))
        if first[0].isdigit() and at <= bottom:
            kept.append((number, row))
            continue
        units = at == 0 < top and _holds_units(row, numeric)
        alone = sum(map(bool, row)) == 1 and _is_text(first)
        footer = at > bottom and alone and (wide or number > lines[bottom][0] + 1)
        total = at >= bottom - 2 and headings.TOTAL.score(first) == 2
        comment = first[0] == "#" and not first[1:2].isalnum() and _is_text(first)
        if units or footer or total or comment or row == header:
            skipped.append(number)
        else:
            kept.append((number, row))
    if skipped:
        shown = ", ".join(map(str, skipped[:10]))
        say(f"{name}: skipped {len(skipped)} rows of notes, units or totals (row {shown}).")
    return kept


def _holds_units(row: list[str], numeric: list[int]) -> bool:
    texts = [row[i] for i in numeric if _is_text(row[i])]
    return bool(texts) and (
        len(numeric) > 1 or texts[0][0] in "([" or (len(row) > 1 and not row[0])
    )


def aligned(header: list[str], first_column: Sequence[str]) -> list[str]:
    """R's write.table gives its row names no heading, which leaves the header one short."""
    short = len(header) > 1 and all(header[:-1]) and not header[-1]
    named = any(role.score(header[0]) == 2 for role in (headings.SITE, headings.SPECIES))
    names = counts_up(first_column) or not (
        named or any(map(is_number, first_column[:SAMPLE_ROWS]))
    )
    return ["", *header[:-1]] if short and names else header
