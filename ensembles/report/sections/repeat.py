"""How to make the same rows again."""

import shlex
from collections.abc import Iterator
from pathlib import PurePath

import polars as pl

from ecosweep.report.blocks import Code, Section, TableBlock, Text
from ecosweep.report.view import View
from ecosweep.results.spec_export import spec_text

POSITION = 100


def sections(view: View) -> Iterator[Section]:
    name = PurePath(view.snapshot.storage.location).name
    store = shlex.quote(f"./{name}" if name.startswith("-") else name or "results.zarr")
    software = pl.DataFrame(
        {
            "from run": each.first_run + 1,
            "date": each.date[:10],
            **each.versions,
            "platform": each.platform,
            "model code": each.code,
        }
        for each in view.manifest.history
    )
    yield Section(
        "How to repeat it",
        [
            Text("Save this as spec.toml, beside any file that it names:"),
            Code(spec_text(view.snapshot)),
            Code(f"ecosweep run spec.toml --store {store}\necosweep report {store} -o report.html"),
            TableBlock(software, "With this software the rows are the same to the last bit."),
        ],
    )
