"""From what a spec calls a model to the model."""

import importlib
import sys
import traceback
import types
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, unknown
from ecosweep.kernels.registry import model_names
from ecosweep.models.base import AnyModel
from ecosweep.models.builtin import BuiltinModel


def resolve_model(reference: Any, folder: Path) -> AnyModel:
    """A built-in name, `file.py:function` (below `folder`), `module:function` or a function."""
    if isinstance(reference, str) and ":" not in reference:
        if reference.endswith(".py"):
            raise InputError(f'Name the function too, as in model = "{reference}:my_model".')
        if reference not in model_names():
            raise unknown("model", reference, model_names())
        return BuiltinModel(reference)

    from ecosweep.models.function import FunctionModel

    if callable(reference):
        return FunctionModel(reference)
    if not isinstance(reference, str):
        raise InputError(f'model must be a name such as "webworld", not {reference!r}.')
    home, _, name = reference.rpartition(":")
    module = _imported(home, folder)
    if not callable(getattr(module, name, None)):
        members = vars(module).items()
        own = [n for n, f in members if getattr(f, "__module__", "") == module.__name__]
        raise unknown(f"function in {home}:", name, own)
    return FunctionModel(getattr(module, name), reference)


def _imported(home: str, folder: Path) -> types.ModuleType:
    path = (folder / Path(home).expanduser()).absolute()
    is_file = home.endswith(".py")
    if is_file and not path.is_file():
        raise InputError(f"There is no model file {path}. Its path is relative to the spec file.")
    # Its neighbours stay importable, as a script's are, but cannot shadow an installed package.
    neighbours = str(path.parent if is_file else folder.absolute())
    if neighbours not in sys.path:
        sys.path.append(neighbours)
    try:
        return _executed(path) if is_file else importlib.import_module(home)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(
            f"Loading {home} failed{lines[-1] if lines else ''}: {type(error).__name__}: {error}"
        ) from None


def _executed(path: Path) -> types.ModuleType:
    """Run the file as it is now: a cached import would miss an edit."""
    module = types.ModuleType(f"_ecosweep_model_{path.stem.replace('.', '_')}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module
