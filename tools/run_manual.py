"""Run the manual's examples, and put their output and pictures into the pages.

`python -m tools.run_manual [--check] [PAGE ...]`. The conventions are in docs/contributing.md.
"""

import contextlib
import difflib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import click
import matplotlib
import polars as pl
from click.testing import CliRunner
from matplotlib import pyplot

from ecosweep.cli import main as ecosweep_command
from tools import pictures

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^(?P<block>(?P<marks>(?:<!-- (?:slow|fails|file: \S+) -->\n)*)"
    r"```(?P<language>\w+)\n(?P<code>.*?)^```\n)(?:\n```output\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
RUNNABLE = ("python", "console", "r")
_WIDTH = 100
_PROGRESS = re.compile(
    r"^.*(: [\d,]+/[\d,]+ runs,|: \d+ of \d+,|: step [\d,]+ of at most|-draws/\S+\.zarr).*\n",
    re.MULTILINE,
)
_OF_THE_MACHINE = re.compile(
    r"([\d.,]+ to )?\d[\d.,]* (s|min|h|days|[kMGT]B|workers?)\b|\d{4}-\d\d-\d\d|[─═]+"
)
_NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")


@dataclass
class Renewal:
    """A page as its examples would now have it."""

    text: str
    differences: list[str] = field(default_factory=list)
    """A diff for each output that is shown, but is not what its example printed."""
    pictures: dict[Path, bytes] = field(default_factory=dict)
    """The pictures that the page shows and its examples drew, by where they belong."""


def run_page(page: Path, *, slow: bool) -> Renewal:
    """Run a page's examples in order, in an empty folder that has a copy of `examples/`."""
    renewal = Renewal(page.read_text(encoding="utf-8"))

    def renewed(found: re.Match[str]) -> str:
        marks, language, code = found["marks"], found["language"], found["code"]
        if file := re.search(r"file: (\S+)", marks):
            Path(file[1]).write_text(code, encoding="utf-8")
        if file or language not in RUNNABLE or ("<!-- slow -->" in marks and not slow):
            return found[0]
        printed = _run(language, code, fails="<!-- fails -->" in marks)
        shown = code if language == "console" else found["shown"]
        if shown is not None and agree(shown, printed):
            return found[0]
        if shown is not None:
            lines = shown.splitlines(), printed.splitlines()
            diff = difflib.unified_diff(*lines, "shown", "printed", lineterm="")
            renewal.differences.append("\n".join(diff))
        if language == "console":
            return f"{marks}```console\n{printed}```\n"
        if not printed:
            return found["block"]
        return f"{found['block']}\n```output\n{printed}```\n"

    with _session():
        renewal.text = BLOCK.sub(renewed, renewal.text)
        for link in re.findall(r"!\[[^]]*\]\(([^)]+\.png)\)", renewal.text):
            if (drawn := Path(Path(link).name)).exists():
                renewal.pictures[(page.parent / link).resolve()] = pictures.compressed(drawn)
    return renewal


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs are the same, but for spacing, times, sizes, dates and last digits."""
    left, right = (_NUMBER.split(_OF_THE_MACHINE.sub("~", text)) for text in (shown, printed))
    words = [[word.split() for word in parts[::2]] for parts in (left, right)]
    return words[0] == words[1] and all(map(_same_number, left[1::2], right[1::2]))


def _same_number(shown: str, printed: str) -> bool:
    """A whole number must be equal. Others may differ by 0.1%, or by one in a third digit."""
    if not re.search("[.e]", shown + printed):
        return shown == printed
    a, b = (float(number.replace(",", "")) for number in (shown, printed))
    digits = max(len(re.sub(r"e.*|\D", "", number).lstrip("0")) for number in (shown, printed))
    return abs(a - b) <= (1e-2 if digits == 3 else 1e-3) * max(abs(a), abs(b)) + 1e-12


@contextlib.contextmanager
def _session() -> Iterator[None]:
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.ExitStack() as stack,
        matplotlib.rc_context({"savefig.dpi": pictures.DPI}),
        pl.Config(tbl_width_chars=_WIDTH),
    ):
        shutil.copytree(ROOT / "examples", "examples")
        # The page is the main script, as a notebook is.
        stack.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = types.ModuleType("__main__")
        # Starting a process costs more than most examples do, and the rows do not depend on it.
        stack.enter_context(mock.patch("ecosweep.runner.backends.clusters.CPU_COUNT", 1))
        stack.enter_context(mock.patch.dict(os.environ, COLUMNS=str(_WIDTH)))
        stack.callback(pyplot.close, "all")
        yield


def _run(language: str, code: str, *, fails: bool) -> str:
    if language == "console":
        commands = re.findall(r"^\$ (.*)", code, re.MULTILINE)
        printed = "".join(f"$ {command}\n{_command(command, fails)}" for command in commands)
    elif language == "r":
        printed = subprocess.check_output(["Rscript", "-"], input=code, text=True)
    else:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(code, "<example>", "exec"), vars(sys.modules["__main__"]))
        printed = output.getvalue()
    printed = printed.replace(str(Path.cwd()), "...")
    return "".join(f"{_wrapped(line.rstrip())}\n" for line in printed.rstrip().splitlines())


def _wrapped(line: str) -> str:
    """A terminal would wrap a long sentence, where a page would scroll."""
    is_sentence = "  " not in line and not line.startswith("$ ")
    return textwrap.fill(line, _WIDTH, break_on_hyphens=False) if is_sentence else line


def _command(line: str, fails: bool) -> str:
    """What a terminal is left showing. `| head -n N` is the only part of a shell that works."""
    command, _, lines = line.partition(" | head -n ")
    name, *arguments = shlex.split(command, comments=True)
    if name != "ecosweep":
        raise ValueError(f"Only ecosweep's commands can be run. Put this in an sh block: {line}")
    result = CliRunner().invoke(ecosweep_command, arguments, catch_exceptions=False, prog_name=name)
    if bool(result.exit_code) != fails:
        raise RuntimeError(f"{line} ended with status {result.exit_code}:\n{result.output}")
    if lines:
        printed = result.stderr + "".join(result.stdout.splitlines(keepends=True)[: int(lines)])
    else:
        printed = result.output
    # If a notebook's kernel has been imported, progress is written over itself on one line.
    return _PROGRESS.sub("", re.sub(r".*\r", "", printed))


@click.command()
@click.argument("pages", nargs=-1, type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--check", is_flag=True, help="Change nothing, and fail if anything is out of date.")
@click.option("--quick", is_flag=True, help="Leave the examples that are marked as slow alone.")
def main(pages: list[Path], check: bool, quick: bool) -> None:
    """Renew the output and the pictures of PAGES, or of the whole manual."""
    stale = False
    for page in pages or PAGES:
        renewal = run_page(page, slow=not quick)
        files = {p: new for p, new in renewal.pictures.items() if not pictures.is_current(p, new)}
        if renewal.text != page.read_text(encoding="utf-8"):
            files[page] = renewal.text.encode()
        for difference in renewal.differences:
            click.echo(difference)
        for path, content in files.items():
            stale = True
            click.echo(f"{'Out of date' if check else 'Renewed'}: {path}")
            if not check:
                path.write_bytes(content)
    sys.exit(check and stale)


if __name__ == "__main__":
    matplotlib.use("agg")
    main()
