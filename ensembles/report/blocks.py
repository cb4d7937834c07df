"""What a section of the report is made of. All text is plain text, and the page escapes it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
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


@dataclass(frozen=True, eq=False)
class FigureBlock:
    """Figures that follow each other share a row on a wide screen, and stack on a phone."""

    figure: Figure
    caption: str
    numbers: pl.DataFrame | None = None
    """What is drawn, which the reader can save as CSV."""
    priority: int = 0
    """The report opens with the figure that has the highest, if that is above zero."""
    narrow: Figure | None = None
    """The same figure laid out for a phone."""


@dataclass(frozen=True, eq=False)
class TableBlock:
    """Floats are shown to four significant figures, and null and NaN as a dash."""

    frame: pl.DataFrame
    caption: str
    headline: bool = False
    """Whether `ecosweep report` also prints it."""
    store: str = ""
    """In a report on several stores, the name of the one that it is about."""


@dataclass(frozen=True)
class Details:
    """Blocks that stay folded away until the reader clicks on the title."""

    title: str
    blocks: Sequence["Block"]


Block = Text | WarningBlock | Code | FigureBlock | TableBlock | Details


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    findings: Sequence[Text | WarningBlock] = ()
    """Sentences for the top of the page, which must make sense without the section."""
    folded: bool = False


def unfolded(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield from unfolded(block.blocks) if isinstance(block, Details) else [block]


def stacked(frames: Mapping[str, pl.DataFrame], column: str = "point") -> pl.DataFrame:
    """Several curves' numbers as one frame, with each curve's label in `column`."""
    named = (frame.select(pl.lit(name).alias(column), pl.all()) for name, frame in frames.items())
    return pl.concat(named, how="diagonal_relaxed")


def line_numbers(figure: Figure) -> pl.DataFrame | None:
    """The coordinates of a figure's lines and dots, for a plot that the analysis has drawn."""
    lines = {}
    for number, line in enumerate(figure.axes[0].lines, 1):
        label = str(line.get_label())
        x, y = np.asarray(line.get_xydata(), float).T
        name = f"line {number}" if label.startswith("_") or label in lines else label
        lines[name] = pl.DataFrame({"x": x, "y": y})
    return stacked(lines, "line") if lines else None
