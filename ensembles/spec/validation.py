"""A spec with every value checked and every default filled in."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, unknown
from ecosweep.kernels.input_table import InputTable
from ecosweep.models.annotations import alternatives
from ecosweep.models.base import AnyModel
from ecosweep.models.builtin import BuiltinModel
from ecosweep.models.resolve import resolve_model
from ecosweep.spec.checks import real_number, table_of, whole_number
from ecosweep.spec.designs import MAX_POINTS, axis_length, axis_values, combinations
from ecosweep.spec.input_tables import with_input_table
from ecosweep.store.serialisation import Values, canonical, label, recorded, sort_key

KEYS = (
    *("model", "replicates", "seed", "params", "sweep", "points"),
    *("common_random_numbers", "until", "time_limit"),
)
MAX_RUNS = 10**8
POINTS_ASKED_FOR_CAVEATS = 200
_FIRST_LOOK = 20


@dataclass(frozen=True)
class Until:
    output: str
    relative_error: float
    max_replicates: int


@dataclass(frozen=True)
class Spec:
    model: AnyModel
    seed: int
    replicates: int
    """With `until`, the count at which precision is first looked at."""
    fixed: Values
    points: list[Values]
    """The swept values of each point, sorted. Without a sweep, one empty point."""
    common_random_numbers: bool
    until: Until | None
    time_limit: float | None

    @property
    def swept(self) -> list[str]:
        return list(self.points[0])

    @property
    def most_replicates(self) -> int:
        return self.until.max_replicates if self.until else self.replicates

    def sheets(self) -> set[InputTable]:
        values = (value for table in [self.fixed, *self.points] for value in table.values())
        return {value for value in values if isinstance(value, InputTable)}

    def caveats(self) -> list[str]:
        """What the model says of these settings, such as that an engine is approximate."""
        if not isinstance(self.model, BuiltinModel):
            return []
        kernel, stride = self.model.kernel, 1 + len(self.points) // POINTS_ASKED_FOR_CAVEATS
        asked = [kernel.parameters(**self.fixed, **point) for point in self.points[::stride]]
        return list(dict.fromkeys(c for params in asked for c in kernel.guidance(params).caveats))


def validate_spec(given: dict[str, Any], folder: Path) -> Spec:
    """Check a spec's keys and values. Files that it names are relative to `folder`."""
    given = {key: value for key, value in given.items() if value is not None}
    if "model" not in given:
        table_of("the spec", given, optional=KEYS)
        raise InputError(
            'The spec names no model. Begin it with a line such as model = "webworld".'
        )
    model = resolve_model(given["model"], folder)
    for key in given:
        if key not in KEYS:
            hint = "It belongs under [params]." if key in model.parameters else ""
            raise unknown("key in the spec:", key, KEYS, hint)
    common = given.get("common_random_numbers", False)
    if not isinstance(common, bool):
        raise InputError(f"common_random_numbers must be true or false, not {common!r}.")
    seed = whole_number("seed", given.get("seed", 0), 0, 2**128)
    until = _until(given["until"], model) if "until" in given else None
    first = min(_FIRST_LOOK, until.max_replicates) if until else 1
    span = (2, until.max_replicates) if until else (1,)
    replicates = whole_number("replicates", given.get("replicates", first), *span)
    limit = given.get("time_limit")
    limit = None if limit is None else real_number("time_limit", limit, positive=True)

    params = _named(model, table_of("[params]", given.get("params", {})), folder)
    most = until.max_replicates if until else replicates
    swept, candidates = _candidates(model, given, params, most, folder)
    fixed, points = _validated(model, params, swept, candidates)
    return Spec(model, seed, replicates, fixed, points, common, until, limit)


