"""The source that a store keeps of a function: enough to import it, and nothing else."""

import ast
import importlib.machinery
import importlib.util
import sys
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

from ecosweep.models.base import Fingerprint
from ecosweep.models.function import source, syntax

NOTEBOOK = "my_models.py"
_LOADERS = [
    (importlib.machinery.ExtensionFileLoader, importlib.machinery.EXTENSION_SUFFIXES),
    (importlib.machinery.SourceFileLoader, importlib.machinery.SOURCE_SUFFIXES),
]


def kept_name(module: str, file: str | None) -> str:
    """Where a module's file must be, below one folder, to be imported under its name."""
    if file is None:
        return NOTEBOOK
    folders = module.split(".")[: None if Path(file).stem == "__init__" else -1]
    return "/".join([*folders, Path(file).name])


def kept_sources(used: dict[str, set[str]]) -> dict[str, bytes]:
    """Given the names that the model uses in each module. Only a script is cut down to them."""
    texts: dict[str, str] = {}
    waiting = [(name, source.file_of(sys.modules.get(name))) for name in used]
    waiting += [(found.name, found.origin) for name in used for found in module_specs(name)]
    for module, file in waiting:
        name = kept_name(module, file)
        if module == "__main__":
            text = _script(file, used[module])
        elif file and file.endswith(".py") and source.is_own_file(file):
            text = source.text_of(file)
        else:
            continue
        if name not in texts:
            texts[name] = text
            package = module if name.endswith("__init__.py") else module.rpartition(".")[0]
            for imported, members in syntax.imports(text):
                waiting += [(s.name, s.origin) for s in imported_specs(imported, members, package)]
    if not texts.get(NOTEBOOK):
        texts.pop(NOTEBOOK, None)
    return {name: text.encode(errors="backslashreplace") for name, text in texts.items()}


def _script(file: str | None, names: set[str]) -> str:
    """The statements of a script, or of a notebook's cells, that these names need."""
    cells = vars(sys.modules["__main__"]).get("_ih") or [source.text_of(file or "")]
    texts = {}
    for cell in cells:
        lines = cell.split("\n")
        for statement in syntax.statements(cell, as_main=True):
            first = [*getattr(statement, "decorator_list", []), statement][0].lineno
            whole = textwrap.dedent("\n".join(lines[first - 1 : statement.end_lineno]))
            stands_alone = len(syntax.statements(whole)) == 1
            texts[statement] = whole if stands_alone else ast.unparse(statement)
    return "".join(f"{texts[statement]}\n" for statement in syntax.needed(list(texts), names))


def edited_names(fingerprint: Fingerprint, kept: Iterable[bytes]) -> list[str]:
    """What the model uses that is now written otherwise than in these files of a store."""
    texts = (data.decode(errors="replace") for data in kept)
    before = [each for text in texts for each in syntax.statements(text, as_main=True)]
    written = set(map(syntax.dumped, before))
    known = {name for statement in before for name in syntax.names_set(statement)}
    edited = set()
    for file, names in fingerprint.used.items():
        now = syntax.statements(fingerprint.sources.get(file, b"").decode())
        for statement in syntax.needed(now, names):
            is_import = isinstance(statement, ast.Import | ast.ImportFrom)
            if not is_import and syntax.dumped(statement) not in written:
                edited |= syntax.names_set(statement) & known
    return sorted(edited)


def imported_specs(
    name: str, members: Iterable[str], package: str | None
) -> Iterator[importlib.machinery.ModuleSpec]:
    """All that `from name import members` may load, in a module of this package."""
    try:
        name = importlib.util.resolve_name(name, package)
    except ImportError:
        return
    for target in [name, *(f"{name}.{member}" for member in members)]:
        yield from module_specs(target)


def module_specs(name: str) -> Iterator[importlib.machinery.ModuleSpec]:
    """Where `a`, `a.b` and `a.b.c` would be imported from, without importing them."""
    parts = name.split(".")
    folders: list[str] | None = None
    for depth in range(1, len(parts) + 1):
        dotted = ".".join(parts[:depth])
        if depth == 1:
            try:
                found = importlib.util.find_spec(dotted)
            except (ImportError, ValueError):
                return
        else:
            finders = (importlib.machinery.FileFinder(f, *_LOADERS) for f in folders or ())
            found = next(filter(None, (finder.find_spec(dotted) for finder in finders)), None)
        if found is None or found.origin in ("built-in", "frozen") or parts[0] == "ecosweep":
            return
        yield found
        folders = found.submodule_search_locations
