"""`ecosweep export` and `ecosweep report`"""

from pathlib import Path

import click

from ecosweep.cli.shared import PATH, print_rows, printable


@click.command()
@click.argument("store")
@click.argument("table")
@click.option(
    "-o", "--output", required=True, type=PATH, metavar="FILE", help="A .csv or .parquet."
)
def export(store: str, table: str, output: Path) -> None:
    """Write a table as CSV or Parquet, by FILE's extension.

    TABLE is runs, failures, or one of the model's. In CSV, text that a spreadsheet would take for
    a formula gets a leading apostrophe; Parquet keeps it exactly.
    """
    from ecosweep.results.results import open

    open(store).export(table, output)
    click.echo(f"Wrote {output}", err=True)


@click.command()
@click.argument("store")
@click.option(
    "-o", "--output", type=PATH, metavar="FILE", help="The page.  [default: STORE's name, .html]"
)
def report(store: str, output: Path | None) -> None:
    """Write one self-contained HTML page, and print the main fits."""
    from ecosweep.results.output_files import replacing
    from ecosweep.results.results import open

    results = open(store)
    output = output or Path(f"{Path(store).absolute().stem}.html")
    with replacing(output) as draft:
        from ecosweep.report.blocks import TableBlock, WarningBlock
        from ecosweep.report.cells import cells
        from ecosweep.report.page import render
        from ecosweep.report.sections import build_sections
        from ecosweep.report.view import View

        view = View(results)
        sections = build_sections(view)
        draft.write_text(render(view.title, view.subtitle, sections), encoding="utf-8")
    for section in sections:
        tables = [b.frame for b in section.blocks if isinstance(b, TableBlock) and b.headline]
        if tables:
            click.echo(printable(section.title))
        for frame in tables:
            print_rows([frame.columns, *cells(frame)])
            click.echo()
        for block in section.blocks:
            if isinstance(block, WarningBlock):
                click.echo(f"Note: {printable(block.text)}\n")
    click.echo(f"Report: {output.absolute()}")
