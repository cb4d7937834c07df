"""`ecosweep infer`: field data and a spec of models in, a verdict and a page out."""

import dataclasses
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecosweep.analysis.common.commands import command_line
from ecosweep.analysis.common.formatting import size
from ecosweep.cli import fit, running
from ecosweep.cli.exporting import failed_option
from ecosweep.cli.reading import DIALECT, SURVEY, Commands, open_file
from ecosweep.cli.shared import PATH, json_option, print_json, print_rows, printable, together
from ecosweep.models.environment import ONE_THREAD

if TYPE_CHECKING:
    import polars as pl

    from ecosweep.analysis.files.survey import Reading
    from ecosweep.inference.draws import Draws
    from ecosweep.runner.backends.options import BackendOptions

_shared = together(
    click.argument("file", type=PATH),
    running.spec_argument,
    click.option(
        "--store",
        metavar="FOLDER",
        help="A folder or s3://... for the models' stores.  [default: SPEC's name, with -draws]",
    ),
    click.option(
        "-o", "--output", type=PATH, metavar="FILE", help="The page.  [default: FILE-SPEC.html]"
    ),
    click.option("--plan", is_flag=True, help="Estimate the cost of the draws, and stop."),
    failed_option,
    json_option,
)
_PLACE = ("workers", "scheduler", "cluster", "wait_for_workers", "dashboard")
_LIMITS = ("time_limit", "memory_limit")


def _flags_of(fitting: click.Command) -> list[click.Parameter]:
    """The flags with which that command reads a file, and those with which `run` runs."""
    reading = (*DIALECT, *SURVEY, "count", "areas")
    wanted = {*reading, *_PLACE, *_LIMITS, "allow_code_change"}
    return [flag for flag in (*fitting.params, *running.run.params) if flag.name in wanted]


@click.group(cls=Commands)
def infer() -> None:
    """Find which models and parameters explain field data.

    SPEC is a TOML file that lists the models, each with priors for the parameters to infer. FILE
    is read as by `ecosweep fit`. The draws are stored, so the same command resumes, and other data
    can use them again.

    The exit status is 1 if no model can produce the data.
    """
    if "numpy" not in sys.modules:  # the networks are too small to gain from threads
        os.environ.update(ONE_THREAD)


@infer.command(params=_flags_of(fit.sad))
@_shared
def sad(file: Path, path: Path, **options: Any) -> None:
    """Explain a census of species and their abundances.

    FILE gives the number of individuals of each species. SPEC is a TOML file that lists the models
    and their priors, like infer-census.toml of `ecosweep examples`.
    """
    from ecosweep.analysis.files.abundances import abundances

    _infer(*abundances(*open_file(file, options), options["count"], ()), file, path, options)


@infer.command(params=_flags_of(fit.sar))
@_shared
def sar(file: Path, path: Path, **options: Any) -> None:
    """Explain the richness of an archipelago's islands.

    FILE gives the area and the number of species of each island. SPEC is a TOML file that lists
    the models and their priors, like infer-archipelago.toml of `ecosweep examples`.
    """
    from ecosweep.analysis.files.islands import islands

    table, choices = open_file(file, options, several_columns=True)
    found = islands(table, choices, (), options["areas"])
    _infer(*found, file, path, options)


def _infer(
    frame: "pl.DataFrame", reading: "Reading", file: Path, path: Path, options: dict[str, Any]
) -> None:
    from ecosweep.errors import InputError
    from ecosweep.frames.output_files import check_writable
    from ecosweep.inference.data import observer_for
    from ecosweep.inference.draws import Runner
    from ecosweep.inference.result import Inference
    from ecosweep.inference.run import infer_from, planned_draws
    from ecosweep.inference.spec import read_inference
    from ecosweep.runner.backends.options import BackendOptions

    click.echo(reading, err=True)
    spec = read_inference(path, **{name: options[name] for name in _LIMITS})
    observer = observer_for(frame, spec)
    backend = BackendOptions(**{name: options[name] for name in _PLACE})
    store = f"{path.stem}-draws" if options["store"] is None else options["store"]
    models = planned_draws(spec, observer, store)
    if options["plan"]:
        _plan(models, backend, options["as_json"])
        return
    page = options["output"] or Path(f"{file.stem}-{path.stem}.html")
    if page.exists() and any(
        page.samefile(each) for each in (file, path, options.get("areas")) if each
    ):
        raise InputError(f"The page would replace {page}, which is an input. Give another name.")
    check_writable(page)
    runner = Runner(backend, options["allow_code_change"], True, running.warn)
    findings = infer_from(spec, models, observer, runner, options["failed"] == "drop")
    result = Inference.of(findings)
    if options["as_json"]:
        print_json(result.to_dict() | {"reading": reading.to_dict()})
    else:
        click.echo("\n".join(map(printable, str(result).split("\n"))))

    from ecosweep.inference.page import write_page

    write_page(findings, page, str(reading), _command(click.get_current_context()))
    click.echo(f"Wrote {page}", err=True)
    sys.exit(0 if result.best else 1)


def _command(context: click.Context) -> str:
    """The command, with the flags that decide its result."""
    words = ["ecosweep", "infer", str(context.info_name)]
    for parameter in sorted(context.command.params, key=lambda p: isinstance(p, click.Option)):
        value = context.params[str(parameter.name)]
        if isinstance(parameter, click.Argument):
            words.append(str(value))
        elif parameter.name not in ("scheduler", "dashboard", "as_json") and value is not False:
            for each in value if isinstance(value, tuple) else [value]:
                if each is True:
                    words.append(parameter.opts[-1])
                elif each is not None:
                    words += [parameter.opts[-1], str(each)]
    return command_line(*words)


def _plan(models: "list[Draws]", backend: "BackendOptions", as_json: bool) -> None:
    from ecosweep.runner.plan import COST_GROWS, estimate

    click.echo("The spec is valid. Timing a pilot, for up to half a minute per model.", err=True)
    workers = backend.queue.slots if backend.queue else backend.workers
    costs = {draws.candidate.name: estimate(draws.spec, workers) for draws in models}
    if as_json:
        print_json({name: dataclasses.asdict(cost) for name, cost in costs.items()})
        return
    rows = [
        [name, f"{c.runs:,}", *c.times_with_ranges(), size(c.disk_bytes)]
        for name, c in costs.items()
    ]
    print_rows([["model", "runs", "CPU time", "wall time", "disk"], *rows], indent="")
    if any(cost.cost_grows for cost in costs.values()):
        click.echo(COST_GROWS)
    click.echo(
        "This counts draws that are already stored, and tables that will not be kept. The misfit "
        "test adds 199 draws per model, and learning adds up to half a minute per model. A "
        "posterior that lies in a small part of the prior takes a further round of draws, or more."
    )
