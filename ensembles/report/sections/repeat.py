"""How to make the same runs again."""

import math
from collections.abc import Iterator
from pathlib import PurePath

import polars as pl

from ecosweep.analysis.common.commands import command_line
from ecosweep.report.blocks import Block, Code, Section, TableBlock, Text
from ecosweep.report.view import View
from ecosweep.spec.from_manifest import spec_text

POSITION = 100
_MAX_LISTED_POINTS = 2000


def sections(view: View) -> Iterator[Section]:
    name = PurePath(view.snapshot.storage.location).name
    store = command_line(f"./{name}" if name.startswith("-") else name or "results.zarr")
    blocks: list[Block] = [
        Text(f"The spec lists more than {_MAX_LISTED_POINTS:,} points. In Python, this runs it:"),
        Code(f"ecosweep.run(**ecosweep.open({name!r}).spec)"),
    ]
    if _fits_the_page(view):
        blocks = [
            Text("Save this as spec.toml, beside any file that it names:"),
            Code(spec_text(view.snapshot, view.reader.wanted)),
            Code(f"ecosweep run spec.toml --store {store}\necosweep report {store} -o report.html"),
        ]
    history = view.manifest.history
    software = pl.DataFrame(
        [
            {"from run": each.first_run + 1, "date": each.date[:10]}
            | each.libraries
            | each.versions
            | {"platform": each.platform, "model code": each.code}
            for each in history
        ],
        infer_schema_length=None,
    )
    caption = "The software that made the runs. With it, they come out the same to the last bit."
    if not all(each.repeatable for each in history):
        caption = (
            "The software that made the runs. Whether they come out the same to the last bit also "
            f"depends on the model. To check some of them, run: ecosweep verify {store} --replay 10"
        )
    yield Section("How to repeat it", [*blocks, TableBlock(software, caption)], folded=True)


def _fits_the_page(view: View) -> bool:
    """A grid or a sample takes a few lines, but other points are listed one by one."""
    points = view.reader.points
    if points.height <= _MAX_LISTED_POINTS or view.sweep.sampled:
        return True
    counts = [points[name].n_unique() for name in view.swept]
    return math.prod(counts) == points.height and sum(counts) <= 10 * _MAX_LISTED_POINTS
