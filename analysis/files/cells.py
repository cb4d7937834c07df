"""Every cell of a CSV, TSV or Excel file as text, whatever its encoding and separator."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise, takewhile
from os import PathLike
from pathlib import Path
from statistics import mode

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files.decimals import has_decimal_commas, is_number, with_points
from ecosweep.analysis.files.delimited import Delimited, Rows
from ecosweep.analysis.files.questions import Answer, Question

MAX_BYTES = 100_000_000
MAX_CELLS = 20_000_000
MAX_LINES = 5_000_000
MAX_UNPACKED_BYTES = 500_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_OTHER_ENCODINGS = {
    "utf-16-le": "UTF-16 with no byte-order mark",
    "cp1250": "from a Central European Windows",
    "cp1251": "in Cyrillic",
    "mac_roman": "from an old Mac",
}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NO_SEPARATOR = "\x1f"
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_SAMPLE_ROWS = 500
_SAMPLE_CHARACTERS = 1_000_000


def read_cells(path: str | PathLike[str]) -> Rows:
    """Rows of trimmed text, each as long as its line. Blank rows stay: `rows[i]` is row i + 1.

    Numbers come back with a decimal point and no thousands marks. With no header, `1,5` is a row
    of two cells.
    """
    with naming(path):
        rows = rows_of(open_cells(Path(path), [], several_columns=True))
    lengths = [len(row) for row in rows]
    pad(rows)
    commas = has_decimal_commas(rows)

    def rewritten(number: int, column: tuple[str, ...]) -> list[str]:
        def place(index: int) -> str:
            return f"{Path(path).name}, row {index + 1}, column {number}"

        return with_points(column, place, commas_nearby=commas)

    columns = [rewritten(*pair) for pair in enumerate(zip(*rows, strict=True), start=1)]
    rewritten_rows = zip(*columns, strict=True)
    return [list(row[:length]) for row, length in zip(rewritten_rows, lengths, strict=True)]


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of an error."""
    try:
        yield
    except Question as question:
        question.problem = f"{Path(path).name}: {question.problem}"
        raise
    except DataError as error:
        raise DataError(f"{Path(path).name}: {error}") from None
    except csv.Error as error:
        raise DataError(f"{Path(path).name}: {error}. Look for an unclosed quote.") from None


def open_cells(
    path: Path,
    notes: list[str],
    *,
    separator: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    several_columns: bool = False,
) -> Rows | Delimited:
    """A sheet's rows, or text with its separator. `several_columns` settles `1,5`.

    An option that does not apply to this kind of file is mentioned in `notes`.
    """
    data = read_bytes(path)
    if data.startswith(_WORKBOOK_MARKS):
        from ecosweep.analysis.files.workbook import read_sheet

        notes += no_effect("this is a workbook", separator=separator, encoding=encoding)
        return read_sheet(data, sheet)
    notes += no_effect("this is not a workbook", sheet=sheet)
    text = decode(data, encoding)
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    if declared := re.match(r'"?sep=(.)"?[,; \t]*\n', text, re.IGNORECASE):
        separator = separator or declared[1]
        text = text[declared.end() - 1 :]
    if separator is None:
        separator = _find_separator(text[:_SAMPLE_CHARACTERS], decimal, several_columns)
    separator = _SEPARATOR_NAMES.get(separator, separator)
    if len(separator) != 1 or separator in '"\n\r':
        raise DataError(f"the separator must be one character, tab or space, not {separator!r}.")
    return Delimited(text, separator)


def rows_of(source: Rows | Delimited) -> Rows:
    """All the rows, with the numbers as written."""
    rows = _split(source) if isinstance(source, Delimited) else source
    while rows and not any(rows[-1]):
        rows.pop()
    if not rows:
        raise DataError("the file is empty. It needs at least one row of data.")
    if max(map(len, rows)) * len(rows) > MAX_CELLS:
        raise too_many_cells()
    return rows


def no_effect(reason: str, **options: object) -> list[str]:
    """A note for each of these options that was given."""
    given = [name for name, value in options.items() if value is not None and value is not False]
    return [f"--{name.replace('_', '-')} has no effect, because {reason}." for name in given]


def pad(rows: Rows) -> None:
    width = max(map(len, rows))
    for row in rows:
        if len(row) < width:
            row.extend([""] * (width - len(row)))


