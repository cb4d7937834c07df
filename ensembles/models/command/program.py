"""One run of an external program, in a fresh folder and with no shell."""

import functools
import os
import re
import subprocess
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ecosweep import system
from ecosweep.errors import InputError
from ecosweep.kernels.contract.parameters import plain
from ecosweep.models.base import RunSeeds
from ecosweep.models.command import outputs as command_outputs
from ecosweep.models.command.scratch import run_folder
from ecosweep.models.environment import MODEL_THREADS
from ecosweep.models.realisations import FunctionRun, Program, TimeLimit
from ecosweep.store.columns import OutputError
from ecosweep.store.serialisation import Values, canonical, recorded

_STDOUT = ("-", "stdout")
_NAME = r"[^\W\d][\w.-]*"
_PRINTED_BYTES = 1_000_000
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
class CommandProgram(Program):
    run: list[str]
    scalars: str | Literal[False] | None
    tables: dict[str, str]
    readings: dict[str, dict[str, Any]]
    """For an output file, any `columns`, `rename` and `drop` of the spec's."""
    files: dict[str, File]
    folders: list[str]
    templates: dict[str, File]
    python_path: str | None
    """The user's own setting. A worker's process has another, which could mislead the program."""

    def begin(self, values: Values, seeds: RunSeeds, time_limit: float | None) -> FunctionRun:
        own = {"seed": seeds.integer_seed(), "replicate": seeds.replicate}
        return FunctionRun(functools.partial(self._call, own | values, time_limit))

    def _call(self, values: Values, time_limit: float | None) -> Values:
        with run_folder() as top:
            folder, out, errors = (Path(top, name) for name in ("run", "stdout", "stderr"))
            for name in (".", *self.folders):
                (folder / name).mkdir(parents=True, exist_ok=True)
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
                if not said and (printed := _end_of(out)):
                    detail = f". Its standard output ends: {printed}"
                raise ProgramError(f"{arguments[0]} {system.ending(status)}{detail}")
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
        given = os.environ | MODEL_THREADS | {"PWD": str(folder), "PYTHONPATH": self.python_path}
        try:
            with out.open("wb") as stdout, errors.open("wb") as stderr:
                process = system.start_tree(
                    arguments,
                    cwd=folder,
                    env={name: value for name, value in given.items() if value is not None},
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                )
        except (OSError, ValueError) as error:
            raise ProgramError(f"{arguments[0]} could not be started: {error}") from None
        try:
            return process.wait(time_limit)
        except subprocess.TimeoutExpired:
            return None
        finally:
            system.kill_tree(process)  # whatever it left running goes too
            process.wait()

    def _outputs(self, values: Values, folder: Path, out: Path) -> Values:
        def read(file: str, reader: Any) -> Values:
            path, name = out, command_outputs.STANDARD_OUTPUT
            if file not in _STDOUT:
                name = path_inside("an output file", _filled(file, values), OutputError)
                path = folder / name
            text = command_outputs.text_of(path, name)
            header = self.readings.get(file, {}).get("columns")
            return self._edited(file, reader(command_outputs.with_header(text, header), name))

        found = {name: read(file, command_outputs.table) for name, file in self.tables.items()}
        numbers = {}
        if self.scalars and self.scalars not in _STDOUT:
            numbers = read(self.scalars, command_outputs.scalars)
        elif self.scalars is not False and set(_STDOUT).isdisjoint(self.tables.values()):
            file, required = self.scalars or "-", bool(self.scalars) or not self.tables
            printed, header = (
                _end_of(out, _PRINTED_BYTES),
                self.readings.get(file, {}).get("columns"),
            )
            numbers = command_outputs.printed_scalars(printed, header, required=required)
            numbers = self._edited(file, numbers)
        if both := numbers.keys() & found.keys():
            raise OutputError(f"{min(both)!r} names both a scalar and a table; rename the table")
        return numbers | found

    def _edited(self, file: str, columns: Values) -> Values:
        reading = self.readings.get(file, {})
        rename, drop = reading.get("rename", {}), reading.get("drop", [])
        if absent := {*rename, *drop} - columns.keys():
            raise OutputError(
                f"{file} has no column {min(absent)!r} to rename or drop; it has "
                f"{', '.join(columns)}"
            )
        edited = {rename.get(name, name): v for name, v in columns.items() if name not in drop}
        if len(edited) + len(set(drop)) < len(columns):
            raise OutputError(f"rename gives two columns of {file} one name")
        return edited


def placeholder(names: Iterable[str]) -> re.Pattern[str]:
    """Matches a name in double braces, or in single ones with any format. These may be any text."""
    name = "|".join([_NAME, *map(re.escape, names)])
    return re.compile(rf"\{{\{{({name})\}}\}}|\{{({name})(?::([\d.+<>#,]*[deEfgs]?))?\}}")


def _filled(text: str, values: Values) -> str:
    def replacement(match: re.Match[str]) -> str:
        literal, name, form = match.groups()
        if literal:
            return f"{{{literal}}}"
        value = plain(recorded(values[name]))
        return format(value, form) if form else _argument(value)

    return placeholder(values).sub(replacement, text)


def _argument(value: Any) -> str:
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return ",".join(map(_argument, value))
    return value if isinstance(value, str) else canonical(value)


def plain_path(name: str) -> str:
    """Spelt alike on every system."""
    return Path(os.path.normpath(name)).as_posix()


def path_inside(what: str, name: str, error: type[Exception] = InputError) -> str:
    path = Path(os.path.normpath(name))
    if path.anchor or ".." in path.parts:
        raise error(
            f"{name!r} cannot be {what}, because each run has a folder of its own. Give a relative "
            "path with no '..' in it."
        )
    return path.as_posix()


def _write(path: Path, data: bytes, executable: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    if executable:
        path.chmod(0o755)


def _end_of(path: Path, size: int = 1200) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read().decode("utf-8-sig", errors="replace").strip()
