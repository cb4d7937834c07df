"""A store read with only some of its runs, or with derived outputs. The store is not changed."""

import functools
from dataclasses import dataclass, field

import polars as pl

from ecosweep.analysis.common.roles import RUN
from ecosweep.frames.reader import StoreReader
from ecosweep.store.columns import Array
from ecosweep.store.manifest import RUNS
from ecosweep.store.snapshot import Snapshot


@dataclass(frozen=True)
class Derivation:
    values: pl.DataFrame
    """`point`, `replicate` and the new outputs."""
    meanings: dict[str, str]
    """How each new output was made."""
    errors: pl.DataFrame = field(
        default_factory=lambda: pl.DataFrame(
            schema={"point": pl.Int64, "replicate": pl.Int64, "error": pl.String}
        )
    )
    """The runs that have no values. They count as failed."""
    sources: dict[str, bytes] = field(default_factory=dict)
    """The files of the function, if it was one."""


class AmendedReader(StoreReader):
    """Its points are numbered as they would be in a store that held no others."""

    def __init__(
        self, snapshot: Snapshot, wanted: Array | None, derivations: tuple[Derivation, ...] = ()
    ) -> None:
        super().__init__(snapshot)
        self.wanted = wanted
        self.derivations = derivations
        self.derived = {n: text for each in derivations for n, text in each.meanings.items()}
        self.run_count = self.run_keys.height

    @classmethod
    def deriving(cls, reader: StoreReader, derivation: Derivation) -> "AmendedReader":
        earlier = reader.derivations if isinstance(reader, cls) else ()
        return cls(reader.snapshot, reader.wanted, (*earlier, derivation))

    @functools.cached_property
    def runs(self) -> pl.DataFrame:
        runs = self._finished(super().runs)
        for derivation in self.derivations:
            runs = runs.join(derivation.values, RUN, "left", maintain_order="left")
        return runs

    @functools.cached_property
    def failures(self) -> pl.DataFrame:
        parts = [self._asked(super().failures), *(each.errors for each in self.derivations)]
        return pl.concat(parts, how="diagonal").sort(RUN)

    def columns(self, table: str) -> list[str]:
        own = super().columns(table)
        return [*own, *self.derived] if table == RUNS else own

    @functools.cached_property
    def _labels(self) -> pl.DataFrame:
        """A point that is not wanted has no number."""
        labels = super()._labels
        if self.wanted is None:
            return labels
        kept = pl.when(pl.Series(self.wanted > 0)).then("point")
        return labels.with_columns(point=kept.rank("dense").cast(pl.Int64) - 1)

    @functools.cached_property
    def run_keys(self) -> pl.DataFrame:
        return self._finished(super().run_keys)

    def _asked(self, runs: pl.DataFrame) -> pl.DataFrame:
        if self.wanted is None:
            return runs
        counts = pl.Series(self.wanted).gather(self._rows)
        return runs.filter(runs["replicate"] < counts.gather(runs["point"]))

    def _finished(self, runs: pl.DataFrame) -> pl.DataFrame:
        runs = self._asked(runs)
        for derivation in self.derivations:
            runs = runs.join(derivation.errors, RUN, "anti", maintain_order="left")
        return runs
