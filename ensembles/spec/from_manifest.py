"""The spec that makes a store's runs again: as a dict for `run`, or as a TOML file."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ecosweep.errors import InputError, StoreError
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.models.base import AnyModel, digest
from ecosweep.models.command.model import command
from ecosweep.spec.locations import restored_command
from ecosweep.spec.parent import parent_location
from ecosweep.spec.points import Points
from ecosweep.spec.sampling import LABELS
from ecosweep.spec.settings import Settings
from ecosweep.spec.stored_values import restored_values
from ecosweep.spec.validation import Demand, Spec, Until, validate_spec
from ecosweep.store.columns import Array
from ecosweep.store.manifest import POINTS, RUN_KEYS, RUNS
from ecosweep.store.point_columns import point_at, point_order, taken
from ecosweep.store.serialisation import Values, canonical
from ecosweep.store.snapshot import Snapshot


def spec_of(snapshot: Snapshot, wanted: Array | None = None) -> dict[str, Any]:
    """With the model named as the spec named it, and input tables in place of their files.

    `wanted` keeps it to the latest spec, whose replicates it counts at each stored point.
    """
    identity, request = snapshot.manifest.identity, snapshot.manifest.request
    most = int(snapshot.column(RUNS, "replicate").max(initial=0)) + 1
    if wanted is not None:
        most = request.replicates
    spec: dict[str, Any] = {
        "model": request.reference,
        "replicates": request.replicates if request.until else max(request.replicates, most),
        "seed": identity.seed,
        "common_random_numbers": identity.common_random_numbers,
        **request.settings,
        "until": request.until,
        "start_from": parent_location(snapshot),
        "params": restored_values(snapshot, identity.fixed),
        **_design(snapshot, wanted),
    }
    return {key: value for key, value in spec.items() if value or key == "seed"}


def runnable_spec(
    snapshot: Snapshot, known: AnyModel | None = None, wanted: Array | None = None
) -> dict[str, Any]:
    """With the model named so that `run` finds it from the current folder.

    The call that ran the model has `known` it, and so more of where it is than a store records.
    """
    model, folder = model_location(snapshot)
    if known is not None and known.is_own:
        model, folder = known.as_given(), known.folder
    home, _, name = str(model).rpartition(":")
    if isinstance(model, str) and home.endswith(".py") and not folder.samefile("."):
        model = f"{folder / home}:{name}"
    return spec_of(snapshot, wanted) | {"model": model}


def spec_at(snapshot: Snapshot, record: Values, model: AnyModel) -> Spec:
    """A spec of the one point that has these recorded values."""
    identity, request = snapshot.manifest.identity, snapshot.manifest.request
    given = request.settings | {
        "model": model,
        "seed": identity.seed,
        "common_random_numbers": identity.common_random_numbers,
        "params": restored_values(snapshot, identity.fixed),
        "points": [restored_values(snapshot, record)] if record else None,
        "start_from": parent_location(snapshot),
        "replicates": 1,
    }
    spec = validate_spec(given, Path(), labels=LABELS if "draw" in record else ())
    check_parent(snapshot, spec)
    return dataclasses.replace(spec, kept_tables=request.kept_tables)


def spec_of_runs(snapshot: Snapshot, rows: Array, model: AnyModel) -> tuple[Spec, list[Any]]:
    """A spec of just the points of these rows of `runs`, and each row's point and replicate."""
    point_id = snapshot.take(RUNS, ["point_id"], rows[:1])["point_id"][0]
    spec = spec_at(snapshot, point_at(snapshot.points(), point_id), model)
    points, runs = points_of_runs(snapshot, rows, spec)
    return dataclasses.replace(spec, points=points), runs


def check_parent(snapshot: Snapshot, spec: Spec) -> None:
    if spec.parent and spec.parent.digest != snapshot.manifest.identity.parent:
        raise InputError(f"The parent {spec.parent.where} has changed since these runs were made.")


def points_of_runs(snapshot: Snapshot, rows: Array, spec: Spec) -> tuple[Points, list[Any]]:
    """The points of these rows, which need not be in the spec, and each row's run among them."""
    keys, records = snapshot.take(RUNS, RUN_KEYS, rows), snapshot.points()
    points = [restored_values(snapshot, point_at(records, row)) for row in keys["point_id"]]
    columns = {name: [point[name] for point in points] for name in records}
    parameters = {name: column for name, column in columns.items() if name not in spec.labels}
    design = Points(columns | spec.model.validate(spec.fixed, parameters)[1])
    places = design.design.tolist() if columns else [0] * len(rows)
    return design, list(zip(places, keys["replicate"].tolist(), strict=True))


