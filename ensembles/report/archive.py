"""A whole study as a Frictionless data package: tables, meanings, spec, source and methods."""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import polars as pl

from ecosweep.frames.amended import AmendedReader
from ecosweep.frames.combined import Reader
from ecosweep.frames.export import for_csv, labelled_failures, table_of
from ecosweep.frames.output_files import filling
from ecosweep.frames.sweep import free_name
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.models.kernel import BuiltinModel
from ecosweep.report.methods import methods
from ecosweep.report.paths import pathless
from ecosweep.report.view import View
from ecosweep.runner.comparison import SOURCE
from ecosweep.spec.from_manifest import spec_text
from ecosweep.spec.stored_values import with_table
from ecosweep.store.manifest import NOT_ON_WINDOWS

_TYPES = {pl.Boolean: "boolean", pl.Int64: "integer", pl.Float64: "number", pl.String: "string"}
_TABLES = {"runs": "one row for each finished run", "failures": "the runs that failed"}
_COLUMNS = {
    "point": "the number of a combination of the swept parameters' values",
    "replicate": "the number of a run at its point",
}
_GUIDE = (
    "datapackage.json describes each table and column. In the tables, text that a spreadsheet "
    "would run as a formula has a leading apostrophe. Full paths have been cut down to the names "
    "of their files. To repeat the runs, put spec.toml and any data files beside the model's "
    "files, which are in source/ if the store kept them, and use: ecosweep run spec.toml"
)


def write_archive(reader: Reader, folder: Path) -> None:
    views = [View(store) for store in reader.stores.values()]
    with filling(folder) as draft:
        resources: list[dict[str, Any]] = []
        for table in [*_TABLES, *reader.tables]:
            name = free_name(_slug(table), [each["name"] for each in resources])
            resources.append(_table(reader, views, table, draft / f"{name}.csv"))
        paragraphs = []
        for number, (store, view) in enumerate(zip(reader.stores, views, strict=True), 1):
            place = draft / f"{number}-{_slug(store)}" if store else draft
            for key, data in _files(view):
                (place / key).parent.mkdir(parents=True, exist_ok=True)
                (place / key).write_bytes(data)
            paragraphs.append(f"{store}: {methods(view)}" if store else methods(view))
        if len(views) > 1 and not reader.sweep.store:
            paragraphs.append("These were pooled, with each run counted once and renumbered.")
        text = pathless("\n\n".join([*paragraphs, _GUIDE]))
        (draft / "methods.txt").write_text(f"{text}\n", encoding="utf-8")
        package = {
            "name": _slug(reader.model),
            "title": f"Runs of {reader.model}",
            "profile": "tabular-data-package",
            "description": text,
            "resources": resources,
        }
        described = json.dumps(package, indent=2, ensure_ascii=False)
        (draft / "datapackage.json").write_text(f"{described}\n", encoding="utf-8")


def _slug(name: str) -> str:
    """A resource's name is restricted, and a file's must suit any system."""
    slug = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:80] or "table"
    return f"{slug}-table" if NOT_ON_WINDOWS.search(slug) else slug


def _table(reader: Reader, views: list[View], table: str, path: Path) -> dict[str, Any]:
    frame = table_of(reader, table)
    schema = frame.collect_schema()
    holders = frame.collect() if table == "failures" else reader.points
    for column in holders.select(pl.col(pl.String)):
        # The quotes show where a value that is one path, perhaps with spaces, ends.
        cut = {text: pathless(f'"{text}"')[1:-1] for text in column.drop_nulls().unique()}
        frame = frame.with_columns(pl.selectors.by_name(column.name).replace(cut))
    frame = for_csv(frame)
    frame.sink_csv(path)
    meanings = _meanings(reader, views, table)
    fields = [
        {"name": heading, "type": _TYPES[type(kind)], "description": pathless(meanings[name])}
        for heading, (name, kind) in zip(frame.collect_schema(), schema.items(), strict=True)
    ]
    declared = (
        view.model.declared[table].meaning for view in views if table in view.model.declared
    )
    return {
        "name": path.stem,
        "path": path.name,
        "title": table,
        "description": _TABLES.get(table) or next(declared, "a table that the model returned"),
        "profile": "tabular-data-resource",
        "format": "csv",
        "mediatype": "text/csv",
        "encoding": "utf-8",
        "dialect": {"delimiter": ",", "quoteChar": '"', "doubleQuote": True, "header": True},
        "schema": {"fields": fields},
    }


def _meanings(reader: Reader, views: list[View], table: str) -> dict[str, str]:
    """A function declares nothing, so all that is known of its columns is where they came from."""
    meanings = dict.fromkeys(labelled_failures(reader).columns, "a detail of the failure")
    for view in views:
        if table == "runs" or table in view.reader.tables:
            origin = f"an output of the model {view.reader.model}"
            meanings |= dict.fromkeys(view.reader.columns(table), origin)
    meanings |= dict.fromkeys(reader.points.columns, "a parameter that varies between points")
    meanings |= dict.fromkeys(reader.sweep.labels, "a label of the point within its sample")
    if reader.sweep.code_version:
        meanings[reader.sweep.code_version] = "the version of the model's code that made the run"
    if reader.sweep.store:
        meanings[reader.sweep.store] = "the ensemble that the run belongs to"
    for view in views:
        if isinstance(view.model, BuiltinModel):
            swept = [name for name in view.model.parameters if name in reader.points.columns]
            meanings |= {name: view.model.parameters[name].meaning for name in swept}
        if declared := view.model.declared.get(table):
            meanings |= {name: column.meaning for name, column in declared.columns.items()}
    if table == "runs":
        meanings |= reader.derived
    if table == "failures":
        meanings["error"] = "why the run failed"
    return meanings | _COLUMNS


def _files(view: View) -> Iterator[tuple[str, bytes]]:
    """The spec, its input tables, and the source."""
    yield "spec.toml", pathless(spec_text(view.snapshot, view.reader.wanted)).encode()
    swept = (value for column in view.reader.records().values() for value in column)
    values = [*view.reader.fixed.values(), *swept]
    for record in {value for value in values if isinstance(value, str)}:
        if isinstance(table := with_table(view.snapshot, record), InputTable):
            text = io.StringIO()
            csv.writer(text).writerows(table.rows)
            name = f"{_slug(PurePosixPath(table.source).stem)}-{_slug(record)[-8:]}.csv"
            yield f"inputs/{name}", text.getvalue().encode()
    for name, code in _sources(view):
        cut = pathless(code.decode(errors="surrogateescape"), sure=True)
        yield name, cut.encode(errors="surrogateescape")


def _sources(view: View) -> Iterator[tuple[str, bytes]]:
    """Earlier versions of the model, and functions given to `derive`, have their own folders."""
    storage = view.snapshot.storage
    codes = list(dict.fromkeys(each.code for each in reversed(view.manifest.history)))
    for code in codes:
        folder = "source" if code == codes[0] else f"source-{_slug(code)}"
        for key in storage.keys(f"{SOURCE}{code}/"):
            name = key.removeprefix(f"{SOURCE}{code}/")
            # A link in a stranger's store could lead to any of this user's files.
            is_hidden = "/." in f"/{name}".replace("\\", "/")
            if not is_hidden and not Path(storage.location, key).is_symlink():
                yield f"{folder}/{name}", storage.read(key) or b""
    if isinstance(view.reader, AmendedReader):
        for number, derivation in enumerate(view.reader.derivations, 1):
            for name, data in derivation.sources.items():
                yield f"derived-{number}/{name}", data
