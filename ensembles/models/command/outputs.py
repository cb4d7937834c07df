"""Reading what an external program wrote: CSV and its kin, JSON, or one bare number."""

import contextlib
import csv
import json
import re
from pathlib import Path
from typing import Any

from ecosweep.analysis.files.delimited import DECIMAL_COMMA, QUOTED, Delimited
from ecosweep.store.columns import OutputError

MAX_OUTPUT_BYTES = 500_000_000
STANDARD_OUTPUT = "standard output"
_INTEGER = re.compile(r"[+-]?\d{1,18}")
_FLOAT = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_BOOLEANS = {"true": True, "false": False}
_MISSING = {"", "NA", "None", "null", "NULL", "missing"}
_HEADING = r"""(?:"[^"]*"|[^\W\d][\w.()%+-]*)"""


def text_of(path: Path, name: str) -> str:
    if not path.is_file():
        raise OutputError(f"the program did not write {name}")
    if path.stat().st_size > MAX_OUTPUT_BYTES:
        raise OutputError(
            f"{name} is over the limit of {MAX_OUTPUT_BYTES / 1e6:.0f} MB for one run"
        )
    try:
        return path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise OutputError(f"{name} is not UTF-8 text; have the program write UTF-8") from None


def with_header(text: str, header: list[str] | None) -> str:
    if not header:
        return text
    separator = _separator(text.strip() or ",") if len(header) > 1 else ","
    headings = (f'"{column}"' if " " in column else column for column in header)
    return f"{separator.join(headings)}\n{text.lstrip(chr(10))}"


def _separator(text: str) -> str:
    first_line = re.sub(r'"[^"]*"', "", text.partition("\n")[0])
    return next((mark for mark in "\t;," if mark in first_line), " ")


def scalars(text: str, name: str) -> dict[str, Any]:
    """One row with a header, a JSON object, or a bare number, which is called `value`."""
    text = text.strip()
    if _is_value(bare := text.removeprefix("[1] ")):  # as R prints a number
        return {"value": _typed([bare])[0]}
    if not text.startswith("{"):
        text = _printed_json(text.splitlines()) or text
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
    return {key: values[0] for key, values in columns.items()}


def printed_scalars(text: str, header: list[str] | None, *, required: bool) -> dict[str, Any]:
    """The scalars in standard output, which may hold messages before and after them."""
    lines = [line.rstrip() for line in text.splitlines() if line.strip()]
    if header:
        rows = [line for line in lines if _is_row(with_header(line, header).split("\n")[0], line)]
        return scalars(with_header("\n".join(rows or lines), header), STANDARD_OUTPUT)
    if (record := _printed_json(lines)) is not None:
        return scalars(record, STANDARD_OUTPUT)
    if blocks := _printed_tables(lines):
        if len(blocks) > 1 or len(blocks[0]) != 2:
            raise OutputError(
                f"{STANDARD_OUTPUT} must hold one header and one row of scalars, but it has more "
                f"or fewer rows, under {blocks[0][0][:100]!r}; write the scalars to a file, or set "
                "scalars = false if these are only messages"
            )
        return scalars("\n".join(blocks[0]), STANDARD_OUTPUT)
    numbers = [line for line in lines if _is_value(line.strip().removeprefix("[1] "))]
    if len(lines) == 2 and required and not re.search(r"\d|\.\.\.|:", lines[0]):
        row = scalars("\n".join(lines), STANDARD_OUTPUT)
        if not all(isinstance(value, str) for value in row.values()):
            return row
    if len(numbers) == 1 and (required or len(lines) == 1):
        return scalars(numbers[0], STANDARD_OUTPUT)
    if required:
        holds = f"{len(numbers)} numbers with no header" if numbers else "no scalars"
        raise OutputError(
            f"{STANDARD_OUTPUT} holds {holds}, so it looks like a message: {text.strip()[-200:]!r}"
        )
    return {}


def _printed_json(lines: list[str]) -> str | None:
    """The last object that begins a line."""
    starts = [n for n, line in enumerate(lines) if re.match(r'\{\s*("|$)', line)]
    if not starts:
        return None
    text = "\n".join(lines[starts[-1] :])
    with contextlib.suppress(ValueError, RecursionError):
        return text[: json.JSONDecoder().raw_decode(text)[1]]
    return text


def _printed_tables(lines: list[str]) -> list[list[str]]:
    """Each line of headings, with the rows below it."""
    blocks = []
    for place, line in enumerate(lines):
        mark = _separator(line)
        between = r"\s+" if mark == " " else f" *{mark} *"
        heading = _HEADING if mark == " " else rf"{_HEADING}(?: [^\W\d][\w.()%+-]*)*"
        if not re.fullmatch(rf"[# ]*{heading}(?:{between}{heading})*", line):
            continue
        end = place + 1
        while end < len(lines) and _is_row(line, lines[end]):
            end += 1
        is_table = mark != " " and " " not in line  # whatever follows, this is no sentence
        is_result = end == place + 2 and not line.endswith("ing")
        if is_result or (mark != " " and end > place + 1):
            blocks.append(lines[place:end])
        elif is_table and place + 1 < len(lines) and _FLOAT.match(lines[place + 1]):
            blocks.append(lines[place : place + 2])
    return blocks


