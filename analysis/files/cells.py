"""Every cell of a CSV, TSV or Excel file as text, whatever its encoding and separator."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files.decimals import has_decimal_commas, with_points
from ecosweep.analysis.files.delimited import Delimited, Rows
from ecosweep.analysis.files.limits import MAX_CELLS, MAX_LINES, read_bytes, too_large
from ecosweep.analysis.files.questions import Answer, Question
from ecosweep.analysis.files.separators import find_separator, rejoin_names

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_OTHER_ENCODINGS = {
    "utf-16-le": "UTF-16 with no byte-order mark",
    "cp1250": "from a Central European Windows",
    "cp1251": "in Cyrillic",
    "mac_roman": "from an old Mac",
}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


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

        return with_points(column, place, None, commas)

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
        separator = find_separator(text, decimal, several_columns)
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
        raise too_large()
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
        answers = [Answer(f"it is {c}", {"encoding": name}) for name, c in _OTHER_ENCODINGS.items()]
        problem = "this is not a text file in a known encoding"
        raise Question(problem, *answers, remedy="Save it as UTF-8.")
    text = text.lstrip("\ufeff")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _split(source: Delimited) -> Rows:
    lines = source.text.count("\n")
    if lines > MAX_LINES + 1 or source.text.count(source.separator) + lines > MAX_CELLS:
        raise too_large()
    rows = source.rows()
    if source.text.count('"') % 2:
        for number, row in enumerate(rows, start=1):
            if any("\n" in cell for cell in row):
                raise DataError(f"row {number} opens a quote and never closes it. Remove it.")
    if source.separator == " ":
        rejoin_names(rows)
    return rows
