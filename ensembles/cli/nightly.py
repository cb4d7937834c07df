"""`ecosweep nightly`"""

import random
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecosweep.analysis.common.formatting import counted, listed
from ecosweep.cli.shared import (
    PATH,
    SEED,
    backend_options,
    json_option,
    print_json,
    print_rows,
    printable,
)
from ecosweep.errors import InputError
from ecosweep.frames.output_files import check_writable

if TYPE_CHECKING:
    from ecosweep.studies.nightly.records import Baseline, Night


@click.command()
@click.option("--quick", is_flag=True, help="Use about a twelfth of the usual replicates.")
@click.option(
    "--seed",
    type=SEED,
    help="The random seed. Give an earlier night's seed to repeat it.  [default: a new one]",
)
@click.option(
    "--history", type=PATH, metavar="FOLDER", help="A folder that keeps the results of every night."
)
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FOLDER",
    help="Where to write nightly.json, nightly.xml and nightly.html.  [default: the --history "
    "folder, or else nightly-report]",
)
@click.option(
    "--model",
    "models",
    multiple=True,
    metavar="NAME",
    help="Run only this model's checks, or with `calibration` those of the estimators, or "
    "with `ledger` the papers' claims. It can be repeated.",
)
@click.option(
    "--experiment",
    "experiments",
    multiple=True,
    metavar="NAME",
    help="Run only this experiment's checks. Repeat the option for several experiments.",
)
@click.option(
    "--baseline",
    "baseline_file",
    type=PATH,
    metavar="FILE",
    help="The baseline to compare with.  [default: the one shipped with ecosweep]",
)
@click.option(
    "--update-baseline",
    "reason",
    metavar="REASON",
    help="Measure a new baseline instead of checking, and record this reason with it.",
)
@click.option(
    "--store",
    type=PATH,
    metavar="FOLDER",
    help="Keep the runs in this folder, so that the same --seed resumes an interrupted night.",
)
@backend_options
@json_option
def nightly(
    quick: bool,
    seed: int | None,
    history: Path | None,
    output: Path | None,
    models: tuple[str, ...],
    experiments: tuple[str, ...],
    baseline_file: Path | None,
    reason: str | None,
    store: Path | None,
    as_json: bool,
    **where: Any,
) -> None:
    """Check that the built-in models still give the same statistics.

    This runs small ensembles on new seeds, and compares their means and exponents with a stored
    baseline. It also checks the estimators against known truth, one posterior of `infer`, and
    that every claim of the ledger can be computed. The exit status is 1 if a difference is
    confirmed on a second set of seeds, or if a check could not run.
    """
    from ecosweep.runner.backends.options import BackendOptions
    from ecosweep.studies.experiments import ExperimentRunner
    from ecosweep.studies.nightly import night, records, reports

    checks = night.chosen_checks(models, experiments)
    baseline_file = baseline_file or records.SHIPPED_BASELINE
    seed = random.SystemRandom().randrange(10**9) if seed is None else seed
    with (
        BackendOptions(**where) as options,
        tempfile.TemporaryDirectory(prefix="ecosweep-") as scratch,
    ):
        estimator = night.Estimator(
            ExperimentRunner(store or Path(scratch), options, by_source=True), seed
        )
        if reason is not None:
            _check_update(reason, {"--quick": quick, "--history": history, "--output": output})
            old = records.read_baseline(baseline_file) if baseline_file.exists() else None
            check_writable(baseline_file)
            click.echo(f"Seed {seed}", err=True)
            new = night.measure_baseline(estimator, checks, old, reason.strip())
            records.write(baseline_file, new)
            _print_update(old, new, [c.name for c in checks if c.spread is None], as_json)
            click.echo(f"Wrote {baseline_file}", err=True)
            return
        baseline, lacking = night.completed(records.read_baseline(baseline_file), checks)
        past = records.read_history(history) if history else []
        output = output or history or Path("nightly-report")
        check_writable(history and history / reports.JSON, output / reports.PAGE)
        options.check(uses_numba=True)
        click.echo(f"Seed {seed}", err=True)
        if lacking:
            click.echo(
                f"Note. {baseline_file} has no value for {counted(len(lacking), 'check')} "
                f"({listed(lacking)}), so the values shipped with ecosweep are used for them. "
                "Run with --update-baseline REASON to measure your own.",
                err=True,
            )
        whole = not (quick or models or experiments)
        suites = [name for name in night.SUITES if whole or name in models]
        tonight = night.run_night(estimator, checks, baseline, quick=quick, suites=suites)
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