def demand_of(snapshot: Snapshot) -> Demand:
    """The runs that the store's latest spec asks for, in all its shards. This loads no model."""
    request, records = snapshot.manifest.request, snapshot.points()
    rows = design_rows(snapshot)
    rule: dict[str, Any] = {"relative_error": None, **(request.until or {})}
    return Demand(
        settings=Settings(deterministic=request.deterministic),
        replicates=request.replicates,
        points=Points(taken(records, rows)),
        until=Until(**rule) if request.until else None,
    )


def spec_text(snapshot: Snapshot, wanted: Array | None = None) -> str:
    spec, program = spec_of(snapshot, wanted), snapshot.manifest.request.command
    if program:
        del spec["model"]
        spec["command"] = program
    return tomli_w.dumps(for_toml(spec))


def model_location(snapshot: Snapshot) -> tuple[Any, Path]:
    """The model as `resolve_model` takes it, and the folder in which its files are now."""
    request, store = snapshot.manifest.request, Path(snapshot.storage.location).absolute()
    home = request.reference.rpartition(":")[0]
    package = home.partition(".")[0]
    files = [home] if home.endswith(".py") else [package, f"{package}.py"]
    if request.command:
        files = [*request.command.get("files", ()), *request.command["run"]]
        files += request.command.get("templates", {}).values()
    candidates = [*((store / folder).resolve() for folder in request.folders), Path(), store.parent]
    holding = (f for f in candidates if any(_holds(f, name) for name in files))
    folder = next(holding, candidates[0] if candidates[0].is_dir() else Path())
    if request.command:
        described = command(**restored_command(request.command, folder))
        return dataclasses.replace(described, folder=folder), folder
    return request.reference, folder


def _holds(folder: Path, name: str) -> bool:
    try:
        return (folder / name).exists() or any(folder.glob(name))
    except (OSError, ValueError, NotImplementedError):
        return False


def design_rows(snapshot: Snapshot, keys: Array | None = None) -> Array:
    """The stored row of each point of the latest spec, in the order given and with its repeats."""
    name = snapshot.manifest.request.design
    if keys is None and name is None:  # the first release did not record the order
        return point_order(snapshot.points())[: snapshot.manifest.rows(POINTS)]
    if keys is None:
        data = snapshot.storage.read(name or "") or b""
        if not (name or "").endswith(digest(data)):
            raise StoreError(
                f"{snapshot.storage.location}/{name}, which lists the points in the order given, "
                "is missing or damaged. Run the spec again to write it."
            )
        keys = np.frombuffer(data, "V16")
    rows = snapshot.point_rows(keys)
    return rows[rows >= 0]


def _design(snapshot: Snapshot, wanted: Array | None) -> dict[str, Any]:
    identity, records = snapshot.manifest.identity, snapshot.points()
    if wanted is not None:
        records = taken(records, np.flatnonzero(wanted))
    design, names = {}, identity.swept
    if identity.sample:
        method, ranges = identity.sample["method"], identity.sample["ranges"]
        size = max(records["draw"], default=-1) + 1
        size = max(size, snapshot.manifest.request.sample_size or 0)
        design["sample"] = {"method": method, "size": size, "ranges": ranges}
        labels = LABELS if method == "saltelli" else LABELS[:1]
        names = [name for name in names if name not in ranges and name not in labels]
    if not names:
        return design
    records, count = taken(records, point_order(records)), len(records[names[0]])
    axes = {name: [*{canonical(v): v for v in records[name]}.values()] for name in names}
    complete = math.prod(map(len, axes.values())) == count
    if identity.sample or (complete and not any(None in axis for axis in axes.values())):
        design["sweep"] = {
            name: [restored_values(snapshot, {name: value})[name] for value in axis]
            for name, axis in axes.items()
        }
        return design
    return {"points": [restored_values(snapshot, point_at(records, row)) for row in range(count)]}


def for_toml(value: Any) -> Any:
    """TOML has no null: leaving a parameter out leaves it unset."""
    if isinstance(value, InputTable):
        return value.source
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list):
        return [math.nan if item is None else for_toml(item) for item in value]
    if isinstance(value, dict):
        return {name: for_toml(item) for name, item in value.items() if item is not None}
    return value
