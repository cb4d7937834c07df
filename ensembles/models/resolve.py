"""From what a spec calls a model to the model."""

import inspect
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, unknown
from ecosweep.kernels import Model
from ecosweep.kernels.contract.registry import installed_models, load_model, model_names
from ecosweep.models.base import AnyModel
from ecosweep.models.command.model import Command, CommandModel
from ecosweep.models.kernel import BuiltinModel


def resolve_model(reference: Any, folder: Path, *, stop_at_run: bool = False) -> AnyModel:
    """A name, `file.py:name` (below `folder`), `module:name`, or the thing itself.

    With `stop_at_run`, a script is run only as far as its own call of `run`.
    """
    if isinstance(reference, AnyModel):
        return reference
    if isinstance(reference, Command):
        return CommandModel(reference)
    if not isinstance(reference, str):
        return _model_of(reference, "", None)
    if reference in model_names():
        return BuiltinModel(reference)
    place = reference if ":" in reference else _installed(reference)
    return _model_of(_imported(place, folder, stop_at_run), reference, folder)


def _installed(name: str) -> str:
    if name.endswith(".py"):
        raise InputError(f'Name the function or kernel too, as in model = "{name}:my_model".')
    installed = installed_models()
    if name not in installed:
        hint = "A program in another language goes under [command]." if "." in name else ""
        raise unknown("model", name, [*model_names(), *installed], hint)
    first, *others = sorted(installed[name])
    if others:
        raise InputError(
            f"Several packages offer a model called {name}. Choose one, as in "
            f'model = "{first}" or model = "{others[0]}".'
        )
    return first


def _imported(place: str, folder: Path, stop_at_run: bool) -> Any:
    from ecosweep.models.function.loading import import_file, import_module

    home, _, name = place.rpartition(":")
    path = (folder / Path(home).expanduser()).absolute()
    if not home.endswith(".py"):
        module = import_module(home, folder)
    elif path.is_file():
        module = import_file(path, name if stop_at_run else "")
    else:
        raise InputError(f"There is no model file {path}. Its path is relative to the spec file.")
    found = getattr(module, name, None)
    if not (callable(found) or isinstance(found, Model)):
        members = vars(module).items()
        own = [n for n, f in members if getattr(f, "__module__", "") == module.__name__]
        raise unknown(f"function or kernel in {home}:", name, own)
    return found


def _model_of(thing: Any, reference: str, folder: Path | None) -> AnyModel:
    from ecosweep.models.function.model import FunctionModel
    from ecosweep.models.function.own_kernel import OwnKernelModel

    if inspect.isclass(thing) and issubclass(thing, Model):
        try:
            thing = thing()
        except TypeError as error:
            raise InputError(f"{thing.__name__} cannot be a model as it is: {error}.") from None
    if not isinstance(thing, Model):
        if not callable(thing):
            raise InputError(
                'model must be a name such as "webworld", a function, or an instance of '
                f"ecosweep.kernels.Model, not {thing!r}."
            )
        return FunctionModel(thing, reference, folder)
    if thing.name in model_names() and thing is load_model(thing.name):
        return BuiltinModel(thing.name)
    return OwnKernelModel(thing, reference, folder)
