"""`ecosweep examples`"""

import itertools
import re
import shutil
from pathlib import Path

import click

import ecosweep
from ecosweep.cli.shared import print_rows
from ecosweep.errors import InputError

_PACKAGE = Path(ecosweep.__file__).parent
# A wheel has them inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"


@click.command()
@click.option(
    "--copy",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Copy them, with their data files, into FOLDER. No file is ever overwritten.",
)
def examples(copy: Path | None) -> None:
    """List the example specs, or copy them.

    After `ecosweep examples --copy examples`, the commands in the manual work as they are written.
    """
    if copy is None:
        specs = sorted(FOLDER.rglob("*.toml"))
        print_rows(([spec.relative_to(FOLDER).as_posix(), _summary(spec)] for spec in specs), "")
        click.echo("\nTo get your own copies, run: ecosweep examples --copy examples", err=True)
        return
    for source in sorted([*FOLDER.rglob("*.toml"), *FOLDER.rglob("*.csv")]):
        target = copy / source.relative_to(FOLDER)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if not (target.exists() or target.is_symlink()):
                shutil.copyfile(source, target)
            elif not target.is_file() or target.read_bytes() != source.read_bytes():
                click.echo(f"Kept your own {target}, which differs from the example.", err=True)
        except OSError as error:
            raise InputError(
                f"Cannot write {target}: {error.strerror}. Give another folder."
            ) from None
    click.echo(f"The examples are in the folder {copy}.", err=True)


def description(spec: Path) -> str:
    """The comment with which a spec begins, without any indented command."""
    lines = spec.read_text(encoding="utf-8").splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    text = " ".join(line[2:] for line in comment if not line.startswith("#  "))
    return text.replace(" Run with:", "")


def _summary(spec: Path) -> str:
    """The first sentence. A stop before a figure's or a section's number does not end it."""
    return re.split(r"(?<=[.?]) (?=[A-Za-z])(?![IVX]+\b)", description(spec))[0]
