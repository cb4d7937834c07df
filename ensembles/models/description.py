"""What a user's kernel says about its outputs, kept in the store for reports.

A report never runs code that a store names, so it cannot ask such a kernel as it asks ours.
"""

import dataclasses
from typing import Self

import numpy as np
import pydantic

from ecosweep.kernels import Curve, Guidance, Table
from ecosweep.models.base import AnyModel
from ecosweep.store.point_columns import ValueColumns, point_at
from ecosweep.store.serialisation import Values, canonical, recorded
from ecosweep.store.storage import Storage

_KEY = "_inputs/description.json"
_MAX_POINTS = 1000


class _Guidance(pydantic.BaseModel):
    caveats: tuple[str, ...]
    fit_ranges: dict[str, tuple[float, float]]
    predictions: dict[str, tuple[str, float]]
    distributions: dict[str, tuple[str, list[float], list[float]]]

    model_config = pydantic.ConfigDict(ser_json_inf_nan="constants")


class Description(pydantic.BaseModel):
    declared: dict[str, Table] = {}
    said: list[str] = []
    swept: list[str] = []
    points: dict[str, _Guidance] = {}

    @classmethod
    def read(cls, storage: Storage) -> Self:
        try:
            return cls.model_validate_json(storage.read(_KEY) or "{}")
        except pydantic.ValidationError:
            return cls(said=[f"{_KEY} is damaged, so the model's own caveats are missing."])

    def write(self, storage: Storage) -> None:
        storage.write(_KEY, self.model_dump_json().encode())

    def add(self, model: AnyModel, fixed: Values, swept: ValueColumns) -> None:
        self.declared = dict(model.declared)
        self.swept = list(swept)
        self.said = list(dict.fromkeys([*self.said, *model.caveats(fixed, swept)]))
        count = len(next(iter(swept.values()), [None]))
        for row in range(0, count, 1 + count // _MAX_POINTS):
            point = point_at(swept, row)
            guidance = model.guidance(fixed | point)
            if guidance != Guidance():
                fields = dataclasses.asdict(guidance)
                curves = guidance.distributions.items()
                fields["distributions"] = {n: (c.label, list(c.x), list(c.y)) for n, c in curves}
                self.points[self._key(point)] = _Guidance(**fields)

    def caveats(self, fixed: Values, swept: ValueColumns) -> list[str]:
        return self.said

    def guidance(self, values: Values) -> Guidance:
        found = self.points.get(self._key(values))
        if found is None:
            return Guidance()
        curves = {
            name: Curve(label, np.array(x), np.array(y))
            for name, (label, x, y) in found.distributions.items()
        }
        return Guidance(found.caveats, found.fit_ranges, found.predictions, curves)

    def _key(self, values: Values) -> str:
        return canonical(recorded({name: values.get(name) for name in self.swept}))
