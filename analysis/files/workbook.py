"""One sheet of a spreadsheet as rows of text."""

import io
import zipfile

import fastexcel

from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files.decimals import NUMBER
from ecosweep.analysis.files.questions import which

_KINDS: tuple[fastexcel.DType, ...] = ("float", "boolean")


def read_sheet(data: bytes, sheet: str | None, max_cells: int, max_bytes: int) -> list[list[str]]:
    """The named sheet, or else the only one that holds a table."""
    try:
        _check_unpacked_size(data, max_bytes)
        book = fastexcel.read_excel(data)
        name = _choose_sheet(book, sheet)
        texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if texts.width * texts.height > max_cells:
            raise DataError(f"the sheet is over the size limit of {max_cells:,} cells.")
        # Only a true number has a truth value, which tells it from text that looks like one.
        numbers, truths = (
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind) for kind in _KINDS
        )
        rows = zip(*(view.to_polars().rows() for view in (texts, numbers, truths)), strict=True)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, NotImplementedError):
        raise DataError(
            "cannot open this as a spreadsheet. Save it again as .xlsx or CSV, with no password."
        ) from None
    return [[_cell(*views) for views in zip(*row, strict=True)] for row in rows]


def _check_unpacked_size(data: bytes, max_bytes: int) -> None:
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > max_bytes:
                limit = max_bytes // 10**6
                raise DataError(f"unpacked, it is over the size limit of {limit} MB. Use CSV.")


def _choose_sheet(book: fastexcel.ExcelReader, sheet: str | None) -> str:
    names = book.sheet_names
    if sheet is not None:
        if sheet not in names:
            raise DataError(f"there is no sheet {sheet!r}. The sheets are: {', '.join(names)}.")
        return sheet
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
        raise which("several sheets hold data", "--sheet", choices)
    return choices[0]


def _cell(text: str | None, number: float | None, truth: bool | None) -> str:
    """fastexcel rounds a number that it turns into text, so take the digits from the float."""
    text = (text or "").strip()
    if number is None or truth is None or not NUMBER.fullmatch(text):
        return text
    # A fourth decimal keeps 1.234 from being taken for a number with a thousands mark.
    digits = repr(number).removesuffix(".0")
    return digits + "0" if digits[-4:-3] == "." and "e" not in digits else digits
