"""Filling a protocol's store through the ordinary runner."""

from dataclasses import dataclass
from pathlib import Path

from ecosweep.results.results import Results
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.run import run_spec
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at
from ecosweep.studies.ensemble import Ensemble, Unmeasured
from ecosweep.studies.protocols import Protocol, digest_of


@dataclass(frozen=True)
class Runner:
    folder: Path
    placement: BackendOptions
    progress: bool = True

    def ensemble(self, protocol: Protocol, replicates: int, seed: int, purpose: str) -> Ensemble:
        """Compute what is lacking. Each protocol and purpose draws from streams of its own."""
        spec = protocol.spec(replicates, int(digest_of([seed, purpose, protocol.name]), 16))
        # Other settings or other code get another store, so stale runs are never read.
        identity = digest_of([protocol.digest, spec.seed, spec.model.code_digest()])
        storage = storage_at(self.folder / f"{protocol.name}-{identity}.zarr")
        # A study gives the caveats once, with its results.
        run_spec(
            spec,
            storage,
            self.placement,
            allow_code_change=False,
            progress=self.progress,
            caveats=False,
        )
        ensemble = Ensemble(Results(Snapshot.latest(storage)), replicates)
        planned = len(spec.points) * replicates
        if lost := planned - ensemble.runs.height:
            errors = ensemble.results.failures["error"]
            cause = f" The first error: {errors[0]}" if len(errors) else ""
            raise Unmeasured(f"{protocol.name} lost {lost} of {planned} realisations.{cause}")
        return ensemble
