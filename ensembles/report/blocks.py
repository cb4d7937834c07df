"""What a section of the report is made of. All text is plain text, and the page escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class WarningBlock:
    """Something that the reader must not miss, such as a point that is still drifting."""

    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class FigureBlock:
    """Pictures that follow each other share a row on a wide screen, and stack on a phone."""

    figure: Figure
    caption: str


@dataclass(frozen=True)
class TableBlock:
    """A table. Floats are shown to four significant figures; null and NaN as a dash."""

    frame: pl.DataFrame
    caption: str
    headline: bool = False
    """Whether `ecosweep report` also prints it."""


Block = Text | WarningBlock | Code | FigureBlock | TableBlock


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
