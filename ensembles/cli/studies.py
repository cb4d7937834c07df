"""`ecosweep reproduce` and `ecosweep nightly`"""

import contextlib
import random
import shlex
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecosweep.cli.shared import json_option, placement_options, print_json, print_rows, printable
from ecosweep.errors import InputError
from ecosweep.output_files import replacing

if TYPE_CHECKING:
    from ecosweep.studies.nightly.records import Baseline, Night
    from ecosweep.studies.pages import Ledger

_PATH = click.Path(path_type=Path)
_SEED = click.IntRange(0, 2**63 - 1)
_LEDGER_SEED = 1


@click.command()
@click.argument("names", metavar="[STUDY]...", nargs=-1)
@click.option(
    "-o", "--output", type=_PATH, default="ledger.html", show_default=True, help="The page."
)
@click.option("--markdown", type=_PATH, metavar="FILE", help="Also write the ledger as Markdown.")
@click.option(
    "--data",
    multiple=True,
    metavar="NAME=FILE",
    help="Your areas and richness for a claim about field data, as in andamans=birds.csv.",
)
@click.option(
    "--store",
    type=_PATH,
    default="ledger-stores",
    show_default=True,
    metavar="FOLDER",
    help="Where the runs are kept, so that the command resumes.",
)
@click.option(
    "--replicates", type=click.IntRange(4, 10**6), metavar="N", help="In place of each spec's own."
)
@click.option("--seed", type=_SEED, metavar="N", default=_LEDGER_SEED, help="[default: 1]")
@placement_options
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
    """Try the papers' claims, and redraw their figures.

    Each STUDY is named after its model; by default all are run. A claim that is not reproduced is
    a result, so the exit status is 1 only if runs or fits failed.
    """
    from ecosweep.runner.placement import Placement
    from ecosweep.studies.ledger import Trial, read_field_data
    from ecosweep.studies.pages import Ledger, write_text
    from ecosweep.studies.papers import NAMES, load_study
    from ecosweep.studies.running import Runner

    studies = [load_study(name) for name in dict.fromkeys(names or NAMES)]
    field_data = read_field_data(data, studies)
    words = ["ecosweep", "reproduce", *names]
    words += ["--seed", str(seed)] * (seed != _LEDGER_SEED)
    words += ["--replicates", str(replicates)] * bool(replicates)
    words += [word for name in field_data for word in ("--data", f"{name}=FILE")]
    if markdown and markdown.resolve() == output.resolve():
        raise InputError("--output and --markdown name the same file. Change one.")
    with Placement(**where) as placement:
        _check_writable(output, markdown)
        trials = [
            Trial(study, Runner(store / study.name, placement), seed, replicates, field_data)
            for study in studies
        ]
        ledger = Ledger([(trial, trial.entries()) for trial in trials], shlex.join(words))
        write_text(output, ledger.page())
    if markdown:
        write_text(markdown, ledger.markdown())
    if as_json:
        print_json(ledger.plain())
    else:
        _print_ledger(ledger)
    click.echo(f"Wrote {output}", err=True)
    if any(entry.broken for _, entries in ledger.studies for entry in entries):
        click.echo("Some claims could not be tried, as runs or fits failed.", err=True)
        sys.exit(1)


def _print_ledger(ledger: "Ledger") -> None:
    from ecosweep.studies.pages import caveats_of, verdict_text

    for trial, entries in ledger.studies:
        click.echo(f"{trial.study.name}: {trial.study.paper}")
        for caveat in caveats_of(trial.protocols.values()):
            click.echo(f"  Note. {caveat}")
        for entry in entries:
            claim = entry.claim
            click.echo(f"  {verdict_text(entry)}: {claim.source}. {claim.statement}")
            for line in [f"paper: {claim.paper}", *map(str, entry.findings), entry.reason]:
                if line:
                    click.echo(f"      {printable(line)}")


