"""`ecosweep merge`"""

import dataclasses
import sys

import click

from ecosweep.analysis.common.formatting import counted
from ecosweep.cli.shared import json_option, print_json, printable


@click.command()
@click.argument("stores", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="STORE", help="The store for all the runs.")
@json_option
def merge(stores: tuple[str, ...], output: str, as_json: bool) -> None:
    """Copy the runs of shards, or other STORES of one ensemble, into one store.

    The STORES are left as they are. The same command goes on after a kill, and adds what they have
    gained. The exit status is 1 if runs of the spec are still missing.
    """
    from ecosweep.runner.merge import merge_stores
    from ecosweep.store.storage import storage_at

    summary = merge_stores([storage_at(store) for store in stores], storage_at(output))
    if as_json:
        print_json({"store": output, **dataclasses.asdict(summary)})
    click.echo(f"Added {counted(summary.added, 'run')}; {output} holds {summary.runs:,}.", err=True)
    if summary.missing:
        click.echo(printable(summary.note), err=True)
        sys.exit(1)
