"""An external program, such as an R script or a compiled C model, behind the model interface."""

import contextlib
import dataclasses
import functools
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from ecosweep.errors import InputError, unknown
from ecosweep.kernels.parameters import plain
from ecosweep.models import command_outputs
from ecosweep.models.base import (
    REQUIRED,
    AnyModel,
    Fingerprint,
    Parameter,
    RunSeeds,
    ValueColumns,
    digest,
)
from ecosweep.models.environment import ONE_THREAD
from ecosweep.models.realisations import FunctionRun, TimeLimit
from ecosweep.store.columns import OutputError
from ecosweep.store.serialisation import Values, canonical, recordable, recorded

KEYS = (["run"], ["files", "templates", "scalars", "tables"])
"""Those required, and those optional."""
MAX_FILE_BYTES = 200_000_000
_MAX_KEPT_BYTES = 1_000_000
_STDOUT = ("-", "stdout")
_FILLED_IN = ("seed", "replicate")
_NAME = r"[^\W\d][\w.-]*"
_PLACEHOLDER = re.compile(rf"\{{\{{({_NAME})\}}\}}|\{{({_NAME})(?::([\d.+<>#,]*[deEfgs]?))?\}}")
_SCRIPTS = {".r", ".py", ".jl", ".m", ".sh", ".pl", ".jar", ".nlogo", ".slim"}
_R_WARNING = re.compile(
    r"^(?:Warning messages?:\s+(?:1: )?|.*\b[Ww]arning\b)(?:.*:\s*\n\s*)?.*", re.M
)


class ProgramError(Exception):
    """The program could not be started, or ended with an error."""


@dataclass(frozen=True)
class Command:
    """A program as the user described it. `ecosweep.command` makes one."""

    run: list[str]
    files: list[str]
    templates: dict[str, str]
    scalars: str | None
    tables: dict[str, str]
    folder: Path

    def as_spec(self) -> dict[str, Any]:
        return {k: v for k, v in dataclasses.asdict(self).items() if v and k != "folder"}


def command(
    run: Sequence[str | os.PathLike[str]],
    *,
    files: Sequence[str | os.PathLike[str]] = (),
    templates: Mapping[str, str | os.PathLike[str]] | None = None,
    scalars: str | None = None,
    tables: Mapping[str, str] | None = None,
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
    scalars : str, optional
        The file in which the program writes a table of one row, or a JSON object. By default this
        is read from standard output, which can also be named as ``"-"``.
    tables : dict, optional
        For each table's name, the CSV or JSON file in which the program writes it.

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
    patterns = [files] if isinstance(files, str | os.PathLike) else files
    return Command(
        _texts("run", run),
        _texts("files", patterns),
        _named_texts("templates", templates),
        None if scalars is None else _texts("scalars", [scalars])[0],
        _named_texts("tables", tables),
        Path.cwd(),
    )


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


@dataclass(frozen=True)
class _File:
    data: bytes
    executable: bool

    def text(self) -> str:
        return self.data.decode(errors="surrogateescape")


@dataclass(frozen=True)
class CommandProgram:
    command: Command
    files: dict[str, _File]
    templates: dict[str, _File]
    python_path: str | None
    """The user's own setting. A worker's process has another, which could mislead the program."""

    def begin(self, values: Values, seeds: RunSeeds, time_limit: float | None) -> FunctionRun:
        own = {"seed": seeds.integer_seed(), "replicate": seeds.replicate}
        return FunctionRun(functools.partial(self._call, own | values, time_limit))

    def _call(self, values: Values, time_limit: float | None) -> Values:
        with tempfile.TemporaryDirectory(prefix="ecosweep-run-", ignore_cleanup_errors=True) as top:
            folder, out, errors = (Path(top, name) for name in ("run", "stdout", "stderr"))
            folder.mkdir()
            for name, file in self.files.items():
                _write(folder / name, file.data, file.executable)
            for name, file in self.templates.items():
                filled = _filled(file.text(), values).encode(errors="surrogateescape")
                _write(folder / name, filled, file.executable)
            arguments = [_filled(argument, values) for argument in self.command.run]
            status = self._execute(arguments, folder, out, errors, time_limit)
            said = _end_of(errors).replace(str(folder), ".")
            detail = f". Its standard error ends: {said}" if said else ""
            if status is None:
                raise TimeLimit(time_limit, detail)
            if status:
                how = f"exited with status {status}" if status > 0 else f"died of signal {-status}"
                printed = "" if said else _end_of(out)
                detail = detail or f". Its standard output ends: {printed}" * bool(printed)
                raise ProgramError(f"{arguments[0]} {how}{detail}")
            for warning in _R_WARNING.findall(said):
                warnings.warn(" ".join(warning.split()), stacklevel=1)
            try:
                return self._outputs(values, folder, out)
            except OutputError as error:
                raise OutputError(f"{error}{detail}") from None

    def _execute(
        self, arguments: list[str], folder: Path, out: Path, errors: Path, time_limit: float | None
    ) -> int | None:
        """The exit status, or None if it passed the time limit."""
        given = os.environ | ONE_THREAD | {"PWD": str(folder), "PYTHONPATH": self.python_path}
        try:
            with out.open("wb") as stdout, errors.open("wb") as stderr:
                process = subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env={name: value for name, value in given.items() if value is not None},
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    process_group=0,
                )
        except (OSError, ValueError) as error:
            raise ProgramError(f"{arguments[0]} could not be started: {error}") from None
        try:
            return process.wait(time_limit)
        except subprocess.TimeoutExpired:
            return None
        finally:
            with contextlib.suppress(OSError):  # whatever it left running goes too
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _outputs(self, values: Values, folder: Path, out: Path) -> Values:
        def read(name: str) -> tuple[str, str]:
            if name in _STDOUT:
                return command_outputs.text_of(out, "standard output"), "standard output"
            name = _inside("an output file", _filled(name, values), OutputError)
            return command_outputs.text_of(folder / name, name), name

        scalars, tables = self.command.scalars, self.command.tables
        found = {name: command_outputs.table(*read(file)) for name, file in tables.items()}
        if scalars is not None or not tables:
            numbers = command_outputs.scalars(*read(scalars or "-"))
        elif set(_STDOUT).isdisjoint(tables.values()):
            numbers = command_outputs.scalars_if_any(read("-")[0])
        else:
            numbers = {}
        if both := numbers.keys() & found.keys():
            raise OutputError(f"{min(both)!r} names both a scalar and a table; rename the table")
        return numbers | found


