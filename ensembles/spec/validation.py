"""A spec with every value checked and every default filled in."""

import dataclasses
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, unknown
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.models.annotations import alternatives
from ecosweep.models.base import AnyModel
from ecosweep.models.command import model as command
from ecosweep.models.resolve import resolve_model
from ecosweep.spec import checks, designs
from ecosweep.spec.input_tables import takes_table, with_input_table
from ecosweep.spec.parent import Parent
from ecosweep.spec.points import Points
from ecosweep.spec.sampling import Sample
from ecosweep.spec.settings import Settings
from ecosweep.store.manifest import RUNS
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values

MAX_RUNS = 10**8
MAX_POINTS = 10**6
MAX_SWEPT_VALUES = 2 * 10**7
_FIRST_CHECK = 20


KEYS = (
    *(
        "model",
        "command",
        "replicates",
        "params",
        "sweep",
        "points",
        "sample",
        "until",
        "start_from",
    ),
    *(field.name for field in dataclasses.fields(Settings)),
)


@dataclass(frozen=True)
class Until:
    output: str
    relative_error: float | None
    max_replicates: int
    absolute_error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Demand:
    """Which runs are asked for."""

    settings: Settings
    replicates: int
    """With `until`, the count at which precision is first checked."""
    points: Points
    until: Until | None
    shard: tuple[int, int] | None = None
    retry_failures: bool = True
    """Whether runs that failed in an earlier call are tried again."""

    @property
    def max_replicates(self) -> int:
        return self.until.max_replicates if self.until else self.replicates


@dataclass(frozen=True, kw_only=True)
class Spec(Demand):
    model: AnyModel
    fixed: Values
    labels: tuple[str, ...]
    """The columns of `points` that are not parameters, but number a sample or name a parent."""
    sample: Sample | None
    parent: Parent | None = None
    kept_tables: tuple[str, ...] | None = None
    """The only tables to store, or None for all."""
    fail_fast: bool = True
    """Whether to stop if the first runs all fail in the same way."""

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def swept(self) -> list[str]:
        return list(self.points.values)

    def sharded(self, shard: Any) -> "Spec":
        """Given `I/N`, `(I, N)` or None."""
        if shard is None:
            return self
        text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
        found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise InputError(
                f"The shard {text!r} must be I/N with I from 1 to N, such as 3/8. Number a job "
                "array from 1, as in --array=1-8."
            )
        return dataclasses.replace(self, shard=(int(found[1]), int(found[2])))

    def input_tables(self) -> set[InputTable]:
        columns = [self.fixed.values(), *self.points.values.values()]
        columns = [column for column in columns if InputTable in set(map(type, column))]
        return {value for column in columns for value in column if isinstance(value, InputTable)}

    def check_effort(self) -> None:
        """Call before computing. A finished store is returned however long its runs would take."""
        self.model.check_effort(self.fixed, self.swept_parameters)

    def notes(self) -> list[str]:
        """What to say before running, such as that an engine is approximate at some point."""
        return self.model.notes(self.fixed, self.swept_parameters)

    def warnings(self) -> list[str]:
        """Those of the notes that say that a value is probably a mistake."""
        return self.model.warnings(self.fixed, self.swept_parameters)

    @property
    def swept_parameters(self) -> ValueColumns:
        return {n: column for n, column in self.points.values.items() if n not in self.labels}


