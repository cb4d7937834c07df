"""A user's function of one stored run, sent to workers and called there as a model is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from ecosweep.models.base import RunSeeds
from ecosweep.models.function.model import FunctionModel
from ecosweep.models.function.own_model import OwnModel
from ecosweep.models.function.program import FunctionProgram
from ecosweep.store.serialisation import Values

STORED = "_stored"
"""Among a run's values: the `StoredRuns` that hold it, and its place in them."""


@dataclass
class StoredRuns:
    """Consecutive runs in a few large frames, which travel much faster than many small ones."""

    scalars: pl.DataFrame
    tables: dict[str, pl.DataFrame]
    bounds: dict[str, list[int]]
    """For each table, the first row of each run, and then the end."""

    def part(self, places: range) -> "StoredRuns":
        tables = {}
        bounds = {}
        for name, table in self.tables.items():
            own = self.bounds[name][places.start : places.stop + 1]
            tables[name] = table.slice(own[0], own[-1] - own[0])
            bounds[name] = [row - own[0] for row in own]
        return StoredRuns(self.scalars.slice(places.start, len(places)), tables, bounds)

    def run(self, place: int) -> Values:
        run = self.scalars.row(place, named=True)
        for name, table in self.tables.items():
            first, end = self.bounds[name][place : place + 2]
            run[name] = table.slice(first, end - first)
        return run


class DerivingProgram(FunctionProgram):
    def _arguments(self, values: Values, seeds: RunSeeds) -> tuple[list[Any], Values]:
        runs, place = values.pop(STORED)
        _, parameters = super()._arguments(values, seeds)
        return [parameters | runs.run(place)], {}

    def _call(self, values: Values, seeds: RunSeeds) -> object:
        returned = super()._call(values, seeds)
        if isinstance(returned, pl.DataFrame) and returned.height == 1:
            return returned.row(0, named=True)
        return returned


class DerivingFunction(FunctionModel):
    def program(self) -> FunctionProgram:
        found = self.walker.generators, self.walker.late_modules
        return DerivingProgram(self.function, *found, None, [], {}, {})

    def rebuilder(self) -> Callable[[Any], OwnModel]:
        return DerivingFunction
