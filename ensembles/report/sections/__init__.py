"""The report's sections on one store, chosen by the columns present, never by the model's name.

A module here has a `POSITION` on the page and `sections(view)`, which yields none or more.
"""

import importlib
import pkgutil
from collections.abc import Sequence

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import as_list
from ecosweep.errors import unknown
from ecosweep.report.blocks import Section, WarningBlock
from ecosweep.report.view import View


def chosen_sections(given: str | Sequence[str] | None) -> list[str]:
    """The overview has the warnings, so it is never left out."""
    names = ["outputs", *(module.name for module in pkgutil.iter_modules(__path__))]
    asked = as_list(given or "all")
    for name in asked:
        if name not in (*names, "all"):
            raise unknown("section", name, [*names, "all"])
    return [name for name in names if name in (*asked, "overview") or "all" in asked]


def build_sections(view: View, chosen: Sequence[str]) -> list[Section]:
    names = [name for name in chosen if name != "outputs"]
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    sections: list[Section] = []
    for module in sorted(modules, key=lambda module: module.POSITION):
        try:
            sections.extend(module.sections(view))
        except DataError as error:  # a user's column may have our name but another meaning
            title = module.__name__.rpartition(".")[2].replace("_", " ").capitalize()
            sections.append(Section(title, [WarningBlock(f"This was not analysed. {error}")]))
    return sections
