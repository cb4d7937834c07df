"""From what a spec calls a model to the model."""

from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, unknown
from ecosweep.kernels.contract.registry import model_names
from ecosweep.models.base import AnyModel
from ecosweep.models.command.model import Command, CommandModel
from ecosweep.models.kernel import BuiltinModel


def resolve_model(reference: Any, folder: Path, *, stop_at_run: bool = False) -> AnyModel:
    """A built-in name, `file.py:function` (below `folder`), `module:function`, or the thing itself.

    With `stop_at_run`, a script is run only as far as its own call of `run`.
    """
    if isinstance(reference, AnyModel):
        return reference
    if isinstance(reference, Command):
        return CommandModel(reference)
    if isinstance(reference, str) and ":" not in reference:
        if reference.endswith(".py"):
            raise InputError(f'Name the function too, as in model = "{reference}:my_model".')
        if reference not in model_names():
            hint = "A program in another language goes under [command]." * ("." in reference)
            raise unknown("model", reference, model_names(), hint)
        return BuiltinModel(reference)

    from ecosweep.models.function.loading import import_file, import_module
    from ecosweep.models.function.model import FunctionModel

    if callable(reference):
        return FunctionModel(reference)
    if not isinstance(reference, str):
        raise InputError(f'model must be a name such as "webworld", not {reference!r}.')
    home, _, name = reference.rpartition(":")
    path = (folder / Path(home).expanduser()).absolute()
    if not home.endswith(".py"):
        module = import_module(home, folder)
    elif path.is_file():
        module = import_file(path, name if stop_at_run else "")
    else:
        raise InputError(f"There is no model file {path}. Its path is relative to the spec file.")
    if not callable(getattr(module, name, None)):
        members = vars(module).items()
        own = [n for n, f in members if getattr(f, "__module__", "") == module.__name__]
        raise unknown(f"function in {home}:", name, own)
    return FunctionModel(getattr(module, name), reference, folder)
