"""A model's declaration as plain data, for `ecosweep models` and the manual's tables."""

import json
from collections.abc import Mapping
from typing import Any

from ecosweep.kernels.contract.declaration import Column
from ecosweep.models.base import REQUIRED, AnyModel
from ecosweep.models.kernel import BuiltinModel
from ecosweep.store.serialisation import recordable, recorded


def described(model: AnyModel) -> dict[str, Any]:
    parameters = []
    for name, declared in model.parameters.items():
        default = recorded(declared.default) if recordable(declared.default) else None
        parameters.append(
            {
                "name": name,
                "symbol": declared.symbol,
                "default": default,
                "required": declared.default is REQUIRED,
                "allowed": declared.allowed,
                "meaning": declared.meaning,
            }
        )
    tables = []
    if isinstance(model, BuiltinModel):
        tables = [_table("runs", "one row per run", model.kernel.scalars)]
        tables += [_table(n, t.meaning, t.columns) for n, t in model.kernel.tables.items()]
    settings = "".join(
        f"{p['name']} = {default_text(p)}\n"
        for p in parameters
        if not isinstance(p["default"], dict | None)
    )
    spec = (
        f"model = {json.dumps(model.reference)}\nreplicates = 24\nseed = 1\n\n[params]\n{settings}"
    )
    return {
        "name": model.name,
        "summary": model.summary,
        "parameters": parameters,
        "tables": tables,
        "spec": spec,
    }


def default_text(parameter: dict[str, Any]) -> str:
    if parameter["default"] is None:
        return "required" if parameter["required"] else "unset"
    return json.dumps(parameter["default"])


def _table(name: str, meaning: str, columns: Mapping[str, Column]) -> dict[str, Any]:
    listed = [{"name": n, "type": c.kind, "meaning": c.meaning} for n, c in columns.items()]
    return {"name": name, "meaning": meaning, "columns": listed}