def validate_spec(given: dict[str, Any], folder: Path, *, labels: tuple[str, ...] = ()) -> Spec:
    """Check a spec's keys and values. Files that it names are relative to `folder`.

    Where its points are rows of a sample, `labels` names their columns that are not parameters.
    """
    given = {key: value for key, value in given.items() if value is not None}
    checks.within_limits(given)
    model = spec_model(given, folder)
    for key in given:
        if key not in KEYS:
            hint = "It belongs under [params]." if key in model.parameters else ""
            raise unknown("key in the spec:", key, KEYS, hint)
    declared = (field for field in dataclasses.fields(Settings) if field.name in given)
    settings = Settings(**{f.name: f.metadata["check"](f.name, given[f.name]) for f in declared})
    until = _until(given["until"], model, "start_from" in given) if "until" in given else None
    sample = _sample(given, settings) if "sample" in given else None
    parent = Parent(given["start_from"], folder) if "start_from" in given else None
    first = parent.replicates if parent else 1
    if until:
        first = min(_FIRST_CHECK, until.max_replicates)
    if sample and sample.method == "saltelli" and not settings.deterministic:
        first = max(first, 2)  # or noise would count as the parameters' interactions
    span = (2, until.max_replicates) if until else (1,)
    replicates = checks.whole_number("replicates", given.get("replicates", first), *span)
    params = checks.table_of("[params]", given.get("params", {}))
    listed = designs.listed_points(given["points"], folder) if "points" in given else {}
    axes = designs.sweep_axes(given["sweep"]) if "sweep" in given else {}

    labels = tuple(name for name in labels if name in listed and name not in model.parameters)
    labels = sample.labels if sample else labels
    inherited: ValueColumns = {}
    if parent:
        own = [*listed, *(sample.ranges if sample else ()), *labels]
        params, axes, inherited = _inheriting(model, parent, params, axes, own)
        labels += tuple(n for n in parent.identity.swept if n not in labels and not model.takes(n))
    by_point = [name for name in (*listed, *inherited) if name not in labels]
    _bind(model, params, by_point, [name for name in axes if name not in labels], sample)
    sizes = [designs.axis_length(name, axis) for name, axis in axes.items()]
    sizes += [len(column) for column in list(inherited.values())[:1]]
    sizes += [sample.rows if sample else len(next(iter(listed.values()), [None]))]
    varied = len(listed) + len(axes) + (len(sample.ranges) if sample else 0)
    _check_size(math.prod(sizes), until.max_replicates if until else replicates, varied)

    columns = _design(model, listed, axes, sample, labels, folder)
    if inherited:
        columns = designs.crossed([inherited, columns])
    params = {n: with_input_table(n, v, model.parameters[n], folder) for n, v in params.items()}
    fixed, swept = model.validate(params, {n: c for n, c in columns.items() if n not in labels})
    points = Points(columns | swept)
    spec = Spec(
        model=model,
        settings=settings,
        replicates=replicates,
        fixed=fixed,
        points=points,
        labels=labels,
        sample=sample,
        until=until,
        parent=parent,
    )
    if parent:
        _check_parent(spec, parent)
    return spec


def _inheriting(
    model: AnyModel, parent: Parent, params: Values, axes: Values, others: list[str]
) -> tuple[Values, Values, ValueColumns]:
    """The fixed values, the axes, and what the design takes over from the parent's points."""
    model.expect_parent()
    swept = parent.identity.swept
    axes = {name: [value] for name, value in params.items() if name in swept} | axes
    params = {name: value for name, value in params.items() if name not in swept}
    if model.declared:  # a kernel keeps its parent's values
        for each in parent.lineage if parent.identity.model == model.name else [parent]:
            if not _could_repeat(model, each):
                raise InputError(
                    f"{each.where} was not made by this version of {model.name}, so its states "
                    "cannot be computed again. Run the parent's spec into a new store."
                )
        kept = {n: v for n, v in parent.fixed.items() if n not in {*axes, *others}}
        params = kept | params
    return params, axes, parent.points_without({*axes, *others})


def _could_repeat(model: AnyModel, parent: Parent) -> bool:
    """Whether it gives the parent's very runs, as a release does that corrected other settings."""
    if parent.identity.model != model.name:
        return False
    for code in set(parent.codes) - {model.code_digest()}:
        changes = model.changes_since(code)
        if changes is None or not all(change.affects for change in changes):
            return False
        if model.corrected_defaults(code, parent.fixed, parent.points_without(set())):
            return False
    return True


def _check_parent(spec: Spec, parent: Parent) -> None:
    point_ids = parent.point_ids(spec.points.values, len(spec.points))
    parent.check_replicates(point_ids, spec.max_replicates)

    def known(values: Values) -> Values:
        return {name: value for name, value in values.items() if name in spec.model.parameters}

    pairs = zip(map(parent.values, point_ids.tolist()), spec.points, strict=True)
    spec.model.check_branches((known(old), known(spec.fixed | point)) for old, point in pairs)


def spec_model(given: dict[str, Any], folder: Path) -> AnyModel:
    if "command" in given:
        if "model" in given:
            raise InputError("A spec takes model or [command], not both. Remove one.")
        described = command.command(**checks.table_of("[command]", given["command"], *command.KEYS))
        return resolve_model(dataclasses.replace(described, folder=folder), folder)
    if "model" not in given:
        checks.table_of("the spec", given, optional=KEYS)
        raise InputError(
            'The spec names no model. Begin it with a line such as model = "webworld", or describe '
            "a program under [command]."
        )
    return resolve_model(given["model"], folder)


