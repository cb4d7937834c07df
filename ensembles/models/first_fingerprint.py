"""The fingerprint that the first release stored, which shows whether a model is the same as then.

It sees less than today's. It must never change, or older stores would refuse their own models.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import math
import sys
import sysconfig
import textwrap
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.store.serialisation import canonical


def first_release_digest(function: Callable[..., Any]) -> str:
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
        yield canonical(_recorded(thing))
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


def _recorded(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [_recorded(item) for item in value]
    if isinstance(value, Mapping):
        return {str(name): _recorded(item) for name, item in value.items()}
    raise TypeError(type(value).__name__)
