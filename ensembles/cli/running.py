"""`ecosweep run` and `ecosweep plan`"""

import dataclasses
import os
import sys
from pathlib import Path
from typing import Any

import click

from ecosweep.analysis.common.formatting import counted
from ecosweep.cli.shared import (
    PATH,
    backend_options,
    cluster_option,
    json_option,
    print_json,
    printable,
    workers_option,
)
from ecosweep.models.environment import ONE_THREAD

spec_argument = click.argument("path", metavar="SPEC", type=PATH)


def warn(message: str) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


@click.command()
@spec_argument
@click.option(
    "--store",
    metavar="PATH",
    help="Where to keep the results: a folder or s3://...  [default: SPEC's name with .zarr]",
)
@click.option(
    "--shard",
    metavar="I/N",
    help="Compute only the I-th of N shares, from 1, by default into NAME.shard-I-of-N.zarr.",
)
@backend_options
@click.option("--time-limit", type=float, metavar="SECONDS", help="Fail a run that takes longer.")
@click.option("--memory-limit", metavar="SIZE", help="Fail a run that needs more, such as 2GB.")
@click.option("--allow-code-change", is_flag=True, help="Add runs although the model has changed.")
@json_option
def run(
    path: Path,
    store: str | None,
    shard: str | None,
    time_limit: float | None,
    memory_limit: str | None,
    allow_code_change: bool,
    as_json: bool,
    **place: Any,
) -> None:
    """Run the ensemble that SPEC describes. Runs that are already in the store are skipped.

    The same command resumes after a crash, retries failed runs, and extends an ensemble.
    """
    from ecosweep.runner.backends.options import BackendOptions
    from ecosweep.runner.call import run_spec
    from ecosweep.spec.files import read_spec
    from ecosweep.store.storage import storage_at

    spec = read_spec(path, time_limit=time_limit, memory_limit=memory_limit).sharded(shard)
    options = BackendOptions(**place)
    name = "{}.shard-{}-of-{}".format(path.stem, *spec.shard) if spec.shard else path.stem
    storage = storage_at(f"{name}.zarr" if store is None else store)
    summary = run_spec(spec, storage, options, allow_code_change, progress=True, warn=warn)
    if as_json:
        print_json({"store": storage.location, **dataclasses.asdict(summary)})
    if summary.failed:
        from ecosweep.api.results import Results
        from ecosweep.cli.inspecting import failure_lines
        from ecosweep.store.snapshot import Snapshot

        click.echo(
            f"{counted(summary.failed, 'run')} failed; run again to retry only those.", err=True
        )
        for line in failure_lines(Results(Snapshot.latest(storage))):
            click.echo(line, err=True)
        sys.exit(1)


@click.command()
@spec_argument
@workers_option
@cluster_option
@json_option
def plan(path: Path, workers: int | None, cluster: str | None, as_json: bool) -> None:
    """Check SPEC, and estimate its time and disk space.

    The estimate comes from a few pilot runs. With --cluster, the job script is also printed, but
    nothing is submitted.
    """
    if "numpy" not in sys.modules:  # Numba's own threads cannot be limited once it has loaded
        os.environ.update(ONE_THREAD)

    from ecosweep.runner.backends.options import BackendOptions
    from ecosweep.spec.files import read_spec

    spec = read_spec(path)
    queue = BackendOptions(workers=workers, cluster=cluster).queue
    script = {"job_script": queue.job_script()} if queue else {}

    from ecosweep.runner.plan import estimate

    for warning in spec.warnings():
        warn(warning)
    click.echo(
        "The spec is valid. Timing pilot runs, for up to half a minute (more if the model has yet "
        "to be compiled).",
        err=True,
    )
    cost = estimate(spec, queue.slots if queue else workers)
    if as_json:
        print_json({"model": spec.model.name, **dataclasses.asdict(cost), **script})
        return
    most = "at most " if spec.until else ""
    click.echo(f"{spec.model.name}: {most}{cost}")
    if queue:
        click.echo(
            f"\nUp to {counted(queue.max_jobs, 'job')}, not counting time in the queue, each of:"
        )
        click.echo(script["job_script"])
