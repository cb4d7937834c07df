"""A MkDocs hook that lists the public names for mkdocstrings, so that none can be left out."""

import importlib
import inspect
import re
from typing import Any

from ecosweep.analysis.results import Result


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- reference: ([\w.]+) -->", lambda found: _entries(found[1]), markdown)


def _entries(source: str) -> str:
    if source == "results":
        members = sorted(_subclasses(Result), key=lambda kind: kind.__name__)
    else:
        module = importlib.import_module(source)
        members = [getattr(module, name) for name in module.__all__]
    paths = (f"{m.__module__}.{m.__qualname__}" for m in members if not inspect.ismodule(m))
    return "\n\n".join(f"::: {path}" for path in paths)


def _subclasses(kind: type) -> set[type]:
    return {kind}.union(*map(_subclasses, kind.__subclasses__()))
