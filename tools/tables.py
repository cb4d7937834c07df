"""A frame as a table for the manual."""

from collections.abc import Iterable

import polars as pl

from ecosweep.studies.ledger.reports import escaped


def markdown_table(frame: pl.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(map(escaped, cells)) + " |"

    return "\n".join(map(line, [frame.columns, ["---"] * frame.width, *frame.iter_rows()]))
