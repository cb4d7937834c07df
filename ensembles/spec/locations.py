"""Naming a user's files in a store, which may be sent to anyone, without their full paths."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecosweep.models.base import AnyModel

UNKNOWN_FOLDER = "?"
_BESIDE = "<folder of the spec>/"


def portable(path: Path, start: Path) -> str:
    """The way from the folder `start` to `path`, or just its name if the way reveals it."""
    path, start = (Path(os.path.abspath(each)) for each in (path, start))  # noqa: PTH100
    if path.drive.lower() != start.drive.lower():
        return f"{UNKNOWN_FOLDER}/{path.name}"
    common = Path(os.path.commonpath([path, start]))
    if common != start and (len(common.parts) <= 2 or Path.home().parent.is_relative_to(common)):
        return f"{UNKNOWN_FOLDER}/{path.name}"
    return Path(os.path.relpath(path, start)).as_posix()


def recorded_location(model: AnyModel, store: str) -> dict[str, Any]:
    """The fields of a store's request that say which model it is, and where its files were."""
    folder, reference, command = model.folder, model.reference, None
    home, _, name = reference.rpartition(":")
    if home.endswith(".py") and (path := Path(home).expanduser()).is_absolute():
        folder, reference = path.parent, f"{path.name}:{name}"
    reference = reference.replace(os.sep, "/")
    summary = model.summary
    if table := model.command_table():
        command = _with_paths(table, lambda text: _marked(text, folder))
        summary = " ".join(command["run"])
    folders = []
    if model.is_own and store and "://" not in store:
        folders = [portable(folder, Path(store))]
    folders = [each for each in folders if not each.startswith(UNKNOWN_FOLDER)]
    return {"reference": reference, "summary": summary, "command": command, "folders": folders}


def restored_command(recorded: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A program whose folder was not recorded is looked for on the PATH, and a file in `folder`."""

    def restored(text: str) -> str:
        text = text.replace(f"{_BESIDE}{UNKNOWN_FOLDER}/", "")
        start, is_marked, path = text.partition(_BESIDE)
        return start + os.path.abspath(folder / path) if is_marked else text  # noqa: PTH100

    restored_spec: dict[str, Any] = _with_paths(recorded, restored)
    return restored_spec


def _marked(text: str, folder: Path) -> str:
    """An argument such as `/data/a.csv` or `--input=/data/a.csv`, with its path made relative."""
    found = re.fullmatch(r"([\w-]+=)?((?:/|[A-Za-z]:[\\/]|\\\\).+)", text)
    if not found or not os.path.isdir(os.path.dirname(found[2])):  # noqa: PTH112, PTH120
        return text
    return f"{found[1] or ''}{_BESIDE}{portable(Path(found[2]), folder)}"


def _with_paths(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {name: _with_paths(item, change) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_paths(item, change) for item in value]
    return change(value) if isinstance(value, str) else value
