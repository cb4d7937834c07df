"""The papers' claims: a module a study."""

import importlib

from ecosweep.errors import unknown
from ecosweep.studies.claims import Study

NAMES = ("webworld", "island_web", "island_individuals", "network", "area_glv", "shalom")


def load_study(name: str) -> Study:
    if name not in NAMES:
        raise unknown("study", name, NAMES)
    study: Study = importlib.import_module(f"{__name__}.{name}").STUDY
    return study