def _until(given: Any, model: AnyModel) -> Until:
    rule = table_of("until", given, [field.name for field in fields(Until)], [])
    if not isinstance(rule["output"], str):
        raise InputError(f"until.output must name a scalar output, not {rule['output']!r}.")
    if isinstance(model, BuiltinModel):
        numeric = [name for name, column in model.kernel.scalars.items() if column.kind != "str"]
        if rule["output"] not in numeric:
            raise unknown("numeric output in until:", rule["output"], numeric)
    return Until(
        rule["output"],
        real_number("until.relative_error", rule["relative_error"], positive=True),
        whole_number("until.max_replicates", rule["max_replicates"], 2),
    )


def _check_names(model: AnyModel, names: Iterable[str]) -> None:
    for name in names:
        if name not in model.parameters:
            hint = "It belongs at the top, above the first [table]." if name in KEYS else ""
            raise unknown(f"parameter of {model.name}:", name, model.parameters, hint)


def _named(model: AnyModel, values: Values, folder: Path) -> Values:
    _check_names(model, values)
    return {
        n: with_input_table(n, value, model.parameters[n], folder) for n, value in values.items()
    }


def _candidates(
    model: AnyModel, given: dict[str, Any], params: Values, replicates: int, folder: Path
) -> tuple[list[str], Iterable[Values]]:
    """The swept names, and their combinations as given."""
    if "sweep" in given and "points" in given:
        raise InputError("A spec takes [sweep] or [[points]], not both. Remove one.")
    if "points" in given:
        if not isinstance(given["points"], list | tuple) or not given["points"]:
            raise InputError("points must be one or more [[points]] tables of parameter values.")
        _check_size(len(given["points"]), replicates)
        points = [_named(model, table_of("Each point", p), folder) for p in given["points"]]
        return list(dict.fromkeys(name for point in points for name in point)), points
    sweep = table_of("[sweep]", given.get("sweep", {}))
    if "sweep" in given and not sweep:
        raise InputError("[sweep] is empty. List a parameter's values under it, or remove it.")
    _check_names(model, sweep)
    if both := [name for name in sweep if name in params]:
        raise InputError(f"{both[0]} is under both [params] and [sweep]. Remove it from one.")
    _check_size(math.prod(axis_length(name, axis) for name, axis in sweep.items()), replicates)
    axes = {}
    for name, axis in sweep.items():
        declared = model.parameters[name]
        values = axis_values(name, axis, whole=alternatives(declared.annotation) == [int])
        axes[name] = [with_input_table(name, value, declared, folder) for value in values]
    return list(axes), combinations(axes)


def _check_size(points: int, replicates: int) -> None:
    if points * replicates > MAX_RUNS:
        raise InputError(
            f"{points:,} points × {replicates:,} replicates is {points * replicates:,} runs; the "
            f"limit is {MAX_RUNS:,}. Use fewer values or replicates."
        )
    if points > MAX_POINTS:
        raise InputError(
            f"{points:,} points is over the limit of {MAX_POINTS:,}. Use fewer values."
        )


def _validated(
    model: AnyModel, params: Values, swept: list[str], candidates: Iterable[Values]
) -> tuple[Values, list[Values]]:
    taken = {"point", "point_id", "replicate"}
    if isinstance(model, BuiltinModel):
        taken.update(column for table in model.kernel.tables.values() for column in table.columns)
    if clash := taken.intersection(swept):
        raise InputError(
            f"{clash.pop()} cannot be swept, as the results have a column of that name."
        )
    points: dict[str, Values] = {}
    values: Values = {}
    for candidate in candidates:
        try:
            values = model.validate(params | candidate)
        except InputError as error:
            simple = {n: v for n, v in candidate.items() if isinstance(v, int | float | str)}
            where = f" (at the point {label(recorded(simple))})" if len(simple) > 1 else ""
            raise InputError(f"{error}{where}") from None
        point = {name: values.get(name) for name in swept}
        points.setdefault(canonical(recorded(point)), point)
    fixed = {name: value for name, value in values.items() if name not in swept}
    return fixed, sorted(points.values(), key=lambda point: sort_key(recorded(point)))
