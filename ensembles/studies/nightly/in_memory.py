"""Small experiments, computed in this process. Starting workers would take longer than they do."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import polars as pl

from ecosweep.api.results import Results
from ecosweep.frames.columns import frame_of
from ecosweep.models.realisations import describe
from ecosweep.outputs.conversion import block_of
from ecosweep.runner.in_process import in_process
from ecosweep.studies.estimates import EstimateError
from ecosweep.studies.experiments import Ensemble, Experiment


@dataclass(frozen=True)
class _Frames:
    """The parts of `Results` that the checks read."""

    spec: dict[str, Any]
    runs: pl.DataFrame
    tables: dict[str, pl.DataFrame]

    def scan(self, table: str) -> pl.LazyFrame:
        return self.tables[table].lazy()


def ensemble_in_memory(
    experiment: Experiment, replicates: int, seed: int, purpose: str
) -> Ensemble:
    """The same runs that `ExperimentRunner.ensemble` would store."""
    spec = experiment.seeded_spec(replicates, seed, purpose)
    runs = []
    with in_process(spec) as compute:
        for point, replicate in np.ndindex(len(spec.points), replicates):
            try:
                output = compute(point, replicate)
            except Exception as error:  # a broken model must fail its checks, and spare the rest
                raise EstimateError(
                    f"{experiment.name} lost a realisation. Its error: {describe(error)}"
                ) from None
            output.scalars.update(spec.points[point])
            runs.append((point, replicate, output))
    block = block_of(runs)
    keys = pl.DataFrame({"point": block.point, "replicate": block.replicate})
    tables = {
        name: keys[np.repeat(np.arange(len(runs)), block.counts[name])].hstack(frame_of(columns))
        for name, columns in block.tables.items()
    }
    frames = _Frames({"seed": spec.seed}, keys.hstack(frame_of(block.scalars)), tables)
    return Ensemble(cast(Results, frames), replicates)
