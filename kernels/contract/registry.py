"""Models by name: every package of ours that has a `model.py`, and what other packages offer."""

import importlib
from pathlib import Path
from typing import Any

from ecosweep.kernels.contract.declaration import Model

ENTRY_POINTS = "ecosweep.models"


def model_names() -> list[str]:
    """Of the built-in models."""
    return sorted(path.parent.name for path in Path(__file__).parents[1].glob("*/model.py"))


def load_model(name: str) -> Model[Any]:
    model: Model[Any] = importlib.import_module(f"ecosweep.kernels.{name}.model").MODEL
    return model


def installed_models() -> dict[str, set[str]]:
    """For each name that a package offers, the `module:MODEL` of everything offered under it."""
    from importlib import metadata

    found: dict[str, set[str]] = {}
    for entry in metadata.entry_points(group=ENTRY_POINTS):
        found.setdefault(entry.name, set()).add(f"{entry.module}:{entry.attr}")
    return found
