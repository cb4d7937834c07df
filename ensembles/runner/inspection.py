"""Holding back the results of a user's model until running it has shown that they can be trusted.

No list of causes is complete, so the model is asked: does a stored run come out the same now, does
a run come out the same after others, and do replicates differ?
"""

import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from ecosweep.errors import DependentRuns
from ecosweep.outputs.conversion import run_of
from ecosweep.runner.differences import (
    differences,
    fits_within,
    has_timing_name,
    is_rich,
    real_differences,
    stored_run,
)
from ecosweep.runner.file_ledger import FileLedger
from ecosweep.runner.messages import Batch, BatchResult, Sighting
from ecosweep.runner.provenance import Provenance
from ecosweep.runner.sharing import Sharing
from ecosweep.runner.trials import (
    BRIEFLY,
    TRIED_RUNS,
    Repetition,
    Request,
    Run,
    Steps,
    is_timing,
    outputs_of,
    repetition,
    trial,
)
from ecosweep.runner.worker_process import LONG_RUN_SECONDS
from ecosweep.spec.from_manifest import points_of_runs
from ecosweep.spec.validation import Spec
from ecosweep.store.arrays import Block
from ecosweep.store.columns import Array

_MAX_REPETITIONS = 3
_GATHER_SECONDS = 0.5


@dataclass(eq=False)
class Arrival:
    runs: Array
    batch: Batch
    result: BatchResult
    beside: set[str]
    """The tasks that were under way, and may have written the same files."""
    came_at: float = field(default_factory=time.monotonic)
    is_accepted: bool = False

    @property
    def is_overdue(self) -> bool:
        """Whether its check is stuck behind long runs, although it can hardly need one."""
        result = self.result
        is_first = result.stands_alone and not self.batch.replicates[0] and not result.files.written
        return is_first and time.monotonic() - self.came_at > 10 * (1 + result.seconds)

    @property
    def is_long(self) -> bool:
        was_paused = self.batch.checkpoint is not None
        return was_paused or (self.result.stands_alone and self.result.seconds > LONG_RUN_SECONDS)

    def sightings(self) -> Iterator[tuple[Run, Sighting]]:
        for seen in self.result.sightings:
            point = self.batch.points[seen.position]
            replicate = self.batch.replicates[seen.position]
            for block in self.result.blocks:
                for row in np.flatnonzero((block.point == point) & (block.replicate == replicate)):
                    outputs = run_of(block, int(row))
                    yield Run(int(point), int(replicate)), seen._replace(outputs=outputs)