def _until(given: Any, model: AnyModel, is_branch: bool) -> Until:
    errors = ["relative_error", "absolute_error"]
    rule = checks.table_of("until", given, optional=["output", "max_replicates", *errors])
    error = "absolute_error" if "absolute_error" in rule else "relative_error"
    checks.table_of("until", rule, ["output", error, "max_replicates"])
    if not isinstance(rule["output"], str):
        raise InputError(f"until.output must name a scalar output, not {rule['output']!r}.")
    if model.declared:
        numeric = [
            name for name, each in model.declared[RUNS].columns.items() if each.kind != "str"
        ]
        if not is_branch:
            numeric = [name for name in numeric if name not in model.branch_outputs]
        if rule["output"] not in numeric:
            raise unknown("numeric output in until:", rule["output"], numeric)
    relative, absolute = (
        checks.real_number(f"until.{name}", rule[name], positive=True) if name in rule else None
        for name in errors
    )
    most = checks.whole_number("until.max_replicates", rule["max_replicates"], 2)
    return Until(rule["output"], relative, most, absolute)


def _sample(given: dict[str, Any], settings: Settings) -> Sample:
    if "points" in given:
        raise InputError("A spec takes [sample] or [[points]], not both. Remove one.")
    sample = Sample.read(given["sample"], settings.seed)
    if sample.method == "saltelli" and settings.common_random_numbers:
        raise InputError(
            "A saltelli design needs independent runs, to tell noise from the parameters' effects. "
            "Remove common_random_numbers."
        )
    return sample


def _bind(
    model: AnyModel,
    params: Values,
    listed: Iterable[str],
    axes: Iterable[str],
    sample: Sample | None,
) -> None:
    """Check that each name is a parameter, and is set in one place."""
    places: dict[str, str] = {}
    varied = {
        "[[points]]": listed,
        "[sample.ranges]": sample.ranges if sample else (),
        "[sweep]": axes,
    }
    for place, names in {"[params]": params, **varied}.items():
        for name in names:
            if not isinstance(name, str):
                raise InputError(f"The names under {place} must be text, not {name!r}.")
            # Points may replace a value of [params].
            if name in places and place != "[[points]]":
                raise InputError(
                    f"{name} is under both {places[name]} and {place}. Remove it from one."
                )
            places[name] = place
    model.bind(list(places))
    taken = {"point", "point_id", "replicate"}
    taken.update(column for table in model.declared.values() for column in table.columns)
    for name, place in places.items():
        if name not in model.parameters:
            hint = "It belongs at the top, above the first [table]." if name in KEYS else ""
            raise unknown(f"parameter of {model.name}:", name, model.parameters, hint)
        if name in ("", "*") or not name.isprintable() or (name[0], name[-1]) == ("^", "$"):
            raise InputError(f"{name!r} cannot be the name of a column. Rename the parameter.")
        if name in taken and place != "[params]":
            raise InputError(f"{name} cannot be swept, as the results have a column of that name.")
    if clash := [name for name in (sample.labels if sample else ()) if name in model.parameters]:
        raise InputError(
            f"A sample's results have a column {clash[0]}, so the model cannot have a parameter of "
            "that name. Rename the parameter."
        )


def _check_size(points: int, replicates: int, parameters: int) -> None:
    if points * replicates > MAX_RUNS:
        raise InputError(
            f"{points:,} points × {replicates:,} replicates is {points * replicates:,} runs; the "
            f"limit is {MAX_RUNS:,}. Use fewer values or replicates."
        )
    if points > MAX_POINTS:
        raise InputError(
            f"{points:,} points is over the limit of {MAX_POINTS:,}. Use fewer values."
        )
    if points * parameters > MAX_SWEPT_VALUES:
        raise InputError(
            f"{points:,} points × {parameters:,} varied parameters is over the limit of "
            f"{MAX_SWEPT_VALUES:,} values. Use fewer points or parameters."
        )


def whole_parameters(model: AnyModel) -> set[str]:
    return {n for n, each in model.parameters.items() if alternatives(each.annotation) == [int]}


def _design(
    model: AnyModel,
    listed: ValueColumns,
    axes: dict[str, Any],
    sample: Sample | None,
    labels: tuple[str, ...],
    folder: Path,
) -> ValueColumns:
    """The points in the order given, with their files read but their values not yet checked."""
    declared, whole = model.parameters, whole_parameters(model)
    parts = [sample.columns(whole) if sample else listed]
    parts += [{n: designs.axis_values(n, axis, whole=n in whole)} for n, axis in axes.items()]
    for part in parts:
        for name in part.keys() - set(labels):
            part[name] = designs.typed_cells(name, part[name], declared[name])
            if takes_table(declared[name]):
                part[name] = [with_input_table(name, v, declared[name], folder) for v in part[name]]
    return designs.crossed(parts)
