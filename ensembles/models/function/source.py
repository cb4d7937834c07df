"""Which code is the user's own, and its text without comments, docstrings or layout."""

import ast
import dis
import functools
import glob
import inspect
import linecache
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecosweep.models.function import syntax

SCRIPTS = {".r", ".py", ".jl", ".m", ".sh", ".pl", ".jar", ".nlogo", ".slim"}
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
# These depend on layout, or on whether the file was compiled whole or a statement at a time.
_PADDING = {"NOP", "PUSH_NULL", "PRECALL", "EXTENDED_ARG", "NOT_TAKEN"}
# On Windows, `site` also lists the whole environment, which may be the user's own folder.
_PACKAGES = [folder for folder in site.getsitepackages() if folder != sys.prefix]
_INSTALLED = [sysconfig.get_path("stdlib"), Path(sys.base_prefix, "DLLs"), *_PACKAGES]
LIBRARIES = tuple(f"{folder}{os.sep}" for folder in _INSTALLED)


@functools.lru_cache(4096)
def is_own_file(file: str) -> bool:
    """Whether a file belongs to neither Python, an installed package nor ecosweep."""
    path = Path(file).absolute()
    if {"site-packages", "dist-packages"} & set(path.parts) or str(path).startswith(LIBRARIES):
        return False
    # `pip install --target` puts a package in any folder, beside a record of the same name.
    roots = [folder for folder in path.parents if str(folder.parent) in sys.path]
    return not any(any(root.parent.glob(f"{glob.escape(root.name)}-*.dist-info")) for root in roots)


def file_of(module: Any) -> str | None:
    """A module's file, or the folder of a package that has no `__init__.py`."""
    members = vars(module) if isinstance(module, types.ModuleType) else {}
    file = members.get("__file__") or next(iter(members.get("__path__", ())), None)
    return file if isinstance(file, str) else None


def is_own_module(name: str) -> bool:
    if name == "__main__" or name not in sys.modules:
        return True
    file = file_of(sys.modules[name])
    return name.partition(".")[0] != "ecosweep" and file is not None and is_own_file(file)


def library_name(thing: Any) -> tuple[types.ModuleType, str] | None:
    """Where a library keeps this object, as matplotlib does `rcParams`. A copy would not serve."""
    module = str(type(thing).__module__)
    if module == "builtins" or is_own_module(module):
        return None
    name = _names_by_id(module).get(id(thing), "")
    is_there = vars(sys.modules[module]).get(name) is thing
    return (sys.modules[module], name) if is_there else None


@functools.lru_cache(256)
def _names_by_id(module: str) -> dict[int, str]:
    return {id(value): name for name, value in vars(sys.modules[module]).copy().items()}


def is_compiled(thing: Any) -> bool:
    """Whether one of our decorators made it. Importing their class would load Numba."""
    return type(thing).__module__ == "ecosweep.kernels.compiler.decorators"


def home_of(model: Any) -> str:
    """The name of the module that defines a model, looking through any wrappers."""
    while isinstance(model, functools.partial):
        model = model.func
    model = inspect.unwrap(getattr(model, "py_func", model))
    return str(getattr(model, "__module__", None) or type(model).__module__)


def text_of(file: str) -> str:
    """A file as it is now, or a notebook's cell. Empty if there is neither."""
    if Path(file).is_file():
        linecache.cache.pop(file, None)
    return "".join(linecache.getlines(file))


def code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from code_objects(constant)


def module_text(source: str) -> str:
    """A module's statements, without those that run only when it is the main script."""
    return syntax.dumped(syntax.statements(source))


def function_text(code: types.CodeType, source: str) -> str:
    """A function's source, if that is what was compiled, and otherwise its instructions.

    Source survives an upgrade of Python, but the file may have been edited since it was imported.
    """
    running = _instructions(code)
    for compiled, text in _definitions(source).get(code.co_name, ()):
        if compiled.co_qualname == code.co_qualname and _instructions(compiled) == running:
            return text
    return running


@functools.lru_cache(64)
def _definitions(source: str) -> dict[str, list[tuple[types.CodeType, str]]]:
    try:
        module, tree = compile(source, "", "exec", dont_inherit=True), ast.parse(source)
    except (SyntaxError, ValueError):
        return {}
    by_line: dict[tuple[int, str], str] = {}
    for node in ast.walk(tree):
        if isinstance(node, _DEFINITIONS):
            decorators = getattr(node, "decorator_list", [])
            place = [*decorators, node][0].lineno, getattr(node, "name", "<lambda>")
            by_line[place] = by_line.get(place, "") + syntax.dumped(node)
    found: dict[str, list[tuple[types.CodeType, str]]] = {}
    for code in code_objects(module):
        if text := by_line.get((code.co_firstlineno, code.co_name)):
            found.setdefault(code.co_name, []).append((code, text))
    return found


def _instructions(code: types.CodeType) -> str:
    steps = list(dis.get_instructions(code))
    kept = [step.offset for step in steps if step.opname not in _PADDING]
    lines = [repr((code.co_varnames, code.co_argcount, code.co_kwonlyargcount))]
    for step in steps:
        value = step.argval
        if isinstance(value, types.CodeType):
            value = _instructions(value)
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        elif step.opcode in dis.hasjrel:
            value = sum(offset < value for offset in kept)
        elif step.opname == "KW_NAMES":
            value = code.co_consts[step.arg or 0]
        if step.opname not in _PADDING:
            lines.append(f"{step.opname.replace('LOAD_METHOD', 'LOAD_ATTR')} {value!r}")
    return "\n".join(lines)
