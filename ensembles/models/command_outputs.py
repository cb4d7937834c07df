"""Reading what an external program wrote: CSV and its kin, JSON, or one bare number."""

import contextlib
import csv
import io
import json
import re
from pathlib import Path
from typing import Any

from ecosweep.store.columns import OutputError

MAX_OUTPUT_BYTES = 500_000_000
_INTEGER = re.compile(r"[+-]?\d{1,18}")
_FLOAT = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_BOOLEANS = {"true": True, "false": False}
_MISSING = {"", "NA", "None", "null", "NULL", "missing"}


def text_of(path: Path, name: str, header: list[str] | None = None) -> str:
    """An output file's text, below a `header` if it is written without one."""
    if not path.is_file():
        raise OutputError(f"the program did not write {name}")
    if path.stat().st_size > MAX_OUTPUT_BYTES:
        raise OutputError(
            f"{name} is over the limit of {MAX_OUTPUT_BYTES / 1e6:.0f} MB for one run"
        )
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    if header is None:
        return text
    separator = _separator(text.strip() or ",") if len(header) > 1 else ","
    return (
        separator.join(f'"{column}"' if " " in column else column for column in header)
        + "\n"
        + text
    )


def _separator(text: str) -> str:
    first_line = re.sub(r'"[^"]*"', "", text.partition("\n")[0])
    return next((mark for mark in "\t;," if mark in first_line), " ")


def scalars(text: str, name: str) -> dict[str, Any]:
    """One row with a header, a JSON object, or a bare number, which is called `value`."""
    text = text.strip()
    bare = text.removeprefix("[1] ")  # as R prints a number
    if _FLOAT.fullmatch(bare) or bare.lower() in _BOOLEANS or bare == "NA":
        return {"value": _typed([bare])[0]}
    last_line = text.rpartition("\n")[2]
    if not text.startswith("{") and last_line.startswith("{"):  # after messages of progress
        text = last_line
    if text.startswith("{"):
        record = _json(text, name)
        return {
            key: v[0] if isinstance(v, list) and len(v) == 1 else v for key, v in record.items()
        }
    columns = table(text, name)
    if (rows := len(next(iter(columns.values()), ()))) != 1:
        raise OutputError(
            f"{name} must hold a header and one row of scalars, or a JSON object, but it has "
            f"{rows} rows below its first line; name longer tables under command.tables"
        )
    row = {key: values[0] for key, values in columns.items()}
    if all(isinstance(value, str) for value in row.values()) and name == "standard output":
        raise OutputError(f"{name} holds no number, so it looks like a message: {text[:200]!r}")
    return row


def scalars_if_any(text: str) -> dict[str, Any]:
    """Where the spec names only tables, standard output may hold scalars or just messages."""
    with contextlib.suppress(OutputError):
        if re.match(r"\s*(\{|[\w\"']+(,[\w\"'.]+)+\s*\n)", text):
            return scalars(text, "standard output")
    return {}


def table(text: str, name: str) -> dict[str, list[Any]]:
    """Columns with a header, separated by commas, tabs, semicolons or spaces; or JSON."""
    text = re.sub(r"\A(\s*\n)+", "", text)
    if not text.strip():
        raise OutputError(f"{name} is empty; a table needs at least its header")
    if re.match(r"\s*(\{|\[\s*[\]{])", text):
        return _json_table(_json(text, name), name)
    separator = _separator(text)
    if separator == " " and not re.search(
        r"\S\s+\S", text.strip().partition("\n")[2].partition("\n")[0]
    ):
        separator = ","  # one column
    lines = map(str.strip, text.splitlines()) if separator == " " else io.StringIO(text, newline="")
    try:
        header, *rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    except csv.Error as error:
        raise OutputError(f"{name} cannot be read as a table: {error}") from None
    header, rows = [cell.strip() for cell in header], [row for row in rows if row]
    header[0] = header[0].lstrip("# ")
    if rows and {len(row) for row in rows} == {len(header) + 1} and text.startswith('"'):
        header.insert(0, "")  # R's write.table gives its row names no heading
    _check_shape(name, header, rows)
    cells = [[row[place].strip() for row in rows] for place in range(len(header))]
    if separator == ";":  # R's write.csv2
        cells = [[re.sub(r"^([+-]?\d+),(\d)", r"\1.\2", cell) for cell in each] for each in cells]
    columns = dict(zip(header, map(_typed, cells), strict=True))
    # Row names: numbers only count the rows, but text may name species.
    labels = columns.pop("", [])
    return {"index": labels} | columns if any(isinstance(v, str) for v in labels) else columns


def _check_shape(name: str, header: list[str], rows: list[list[str]]) -> None:
    if all(_FLOAT.fullmatch(cell) for cell in header):
        raise OutputError(
            f"{name} has no header; name its columns in the spec, as in "
            f'{{ file = "{name}", columns = ["time", "size"] }}'
        )
    if len(set(header)) < len(header):
        raise OutputError(f"{name} has two columns of one name in its header: {', '.join(header)}")
    for number, row in enumerate(rows, 2):
        if len(row) != len(header):
            raise OutputError(
                f"row {number} of {name} has {len(row)} values, but its header has {len(header)}"
            )


def _typed(cells: list[str]) -> list[Any]:
    present = [cell for cell in cells if cell not in _MISSING]
    convert: Any = str
    if all(map(_INTEGER.fullmatch, present)):
        convert = int
    elif all(map(_FLOAT.fullmatch, present)):
        convert = _float
    elif all(cell.lower() in _BOOLEANS for cell in present):
        convert = _boolean
    return [None if cell in _MISSING else convert(cell) for cell in cells]


def _float(cell: str) -> float:
    return float(cell.lower().replace("d", "e"))  # Fortran writes 1.0D+03


def _boolean(cell: str) -> bool:
    return _BOOLEANS[cell.lower()]


def _json(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise OutputError(f"{name} is not valid JSON: {error}") from None


def _json_table(data: Any, name: str) -> dict[str, list[Any]]:
    if isinstance(data, dict):
        return {key: value if isinstance(value, list) else [value] for key, value in data.items()}
    if not all(isinstance(row, dict) for row in data):
        raise OutputError(
            f"{name} must hold a JSON object of columns, or a list of rows as objects"
        )
    names = dict.fromkeys(key for row in data for key in row)
    return {key: [row.get(key) for row in data] for key in names}
