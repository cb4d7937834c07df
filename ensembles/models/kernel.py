"""A model that keeps the contract of `ecosweep.kernels`."""

import contextlib
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import pydantic

from ecosweep.errors import InputError
from ecosweep.kernels import Change, Guidance, Model, Parameters, Table
from ecosweep.kernels.contract.registry import load_model
from ecosweep.models.annotations import allowed
from ecosweep.models.base import (
    REQUIRED,
    AnyModel,
    Fingerprint,
    Parameter,
    refusal,
)
from ecosweep.models.branch_run import KernelProgram
from ecosweep.store.manifest import RUNS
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


class KernelModel(AnyModel):
    """All that follows from a kernel's declaration, whoever wrote it."""

    def __init__(self, kernel: Model[Any]) -> None:
        self.kernel = kernel
        self.name = kernel.name
        self.summary = kernel.summary or (type(kernel).__doc__ or "").strip().partition("\n")[0]
        self.state_version = kernel.state_version
        self._has_parent = False
        self.branch_outputs = kernel.branch_outputs
        self.declared = {RUNS: Table("one row per run", kernel.scalars), **kernel.tables}
        self.parameters = {
            name: Parameter(
                REQUIRED if field.is_required() else field.get_default(call_default_factory=True),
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
            params = self.kernel.parameters(**fixed | point)
        except pydantic.ValidationError as error:
            if (problem := error.errors()[0])["type"] == "missing":
                name = problem["loc"][0]
                raise InputError(
                    f"{self.name} has no default for {name}; give it under [params]."
                ) from None
            ranges = {name: declared.allowed for name, declared in self.parameters.items()}
            simple = {n: v for n, v in point.items() if isinstance(v, int | float | str)}
            where = f" (at the point {label(recorded(simple))})" if len(simple) > 1 else ""
            raise InputError(f"{refusal(error, fixed | point, ranges)}{where}") from None
        if not self._has_parent:
            with self._refusing():
                self.kernel.check_start(params)
        return dict(vars(params))

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise InputError(f"{self.name}: {error}.") from None

    def expect_parent(self) -> None:
        self._has_parent = True

    def check_branches(self, pairs: Iterable[tuple[Values, Values]]) -> None:
        with self._refusing():
            for pair in pairs:
                parent, params = (self.kernel.parameters(**each) for each in pair)
                try:
                    self.kernel.check_start(parent)
                except ValueError:
                    raise ValueError(
                        "the parent is a branch that began with a step of its own, such as a "
                        "removal, which would be taken again: start from its parent instead"
                    ) from None
                self.kernel.check_branch(parent, params)

    def guidance(self, values: Values) -> Guidance:
        return self.kernel.guidance(self.kernel.parameters(**values))

    def check_effort(self, fixed: Values, swept: ValueColumns) -> None:
        if self.kernel.parameters.check_effort is Parameters.check_effort:
            return
        with self._refusing():
            for point in _rows(swept):
                self.kernel.parameters(**fixed | point).check_effort()

    def caveats(self, fixed: Values, swept: ValueColumns) -> list[str]:
        found: dict[str, None] = {}
        for point in _rows(swept):
            params = self.kernel.parameters(**fixed | point)
            found |= dict.fromkeys([*self.kernel.warnings(params), *self.kernel.caveats(params)])
        return list(found)

    def warnings(self, fixed: Values, swept: ValueColumns) -> list[str]:
        if type(self.kernel).warnings is Model.warnings:  # spares a pass over a large design
            return []
        points = (self.kernel.parameters(**fixed | point) for point in _rows(swept))
        return list(dict.fromkeys(text for each in points for text in self.kernel.warnings(each)))


class BuiltinModel(KernelModel):
    is_own = False
    uses_numba = True

    def __init__(self, name: str) -> None:
        super().__init__(load_model(name))
        self.reference = name
        self.package = f"ecosweep.kernels.{name}"

    def program(self) -> KernelProgram:
        return KernelProgram(self.kernel)

    def serialise(self) -> bytes:
        return pickle.dumps(self.program())

    def fingerprint(self) -> Fingerprint:
        return Fingerprint({})

    def code_digest(self) -> str:
        return self._digest_of(self.kernel.results_version)

    def changes_since(self, code: str) -> list[Change] | None:
        for version in range(1, self.kernel.results_version + 1):
            if code == self._digest_of(version):
                changes = [change for change in self.kernel.changes if change.version > version]
                return changes if len(changes) >= self.kernel.results_version - version else None
        return None

    def corrected_defaults(self, code: str, fixed: Values, swept: ValueColumns) -> list[Change]:
        swept = {name: column for name, column in swept.items() if name in self.parameters}
        return [
            change
            for change in self.changes_since(code) or []
            if (affects := change.affects)
            and any(affects(self.kernel.parameters(**fixed | point)) for point in _rows(swept))
        ]

    def _digest_of(self, version: int) -> str:
        return (version == 1 and _VERSION_1.get(self.name)) or f"version-{version}"


def _rows(swept: ValueColumns) -> Iterable[Values]:
    rows = zip(*swept.values(), strict=True) if swept else [()]
    return (dict(zip(swept, row, strict=True)) for row in rows)
