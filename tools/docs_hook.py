"""A MkDocs hook: it lists the public names, includes the changelog, and styles the examples."""

import importlib
import re
from pathlib import Path
from typing import Any

from ecosweep.analysis.common.results import Result

CHANGELOG = Path(__file__).parents[1] / "CHANGELOG.md"


def on_config(config: Any) -> None:
    pages = sorted(Path(config["docs_dir"]).glob("models/*.md"))
    (section,) = (section for section in config["nav"] if "Models" in section)
    section["Models"] = [{page.stem: f"models/{page.name}"} for page in pages]


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"<!-- reference: ([\w.]+) -->", lambda found: _entries(found[1]), markdown)
    markdown = re.sub(r"<!-- (slow|fails) -->\n", "", markdown)
    markdown = re.sub(r"<!-- file: (\S+) -->\n(```\w+)", r'\2 title="\1"', markdown)
    markdown = markdown.replace("```output\n", "```{ .text .output }\n")
    changelog = CHANGELOG.read_text(encoding="utf-8").replace("](docs/", "](")
    return markdown.replace("<!-- changelog -->", re.sub(r"(?m)^#", "##", changelog))


def _entries(source: str) -> str:
    if source == "results":
        members = sorted(_subclasses(Result), key=lambda kind: kind.__name__)
    else:
        module = importlib.import_module(source)
        members = [getattr(module, name) for name in module.__all__]
        members = [m for m in members if getattr(m, "__module__", "").startswith("ecosweep.")]
    paths = (f"{m.__module__}.{m.__qualname__}" for m in members)
    return "\n\n".join(f"::: {path}" for path in paths)


def _subclasses(kind: type) -> set[type]:
    return {kind}.union(*map(_subclasses, kind.__subclasses__()))
