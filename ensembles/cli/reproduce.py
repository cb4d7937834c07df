"""`ecosweep reproduce`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecosweep.analysis.common.commands import command_line
from ecosweep.cli.shared import (
    PATH,
    SEED,
    Whole,
    backend_options,
    json_option,
    print_json,
    printable,
)
from ecosweep.errors import InputError
from ecosweep.frames.output_files import check_writable, write_text

if TYPE_CHECKING:
    from ecosweep.studies.ledger.reports import Ledger

_LEDGER_SEED = 1


@click.command()
@click.argument("names", metavar="[STUDY]...", nargs=-1)
@click.option(
    "-o",
    "--output",
    type=PATH,
    default="ledger.html",
    show_default=True,
    metavar="FILE",
    help="The HTML page to write.",
)
@click.option(
    "--markdown",
    type=PATH,
    metavar="FILE",
    help="Also write the ledger as Markdown. For NAME.md, each paper's page and the figures go in "
    "the folder NAME.",
)
@click.option(
    "--data",
    multiple=True,
    metavar="NAME=FILE",
    help="Your own file of areas and richness, for a claim about field data. For example, "
    "andamans=birds.csv.",
)
@click.option(
    "--store",
    type=PATH,
    default="ledger-stores",
    show_default=True,
    metavar="FOLDER",
    help="The folder that keeps the runs, so that the command can resume.",
)
@click.option(
    "--replicates",
    type=Whole(4, 10**6),
    help="Use this many replicates instead of each experiment's own number.",
)
@click.option(
    "--seed",
    type=SEED,
    default=_LEDGER_SEED,
    show_default=True,
    help="The random seed of all the runs.",
)
@backend_options
@json_option
def reproduce(
    names: tuple[str, ...],
    output: Path,
    markdown: Path | None,
    data: tuple[str, ...],
    store: Path,
    replicates: int | None,
    seed: int,
    as_json: bool,
    **where: Any,
) -> None:
    """Test the papers' claims, and redraw their figures.

    Each STUDY is named after its model; by default all are run. A claim that is not reproduced is
    still a result, so the exit status is 1 only if runs or fits failed.
    """
    from ecosweep.runner.backends.options import BackendOptions
    from ecosweep.studies.experiments import ExperimentRunner
    from ecosweep.studies.ledger.ledger import StudyRun, read_field_data
    from ecosweep.studies.ledger.papers import NAMES, load_study
    from ecosweep.studies.ledger.reports import Ledger, StudyReport, page_folder

    studies = [load_study(name) for name in dict.fromkeys(names or NAMES)]
    field_data = read_field_data(data, studies)
    words = ["ecosweep", "reproduce", *names]
    if seed != _LEDGER_SEED:
        words += ["--seed", str(seed)]
    if replicates:
        words += ["--replicates", str(replicates)]
    words += [word for name in field_data for word in ("--data", f"{name}=FILE")]
    if markdown and markdown.resolve() == output.resolve():
        raise InputError("--output and --markdown name the same file. Change one.")
    if markdown and not markdown.suffix and not markdown.is_dir():
        raise InputError(f"--markdown needs a name with an ending, such as {markdown}.md.")
    if markdown and markdown.suffix and (folder := page_folder(markdown.resolve())).is_file():
        raise InputError(f"The pages need the folder {folder}, which is a file. Move that file.")
    with BackendOptions(**where) as options:
        check_writable(output, markdown)
        study_runs = [
            StudyRun(
                study, ExperimentRunner(store / study.name, options), seed, replicates, field_data
            )
            for study in studies
        ]
        ledger = Ledger(
            [StudyReport(run, run.entries()) for run in study_runs], command_line(*words)
        )
        write_text(output, ledger.page())
    if markdown:
        ledger.write_markdown(markdown)
    if as_json:
        print_json(ledger.to_dict())
    else:
        _print_ledger(ledger)
    click.echo(f"Wrote {output}", err=True)
    if any(entry.broken for study in ledger.studies for entry in study.entries):
        click.echo("Some claims could not be tested, because runs or fits failed.", err=True)
        sys.exit(1)


def _print_ledger(ledger: "Ledger") -> None:
    from ecosweep.studies.ledger.reports import verdict_text

    for study in ledger.studies:
        lines = [f"{study.run.study.name}: {study.run.study.paper}", f"  {study.summary}"]
        lines += [f"  Note. {caveat}" for caveat in study.caveats]
        for entry in study.entries:
            claim = entry.claim
            lines.append(f"  {verdict_text(entry)}: {claim.source}. {claim.statement}")
            if claim.paper:
                lines.append(f"      paper: {claim.paper}")
            for trial in entry.trials:
                chosen = "; ".join(f"{name}: {label}" for name, label in trial.chosen.items())
                if chosen:
                    lines.append(f"    With {chosen}")
                lines += [f"      {finding}" for finding in trial.findings]
            if entry.reason:
                lines.append(f"      {entry.reason}")
        click.echo("\n".join(map(printable, lines)))
