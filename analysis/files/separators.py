"""Which character separates the cells of a text."""

from collections import Counter

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files.decimals import is_number
from ecosweep.analysis.files.delimited import Delimited, Rows
from ecosweep.analysis.files.questions import Answer, Question

_NONE = "\x1f"


def find_separator(text: str, decimal: str | None, several_columns: bool) -> str:
    """The first of tab, semicolon, bar, comma and space that splits the rows of data."""

    def split(separator: str) -> Rows:
        rows = Delimited(start, separator).rows() if separator in start else []
        return [row for row in rows if any(row) and not row[0].startswith("#")]

    start = Delimited(text, _NONE).start().text
    by_commas = split(",")
    for separator in "\t;|":
        rows = split(separator)
        # It may occur only within cells, as in `7,MAIN;A,alive`.
        has_commas = sum(any("," in cell and not is_number(cell) for cell in row) for row in rows)
        is_inner = 2 * has_commas > len(rows) and _regularity(by_commas) > _regularity(rows)
        # A title and notes may outnumber a short table, but they hold few separators.
        most_split = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        if not is_inner and (most_split or _regularity(rows)[1] > max(len(rows) / 4, 1)):
            return separator
    if _commas_separate(by_commas, decimal, several_columns):
        return ","
    rows = split(" ")
    ends = [row for row in rows if is_number(row[-1]) and not is_number(" ".join(row))]
    are_names = all(len(row) == 2 and not is_number(row[0]) for row in rows)  # As `Site 1` is.
    return " " if not are_names and 2 * _regularity(ends)[0] > len(rows) else _NONE


def _regularity(rows: Rows) -> tuple[int, int]:
    """How many rows are split into the same number of cells, and how many give a number."""
    split = [row for row in rows if len(row) > 1]
    widths = Counter(map(len, split))
    return max(widths.values(), default=0), sum(any(map(is_number, row)) for row in split)


def _commas_separate(rows: Rows, decimal: str | None, several_columns: bool) -> bool:
    """False for one column of numbers such as `0,5`, where the commas belong to the numbers."""
    first = next((i for i, row in enumerate(rows) if any(map(is_number, row))), None)
    if first is None:
        return any(len(row) > 1 for row in rows)
    split = [row for row in rows[first:] if len(row) > 1 and any(map(is_number, row))]
    header = rows[first - 1] if first else []
    if not split or len(header) > 1 or not all(is_number(",".join(row)) for row in split):
        return bool(split)
    if header or decimal == "," or any(len(row) == 1 and is_number(row[0]) for row in rows):
        return False
    if several_columns or decimal == "." or any(len(row) > 2 for row in split):
        return True
    raise Question(
        f"{','.join(split[0])!r} is ambiguous: it may be two columns or one number",
        Answer("it is two columns", {"separator": ","}),
        Answer("it has a decimal comma", {"decimal": ","}),
        remedy="A header row would settle it.",
    )


def rejoin_names(rows: Rows) -> None:
    """A name such as `N. Uist` was split at its space, which would shift its row's numbers."""
    data = [row for row in rows[1:] if row and is_number(row[-1]) and row[0][:1] != "#"]
    words = [sum(cell != "NA" and not is_number(cell) for cell in row) for row in data]
    if len(set(map(len, data))) < 2 or len(set(words) - {0}) < 2:
        return
    for row, count in zip(data, words, strict=True):
        if min(words) != 1 and count == max(words):
            raise DataError(
                f"its columns are separated by spaces, but row {rows.index(row) + 1} has more "
                "words than others. Put quotes around names that have spaces, or use tabs."
            )
        row[:count] = [" ".join(row[:count])]
