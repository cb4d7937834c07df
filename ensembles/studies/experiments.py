"""The experiments that ship in `specs/`, how they are run, and their results as arrays."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.api.results import Results
from ecosweep.kernels.compiler.sources import source_digest
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.call import run_spec
from ecosweep.spec.files import read_toml
from ecosweep.spec.validation import Spec, validate_spec
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at
from ecosweep.studies.estimates import EstimateError

_FOLDER = Path(__file__).parent / "specs"
_KEYS = ["replicate", "point"]


@dataclass(frozen=True)
class Experiment:
    """One table of a study's file: a spec without its seed. Its name keys its random streams."""

    name: str
    replicates: int
    settings: dict[str, Any]
    """The other keys of the spec."""

    @property
    def model(self) -> str:
        return str(self.settings["model"])

    @property
    def digest(self) -> str:
        return digest_of(self.settings)

    def spec(self, replicates: int, seed: int) -> Spec:
        return validate_spec(self.settings | {"replicates": replicates, "seed": seed}, _FOLDER)

    def seeded_spec(self, replicates: int, seed: int, purpose: str) -> Spec:
        """Each experiment and purpose draws from streams of its own."""
        return self.spec(replicates, int(digest_of([seed, purpose, self.name]), 16))

    def describe(self) -> str:
        """What differs from the model's defaults, leaving out what only saves disk."""
        fixed = dict(self.settings.get("params", {}))
        fixed.pop("keep_lifetimes", None)
        parts = [_assignments(fixed)] if fixed else []
        for name, values in self.settings.get("sweep", {}).items():
            parts.append(f"{name} in {{{', '.join(map(_shown, values))}}}")
        parts += [f"({_assignments(point)})" for point in self.settings.get("points", [])]
        return "; ".join(parts)


def read_experiments(study: str) -> dict[str, Experiment]:
    """A table that is `like` an earlier one takes from it the keys and parameters that it lacks."""
    tables = read_toml(_FOLDER / f"{study}.toml")
    for name, table in tables.items():
        if "like" in table:
            base = tables[table.pop("like")]
            tables[name] = base | table | {"params": base["params"] | table["params"]}
    return {
        name: Experiment(name, table.pop("replicates"), table) for name, table in tables.items()
    }


def caveats_of(experiments: Iterable[Experiment]) -> Iterator[str]:
    """Each once, with the experiments that it bears on unless that is all of them."""
    caveats = {experiment.name: experiment.spec(1, 0).notes() for experiment in experiments}
    for caveat in dict.fromkeys(caveat for own in caveats.values() for caveat in own):
        names = [name for name, own in caveats.items() if caveat in own]
        yield caveat if len(names) == len(caveats) else f"In {', '.join(names)}: {caveat}"


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def _assignments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {_shown(value)}" for name, value in values.items())


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The complete results of an experiment, as arrays with one row per replicate."""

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
            raise EstimateError(f"{missing} of {len(values)} realisations gave no value.")
        return values.reshape(self.replicates, -1)

    @property
    def _chosen(self) -> pl.Expr:
        return pl.all_horizontal(pl.col("replicate") < self.replicates, *self.conditions)


@dataclass(frozen=True)
class ExperimentRunner:
    """Fills each experiment's store, in one folder, through the ordinary runner."""

    folder: Path
    options: BackendOptions
    progress: bool = True
    by_source: bool = False
    """Whether any edit of a kernel calls for new runs, even one that declares no change."""

    def ensemble(
        self, experiment: Experiment, replicates: int, seed: int, purpose: str
    ) -> Ensemble:
        """Compute any missing runs."""
        spec = experiment.seeded_spec(replicates, seed, purpose)
        # Other settings or other code get another store, so stale runs are never read.
        source = [source_digest(f"ecosweep.kernels.{experiment.model}")] if self.by_source else []
        identity = digest_of([experiment.digest, spec.seed, spec.model.code_digest(), *source])
        storage = storage_at(self.folder / f"{experiment.name}-{identity}.zarr")
        # A study gives the caveats once, with its results.
        run_spec(
            spec,
            storage,
            self.options,
            allow_code_change=False,
            progress=self.progress,
            caveats=False,
        )
        ensemble = Ensemble(Results(Snapshot.latest(storage)), replicates)
        planned = len(spec.points) * replicates
        if lost := planned - ensemble.runs.height:
            errors = ensemble.results.failures["error"]
            cause = f" The first error: {errors[0]}" if len(errors) else ""
            raise EstimateError(f"{experiment.name} lost {lost} of {planned} realisations.{cause}")
        return ensemble


class EnsembleCache:
    """Runs each ensemble once. One that lost runs raises its error whenever it is asked for."""

    def __init__(self) -> None:
        self._found: dict[object, Ensemble | EstimateError] = {}

    def get(self, key: object, run: Callable[[], Ensemble]) -> Ensemble:
        if key not in self._found:
            try:
                self._found[key] = run()
            except EstimateError as loss:
                self._found[key] = loss
        found = self._found[key]
        if isinstance(found, EstimateError):
            raise found
        return found