class Inspection:
    """The driver gives it each result, computes each `request`, and takes what it lets through."""

    def __init__(self, spec: Spec, provenance: Provenance, warn: Callable[[str], None]) -> None:
        self._spec, self._provenance, self._warn = spec, provenance, warn
        self.alone = False
        """Whether each run needs a new process."""
        self.serial = False
        """Whether only one run may be computed at a time."""
        self.round = 0
        """Work that was handed out in an earlier round is not to be trusted."""
        self.request: Request | None = None
        self.accepted: list[Arrival] = []
        self.rejected: list[Array] = []
        self._held: list[Arrival] = []
        self._in_flight: Collection[str] = ()
        self._is_drained, self._slots = False, 0
        self._ledger, self._sharing = FileLedger(spec.model.fingerprint().files), Sharing(spec)
        self._varying = set(provenance.before.varying if provenance.before else ())
        self._is_checked = self._is_screened = self._restart = False
        self._processor = ""
        self._steps = self._programme()

    @property
    def is_busy(self) -> bool:
        return bool(self._held or self.request or not self._provenance.is_recorded)

    @property
    def may_commit(self) -> bool:
        return self._provenance.is_recorded

    def held_blocks(self) -> list[Block]:
        return [block for arrival in self._held for block in arrival.result.blocks]

    def admit(self, arrival: Arrival) -> None:
        result = arrival.result
        self._provenance.note_processor(result.processor)
        if not self._spec.model.is_own:
            self.accepted.append(arrival)
        elif not self._note_files(arrival.batch, result):
            self.rejected.append(arrival.runs)
        elif result.blocks:
            self._held.append(arrival)
        else:
            self.accepted.append(arrival)

    def answer(self, result: BatchResult) -> None:
        assert self.request
        self._processor = result.processor
        if self._note_files(self.request.batch, result):
            self.request = self._steps.send(result)

    def advance(self, in_flight: Collection[str], is_drained: bool, slots: int) -> None:
        self._in_flight, self._is_drained, self._slots = in_flight, is_drained, slots
        if self.request is None:
            self.request = next(self._steps)
        if self._restart:
            self._begin_again()
        if self.may_commit:
            self._accept([each for each in self._held if each.is_overdue])

    def _accept(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            if not arrival.is_accepted:
                arrival.is_accepted = True
                self.accepted.append(arrival)

    def _note_files(self, batch: Batch, result: BatchResult) -> bool:
        """Returns whether the result can still be used."""
        scratch = self._ledger.scratch_file(batch, result.files)
        if scratch and not self.serial and self._go_serial(f"Its runs all write {scratch}"):
            self._begin_again()
            return False
        self._provenance.note_inputs(self._ledger.inputs(result.files))
        return True

    def _go_serial(self, cause: str) -> bool:
        """Returns whether runs may already have overlapped."""
        self.serial = True
        if self._slots > 1:
            self._warn(
                f"{self._spec.model.name} can only be run one at a time. {cause}. To use every "
                "core, have each run keep its files in a tempfile.TemporaryDirectory()."
            )
        return self._slots > 1

    def _begin_again(self) -> None:
        self.round += 1
        self.rejected += [each.runs for each in self._held if not each.is_accepted]
        self._held, self.request, self._restart = [], None, False
        self._sharing, self._is_checked = Sharing(self._spec), False
        self._steps = self._programme()

    def _programme(self) -> Steps[None]:
        if not self._provenance.is_recorded:
            yield from self._replay()
            self._provenance.record()
        while True:
            if not self._is_checked and not all(each.is_long for each in self._held):
                yield from self._gather()
                yield from self._repeat()
            while self._restart:
                yield None
            ready = [each for each in self._held if self._is_ready(each)]
            yield from self._compare_replicates(ready)
            self._accept(ready)
            seen = set(ready)
            self._held = [each for each in self._held if each not in seen]
            yield None

    def _is_ready(self, arrival: Arrival) -> bool:
        if not (self._is_checked or arrival.is_long):
            return False
        is_safe = self.serial or self._ledger.writes_apart or not arrival.result.files.written
        return is_safe or arrival.beside.isdisjoint(self._in_flight)

    def _replay(self) -> Steps[None]:
        """Before a store grows, some of its runs must come out as they did."""
        snapshot, rows = self._provenance.runs_to_replay(TRIED_RUNS)
        design, pairs = points_of_runs(snapshot, rows, self._spec)
        runs = [Run(*pair) for pair in pairs]
        found = yield from trial(design, runs, least=1, may_give_up=True)
        tries = 0
        for row, run, seen in zip(rows, runs, found, strict=False):
            stored = stored_run(snapshot, row)
            differing = real_differences(stored, outputs_of(seen)).keys() - self._varying
            if not differing or tries == _MAX_REPETITIONS:
                continue
            tries += 1
            again = yield from repetition(design, run, self._spec.model.has_random_source)
            if evidence := again.evidence(stored):
                self._provenance.note_replay(next(iter(evidence.values())), self._processor)
                return
            self._note_varying(again, differing)

    def _note_varying(self, again: Repetition, differing: Collection[str]) -> None:
        self._varying |= again.varying & again.fresh.keys()
        if again.unseeded:
            self._varying |= set(differing) & again.fresh.keys()

    def _gather(self) -> Steps[None]:
        """Wait for a few results, from two processes if they come soon."""
        began = time.monotonic()
        while not self._is_drained:
            count = sum(len(each.result.sightings) for each in self._held)
            processes = {each.result.process for each in self._held}
            waited = time.monotonic() - began
            is_plenty = count >= TRIED_RUNS and len(processes) >= min(2, self._slots)
            if is_plenty or waited > (_GATHER_SECONDS if count > 1 else LONG_RUN_SECONDS):
                return
            yield None

    def _repeat(self) -> Steps[None]:
        """Compute finished runs again, in a new process and in the opposite order."""
        held = [each for each in self._held if not each.is_long]
        is_costly = all(each.result.stands_alone and each.result.seconds > 1 for each in held)
        if self._is_drained and is_costly:  # no run has followed another, and none will
            self._is_checked = True
            self._sharing.timings = self._named_timings(held)
            return
        picks = self._picks(held)
        runs = [*picks, *picks][: max(2, len(picks))]
        is_function = self._spec.model.shows_generators
        if self.alone:
            runs = runs[:1]
        found = yield from trial(self._spec.points, runs, new_process=is_function, traced=BRIEFLY)
        self._sharing.check_seeds(found)
        tries = 0
        for run, seen in zip(runs, found, strict=False):
            pair = outputs_of(picks[run]), outputs_of(seen)
            self._varying |= {name for name in differences(*pair) if _is_duration(name, seen)}
            if real_differences(*pair).keys() - self._varying and tries < _MAX_REPETITIONS:
                tries += 1
                yield from self._explain(run, picks, seen)
                if self._restart:
                    return
        self._is_checked = True
        first = next(iter(picks.values()))
        self._sharing.timings = {name for name in self._varying if is_timing(name, first)}
        self._sharing.is_unrepeatable = bool(self._varying - self._sharing.timings)
        self._provenance.note_repeats(self._varying)

    def _picks(self, held: list[Arrival]) -> dict[Run, Sighting]:
        """The latest first, and then the earliest, since these two differ most in their past."""
        held = sorted(held[:TRIED_RUNS] + held[-1:], key=lambda each: not each.result.stands_alone)
        seen = [pair for each in held for pair in each.sightings()]
        places = np.linspace(0, len(seen) - 1, TRIED_RUNS).round().astype(int).tolist()
        return dict(seen[place] for place in [places[-1], places[0], *reversed(places)])

    def _explain(self, run: Run, picks: dict[Run, Sighting], after: Sighting | str) -> Steps[None]:
        """The run differed when it was repeated. Either it is unseeded, or other runs affect it."""
        model, design, before = self._spec.model, self._spec.points, picks[run]
        if not isinstance(after, str) and after.streams and after.streams.from_system:
            self._varying |= differences(outputs_of(before), outputs_of(after)).keys()
            return
        again = yield from repetition(design, run, model.has_random_source)
        evidence = again.evidence(outputs_of(before)) | again.evidence(outputs_of(after))
        # Once a cure has been tried, chance is as likely a cause of a coarse difference.
        if self.alone or (self.serial and not model.shows_generators):
            rich = {name for name, values in again.fresh.items() if is_rich(values)}
            evidence = {name: text for name, text in evidence.items() if name in rich}
        if evidence:
            yield from self._cure(run, list(picks), again, next(iter(evidence.values())))
        else:
            self._note_varying(again, real_differences(outputs_of(before), outputs_of(after)))

    def _cure(self, run: Run, picks: list[Run], again: Repetition, difference: str) -> Steps[None]:
        """Other runs affect this one. Keep them further apart and begin again, or else stop."""
        model, design = self._spec.model, self._spec.points
        if len(again.series) < 5 and model.shows_generators:
            again = yield from repetition(design, run, model.has_random_source, least=5)
        if wandering := again.wandering():
            raise DependentRuns(
                f"Stopped early: {model.name} draws {wandering[0]} from a generator that ecosweep "
                "cannot seed, and that starts again in each process, so replicates would be "
                "identical. It may be in a library or in compiled code. Take an argument seed, "
                "and seed that generator with it in each run."
            )
        cause = f"When a run was repeated, {difference}"
        may_carry = model.shows_generators and not self.alone
        if may_carry and not (self.serial or self._slots < 2 or again.remembers()):
            # With nothing beside it, only what earlier runs left can change it.
            runs = [*(other for other in reversed(picks) if other != run), run][-TRIED_RUNS // 2 :]
            found = yield from trial(
                design, runs, new_process=True, exclusive=True, least=len(runs)
            )
            may_carry = bool(again.evidence(outputs_of(found[-1])))
        if may_carry:
            self.alone = True
            self._warn(
                f"{model.name} keeps something from one run to the next, in a library or in "
                f"compiled code, so each run gets a new process, which is slower. {cause}."
            )
        elif self.serial or not self._go_serial(f"Its runs disturb each other. {cause}"):
            raise DependentRuns(
                f"Stopped early: the runs of {model.name} depend on each other, even one at a time "
                f"in new processes. {cause}. Look for a file or a database that they share."
            )
        self._restart = True

    def _named_timings(self, arrivals: list[Arrival]) -> set[str]:
        """Where runs are too long to repeat, only its name and its size mark a duration."""
        sightings = (seen for each in arrivals for _, seen in each.sightings())
        return {name for seen in sightings for name in outputs_of(seen) if _is_duration(name, seen)}

    def _compare_replicates(self, ready: list[Arrival]) -> Steps[None]:
        sharing, runs = self._sharing, []
        for arrival in ready:
            if arrival.is_long:
                sharing.timings |= self._named_timings([arrival])
            for run, seen in arrival.sightings() if sharing.is_watching else ():
                runs.append(run)
                yield from sharing.see(run, seen)
        if not runs or self._is_screened:
            return
        self._is_screened = True
        # The ensemble may have no second replicate of any point for a long time, or ever.
        can_wait = ready[0].is_long and self._spec.max_replicates > 1
        if sharing.matters and not sharing.has_compared and not can_wait:
            others = [Run(run.point, run.replicate + 1) for run in runs[:TRIED_RUNS]]
            found = yield from trial(self._spec.points, others, least=1, may_give_up=True)
            for run, other in zip(others, found, strict=False):
                if not isinstance(other, str):
                    yield from sharing.see(run, other)


def _is_duration(name: str, seen: Sighting | str) -> bool:
    if isinstance(seen, str) or name not in outputs_of(seen):
        return False
    return has_timing_name(name) and fits_within(outputs_of(seen)[name], seen.seconds)
