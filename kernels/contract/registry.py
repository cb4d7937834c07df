"""The built-in models: every package here that has a `model.py`."""

import importlib
from pathlib import Path
from typing import Any

from ecosweep.kernels.contract.declaration import Model


def model_names() -> list[str]:
    return sorted(path.parent.name for path in Path(__file__).parents[1].glob("*/model.py"))


def load_model(name: str) -> Model[Any]:
    model: Model[Any] = importlib.import_module(f"ecosweep.kernels.{name}.model").MODEL
    return model
