"""A model's declaration as plain data, for `ecosweep models` and the manual's tables."""

import json
from typing import Any

from ecosweep.kernels import Table
from ecosweep.models.base import REQUIRED, AnyModel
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
    tables = [_table(name, table) for name, table in model.declared.items()]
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


def _table(name: str, table: Table) -> dict[str, Any]:
    columns = [{"name": n, "type": c.kind, "meaning": c.meaning} for n, c in table.columns.items()]
    return {"name": name, "meaning": table.meaning, "columns": columns}
