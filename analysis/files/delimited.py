"""Delimited text as rows of cells. A model's process imports this, so it loads nothing more."""

import csv
import io
import re
from typing import NamedTuple

Rows = list[list[str]]

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?", re.ASCII)
QUOTED = "\ufdd0"
"""The csv module forgets quotes, so a quoted cell can be marked with this, which is never text."""
_QUOTES = re.compile(r'(?<![^\n\t;, ])"((?:[^"]|"")*")')


class Delimited(NamedTuple):
    text: str
    separator: str
    """A space stands for any number of them."""

    def start(self) -> "Delimited":
        """Enough whole lines to judge it by."""
        lines = re.match(r"(.*\n){0,12}(?s:.{0,10000}).*", self.text)
        return self._replace(text=lines[0] if lines else "")

    def rows(self, *, exact: bool = False) -> Rows:
        """The cells, trimmed; a blank line is an empty row. It may raise `csv.Error`.

        With `exact`, a quoted cell starts with `QUOTED`, and a stray quote is an error.
        """
        text = _QUOTES.sub(f'"{QUOTED}\\1', self.text) if exact else self.text
        lines = io.StringIO(text, newline="")
        source = map(str.strip, lines) if self.separator == " " else lines
        reader = csv.reader(source, delimiter=self.separator, skipinitialspace=True, strict=exact)
        try:
            return [list(map(str.strip, row)) for row in reader]
        except csv.Error as error:
            raise csv.Error(f"{error}, in line {reader.line_num}") from None
