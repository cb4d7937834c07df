"""One run of an external program, in a fresh folder and with no shell."""

import contextlib
import functools
import os
import re
import signal
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from ecosweep.errors import InputError
from ecosweep.kernels.parameters import plain
from ecosweep.models import command_outputs
from ecosweep.models.base import (
    RunSeeds,
)
from ecosweep.models.environment import ONE_THREAD
from ecosweep.models.realisations import FunctionRun, TimeLimit
from ecosweep.store.columns import OutputError
from ecosweep.store.serialisation import Values, canonical, recorded

_STDOUT = ("-", "stdout")
_NAME = r"[^\W\d][\w.-]*"
PLACEHOLDER = re.compile(rf"\{{\{{({_NAME})\}}\}}|\{{({_NAME})(?::([\d.+<>#,]*[deEfgs]?))?\}}")
_R_WARNING = re.compile(
    r"^(?:Warning messages?:\s+(?:1: )?|.*\b[Ww]arning\b)(?:.*:\s*\n\s*)?.*", re.M
)


class ProgramError(Exception):
    """The program could not be started, or ended with an error."""


@dataclass(frozen=True)
class File:
    data: bytes
    executable: bool

    def text(self) -> str:
        return self.data.decode(errors="surrogateescape")


@dataclass(frozen=True)
class CommandProgram:
    run: list[str]
    scalars: str | None
    tables: dict[str, str]
    headers: dict[str, list[str]]
    files: dict[str, File]
    templates: dict[str, File]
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
            arguments = [_filled(argument, values) for argument in self.run]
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
        def read(file: str) -> tuple[str, str]:
            path, name = out, "standard output"
            if file not in _STDOUT:
                name = path_inside("an output file", _filled(file, values), OutputError)
                path = folder / name
            return command_outputs.text_of(path, name, self.headers.get(file)), name

        scalars, tables = self.scalars, self.tables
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


def _filled(text: str, values: Values) -> str:
    def replacement(match: re.Match[str]) -> str:
        literal, name, form = match.groups()
        if literal:
            return f"{{{literal}}}"
        value = plain(recorded(values[name]))
        return format(value, form) if form else _argument(value)

    return PLACEHOLDER.sub(replacement, text)


def _argument(value: Any) -> str:
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return ",".join(map(_argument, value))
    return value if isinstance(value, str) else canonical(value)


def path_inside(what: str, name: str, error: type[Exception] = InputError) -> str:
    path = PurePosixPath(os.path.normpath(name))
    if path.is_absolute() or ".." in path.parts:
        raise error(
            f"{name!r} cannot be {what}, because each run has a folder of its own. Give a relative "
            "path with no '..' in it."
        )
    return str(path)


def _write(path: Path, data: bytes, executable: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    if executable:
        path.chmod(0o755)


def _end_of(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 1200))
        return file.read().decode(errors="replace").strip()
