"""The report's sections on one store, chosen by the columns present, never by the model's name.

A module here has a `POSITION` on the page and `sections(view)`, which yields none or more.
"""

import importlib
import pkgutil

from ecosweep.analysis.common.errors import DataError
from ecosweep.report.blocks import Section, WarningBlock
from ecosweep.report.view import View


def build_sections(view: View) -> list[Section]:
    names = (module.name for module in pkgutil.iter_modules(__path__))
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    sections: list[Section] = []
    for module in sorted(modules, key=lambda module: module.POSITION):
        try:
            sections.extend(module.sections(view))
        except DataError as error:  # a user's column may have our name but another meaning
            title = module.__name__.rpartition(".")[2].replace("_", " ").capitalize()
            sections.append(Section(title, [WarningBlock(f"This was not analysed. {error}")]))
    return sections
