"""A spec that makes a store's runs again."""

import math
from typing import Any

import tomli_w

from ecosweep.kernels.input_table import InputTable
from ecosweep.report.view import View
from ecosweep.store.serialisation import Values, canonical


def spec_text(view: View) -> str:
    identity, request = view.manifest.identity, view.manifest.request
    most = max(view.runs["replicate"], default=0) + 1
    spec: dict[str, Any] = {
        "model": request.reference,
        "replicates": request.replicates if request.until else max(request.replicates, most),
        "seed": identity.seed,
    }
    if identity.common_random_numbers:
        spec["common_random_numbers"] = True
    if request.until:
        spec["until"] = request.until
    if identity.fixed:
        spec["params"] = _written(view, identity.fixed)
    points = [_written(view, point.swept) for point in view.all_points]
    if view.swept:
        axes = {n: {canonical(p.get(n)): p.get(n) for p in points} for n in view.swept}
        complete = all(len(point) == len(axes) for point in points)
        if complete and math.prod(map(len, axes.values())) == len(points):
            spec["sweep"] = {name: list(values.values()) for name, values in axes.items()}
        else:
            spec["points"] = points
    return tomli_w.dumps(spec)


def _written(view: View, records: Values) -> Values:
    """TOML has no null: leaving a parameter out leaves it unset."""
    values = {name: view.snapshot.restored(v) for name, v in records.items() if v is not None}
    return {n: v.source if isinstance(v, InputTable) else _for_toml(v) for n, v in values.items()}


def _for_toml(record: Any) -> Any:
    if isinstance(record, list):
        return [_for_toml(item) for item in record]
    if isinstance(record, dict):
        return {name: _for_toml(item) for name, item in record.items() if item is not None}
    if record in ("inf", "-inf", "nan"):
        return float(record)
    return math.nan if record is None else record
