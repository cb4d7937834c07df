"""A complete ensemble, as arrays with a row a replicate."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats
from ecosweep.results.results import Results

_KEYS = ["replicate", "point"]


class Unmeasured(Exception):
    """An estimate cannot be had. Whatever needs it is reported so, and never passes."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    results: Results
    replicates: int
    """A store may hold more, which are left out."""
    conditions: tuple[pl.Expr, ...] = ()

    def where(self, *conditions: pl.Expr, **swept: Any) -> Self:
        """Only some of the points."""
        equal = (pl.col(name) == value for name, value in swept.items())
        return replace(self, conditions=(*self.conditions, *conditions, *equal))

    @property
    def runs(self) -> pl.DataFrame:
        return self.results.runs.filter(self._chosen)

    def table(self, name: str) -> pl.DataFrame:
        return self.results.scan(name).filter(self._chosen).collect()

    def axis(self, swept: str) -> Floats:
        """A swept parameter's value at each point."""
        return self.runs.filter(replicate=0).sort("point")[swept].to_numpy().astype(float)

    def values(self, output: str | pl.Expr, table: str | None = None) -> Floats:
        """A scalar output, or an aggregate of a table's rows, by replicate and point."""
        output = (pl.col(output) if isinstance(output, str) else output).alias("value")
        if table is None:
            frame = self.runs.select(*_KEYS, output)
        else:
            found = self.table(table).group_by(_KEYS).agg(output)
            frame = self.runs.select(_KEYS).join(found, on=_KEYS, how="left")
        values = frame.sort(_KEYS)["value"].cast(pl.Float64).to_numpy()
        if missing := int((~np.isfinite(values)).sum()):
            raise Unmeasured(f"{missing} of {len(values)} realisations gave no value.")
        return values.reshape(self.replicates, -1)

    @property
    def _chosen(self) -> pl.Expr:
        return pl.all_horizontal(pl.col("replicate") < self.replicates, *self.conditions)
