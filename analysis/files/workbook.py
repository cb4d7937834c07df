"""One sheet of a spreadsheet as rows of text."""

import io
import re
import zipfile
from xml.etree import ElementTree

import fastexcel

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files.delimited import NUMBER, Rows
from ecosweep.analysis.files.limits import MAX_CELLS, require_unpacked
from ecosweep.analysis.files.questions import which

_KINDS: tuple[fastexcel.DType, ...] = ("string", "float", "boolean")
_CELL = re.compile(r"<(?:\w+:)?c (?=[^>]*\br=.([A-Z]{1,3})(\d{1,9}))([^>]*)(?<!/)>(.*?)c>", re.S)
_VALUE = re.compile(r"<(?:\w+:)?[vt](?: [^>]*)?>([^<]+)")
_DAMAGE = (fastexcel.FastExcelError, zipfile.BadZipFile, ElementTree.ParseError, KeyError)


def read_sheet(data: bytes, sheet: str | None) -> Rows:
    """The named sheet, or else the only one that holds a table."""
    try:
        markup = _markup(data)
        book = fastexcel.read_excel(data)
        if sheet is not None and sheet not in book.sheet_names:
            known = ", ".join(book.sheet_names)
            raise DataError(f"there is no sheet {sheet!r}. The sheets are: {known}.")
        names = book.sheet_names if sheet is None else [sheet]
        errors = {name: _error_cells(name, markup.get(name, "")) for name in names}
        name = _choose_sheet(book, names)
        # Only a true number has a truth value, which tells it from text that looks like one.
        views = [
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars().rows()
            for kind in _KINDS
        ]
    except (*_DAMAGE, NotImplementedError):
        raise DataError(
            "cannot open this as a spreadsheet. Save it again as .xlsx or CSV, with no password."
        ) from None
    rows = [[_cell(*cell) for cell in zip(*row, strict=True)] for row in zip(*views, strict=True)]
    for (row, column), text in errors[name].items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    return rows


def _markup(data: bytes) -> dict[str, str]:
    """The XML of each sheet, if this is an .xlsx file."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_unpacked(sum(entry.file_size for entry in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        paths = {
            link.get("Id"): re.sub("^/?(xl/)?", "xl/", link.attrib["Target"]) for link in links
        }
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("*/{*}sheet")
        return {
            sheet.attrib["name"]: archive.read(paths[link]).decode(errors="replace")
            for sheet in sheets
            for key, link in sheet.items()
            if key.endswith("}id") and link
        }


def _error_cells(name: str, markup: str) -> dict[tuple[int, int], str]:
    """fastexcel gives these as empty. It also allocates the whole sheet, so check its size."""
    errors = {}
    used = set()
    height = 0
    for letters, row, attributes, inner in _CELL.findall(markup):
        height = max(height, int(row))
        if value := _VALUE.search(inner):
            used.add(letters)
            if 't="e"' in attributes:
                errors[int(row) - 1, letters] = value[1]
        elif re.search(r"<(\w+:)?f\b", inner) and 't="str"' not in attributes:
            errors[int(row) - 1, letters] = "=formula with no saved value"
    last = max([*used, *(letters for _, letters in errors)], key=_column_number, default="A")
    if height * _column_number(last) > MAX_CELLS:
        raise DataError(
            f"sheet {name!r} reaches cell {last}{height}, which is over the size limit of "
            f"{MAX_CELLS:,} cells. Delete any stray cells beyond the table."
        )
    first = min(map(_column_number, used), default=1)
    places = {
        (row, _column_number(letters) - first): text for (row, letters), text in errors.items()
    }
    return {place: text for place, text in places.items() if place[1] >= 0}


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _choose_sheet(book: fastexcel.ExcelReader, names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    samples = {
        name: book.load_sheet(name, header_row=None, n_rows=200, dtypes="string").to_polars()
        for name in names
    }
    filled = [name for name in names if samples[name].height]
    numeric = [
        name
        for name in filled
        if sum(any(NUMBER.fullmatch(c or "") for c in row) for row in samples[name].rows()) > 1
    ]
    choices = numeric or filled or names[:1]
    if len(choices) != 1:
        raise which("several sheets hold data", choices)
    return choices[0]


def _cell(text: str | None, number: float | None, truth: bool | None) -> str:
    """fastexcel rounds a number that it turns into text, so take the digits from the float."""
    text = (text or "").strip()
    if number is None or truth is None or not NUMBER.fullmatch(text):
        return text
    # A fourth decimal keeps 1.234 from being taken for a number with a thousands mark.
    digits = repr(number).removesuffix(".0")
    return digits + "0" if digits[-4:-3] == "." and "e" not in digits else digits
