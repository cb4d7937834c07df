"""A table that a user gives as a parameter: a pool, a matrix, a landscape.

The runner reads the file or frame into an `InputTable`, so its contents, not its path, identify the
ensemble and travel to the workers. The model checks and interprets the cells.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from pydantic_core import core_schema

_DECIMAL = re.compile(r"[+-]?\d*\.\d+([eE][+-]?\d+)?|[+-]?\d+[eE][+-]?\d+")


@dataclass(frozen=True, slots=True)
class Cell:
    """One cell's trimmed text, empty if blank, and where it stands."""

    text: str
    source: str
    row: int
    column: str

    def number(self) -> float:
        try:
            value = float(self.text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            found = repr(self.text) if self.text else "an empty cell"
            self.refuse(f"expected a finite number, found {found}")
        return value

    def refuse(self, problem: str) -> NoReturn:
        raise ValueError(f"{self.source}, row {self.row}, column {self.column}: {problem}")


class InputTable:
    """Rows of text cells. Blank rows are kept, so that row numbers match the user's file."""

    def __init__(self, source: str, rows: Iterable[Iterable[object]]) -> None:
        self.source = source
        self.rows = [[_text(value) for value in row] for row in rows]
        while self.rows and not any(self.rows[-1]):
            self.rows.pop()

    def grid(self) -> list[list[Cell]]:
        """Every row as it stands, for a table with no header. Rows may differ in length."""
        return [
            [Cell(text, self.source, row, str(column)) for column, text in enumerate(texts, 1)]
            for row, texts in enumerate(self.rows, 1)
        ]

    def records(
        self, required: Sequence[str], optional: Sequence[str] = ()
    ) -> list[dict[str, Cell]]:
        """The non-blank rows below the header. An absent optional column gives empty cells."""
        header_row, header = self._header(required)
        known = [*required, *optional]
        for position, name in enumerate(header):
            where = Cell(name, self.source, header_row, str(position + 1))
            if name and name not in known:
                where.refuse(f"unknown column {name!r}; the columns are {', '.join(known)}")
            if name and name in header[:position]:
                where.refuse(f"column {name!r} is repeated")
        records = []
        for row, texts in enumerate(self.rows[header_row:], header_row + 1):
            if any(texts[len(header) :]):
                where = Cell("", self.source, row, str(len(header) + 1))
                where.refuse("this row has more cells than the header")
            if any(texts):
                found = dict(zip(header, texts, strict=False))
                records.append({n: Cell(found.get(n, ""), self.source, row, n) for n in known})
        return records

    def _header(self, required: Sequence[str]) -> tuple[int, list[str]]:
        for row, texts in enumerate(self.rows, 1):
            names = [text.lower().replace(" ", "_") for text in texts]
            if set(required) <= set(names):
                return row, names
        raise ValueError(
            f"{self.source}: no row is a header with the columns {', '.join(required)}"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InputTable) and self.rows == other.rows

    def __hash__(self) -> int:
        return hash(tuple(map(tuple, self.rows)))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.is_instance_schema(cls)


def _text(value: object) -> str:
    """Spell equal numbers alike, so that saving a file again does not change its identity."""
    text = "" if value is None else str(value).strip()
    if _DECIMAL.fullmatch(text):
        return repr(float(text)).removesuffix(".0")
    return text
