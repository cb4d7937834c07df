"""Checked readings of the cells of a user's tables. A refusal names the file, row and column."""

import difflib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ecosweep.kernels import Cell, InputTable

Record = dict[str, Cell]


@dataclass(frozen=True)
class Names:
    """The names that one table defines and others refer to, numbered in order."""

    kind: str
    source: str
    numbers: dict[str, int]

    def __len__(self) -> int:
        return len(self.numbers)

    def find(self, cell: Cell) -> int:
        if name_in(cell) not in self.numbers:
            known = list(self.numbers)
            close = difflib.get_close_matches(cell.text, known, n=1)
            listed = ", ".join(known[:8]) + (", …" if known[8:] else "")
            hint = f"did you mean {close[0]!r}?" if close else f"it has {listed}"
            cell.refuse(f"unknown {self.kind} {cell.text!r}, not in {self.source}; {hint}")
        return self.numbers[cell.text]


def rows_of(
    table: InputTable, required: Sequence[str], optional: Sequence[str] = ()
) -> list[Record]:
    records = table.records(required, optional)
    if not records:
        raise ValueError(f"{table.source} has no rows below its header")
    return records


def defined_names(records: list[Record], kind: str) -> Names:
    names = [name_in(record[kind]) for record in distinct(records, kind)]
    return Names(kind, records[0][kind].source, {name: i for i, name in enumerate(names)})


def distinct(records: list[Record], *columns: str) -> Iterator[Record]:
    """The records, refusing one that repeats an earlier one in these columns."""
    first_rows: dict[tuple[str, ...], int] = {}
    for record in records:
        key, cell = tuple(name_in(record[column]) for column in columns), record[columns[-1]]
        if first_rows.setdefault(key, cell.row) != cell.row:
            what = " with ".join(f"{column} {record[column].text!r}" for column in columns)
            cell.refuse(f"{what} is repeated from row {first_rows[key]}")
        yield record


def name_in(cell: Cell) -> str:
    if not cell.text:
        cell.refuse("expected a name, found an empty cell")
    return cell.text


def positive(cell: Cell) -> float:
    if cell.number() <= 0:
        cell.refuse(f"must be above 0, found {cell.text}")
    return cell.number()


def not_negative(cell: Cell) -> float:
    if cell.number() < 0:
        cell.refuse(f"must not be negative, found {cell.text}")
    return cell.number()


def fraction(cell: Cell) -> float:
    if not 0 <= cell.number() <= 1:
        cell.refuse(f"must be from 0 to 1, found {cell.text}")
    return cell.number()


def number_or_nan(cell: Cell) -> float:
    return cell.number() if cell.text else math.nan
