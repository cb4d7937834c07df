"""One model's draws: checked, run into a store, and observed."""

import dataclasses
import posixpath
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.progress import with_progress
from ecosweep.analysis.posterior import InvalidRun
from ecosweep.inference.observers import Observer
from ecosweep.inference.spec import Candidate
from ecosweep.inference.stored import Layout, StoredRuns, layout_of
from ecosweep.inference.weights import KeptWeights
from ecosweep.models.base import digest
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.call import run_spec
from ecosweep.runner.comparison import Comparison
from ecosweep.spec.to_manifest import manifest_of
from ecosweep.spec.validation import Spec
from ecosweep.store.manifest import RUNS
from ecosweep.store.serialisation import canonical, recorded
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage, storage_at

_PILOT_DRAWS = (4, 40, 400)
_PRIOR_STREAM = 1
_POSTERIOR_STREAM = 2
_NEAR_STREAM = 6
_FAILED = "failed"


@dataclass(frozen=True)
class Runner:
    """Where and how runs are computed."""

    options: BackendOptions
    allow_code_change: bool
    progress: bool
    warn: Callable[[str], None]

    def fill(self, spec: Spec, storage: Storage, *, quietly: bool = False) -> Snapshot:
        """A failed draw is a result, so it is tried again only if something may have changed."""
        stored = _stored(storage)
        if stored and stored.manifest.rows(RUNS):
            was = stored.manifest
            now = manifest_of(spec)
            same_code = was.history[-1].code == now.history[-1].code
            retry = not same_code or was.request.settings != now.request.settings
            spec = dataclasses.replace(spec, retry_failures=retry)
        shown = self.progress and not quietly
        run_spec(spec, storage, self.options, self.allow_code_change, shown, False, self.warn)
        return Snapshot.latest(storage)


@dataclass
class Observations:
    """A row for each observation of a valid draw, in order of draw."""

    count: int
    """The draws that were run."""
    draws: Integers
    nuisance: Floats
    summaries: Floats
    invalid: Counter[str]
    """How many draws were dropped, for each reason."""
    errors: list[str]
    kept: list[Any] = field(default_factory=list)
    """The observations themselves, if they were asked for."""

    @property
    def failed(self) -> int:
        """The draws in which the model itself failed, as opposed to giving nothing to observe."""
        return self.invalid[_FAILED]

    def why_invalid(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.invalid.most_common())
        return f"{reasons}.{f' The first error was: {self.errors[0]}' if self.errors else ''}"


