"""A model of `ecosweep.kernels`."""

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pydantic

from ecosweep.errors import InputError
from ecosweep.kernels.compiler import compile_clock
from ecosweep.kernels.contract.declaration import Change, Model
from ecosweep.kernels.contract.parameters import Parameters
from ecosweep.kernels.contract.registry import load_model
from ecosweep.models.annotations import allowed
from ecosweep.models.base import (
    REQUIRED,
    AnyModel,
    Fingerprint,
    Parameter,
    RunSeeds,
    refusal,
)
from ecosweep.models.realisations import KernelRun, Program
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values, label, recorded

# The first release recorded these digests of its source. They now stand for results version 1.
_VERSION_1 = {
    "area_glv": "cffe909d5f4ec923",
    "island_individuals": "4ef8a56bdcfc1fa5",
    "island_web": "2c8961a8ee9187fe",
    "network": "3587acdca8624247",
    "shalom": "49871166fda54e04",
    "webworld": "682ecd83262b3bcc",
}


@dataclass(frozen=True)
class KernelProgram(Program):
    kernel: Model[Any]

    def begin(self, values: Values, seeds: RunSeeds, time_limit: float | None) -> KernelRun:
        params, began = self.kernel.parameters(**values), compile_clock.now()
        state = self.kernel.start(params, seeds.generator())
        return KernelRun(self.kernel, params, state, compile_clock.now() - began)


class BuiltinModel(AnyModel):
    is_own = False

    def __init__(self, name: str) -> None:
        self.kernel = load_model(name)
        self.name = self.reference = name
        self.summary = self.kernel.summary
        self.parameters = {
            name: Parameter(
                field.default,
                field.annotation,
                allowed(field.annotation, field.metadata),
                field.description or "",
                field.title or "",
            )
            for name, field in self.kernel.parameters.model_fields.items()
        }

    def validate(self, fixed: Values, swept: ValueColumns) -> tuple[Values, ValueColumns]:
        count = len(next(iter(swept.values()), [None]))
        # In a large design, try points from all over it first, so that a bad value is met early.
        for row in [count - 1, *range(0, count, 1 + count // 997)] if count > 1000 else ():
            self._validated(fixed, swept, row)
        columns: ValueColumns = {name: [] for name in swept}
        for row in range(count):
            values = self._validated(fixed, swept, row)
            for name, column in columns.items():
                column.append(values[name])
        return {name: value for name, value in values.items() if name not in swept}, columns

    def _validated(self, fixed: Values, swept: ValueColumns, row: int) -> Values:
        point = {name: column[row] for name, column in swept.items() if column[row] is not REQUIRED}
        try:
            return dict(vars(self.kernel.parameters(**fixed | point)))
        except pydantic.ValidationError as error:
            ranges = {name: declared.allowed for name, declared in self.parameters.items()}
            simple = {n: v for n, v in point.items() if isinstance(v, int | float | str)}
            where = f" (at the point {label(recorded(simple))})" if len(simple) > 1 else ""
            raise InputError(f"{refusal(error, fixed | point, ranges)}{where}") from None

    def program(self) -> KernelProgram:
        return KernelProgram(self.kernel)

    def serialise(self) -> bytes:
        return pickle.dumps(self.program())

    def fingerprint(self) -> Fingerprint:
        return Fingerprint({})

    def code_digest(self) -> str:
        return self._digest_of(self.kernel.results_version)

    def changes_since(self, code: str) -> list[Change] | None:
        """What has changed since runs were made with this digest; None if it is not known."""
        for version in range(1, self.kernel.results_version + 1):
            if code == self._digest_of(version):
                changes = [change for change in self.kernel.changes if change.version > version]
                return changes if len(changes) >= self.kernel.results_version - version else None
        return None

    def old_defaults(self, code: str) -> Values:
        """What a store begun with this digest records for parameters that were left unset."""
        changes = self.changes_since(code) or []
        return {name: value for change in changes for name, value in change.old_defaults.items()}

    def corrected_defaults(self, code: str, fixed: Values, swept: ValueColumns) -> list[Change]:
        """The defaults corrected since this digest that change the results at any such point."""
        swept = {name: column for name, column in swept.items() if name in self.parameters}
        return [
            change
            for change in self.changes_since(code) or []
            if (affects := change.affects)
            and any(affects(self.kernel.parameters(**fixed | point)) for point in _rows(swept))
        ]

    def _digest_of(self, version: int) -> str:
        return (version == 1 and _VERSION_1.get(self.name)) or f"version-{version}"

    def check_effort(self, fixed: Values, swept: ValueColumns) -> None:
        if self.kernel.parameters.check_effort is Parameters.check_effort:
            return
        try:
            for point in _rows(swept):
                self.kernel.parameters(**fixed | point).check_effort()
        except ValueError as error:
            raise InputError(f"{self.name}: {error}.") from None

    def notes(self, fixed: Values, swept: ValueColumns) -> list[str]:
        return caveats(self.kernel, fixed, _rows(swept))

    def warnings(self, fixed: Values, swept: ValueColumns) -> list[str]:
        if type(self.kernel).warnings is Model.warnings:  # spares a pass over a large design
            return []
        points = (self.kernel.parameters(**fixed | point) for point in _rows(swept))
        return list(dict.fromkeys(text for each in points for text in self.kernel.warnings(each)))


def _rows(swept: ValueColumns) -> Iterable[Values]:
    rows = zip(*swept.values(), strict=True) if swept else [()]
    return (dict(zip(swept, row, strict=True)) for row in rows)


def caveats(kernel: Model[Any], fixed: Values, points: Iterable[Values]) -> list[str]:
    """Everything that the model says of any of these points, such as that it is approximate."""
    checked = (kernel.parameters(**fixed | point) for point in points)
    found = (kernel.warnings(params) + kernel.caveats(params) for params in checked)
    return list(dict.fromkeys(caveat for caveats in found for caveat in caveats))
