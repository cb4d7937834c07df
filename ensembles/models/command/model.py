"""An external program, such as an R script or a compiled C model, behind the model interface."""

import contextlib
import dataclasses
import functools
import os
import pickle
import re
import shutil
import sys
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ecosweep import system
from ecosweep.errors import InputError, unknown
from ecosweep.models.base import (
    REQUIRED,
    AnyModel,
    Fingerprint,
    Parameter,
    digest,
)
from ecosweep.models.command.program import (
    CommandProgram,
    File,
    path_inside,
    placeholder,
    plain_path,
)
from ecosweep.models.command.r_project import startup_files
from ecosweep.models.command.scratch import remove_abandoned
from ecosweep.models.function.source import SCRIPTS
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values, canonical, recordable

KEYS = (["run"], ["files", "templates", "scalars", "tables", "keep"])
"""Those required, and those optional."""
MAX_FILE_BYTES = 200_000_000
_MAX_KEPT_BYTES = 1_000_000
_FILLED_IN = ("seed", "replicate")
MAX_FILES = 10_000
_SOURCES = {*SCRIPTS, ".c", ".cc", ".cpp", ".h", ".hpp", ".f", ".f90", ".java", ".rs", ".stan"} - {
    ".jar"
}
_FIXED_SEED = re.compile(rb"^[^#\n]*(?:seed!?|srand(?:om|48)?)\(\s*\d+L?\s*[,)]", re.M)


@dataclass(frozen=True)
class Command:
    """A program as the user described it. `ecosweep.command` makes one."""

    run: list[str]
    files: list[str]
    templates: dict[str, str]
    scalars: str | Literal[False] | None
    tables: dict[str, str]
    readings: dict[str, dict[str, Any]]
    """For an output file, any `columns`, `rename` and `drop`."""
    keep: list[str]
    folder: Path

    def as_spec(self) -> dict[str, Any]:
        def output(file: Any) -> Any:
            return {"file": file, **self.readings[file]} if file in self.readings else file

        tables = {name: output(file) for name, file in self.tables.items()}
        keys: dict[str, Any] = {"run": self.run, "files": self.files, "templates": self.templates}
        keys |= {"scalars": output(self.scalars), "tables": tables, "keep": self.keep}
        return {key: value for key, value in keys.items() if value or value is False}


def command(
    run: Sequence[str | os.PathLike[str]],
    *,
    files: Sequence[str | os.PathLike[str]] = (),
    templates: Mapping[str, str | os.PathLike[str]] | None = None,
    scalars: str | Mapping[str, Any] | Literal[False] | None = None,
    tables: Mapping[str, str | Mapping[str, Any]] | None = None,
    keep: Sequence[str | os.PathLike[str]] = (),
) -> Command:
    """Describe a program in any language, to give to `run` or `simulate` as the model.

    Each run starts the program in a fresh folder, with no shell. A parameter's name in braces is
    replaced by its value, and ``{seed}`` and ``{replicate}`` by the run's own.

    Parameters
    ----------
    run : list of str
        The program and its arguments, one item each.
    files : list of str, optional
        Files, folders or patterns such as ``"data/*"`` to copy into each run's folder. They are
        relative to the current folder.
    templates : dict, optional
        For each input file to write, the template to fill in.
    scalars : str, dict or False, optional
        The file in which the program writes a table of one row, or a JSON object. By default this
        is read from standard output, which can also be named as ``"-"``. False means none.
    tables : dict, optional
        For each table's name, the CSV or JSON file in which the program writes it. Here and in
        `scalars`, a dict gives the ``file`` with the ``columns`` of one that has no header, a dict
        of columns to ``rename``, or a list of those to ``drop``.
    keep : list of str, optional
        Patterns of `files` that the store should keep a copy of. It keeps only source code unasked.

    Returns
    -------
    Command
        The model.

    Raises
    ------
    InputError
        If an argument is not of the form given here.

    Examples
    --------
    >>> import ecosweep
    >>> echo = ecosweep.command(["echo", '{"area": {area}}'])
    >>> ecosweep.simulate(echo, params={"area": 2.5})
    {'area': 2.5}
    """
    if isinstance(run, str) or not run:
        raise InputError(
            "command.run must be a list of the program and its arguments, such as "
            f'["Rscript", "model.R", "{{seed}}"], not {run!r}. No shell is used to split it.'
        )
    readings: dict[str, dict[str, Any]] = {}
    if isinstance(tables, Mapping):
        tables = {name: _output_file(given, readings) for name, given in tables.items()}
    return Command(
        _texts("run", run),
        _patterns("files", files),
        _named_texts("templates", templates),
        scalars if scalars is None or scalars is False else _output_file(scalars, readings),
        _named_texts("tables", tables),
        readings,
        _patterns("keep", keep),
        Path.cwd(),
    )