def _is_row(header: str, line: str) -> bool:
    """Whether the line has a value for each heading, and is not a sentence."""
    with contextlib.suppress(OutputError):
        cells = [column[0] for column in table(f"{header}\n{line}", "").values() if column]
        texts = [cell for cell in cells if isinstance(cell, str)]
        if _separator(header) == " " and '"' not in line:
            headings = re.findall(r'"[^"]*"|[^\s#]+', header)
            return len(cells) == len(headings) and not texts
        return len(texts) < len(cells)
    return False


def _is_value(text: str) -> bool:
    return bool(_FLOAT.fullmatch(text)) or text.lower() in _BOOLEANS or text == "NA"


def table(text: str, name: str) -> dict[str, list[Any]]:
    """Columns with a header, separated by commas, tabs, semicolons or spaces; or JSON."""
    text = re.sub(r"\A(\s*\n)+", "", text)
    if not text.strip():
        raise OutputError(f"{name} is empty; a table needs at least its header")
    if re.match(r"\s*(\{|\[\s*[\]{])", text):
        return _json_table(_json(text, name), name)
    separator, header, rows = _split(text, name)
    if rows and all(len(row) == len(header) + 1 and row[0][:1] == QUOTED for row in rows):
        header.insert(0, "")  # R's write.table gives its row names no heading
    _check_shape(name, header, rows)
    cells = [[row[place] for row in rows] for place in range(len(header))]
    if separator != "," and (separator == ";" or not re.search(r"\d\.\d", text.partition("\n")[2])):
        cells = list(map(_with_points, cells))
    if _quotes_numbers(cells):
        cells = list(map(_unquoted_numbers, cells))
    columns = dict(zip(header, map(_typed, cells), strict=True))
    # Row names: whole numbers only count the rows, but others may be species or times.
    labels = [label for label in columns.pop("", []) if label is not None]
    if all(_INTEGER.fullmatch(str(label)) for label in labels):
        return columns
    return {"index": _typed(cells[header.index("")])} | columns


def _split(text: str, name: str) -> tuple[str, list[str], list[list[str]]]:
    separator, (first, _, rest) = _separator(text), text.partition("\n")
    unquoted = re.sub(r'"[^"]*"', '""', rest.lstrip("\r\n").partition("\n")[0])
    if separator == " " and not re.search(r"\S\s+\S", unquoted if rest.strip() else first):
        # One column, unless R has put quoted row names before it. Its commas are decimal.
        separator = next((mark for mark in ",;\t" if unquoted.startswith(f'""{mark}')), ";")
    try:
        header, *rows = Delimited(text.rstrip("\r\n"), separator).rows(exact=True)
    except csv.Error as error:
        raise OutputError(f"{name} cannot be read as a table: {error}") from None
    header = [cell.removeprefix(QUOTED).strip() for cell in header]
    header[0] = header[0].lstrip("# ")
    if len(header) == 1:  # a blank line is then a missing value
        return separator, header, [row or [""] for row in rows]
    return separator, header, [row for row in rows if row]


def _check_shape(name: str, header: list[str], rows: list[list[str]]) -> None:
    if all(_FLOAT.fullmatch(cell) or DECIMAL_COMMA.fullmatch(cell) for cell in header):
        raise OutputError(
            f"{name} has no header; name its columns in the spec, as in "
            f'{{ file = "{name}", columns = ["time", "size"] }}'
        )
    if len(set(header)) < len(header):
        raise OutputError(f"{name} has two columns of one name in its header: {', '.join(header)}")
    for number, row in enumerate(rows, 2):
        is_split = len(row) == 1 and re.fullmatch(r"[\d.e+-]*[.,][\d.e+-]*,[\d.,e+-]+", row[0])
        if len(row) != len(header) or is_split:
            count = row[0].count(",") + 1 if is_split else len(row)
            raise OutputError(
                f"row {number} of {name} has {count} values, but its header has {len(header)}"
            )


def _with_points(cells: list[str]) -> list[str]:
    """A column of numbers with decimal commas, as R's write.csv2 writes them."""
    if not any("," in cell for cell in cells):
        return cells
    numbers = (c in _MISSING or DECIMAL_COMMA.fullmatch(c) or _FLOAT.fullmatch(c) for c in cells)
    return [cell.replace(",", ".") for cell in cells] if all(numbers) else cells


def _quotes_numbers(cells: list[list[str]]) -> bool:
    """Some programs, such as NetLogo, quote every cell. Then quotes do not mark text."""
    if len(cells) < 2 or not all(cell[:1] == QUOTED for column in cells for cell in column):
        return False
    return any("." in cell and _FLOAT.fullmatch(cell[1:]) for column in cells for cell in column)


def _unquoted_numbers(cells: list[str]) -> list[str]:
    plain = [cell[1:] for cell in cells]
    number = r"-?(0|[1-9]\d*)(\.\d+([eE][+-]?\d+)?|e[+-]\d+)?|true|false|"
    return plain if all(re.fullmatch(number, cell) for cell in plain) else cells


def _typed(cells: list[str]) -> list[Any]:
    missing = _MISSING | {QUOTED}
    present = [cell for cell in cells if cell not in missing]
    convert: Any = _text
    if all(map(_INTEGER.fullmatch, present)):
        convert = int
    elif all(map(_FLOAT.fullmatch, present)):
        convert = _float
    elif all(cell.lower() in _BOOLEANS for cell in present):
        convert = _boolean
    return [None if cell in missing else convert(cell) for cell in cells]


def _text(cell: str) -> str:
    return cell.replace(QUOTED, "")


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
