"""What every result can do: print, show in a notebook, and become a frame or plain data."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import polars as pl

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ROWS_SHOWN = 60


@dataclass(frozen=True)
class PrintedTable:
    """One titled table of a printed result."""

    title: str
    rows: Sequence[Mapping[str, Any]]

    def cells(self) -> list[list[str]]:
        """The header and the rows as text. A column with nothing in it is left out."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        kept = [n for n in names if any(show(row.get(n)) not in ("", "-") for row in self.rows)]
        body = [[show(row.get(name)) for name in kept] for row in self.rows[:MAX_ROWS_SHOWN]]
        if kept and len(self.rows) > MAX_ROWS_SHOWN:
            body.append([f"({len(self.rows) - MAX_ROWS_SHOWN} more)"] + [""] * (len(kept) - 1))
        return [kept, *body] if kept else []

    def text(self) -> str:
        cells = self.cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([self.title, *(f"  {line}" for line in lines)])

    def html(self) -> str:
        rows = [
            "".join(f"<{tag} style='text-align:left'>{html.escape(cell)}</{tag}>" for cell in row)
            for number, row in enumerate(self.cells())
            for tag in ["td" if number else "th"]
        ]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        title = html.escape(self.title).replace("\n", "<br>")
        return f"<p><b>{title}</b></p><table>{body}</table>"


@dataclass(kw_only=True, repr=False, eq=False)
class Result(ABC):
    _SUMMARY: ClassVar[tuple[str, ...]] = ()
    """The attributes that `to_dict` gives before the rows."""
    notes: list[str] = field(default_factory=list)
    """What the reader should know: rows dropped, too few groups, assumptions made."""

    @abstractmethod
    def to_polars(self) -> pl.DataFrame:
        """Return the result as a polars DataFrame."""

    @abstractmethod
    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the result.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """

    @abstractmethod
    def _tables(self) -> list[PrintedTable]: ...

    def to_dict(self) -> dict[str, Any]:
        """Return the result as data for `json.dumps`. Undefined and infinite values are None."""
        summary = {name: getattr(self, name) for name in self._SUMMARY}
        rows = self.to_polars().to_dicts()
        return dict(json_ready(summary | {"rows": rows, "notes": self.notes}))

    def __repr__(self) -> str:
        tables = [table.text() for table in self._tables()]
        notes = [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes]
        return "\n\n".join([*tables, "\n".join(notes)]).rstrip()

    def _repr_html_(self) -> str:
        notes = [f"<p><i>{html.escape(note)}</i></p>" for note in self.notes]
        return "".join([*(table.html() for table in self._tables()), *notes])


@dataclass(kw_only=True, repr=False, eq=False)
class TableResult(Result):
    _table: pl.DataFrame

    def to_polars(self) -> pl.DataFrame:
        return self._table


def show(value: Any) -> str:
    """A cell: four significant figures, a pair as an interval, and a dash for what is absent."""
    if isinstance(value, tuple):
        if value[0] is None:
            return "-"
        if value[1] == math.inf:
            return f"at least {show(value[0])}" if value[0] else "undetermined"
        return f"{show(value[0])} to {show(value[1])}"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    return str(value)


def fixed(value: float | None, decimals: int) -> str | None:
    return None if value is None else f"{value:.{decimals}f}"


def json_ready(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def frame_of(rows: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    """Rows as a frame, with null for NaN. A column of nulls alone is typed as floats."""
    frame = pl.from_dicts([dict(row) for row in rows], infer_schema_length=None)
    return frame.with_columns(pl.col(pl.Null).cast(pl.Float64)).fill_nan(None)