def decode(data: bytes, encoding: str | None = None) -> str:
    """Unicode or Windows-1252, unless another encoding is named, with `\\n` line ends."""
    from charset_normalizer import from_bytes

    try:
        if encoding:
            text = data.decode(encoding)
        else:
            # Judging one character lets the first valid encoding win. Judged as prose, one short
            # table of UTF-8 in a hundred is taken for Windows-1252.
            found = from_bytes(data, steps=1, chunk_size=1, threshold=100, cp_isolation=_ENCODINGS)
            text = str(found.best()) if found else "\0"
    except LookupError:
        raise DataError(f"there is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError:
        raise DataError(f"the text is not valid {encoding}. Save it as UTF-8.") from None
    if "\0" in text:
        raise Question(
            "this is not a text file in a known encoding",
            *(
                Answer(f"it is {case}", {"encoding": name})
                for name, case in _OTHER_ENCODINGS.items()
            ),
            remedy="Save it as UTF-8.",
        )
    text = text.lstrip("\ufeff")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:  # A pipe has no size, so the limit is on the reading too.
            data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if max(size, len(data)) > MAX_BYTES:
        raise DataError(
            f"this is over the size limit of {MAX_BYTES // 10**6} MB. Keep only the "
            "columns you need, or load it with polars and pass the frame to ecosweep.analysis."
        )
    return data


def _split(source: Delimited) -> Rows:
    lines = source.text.count("\n")
    if lines > MAX_LINES + 1 or source.text.count(source.separator) + lines > MAX_CELLS:
        raise too_many_cells()
    rows = source.rows()
    if source.text.count('"') % 2:
        for number, row in enumerate(rows, start=1):
            if any("\n" in cell for cell in row):
                raise DataError(f"row {number} opens a quote and never closes it. Remove it.")
    if source.separator == " ":
        _rejoin_names(rows)
    return rows


def _rejoin_names(rows: Rows) -> None:
    """A name such as `N. Uist` was split at its space, which would shift its row's numbers."""
    numbers = [len(list(takewhile(_is_number_or_na, reversed(row)))) for row in rows]
    usual = mode(filter(None, numbers)) if any(numbers) else -1
    start = next((i for i, pair in enumerate(pairwise(numbers)) if pair == (usual, usual)), None)
    if start is None:
        return
    data = [i for i in range(start, len(rows)) if numbers[i] == usual and rows[i][0][:1] != "#"]
    words = {len(rows[i]) - usual for i in data} - {0}
    if len(words) < 2:
        return
    if min(words) > 1:
        longest = max(data, key=lambda i: len(rows[i]))
        raise DataError(
            f"its columns are separated by spaces, but row {longest + 1} has more words than "
            "others. Put quotes around the names that have spaces, or separate with tabs."
        )
    for i in data:
        rows[i] = [" ".join(rows[i][:-usual]), *rows[i][-usual:]]


def _is_number_or_na(cell: str) -> bool:
    return cell == "NA" or is_number(cell)


def _find_separator(text: str, decimal: str | None, several_columns: bool) -> str:
    """The first of tab, semicolon, bar, comma and space that splits most of the rows."""
    for separator in "\t;|, ":
        if separator not in text:
            continue
        rows = _sample(text, separator)
        if separator == " ":
            if _aligned_by_spaces(rows):
                return separator
        elif separator == ",":
            if _separated_by_commas(rows, decimal, several_columns):
                return separator
        elif _mostly_split(rows) and not _commas_split_better(text, rows):
            return separator
    return _NO_SEPARATOR


def _sample(text: str, separator: str) -> Rows:
    rows = Delimited(text, separator).rows(_SAMPLE_ROWS)
    return [row for row in rows if any(row) and not row[0].startswith("#")]


def _commas_split_better(text: str, rows: Rows) -> bool:
    """True if the separator that gave `rows` only occurs within cells, as in `7,MAIN;A,alive`."""
    unexplained = sum(any("," in cell and not is_number(cell) for cell in row) for row in rows)
    if 2 * unexplained <= len(rows):
        return False

    def regularity(split: Rows) -> tuple[int, int]:
        widths = Counter(len(row) for row in split if len(row) > 1)
        return max(widths.values(), default=0), sum(any(map(is_number, row)) for row in split)

    return regularity(_sample(text, ",")) > regularity(rows)


def _mostly_split(rows: Rows) -> bool:
    """A title and notes may outnumber a short table, but they hold few separators."""
    split = [row for row in rows if len(row) > 1]
    numeric = sum(any(map(is_number, row)) for row in split)
    return 2 * len(split) > len(rows) or (numeric > 1 and 4 * len(split) > len(rows))


def _aligned_by_spaces(rows: Rows) -> bool:
    numeric = [row for row in rows if len(row) > 1 and is_number(row[-1])]
    widths = Counter(len(row) for row in numeric if not is_number(" ".join(row)))
    named = all(not is_number(row[0]) and len(row) == 2 for row in rows)  # "Site 1", "Site 2"
    return not named and 2 * max(widths.values(), default=0) > len(rows)


def _separated_by_commas(rows: Rows, decimal: str | None, several_columns: bool) -> bool:
    """False for one column of numbers such as `0,5`, where the commas belong to the numbers."""
    first = next((i for i, row in enumerate(rows) if any(map(is_number, row))), None)
    if first is None:
        return any(len(row) > 1 for row in rows)
    split = [row for row in rows[first:] if len(row) > 1 and any(map(is_number, row))]
    if not split:
        return False
    header = rows[first - 1] if first else None
    if (header and len(header) > 1) or not all(is_number(",".join(row)) for row in split):
        return True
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


def too_many_cells() -> DataError:
    return DataError(
        f"the table is over the size limit of {MAX_LINES:,} rows and {MAX_CELLS:,} cells. "
        "Keep only what you need, or load it with polars and pass the frame to ecosweep.analysis."
    )
