"""Importing a user's file as it is now, under the name that Python would give it."""

import ast
import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError
from ecosweep.models.function import source

_imported: dict[str, types.ModuleType] = {}
_added_folders: list[str] = []
_wanted: list[str] = []


class _ReachedRun(BaseException):
    """A script that is being imported for its model has come to its own call of `run`."""


def import_file(path: Path, until_run_of: str = "") -> types.ModuleType:
    """Run the file afresh. With `until_run_of`, stop where it calls `run` after defining that."""
    if (package := _package_root(path)) is not None:
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        return import_module(name, package.parent)
    with _loading(path.name, path.parent, path):
        name = path.stem if _is_free(path) else f"_ecosweep_model_{path.stem.replace('.', '_')}"
        loader = SourceLoader(name, str(path))
        spec = importlib.util.spec_from_file_location(name, path, loader=loader)
        assert spec
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        _wanted[:] = [name, until_run_of]
        try:
            with contextlib.suppress(_ReachedRun):
                loader.exec_module(module)
        finally:
            _wanted.clear()
        return module


def import_module(name: str, folder: Path) -> types.ModuleType:
    with _loading(name, folder.absolute(), None):
        return importlib.import_module(name)


def stop_if_importing_script() -> None:
    if _wanted and hasattr(sys.modules.get(_wanted[0]), _wanted[1]):
        raise _ReachedRun


@contextlib.contextmanager
def _loading(what: str, folder: Path, path: Path | None) -> Iterator[None]:
    # What an earlier spec imported may have been edited, or be another folder's file of that name.
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        # A model may also have imported its neighbours as it ran.
        beside = tuple(str(Path(added, package)) for added in _added_folders)
        late = (source.file_of(module) or "").startswith(beside) and source.is_own_module(name)
        if (module is not None and _imported.get(name) is module) or (late and name != "__main__"):
            sys.modules.pop(name, None)
    _imported.clear()
    sys.path[:] = [entry for entry in sys.path if entry not in _added_folders]
    # Its neighbours stay importable, as a script's are, but cannot hide an installed package.
    _added_folders[:] = {str(folder)} - set(sys.path)
    sys.path.extend(_added_folders)
    importlib.invalidate_caches()
    before, arguments, finder = dict(sys.modules), sys.argv, _NeighbourFinder(folder)
    sys.meta_path.insert(0, finder)
    sys.argv = [what]
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(
            f"Loading {what} failed{lines[-1] if lines else ''}: {type(error).__name__}: {error}"
        ) from None
    finally:
        sys.argv = arguments
        sys.meta_path.remove(finder)
        for name, module in list(sys.modules.items()):
            if before.get(name) is not module and source.is_own_module(name):
                _imported[name] = module


def _is_free(path: Path) -> bool:
    """Whether the file can have its own name without displacing another module."""
    name = path.stem
    if "." in name or name in ("ecosweep", "__main__"):
        return False
    if name in sys.modules:
        return Path(source.file_of(sys.modules[name]) or "").absolute() == path
    return name not in sys.stdlib_module_names and not _is_installed(name)


def _is_installed(name: str) -> bool:
    found = importlib.machinery.PathFinder.find_spec(name)
    return bool(found and found.origin and not source.is_own_file(found.origin))


def _package_root(path: Path) -> Path | None:
    """The package that the file must be imported from, if it has relative imports."""
    try:
        nodes = ast.walk(ast.parse(path.read_bytes()))
    except (SyntaxError, ValueError, OSError):
        return None
    root = None
    if any(isinstance(node, ast.ImportFrom) and node.level for node in nodes):
        for folder in path.parents:
            if not (folder / "__init__.py").is_file():
                break
            root = folder
    return root


class SourceLoader(importlib.machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> types.CodeType:
        """Python's cache of bytecode misses an edit of equal length within the same second."""
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class _NeighbourFinder:
    """Prefers the files beside the model to the user's other files of the same name."""

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)

    def find_spec(self, name: str, folders: Any = None, _: Any = None) -> Any:
        package = name.partition(".")[0]
        if package == "ecosweep" or package in sys.stdlib_module_names:
            return None
        found = importlib.machinery.PathFinder.find_spec(name, folders or [self._folder])
        origin = found.origin if found else None
        if not found or not origin or not origin.endswith(".py") or not source.is_own_file(origin):
            return None
        if folders is None and _is_installed(name):
            return None
        found.loader = SourceLoader(name, origin)
        return found
