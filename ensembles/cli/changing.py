"""`ecosweep merge` and `ecosweep drop`"""

import dataclasses
import sys

import click

from ecosweep.analysis.common.formatting import counted, setting
from ecosweep.cli.shared import json_option, print_json, printable

_SHOWN = 10


@click.command()
@click.argument("stores", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="STORE", help="The store for all the runs.")
@json_option
def merge(stores: tuple[str, ...], output: str, as_json: bool) -> None:
    """Join shards, or other STORES of one ensemble, in one store.

    The STORES are left as they are. The same command goes on after a kill, and adds what they have
    gained. The exit status is 1 if runs of the spec are still missing.
    """
    from ecosweep.runner.merge import merge_stores
    from ecosweep.store.storage import storage_at

    summary = merge_stores([storage_at(store) for store in stores], storage_at(output))
    if as_json:
        print_json({"store": output, **dataclasses.asdict(summary)})
    click.echo(f"Added {counted(summary.added, 'run')}; {output} holds {summary.runs:,}.", err=True)
    if summary.note:
        click.echo(printable(summary.note), err=True)
    if summary.missing:
        sys.exit(1)


@click.command()
@click.argument("store")
@click.option(
    "--where",
    multiple=True,
    metavar="NAME=VALUE",
    help="A condition on a swept parameter, such as area=10 or 'noise<0.1'.",
)
@click.option("--code-version", type=int, metavar="N", help="Of the model, as `status` lists them.")
@click.option("--yes", is_flag=True, help="Remove the runs. Without this, they are only counted.")
@json_option
def drop(
    store: str, where: tuple[str, ...], code_version: int | None, yes: bool, as_json: bool
) -> None:
    """Discard runs, so that `run` computes them again.

    A run of STORE goes if it meets every condition.
    """
    import ecosweep

    runs = ecosweep.drop(store, where=where, code_version=code_version, yes=yes)
    points = runs.drop("replicate").group_by("*", maintain_order=True).len("replicate")
    if as_json:
        print_json({"store": store, "runs": runs.height, "points": points.height, "dropped": yes})
        return
    what = f"{counted(runs.height, 'run')} at {counted(points.height, 'point')}"
    click.echo(f"Dropped {what}." if yes else f"With --yes, this would drop {what} for good:")
    for point in points.drop("point").head(_SHOWN).iter_rows(named=True):
        count = counted(point.pop("replicate"), "run")
        click.echo(f"  {printable(setting(point))}: {count}" if point else f"  {count}")
    if points.height > _SHOWN:
        click.echo("  and so on")
