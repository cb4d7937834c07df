"""The papers' claims: a module a study."""

import importlib
from pathlib import Path

from ecosweep.errors import unknown
from ecosweep.spec.files import read_toml
from ecosweep.studies.ledger.claims import VERDICTS, Study, Verdict

NAMES = ("webworld", "island_web", "island_individuals", "network", "area_glv", "shalom")


def load_study(name: str) -> Study:
    if name not in NAMES:
        raise unknown("study", name, NAMES)
    study: Study = importlib.import_module(f"{__name__}.{name}").STUDY
    return study


def read_summary(name: str) -> tuple[str, dict[str, Verdict]]:
    """A study's paragraph, and by claim the verdicts that the paragraph was written from."""
    table = read_toml(Path(__file__).with_name("summaries.toml"))[name]
    verdicts = {key: verdict for verdict in VERDICTS for key in table.get(verdict, [])}
    return " ".join(table["summary"].split()), verdicts