class Draws:
    """Making this refuses all that can be refused without running the model."""

    def __init__(self, candidate: Candidate, count: int, observer: Observer, folder: str) -> None:
        self.candidate = candidate
        self.count = count
        self._observer = observer
        self._stem = posixpath.join(folder, candidate.name)  # it may be an s3:// address
        self.storage = storage_at(f"{self._stem}.zarr")
        self.weights = KeptWeights(folder)
        stored = _stored(self.storage)
        self.design = observer.design(candidate, stored.manifest if stored else None)
        self._layout = _declared_layout(candidate)
        if self._layout is None and stored and stored.manifest.rows(RUNS):
            self._layout = layout_of(stored)
        kept = observer.tables(candidate, self._layout) if self._layout else None
        candidate.check_priors(self.design.keys)
        self.spec = dataclasses.replace(candidate.draws(self.design.keys, count), kept_tables=kept)
        self._earlier = stored
        self.pilot_error = ""
        """What to say if every run of the pilot failed. Nothing more is then run."""
        self._check_store()

    def pilot(self, runner: Runner) -> None:
        """Check the code against the store's, and learn what a user's model returns."""
        if self._earlier:
            comparison = Comparison(self.spec, self._earlier)
            comparison.check_code(allow=runner.allow_code_change, finished=False)
        if self._layout is not None:
            return
        with tempfile.TemporaryDirectory(prefix="ecosweep-") as scratch:
            for count in _PILOT_DRAWS:
                spec = self.candidate.draws(self.design.keys, count)
                snapshot = runner.fill(spec, storage_at(f"{scratch}/{count}"), quietly=True)
                if snapshot.manifest.rows(RUNS):
                    self._layout = layout_of(snapshot)
                    kept = self._observer.tables(self.candidate, self._layout)
                    self.spec = dataclasses.replace(self.spec, kept_tables=kept)
                    self._check_store()
                    return
            error = StoredRuns(spec, snapshot).errors[0]
        self.pilot_error = f"its first {count} draws all failed. The first error was: {error}"

    def from_prior(self, runner: Runner) -> Observations:
        runs = StoredRuns(self.spec, runner.fill(self.spec, self.storage))
        return self._observed(runs, self.count, _PRIOR_STREAM, self._any_nuisance, runner.progress)

    def near_posterior(self, quantiles: Floats, runner: Runner) -> Observations:
        """Further draws to learn from, at these prior quantiles."""
        runs = self._run_at(quantiles, "near", runner)
        return self._observed(
            runs, len(quantiles), _NEAR_STREAM, self._any_nuisance, runner.progress
        )

    def from_posterior(self, quantiles: Floats, runner: Runner) -> Observations:
        """Samples to check a fit with. Their last columns are parameters of the observation."""
        runs = self._run_at(quantiles, "check", runner)
        nuisance = quantiles[:, len(self.candidate.prior.ranges) :]
        return self._observed(
            runs, len(quantiles), _POSTERIOR_STREAM, lambda i, _: nuisance[[i]], False
        )

    def _any_nuisance(self, _: int, rng: np.random.Generator) -> Floats:
        return rng.random((self._observer.repeats, len(self._observer.nuisance)))

    def _run_at(self, quantiles: Floats, purpose: str, runner: Runner) -> StoredRuns:
        """Run these draws, in a store of their own that is named after them."""
        names = list(self.candidate.prior.ranges)
        columns = {n: self.candidate.values(n, quantiles[:, i]) for i, n in enumerate(names)}
        points = [{"draw": i} | {n: columns[n][i] for n in names} for i in range(len(quantiles))]
        spec = self.candidate.spec(self.design.keys | {"points": points})
        spec = dataclasses.replace(spec, kept_tables=self.spec.kept_tables)
        identity = [points, recorded(spec.fixed), spec.model.code_digest(), spec.seed]
        name = f"{self._stem}.{purpose}-{digest(canonical(identity).encode())[:8]}.zarr"
        return StoredRuns(spec, runner.fill(spec, storage_at(name)))

    def _observed(
        self,
        runs: StoredRuns,
        count: int,
        stream: int,
        nuisance: Callable[[int, np.random.Generator], Floats],
        progress: bool,
    ) -> Observations:
        """Each draw has a random stream of its own, so the order of the store does not matter."""
        observer = self._observer
        found = {}
        invalid = Counter[str]()
        communities = observer.communities(self.candidate, runs) if len(runs) else iter(())
        if progress:
            label = f"{self.candidate.name}: observing the draws"
            communities = with_progress(communities, count, label)
        for draw, community in communities:
            rng = np.random.default_rng([self.spec.seed, stream, draw])
            values = nuisance(draw, rng)
            try:
                seen = observer.observe(community, values, rng)
                summaries = np.array([observer.summarise(each) for each in seen])
                if not np.isfinite(summaries).all():
                    raise InvalidRun("had a summary that is not finite")
            except InvalidRun as reason:
                invalid[str(reason)] += 1
                continue
            found[draw] = values, summaries, seen if stream == _POSTERIOR_STREAM else ()
        if failed := count - len(found) - invalid.total():
            invalid[_FAILED] = failed
        rows = [found[draw] for draw in sorted(found)]
        return Observations(
            count=count,
            draws=np.repeat(np.array(sorted(found), int), [len(row[1]) for row in rows]),
            nuisance=np.vstack([np.empty((0, len(observer.nuisance))), *(row[0] for row in rows)]),
            summaries=np.vstack([np.empty((0, len(observer.names))), *(row[1] for row in rows)]),
            invalid=invalid,
            errors=runs.errors,
            kept=[each for row in rows for each in row[2]],
        )

    def _check_store(self) -> None:
        if self._earlier and self._layout is not None:
            Comparison(self.spec, self._earlier).check_ensemble()


def _stored(storage: Storage) -> Snapshot | None:
    return None if storage.is_vacant() else Snapshot.latest(storage)


def _declared_layout(candidate: Candidate) -> Layout | None:
    absent = candidate.model.branch_outputs
    layout = {}
    for name, table in candidate.model.declared.items():
        if name == RUNS:
            layout[name] = {n: str(c.kind) for n, c in table.columns.items() if n not in absent}
        elif name not in absent:
            layout[name] = {n: str(c.kind) for n, c in table.columns.items()}
    return layout or None
