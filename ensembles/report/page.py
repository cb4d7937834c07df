"""Sections as one HTML page, which needs no other file and runs no script."""

import base64
import io
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import polars as pl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import ecosweep
from ecosweep.analysis.common.formatting import cell
from ecosweep.frames.export import for_csv
from ecosweep.report.blocks import Block, FigureBlock, Section, WarningBlock, unfolded

MAX_ROWS = 200
MAX_CSV_ROWS = 100_000
_MAX_SHAPES = 400
"""More markers or segments than this become an image within the SVG, to keep it small."""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SVG: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ecosweep",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "path.simplify_threshold": 0.3,
}


def render(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    *,
    opening: Section | None = None,
    fold_tables_over: int = MAX_ROWS,
) -> str:
    """An `opening` stands first, with its findings beside its figure."""
    templates = templates_in()
    helpers = (runs_of, cells, svg_address, csv_address, file_name, warns)
    templates.globals.update({helper.__name__: helper for helper in helpers}, max_rows=MAX_ROWS)
    return templates.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        opening=opening,
        sections=sections,
        fold_tables_over=fold_tables_over,
        version=ecosweep.__version__,
    )


def templates_in(*folders: Path) -> jinja2.Environment:
    """The templates of these folders and of the report. All but Markdown escape their text."""
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader([*folders, Path(__file__).parent]),
        autoescape=jinja2.select_autoescape(disabled_extensions=["md.jinja"], default=True),
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )


def cells(frame: pl.DataFrame) -> list[list[str]]:
    return [[cell(value) for value in row] for row in frame.head(MAX_ROWS).iter_rows()]


def runs_of(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    grouped = itertools.groupby(blocks, lambda block: type(block).__name__)
    return [(kind.removesuffix("Block").lower(), list(alike)) for kind, alike in grouped]


def warns(blocks: Sequence[Block]) -> bool:
    return any(isinstance(block, WarningBlock) for block in unfolded(blocks))


def svg_address(figure: Figure) -> str:
    for axes in figure.axes:
        _simplify_log_ticks(axes.xaxis)
        _simplify_log_ticks(axes.yaxis)
        for line in axes.lines:
            line.set_rasterized(line.get_marker() != "None" and len(line.get_path()) > _MAX_SHAPES)
        for shapes in axes.collections:
            shapes.set_rasterized(shapes.get_rasterized() or len(shapes.get_paths()) > _MAX_SHAPES)
    buffer = io.StringIO()
    with matplotlib.rc_context(_SVG):
        if layout := figure.get_layout_engine():  # left in place, it would cost a second drawing
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    # XML allows no control characters, and one in a user's label would hide the whole figure.
    svg = re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", buffer.getvalue())
    return _address("image/svg+xml", svg)


def _simplify_log_ticks(axis: Axis) -> None:
    """Minor ticks and typeset exponents would take a third of the time of drawing."""
    if axis.get_scale() != "log":
        return
    low, high = sorted(axis.get_view_interval())
    if high > 1000 * low:
        axis.set_minor_locator(NullLocator())
    if high > 10 * low and axis.isDefault_majfmt and axis.isDefault_majloc:
        axis.set_major_formatter(_power_of_ten)


def _power_of_ten(value: float, _: Any) -> str:
    power = round(math.log10(value)) if 0 < value < 1e308 else 0
    return (
        f"10{str(power).translate(_RAISED)}" if math.isclose(value, 10.0**power) else f"{value:g}"
    )


def csv_address(frame: pl.DataFrame | None) -> str:
    if frame is None or frame.height > MAX_CSV_ROWS:
        return ""
    return _address("text/csv", for_csv(frame.lazy()).collect().write_csv())


def file_name(block: FigureBlock) -> str:
    return "-".join(re.findall(r"\w+", block.caption.lower().split(". ")[0])[:8])[:80] or "figure"


def _address(kind: str, text: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"