class CommandModel(AnyModel):
    reference = "command"

    def __init__(self, given: Command) -> None:
        self.command, folder = given, given.folder
        self.folder = folder
        outputs = [file for file in [given.scalars, *given.tables.values()] if file]
        written = {_inside("an output or template", name) for name in [*outputs, *given.templates]}
        self._templates = {name: _read(folder / file) for name, file in given.templates.items()}
        listed = dict.fromkeys(
            path for pattern in given.files for path in _matches(folder, pattern)
        )
        named = [os.path.normpath(a) for a in given.run if _is_local_file(folder, a)]
        self._unlisted = [name for name in named if name not in {*listed, *written}]
        # A copy of an old output would be read as the result of a run that wrote none.
        names = [name for name in [*listed, *self._unlisted] if name not in written]
        if (size := sum((folder / name).stat().st_size for name in names)) > MAX_FILE_BYTES:
            raise InputError(
                f"command.files holds {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB, since each run gets a copy. Have the program "
                "read large files by their full path."
            )
        self._files = {name: _read(folder / name) for name in names}
        self._executable = self._find_program()
        scripts = [a for a in given.run[1:] if Path(a).suffix.lower() in _SCRIPTS and "{" not in a]
        self.name = Path([*scripts, given.run[0]][0]).name
        self.summary = " ".join(given.run)
        self._outside = [Path(a) for a in scripts if Path(a).is_absolute() and Path(a).is_file()]
        texts = {"command.run": " ".join(given.run), "an output's name": " ".join(outputs)}
        texts |= {given.templates[name]: file.text() for name, file in self._templates.items()}
        self._placeholders = {
            match[2]: where
            for where, text in texts.items()
            for match in _PLACEHOLDER.finditer(text)
            if match[2]
        }
        self.parameters = {}

    def _find_program(self) -> Path | None:
        """Where the program is, unless it travels with the files."""
        program = self.command.run[0]
        local = (self._files | self._templates).get(os.path.normpath(program))
        if local and ("/" in program or not shutil.which(program)):
            if not local.executable:
                raise InputError(
                    f"{program} may not be executed. Run chmod +x on it, or put its interpreter "
                    f'first, as in run = ["Rscript", "{program}"].'
                )
            start = f"./{os.path.normpath(program)}"
            self.command = dataclasses.replace(self.command, run=[start, *self.command.run[1:]])
            return None
        found = shutil.which(program) if "/" not in program or Path(program).is_absolute() else None
        if found is None:
            raise InputError(
                f"The program {program!r} was found neither on the PATH nor in "
                f"{self.command.folder.absolute()}. Install or compile it, or give its full path."
            )
        return Path(found)

    def bind(self, names: Collection[str]) -> None:
        for name, where in self._placeholders.items():
            if name not in names and name not in _FILLED_IN:
                refused = unknown(f"placeholder in {where}:", name, [*names, *_FILLED_IN])
                raise InputError(
                    f"{refused} Give {name} a value under [params] or [sweep], or write "
                    f"{{{{{name}}}}} if the braces are meant for the program."
                )
        for name in names:
            if name not in self._placeholders:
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
        return CommandProgram(self.command, self._files, self._templates, python_path)

    def serialise(self) -> bytes:
        return pickle.dumps(self.program())

    def fingerprint(self) -> Fingerprint:
        given = self.command
        files = self._files | {given.templates[n]: f for n, f in self._templates.items()}
        parts = {name: digest(file.data) for name, file in files.items()}
        parts |= {path.name: digest(path.read_bytes()) for path in self._outside}
        layout = [given.run[1:], given.templates, given.scalars, given.tables]
        parts["[command]"] = digest(canonical([Path(given.run[0]).name, *layout]).encode())
        libraries: dict[str, str] = {}
        if self._executable and os.access(self._executable, os.R_OK):
            installed = ("/usr", "/bin", "/opt", sys.prefix, os.environ.get("CONDA_PREFIX", "/usr"))
            record = libraries if any(map(self._executable.is_relative_to, installed)) else parts
            record[self._executable.name] = digest(self._executable.read_bytes())
        kept = {
            os.path.normpath(n).replace("..", "_").lstrip("/"): f.data for n, f in files.items()
        }
        small = {name: data for name, data in kept.items() if len(data) <= _MAX_KEPT_BYTES}
        return Fingerprint(parts, small, libraries)

    def notes(self, fixed: Values, swept: ValueColumns) -> list[str]:
        names = ", ".join(self._unlisted)
        return [f"Each run also gets a copy of {names}, which command.run names."] * bool(names)

    @property
    def passes_seed(self) -> bool:
        return not self._placeholders.keys().isdisjoint(_FILLED_IN)