def _output_file(given: Any, readings: dict[str, dict[str, Any]]) -> str:
    if not isinstance(given, Mapping):
        return _texts("scalars or tables", [given])[0]
    readers = {"columns": _texts, "rename": _named_texts, "drop": _texts}
    if "file" not in given or given.keys() - {"file", *readers} or not all(given.values()):
        raise InputError(
            'An output is a file\'s name, or a table such as { file = "out.txt", columns = '
            f'["time", "n"], rename = {{ n = "size" }}, drop = ["time"] }}, not {given!r}.'
        )
    (file,) = _texts("scalars or tables", [given["file"]])
    readings[file] = {key: read(key, given[key]) for key, read in readers.items() if key in given}
    return file


def _patterns(key: str, given: Any) -> list[str]:
    return _texts(key, [given] if isinstance(given, str | os.PathLike) else given)


def _texts(key: str, items: Any) -> list[str]:
    allowed = str | os.PathLike | (int | float if key == "run" else str)
    if not isinstance(items, list | tuple) or not all(isinstance(i, allowed) for i in items):
        raise InputError(f"command.{key} must be given as text in quotes, not as {items!r}.")
    return [os.fspath(item) if isinstance(item, os.PathLike) else str(item) for item in items]


def _named_texts(key: str, given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise InputError(
            f'command.{key} must be a table such as {{ name = "file" }}, not {given!r}.'
        )
    return dict(zip(map(str, given or {}), _texts(key, [*(given or {}).values()]), strict=True))


class CommandModel(AnyModel):
    reference = "command"

    def __init__(self, given: Command) -> None:
        self.command, folder = given, given.folder
        self.folder = folder
        outputs = [file for file in [given.scalars, *given.tables.values()] if file]
        written = {
            path_inside("an output or template", name) for name in [*outputs, *given.templates]
        }
        self._templates = {name: _read(folder / file) for name, file in given.templates.items()}
        matches = dict.fromkeys(p for pattern in given.files for p in _matches(folder, pattern))
        self._folders = [name for name in matches if (folder / name).is_dir()]
        listed = [name for name in matches if (folder / name).is_file()]
        named = [plain_path(a) for a in given.run if _is_local_file(folder, a)]
        self._unlisted = [name for name in named if name not in {*listed, *written}]
        self._startup = startup_files(folder, given.run, {*listed, *written})
        # A copy of an old output would be read as the result of a run that wrote none.
        names = [name for name in [*listed, *self._unlisted, *self._startup] if name not in written]
        if (size := sum((folder / name).stat().st_size for name in names)) > MAX_FILE_BYTES:
            raise InputError(
                f"command.files holds {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB, since each run gets a copy. Have the program "
                "read large files by their full path."
            )
        self._files = {name: _read(folder / name) for name in names}
        self._executable = self._find_program()
        scripts = [a for a in given.run[1:] if Path(a).suffix.lower() in SCRIPTS and "{" not in a]
        self.name = Path([*scripts, given.run[0]][0]).name
        self.summary = " ".join(given.run)
        self._outside = [Path(a) for a in scripts if Path(a).is_absolute() and Path(a).is_file()]
        texts = {"command.run": " ".join(given.run), "an output's name": " ".join(outputs)}
        texts |= {given.templates[name]: file.text() for name, file in self._templates.items()}
        self._texts, self.parameters = texts, {}

    def as_given(self) -> Command:
        return self.command

    def command_table(self) -> dict[str, Any]:
        return self.command.as_spec()

    def _placeholders(self, names: Collection[str]) -> dict[str, str]:
        """Where each one is."""
        pattern = placeholder(names)
        found = (
            (m[2], where) for where, text in self._texts.items() for m in pattern.finditer(text)
        )
        return {name: where for name, where in found if name}

    def _find_program(self) -> Path | None:
        """Where the program is, unless it travels with the files."""
        program = self.command.run[0]
        local = (self._files | self._templates).get(plain_path(program))
        has_folder = Path(program).name != program
        if local and (has_folder or not shutil.which(program)):
            if not local.executable:
                raise InputError(
                    f"{program} may not be executed. Run chmod +x on it, or put its interpreter "
                    f'first, as in run = ["Rscript", "{program}"].'
                )
            start = f"./{plain_path(program)}"
            self.command = dataclasses.replace(self.command, run=[start, *self.command.run[1:]])
            return None
        found = shutil.which(program) if not has_folder or Path(program).is_absolute() else None
        if found is None:
            raise InputError(
                f"The program {program!r} was found neither on the PATH nor in "
                f"{self.command.folder.absolute()}. Install or compile it, or give its full path."
            )
        return Path(found)

    def takes(self, name: str) -> bool:
        return name in self._placeholders([name])

    def bind(self, names: Collection[str]) -> None:
        placeholders = self._placeholders(names)
        for name, where in placeholders.items():
            if name not in names and name not in _FILLED_IN:
                refused = unknown(f"placeholder in {where}:", name, [*names, *_FILLED_IN])
                raise InputError(
                    f"{refused} Give {name} a value under [params] or [sweep], or write "
                    f"{{{{{name}}}}} if the braces are meant for the program."
                )
        for name in names:
            if name not in placeholders:
                raise InputError(
                    f"The parameter {name} would never reach the program. Put {{{name}}} in "
                    "command.run or in a template, or remove it from the spec."
                )
        self.parameters = {name: Parameter(REQUIRED, Any) for name in names}

    def validate(self, fixed: Values, swept: ValueColumns) -> tuple[Values, ValueColumns]:
        def checked(name: str, value: Any) -> Any:
            value = fixed.get(name) if value is REQUIRED else value
            if value is None or not recordable(value):
                raise InputError(
                    f"{name} must be a number, text, a boolean or a list at each point."
                )
            return value.item() if getattr(value, "ndim", None) == 0 else value

        values = {name: checked(name, value) for name, value in fixed.items() if name not in swept}
        return values, {name: [checked(name, v) for v in column] for name, column in swept.items()}

    def program(self) -> CommandProgram:
        python_path = os.environ.get("PYTHONPATH")
        given = self.command
        outputs = given.scalars, given.tables, given.readings
        inputs = self._files, self._folders, self._templates
        return CommandProgram(given.run, *outputs, *inputs, python_path)

    def serialise(self) -> bytes:
        remove_abandoned()
        return pickle.dumps(self.program())

    def fingerprint(self) -> Fingerprint:
        return self._fingerprint

    @functools.cached_property
    def _fingerprint(self) -> Fingerprint:
        given = self.command
        files = self._files | {given.templates[n]: f for n, f in self._templates.items()}
        parts = {name: digest(file.data) for name, file in files.items()}
        parts |= {path.name: digest(path.read_bytes()) for path in self._outside}
        readings = {
            file: each["columns"] if list(each) == ["columns"] else each
            for file, each in given.readings.items()
        }
        layout = [given.run[1:], given.templates, given.scalars, given.tables, readings]
        parts["[command]"] = digest(canonical([Path(given.run[0]).name, *layout]).encode())
        libraries: dict[str, str] = {}
        if self._executable and os.access(self._executable, os.R_OK):
            conda = os.environ.get("CONDA_PREFIX", sys.prefix)
            installed = (*system.PROGRAM_FOLDERS, sys.prefix, conda)
            record = libraries if any(map(self._executable.is_relative_to, installed)) else parts
            record[self._executable.name] = digest(self._executable.read_bytes())
        kept = {
            plain_path(name).replace("..", "_"): file.data
            for name, file in files.items()
            if self._is_kept(name, file)
        }
        kept = {Path(n).name if Path(n).is_absolute() else n: data for n, data in kept.items()}
        live = [str(path) for path in (self._executable, *self._outside) if path]
        return Fingerprint(parts, kept, libraries, files=live)

    def _is_kept(self, name: str, file: File) -> bool:
        """Data and settings may be private, so only source code is kept unasked."""
        path, given = Path(name), self.command
        if any(each.match(pattern) for pattern in given.keep for each in (path, *path.parents)):
            return True
        is_hidden = any(part.startswith(".") and part != ".." for part in path.parts)
        is_source = path.suffix.lower() in _SOURCES or file.data.startswith(b"#!")
        is_source |= name in given.templates.values()
        return is_source and not is_hidden and len(file.data) <= _MAX_KEPT_BYTES

    def notes(self, fixed: Values, swept: ValueColumns) -> list[str]:
        added = {"command.run names": self._unlisted, "R reads as it starts": self._startup}
        return [
            f"Each run also gets a copy of {', '.join(names)}, which {reason}."
            for reason, names in added.items()
            if names
        ]

    @property
    def has_random_source(self) -> bool:
        return not self._placeholders(()).keys().isdisjoint(_FILLED_IN)

    @property
    def fixes_seed(self) -> bool:
        return any(map(_FIXED_SEED.search, self.fingerprint().sources.values()))


def _is_local_file(folder: Path, argument: str) -> bool:
    path = Path(argument)
    with contextlib.suppress(OSError, ValueError):  # an argument may be too long to be a name
        return not path.anchor and ".." not in path.parts and (folder / path).is_file()
    return False


def _matches(folder: Path, pattern: str) -> Iterator[str]:
    if Path(pattern).is_relative_to(folder.absolute()):
        pattern = str(Path(pattern).relative_to(folder.absolute()))
    pattern = path_inside("in command.files", pattern)
    found = [folder / pattern] if (folder / pattern).exists() else sorted(folder.glob(pattern))
    if not found:
        raise InputError(f"No file in {folder.absolute()} matches {pattern!r} of command.files.")
    waiting, count = deque((path, frozenset[Path]()) for path in found), 0
    while waiting:
        path, above = waiting.popleft()
        is_skipped = path.name in (".git", "__pycache__") or (path / "zarr.json").exists()
        if is_skipped or not path.exists() or any(f.is_relative_to(path.resolve()) for f in above):
            continue  # the last is a link back to a folder that is being listed
        yield plain_path(os.path.relpath(path, folder))
        if path.is_dir():
            waiting += [(each, above | {path.resolve()}) for each in sorted(path.iterdir())]
        if (count := count + 1) + len(waiting) > MAX_FILES:
            raise InputError(
                f"{pattern!r} of command.files holds more than {MAX_FILES:,} files, and each run "
                "gets a copy. Name fewer, or have the program read them by their full path."
            )


def _read(path: Path) -> File:
    try:
        return File(path.read_bytes(), bool(path.stat().st_mode & 0o100))
    except OSError as error:
        raise InputError(f"Cannot read {path.absolute()}: {error.strerror}.") from None
