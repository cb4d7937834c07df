"""The `ecosweep` command. Commands import what they need when they run, so that help is instant."""

import gc
import importlib
import io
import sys
from typing import Any

import click

import ecosweep
from ecosweep.analysis.common.errors import DataError
from ecosweep.errors import InputError, RunError

_COMMANDS = {
    "models": "models",
    "examples": "examples",
    "plan": "running",
    "run": "running",
    "merge": "changing",
    "status": "inspecting",
    "verify": "inspecting",
    "drop": "changing",
    "export": "exporting",
    "report": "exporting",
    "fit": "fit",
    "infer": "infer",
    "reproduce": "reproduce",
    "nightly": "nightly",
}
_CHECKS = ("reproduce", "nightly")


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as a program, which may tune the garbage collector as a library may not."""
        # By default it searches the large libraries again and again as they load.
        gc.set_threshold(100_000)
        for stream in (sys.stdout, sys.stderr):
            # There, output to a file or a pipe would be in a code page that lacks Greek letters.
            if sys.platform == "win32" and isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors=stream.errors)
        return super().__call__(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return _load(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        everyday = [name for name in _COMMANDS if name not in _CHECKS]
        sections = {"Commands": everyday, "Checks of ecosweep's own models": _CHECKS}
        for title, names in sections.items():
            with formatter.section(title):
                formatter.write_dl([(name, _load(name).get_short_help_str(80)) for name in names])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (RunError, OSError) as error:
            _leave(f"Error: {error}", 1)
        except (InputError, DataError) as error:
            _leave(f"Error: {error}", 2)
        except KeyboardInterrupt as interruption:
            _leave(str(interruption) or "Interrupted.", 130)


def _load(name: str) -> click.Command:
    module = importlib.import_module(f"ecosweep.cli.{_COMMANDS[name]}")
    command: click.Command = getattr(module, name)
    return command


def _leave(message: str, status: int) -> None:
    click.echo(message, err=True)
    sys.exit(status)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(ecosweep.__version__, prog_name="ecosweep")
def main() -> None:
    """Run ensembles of community models, store them and analyse them.

    \b
    To begin, run an example:
      ecosweep examples --copy examples
      ecosweep run examples/neutral-immigration.toml
      ecosweep report neutral-immigration.zarr

    A spec is a TOML file that describes an ensemble, and a store is the folder that holds its
    results. `ecosweep COMMAND --help` says more about a command.

    The exit status is 0 on success, 1 if some work failed or a check did not hold, 2 for bad
    input, and 130 if interrupted.
    """