def _filled(text: str, values: Values) -> str:
    def replacement(match: re.Match[str]) -> str:
        literal, name, form = match.groups()
        if literal:
            return f"{{{literal}}}"
        value = plain(recorded(values[name]))
        return format(value, form) if form else _argument(value)

    return _PLACEHOLDER.sub(replacement, text)


def _argument(value: Any) -> str:
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return ",".join(map(_argument, value))
    return value if isinstance(value, str) else canonical(value)


def _inside(what: str, name: str, error: type[Exception] = InputError) -> str:
    path = PurePosixPath(os.path.normpath(name))
    if path.is_absolute() or ".." in path.parts:
        raise error(
            f"{name!r} cannot be {what}, because each run has a folder of its own. Give a relative "
            "path with no '..' in it."
        )
    return str(path)


def _is_local_file(folder: Path, argument: str) -> bool:
    path = Path(argument)
    with contextlib.suppress(OSError, ValueError):  # an argument may be too long to be a name
        return not path.is_absolute() and ".." not in path.parts and (folder / path).is_file()
    return False


def _matches(folder: Path, pattern: str) -> Iterator[str]:
    if Path(pattern).is_relative_to(folder.absolute()):
        pattern = str(Path(pattern).relative_to(folder.absolute()))
    pattern = _inside("in command.files", pattern)
    found = [folder / pattern] if (folder / pattern).exists() else sorted(folder.glob(pattern))
    if not found:
        raise InputError(f"No file in {folder.absolute()} matches {pattern!r} of command.files.")
    while found:
        path = found.pop(0)
        if path.is_file():
            yield os.path.relpath(path, folder)
        elif path.name not in (".git", "__pycache__") and not (path / "zarr.json").exists():
            found += sorted(path.iterdir()) if path.is_dir() else []


def _read(path: Path) -> _File:
    try:
        return _File(path.read_bytes(), bool(path.stat().st_mode & 0o100))
    except OSError as error:
        raise InputError(f"Cannot read {path.absolute()}: {error.strerror}.") from None


def _write(path: Path, data: bytes, executable: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    if executable:
        path.chmod(0o755)


def _end_of(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 1200))
        return file.read().decode(errors="replace").strip()
