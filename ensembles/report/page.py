"""Gathering the sections, and turning them into HTML."""

import base64
import importlib
import io
import itertools
import math
import pkgutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib
import polars as pl
from matplotlib.figure import Figure

import ecosweep
from ecosweep.analysis.errors import DataError
from ecosweep.report import sections as section_package
from ecosweep.report.blocks import Block, Caution, Section

if TYPE_CHECKING:
    from ecosweep.report.view import View

MOST_ROWS = 200
# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
STYLE: Any = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=_COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
}


def build_sections(view: "View") -> list[Section]:
    names = (module.name for module in pkgutil.iter_modules(section_package.__path__))
    modules = [importlib.import_module(f"{section_package.__name__}.{name}") for name in names]
    sections: list[Section] = []
    with matplotlib.rc_context(STYLE):
        for module in sorted(modules, key=lambda module: module.POSITION):
            try:
                sections.extend(module.sections(view))
            except DataError as error:  # a user's column may have our name but another meaning
                title = module.__name__.rpartition(".")[2].replace("_", " ").capitalize()
                sections.append(Section(title, [Caution(f"Not analysed: {error}")]))
    return sections


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.globals.update(runs_of=_runs_of, cells=cells, png=_png, most_rows=MOST_ROWS)
    return templates.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=sections, version=ecosweep.__version__
    )


def cells(frame: pl.DataFrame) -> list[list[str]]:
    return [[cell(value) for value in row] for row in frame.head(MOST_ROWS).iter_rows()]


def cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def _runs_of(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    grouped = itertools.groupby(blocks, lambda block: type(block).__name__)
    return [(kind, list(alike)) for kind, alike in grouped]


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