@click.command()
@click.option("--quick", is_flag=True, help="Use a sixth of the replicates.")
@click.option("--seed", type=_SEED, metavar="N", help="Replay a night.  [default: a new one]")
@click.option("--history", type=_PATH, metavar="FOLDER", help="Where every night is kept.")
@click.option(
    "-o",
    "--output",
    type=_PATH,
    metavar="FOLDER",
    help="For nightly.json, .xml and .html.  [default: the history, or else nightly-report]",
)
@click.option("--model", "models", multiple=True, metavar="NAME", help="Only this model's checks.")
@click.option(
    "--baseline", "baseline_file", type=_PATH, metavar="FILE", help="[default: the package's]"
)
@click.option(
    "--update-baseline",
    "reason",
    metavar="REASON",
    help="Measure the baseline afresh in place of checking, and record why.",
)
@click.option("--store", type=_PATH, metavar="FOLDER", help="Keep the runs; resumes with --seed.")
@placement_options
@json_option
def nightly(
    quick: bool,
    seed: int | None,
    history: Path | None,
    output: Path | None,
    models: tuple[str, ...],
    baseline_file: Path | None,
    reason: str | None,
    store: Path | None,
    as_json: bool,
    **where: Any,
) -> None:
    """Check the scaling exponents against our baselines.

    The exit status is 1 if a shift is confirmed on fresh seeds, or a check could not run.
    """
    from ecosweep.runner.placement import Placement
    from ecosweep.studies.nightly import night, records, reports
    from ecosweep.studies.running import Runner

    checks = night.chosen_checks(models)
    baseline_file = baseline_file or records.SHIPPED_BASELINE
    seed = random.SystemRandom().randrange(10**9) if seed is None else seed
    with (
        Placement(**where) as placement,
        tempfile.TemporaryDirectory(prefix="ecosweep-") as scratch,
    ):
        bench = night.Bench(Runner(store or Path(scratch), placement), seed)
        if reason is not None:
            _check_update(reason, {"--quick": quick, "--history": history, "--output": output})
            old = records.read_baseline(baseline_file) if baseline_file.exists() else None
            _check_writable(baseline_file)
            click.echo(f"Seed {seed}", err=True)
            new = night.measure_baseline(bench, checks, old, reason.strip())
            records.write(baseline_file, new)
            _print_update(old, new, [check.name for check in checks], as_json)
            click.echo(f"Wrote {baseline_file}", err=True)
            return
        baseline = records.read_baseline(baseline_file)
        past = records.read_history(history) if history else []
        output = output or history or Path("nightly-report")
        _check_writable(history and history / reports.JSON, output / reports.PAGE)
        placement.check()
        click.echo(f"Seed {seed}", err=True)
        tonight = night.run_night(bench, checks, baseline, quick=quick)
    _print_night(tonight, as_json)
    if history:
        records.add_to_history(history, tonight)
    reports.write_reports(output, [*past, tonight], baseline)
    click.echo(f"Wrote {output / reports.PAGE}, {reports.JSON} and {reports.JUNIT}", err=True)
    sys.exit(0 if tonight.passed else 1)


def _check_update(reason: str, others: dict[str, object]) -> None:
    if not reason.strip() or reason.startswith("-"):
        raise InputError('--update-baseline needs a reason, such as "Fixed the death rate".')
    for option, value in others.items():
        if value:
            raise InputError(f"{option} has no meaning with --update-baseline. Leave it out.")


class _OnlyTrying(Exception):
    pass


def _check_writable(*paths: Path | None) -> None:
    """Refuse a place that cannot be written before the work, not after it."""
    for path in filter(None, paths):
        with contextlib.suppress(_OnlyTrying), replacing(path):
            raise _OnlyTrying


def _print_night(night: "Night", as_json: bool) -> None:
    from ecosweep.studies.nightly import reports

    if as_json:
        print_json(night.model_dump(mode="json"))
        return
    print_rows([reports.HEADER, *map(reports.row, night.checks)], indent="")
    for outcome in night.checks:
        if outcome.status != "passed":
            click.echo(printable(f"{outcome.name}: {reports.explanation(outcome)}"))
    click.echo(f"{reports.summary(night)} To replay: {reports.replay_command(night)}")


def _print_update(old: "Baseline | None", new: "Baseline", names: list[str], as_json: bool) -> None:
    def shown(baseline: "Baseline | None", name: str) -> str:
        found = baseline.checks.get(name) if baseline else None
        return f"{found.value:.5g} ± {found.standard_error:.2g}" if found else "–"

    if as_json:
        print_json(new.model_dump(mode="json"))
    else:
        rows = [[name, shown(old, name), shown(new, name)] for name in names]
        print_rows([["check", "was", "is"], *rows], indent="")
