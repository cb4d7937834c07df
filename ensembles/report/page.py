"""Sections as one HTML page."""

import base64
import io
import itertools
from collections.abc import Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

import ecosweep
from ecosweep.report.blocks import Block, Section
from ecosweep.report.cells import MAX_ROWS, cells


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.globals.update(runs_of=_runs_of, cells=cells, png=_png, most_rows=MAX_ROWS)
    return templates.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=sections, version=ecosweep.__version__
    )


def _runs_of(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    grouped = itertools.groupby(blocks, lambda block: type(block).__name__)
    return [(kind, list(alike)) for kind, alike in grouped]


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
