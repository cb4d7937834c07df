"""`ecosweep models`"""

import shutil
from pathlib import Path

import click

from ecosweep.cli.shared import json_option, print_json, print_rows
from ecosweep.errors import InputError


@click.command()
@click.argument("name", required=False)
@json_option
def models(name: str | None, as_json: bool) -> None:
    """List the models, or describe one.

    NAME is a listed model or FILE.py:NAME. This shows its parameters, its outputs and a
    spec to start from.
    """
    from ecosweep.kernels.contract.registry import installed_models, model_names
    from ecosweep.models.listing import default_text, described
    from ecosweep.models.resolve import resolve_model

    if name is None:
        summaries = {known: resolve_model(known, Path()).summary for known in model_names()}
        for known in installed_models().keys() - summaries.keys():
            try:
                summaries[known] = resolve_model(known, Path()).summary
            except InputError as error:
                summaries[known] = str(error)
        if as_json:
            print_json([{"name": known, "summary": text} for known, text in summaries.items()])
        else:
            print_rows(summaries.items(), indent="")
        return
    about = described(resolve_model(name, Path()))
    if as_json:
        print_json(about)
        return
    width = min(shutil.get_terminal_size().columns, 100)
    click.echo(f"{about['name']}: {about['summary']}\n\nParameters")
    for p in about["parameters"]:
        symbol = f" ({p['symbol']})" if p["symbol"] else ""
        click.echo(f"  {p['name']}{symbol} = {default_text(p)}")
        meaning = "; ".join(filter(None, [p["meaning"], p["allowed"]]))
        click.echo(click.wrap_text(meaning, width, " " * 6, " " * 6))
    for table in about["tables"]:
        click.echo(f"\nTable {table['name']}: {table['meaning']}")
        print_rows([c["name"], c["type"], c["meaning"]] for c in table["columns"])
    click.echo(f"\nA spec to start from\n\n{about['spec']}", nl=False)
