"""`ecosweep export` and `ecosweep report`"""

import warnings
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

import click

from ecosweep.cli.shared import PATH, print_rows, printable
from ecosweep.errors import InputError

if TYPE_CHECKING:
    from ecosweep.analysis.common.incomplete import Failed
    from ecosweep.report.blocks import Section

failed_option = click.option(
    "--failed",
    type=click.Choice(["withhold", "drop"]),
    default="withhold",
    help="Where over 5% of the runs failed, withhold results, or drop those runs for results that "
    "are conditional on success.  [default: withhold]",
)


@click.command()
@click.argument("store")
@click.argument("table", required=False)
@click.option(
    "-o",
    "--output",
    required=True,
    type=PATH,
    metavar="PATH",
    help="The file to write, ending in .csv, .parquet or .nc. Without TABLE, a new folder.",
)
def export(store: str, table: str | None, output: Path) -> None:
    """Write a table to a file, or the whole study to a folder.

    Without TABLE, the folder gets every table, a Frictionless datapackage.json with the meaning of
    each column, the spec, the model's source, and a paragraph of methods.

    TABLE is runs, failures, or one of the model's tables, and the ending of FILE gives the format.
    In CSV, text that a spreadsheet would take for a formula gets a leading apostrophe. NetCDF
    holds labelled arrays, and needs the netcdf extra.
    """
    from ecosweep.api.results import open

    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as raised:
        open(store).export(table, output)
    for warning in raised:
        click.echo(f"Warning: {printable(str(warning.message))}", err=True)
    click.echo(f"Wrote {output}", err=True)


@click.command()
@click.argument("store", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="The page to write.  [default: the name of STORE, with .html]",
)
@click.option(
    "--outputs",
    multiple=True,
    metavar="NAMES",
    help="The scalar outputs to show, separated by commas. The first gets the main figure.",
)
@click.option("--x", metavar="PARAMETER", help="The parameter on the horizontal axis.")
@click.option("--y", metavar="PARAMETER", help="The parameter on the vertical axis of a heat map.")
@click.option(
    "--where",
    multiple=True,
    metavar="CONDITION",
    help="Use only the points that meet a condition, such as growth=2 or 'noise<0.1'. "
    "It may be repeated.",
)
@click.option(
    "--sections",
    multiple=True,
    metavar="NAMES",
    help="The only sections to compute, separated by commas, such as outputs,abundance; or all. "
    "By default a sweep's abundances are not fitted.",
)
@failed_option
@click.option("--pool", is_flag=True, help="Take several stores of one model as one ensemble.")
def report(
    store: tuple[str, ...],
    output: Path | None,
    outputs: tuple[str, ...],
    x: str | None,
    y: str | None,
    where: tuple[str, ...],
    sections: tuple[str, ...],
    failed: "Failed",
    pool: bool,
) -> None:
    """Write one self-contained HTML page, and print what was found.

    Give several stores to compare them side by side.
    """
    from ecosweep.frames.combined import CombinedReader
    from ecosweep.frames.output_files import replacing
    from ecosweep.frames.reader import StoreReader
    from ecosweep.store.snapshot import Snapshot
    from ecosweep.store.storage import storage_at

    stores = {name: StoreReader(Snapshot.latest(storage_at(at))) for name, at in _named(store)}
    ensembles = {name: "" if pool else name for name in stores}
    reader = CombinedReader(stores, ensembles) if store[1:] else next(iter(stores.values()))
    output = output or Path(f"{'-vs-'.join(_stem(path) for path in store[:4])}.html")
    with replacing(output) as draft:
        from ecosweep.report.build import build_report

        page, built = build_report(
            reader,
            outputs=_split(outputs),
            x=x,
            y=y,
            where=where,
            failed=failed,
            sections=_split(sections),
        )
        draft.write_text(page, encoding="utf-8")
    _print(*built)
    click.echo(f"Report: {output.absolute()}")


def _split(options: tuple[str, ...]) -> list[str]:
    return [name.strip() for given in options for name in given.split(",")]


def _stem(store: str) -> str:
    return Path(store.removesuffix(".zarr.zip")).absolute().stem


def _named(stores: tuple[str, ...]) -> list[tuple[str, str]]:
    """Name stores by their last part, or as they were given if that does not tell them apart."""
    if len({PurePath(store) for store in stores}) < len(stores):
        raise InputError("The same store is given twice. Give each one once.")
    stems = [_stem(store) for store in stores]
    return list(zip(stems if len(set(stems)) == len(stems) else stores, stores, strict=True))


def _print(opening: "Section", *sections: "Section") -> None:
    from ecosweep.report.blocks import TableBlock, Text, WarningBlock, unfolded
    from ecosweep.report.page import cells

    for block in opening.blocks:
        if isinstance(block, Text):
            click.echo(printable(block.text))
    click.echo()
    for section in (opening, *sections):
        blocks = list(unfolded(section.blocks))
        tables = [block for block in blocks if isinstance(block, TableBlock) and block.headline]
        for place, table in enumerate(tables):
            if not place or table.store != tables[place - 1].store:
                title = f"{table.store}: {section.title}" if table.store else section.title
                click.echo(printable(title))
            print_rows([table.frame.columns, *cells(table.frame)])
            click.echo()
        for block in blocks:
            if isinstance(block, WarningBlock):
                click.echo(f"Note: {printable(block.text)}\n")
