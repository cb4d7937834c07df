"""A user's own code, as against installed libraries: it travels to workers, and is fingerprinted.

Own code is the model's module and the Python files in or below its folder.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import sys
import sysconfig
import textwrap
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from ecosweep.errors import InputError
from ecosweep.store.serialisation import canonical, recorded


def pickled_with_own_code(function: Callable[..., Any]) -> bytes:
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in _own_modules(function).items() if name not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to workers: {error}. It uses a global object that cannot be "
            "pickled, such as an open file or a lock; create that inside the function."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def code_digest(function: Callable[..., Any]) -> str:
    """Hash the function and the own code and constants that it reaches, but not its whole file.

    A script holds the call to `run` beside the model, and that is free to change.
    """
    own = {function.__module__, *_own_modules(function)}
    return hashlib.sha256("\n".join(_reached(function, own, set())).encode()).hexdigest()[:16]


def _own_modules(function: Callable[..., Any]) -> dict[str, types.ModuleType]:
    file = getattr(sys.modules.get(function.__module__), "__file__", None)
    folder = Path(file).absolute().parent if file else Path.cwd()
    standard = Path(sysconfig.get_path("stdlib"))
    own = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
        if not file or name != module.__name__ or name.partition(".")[0] == "ecosweep":
            continue
        path = Path(file).absolute()
        installed = {"site-packages", "dist-packages"} & set(path.parts) or standard in path.parents
        if path.suffix == ".py" and folder in path.parents and not installed:
            own[name] = module
    return own


def _reached(thing: Any, own: set[str], seen: set[int]) -> Iterator[str]:
    thing = getattr(thing, "py_func", thing)
    with contextlib.suppress(TypeError, RecursionError):
        yield canonical(recorded(thing))
        return
    if id(thing) in seen:
        return
    seen.add(id(thing))
    parts: list[Any] = []
    if isinstance(thing, dict | list | tuple):
        parts = list(thing.values() if isinstance(thing, dict) else thing)
    elif isinstance(thing, types.ModuleType):
        yield _normal_source(thing) if thing.__name__ in own else ""
    elif isinstance(thing, types.FunctionType) and thing.__module__ in own:
        yield _normal_source(thing) or "".join(map(_instructions, _codes(thing.__code__)))
        names = sorted({name for code in _codes(thing.__code__) for name in code.co_names})
        parts = [thing.__globals__[name] for name in names if name in thing.__globals__]
        parts += [cell.cell_contents for cell in thing.__closure__ or ()]
    elif isinstance(thing, type) and thing.__module__ in own:
        parts = [value for name, value in vars(thing).items() if name[0] != "_" or callable(value)]
    elif type(thing).__module__ in own:
        parts = [type(thing), getattr(thing, "__dict__", None)]
    elif isinstance(thing, functools.partial):
        parts = [thing.func, thing.args, thing.keywords]
    elif hasattr(thing, "__wrapped__"):
        parts = [thing.__wrapped__]
    for part in parts:
        yield from _reached(part, own, seen)


def _normal_source(thing: Any) -> str:
    """Source without comments, docstrings or layout; empty if it cannot be had."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(thing)))
    except (OSError, TypeError, SyntaxError):
        return ""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Module) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return ast.unparse(tree)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _instructions(code: types.CodeType) -> str:
    constants = [c for c in code.co_consts if not isinstance(c, types.CodeType | frozenset)]
    return repr((code.co_code, code.co_names, constants))
