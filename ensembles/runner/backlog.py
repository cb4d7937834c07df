"""Which of a spec's runs are done, and which are still to be handed out, in a byte per run.

A run is one number, and only this module knows how that stands for a point and a replicate.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.runner.shards import shard_numbers
from ecosweep.runner.stopping_rule import StoppingRule
from ecosweep.spec.validation import Demand
from ecosweep.store.columns import Array, Columns
from ecosweep.store.manifest import FAILURES, POINTS, RUNS
from ecosweep.store.snapshot import Snapshot

PROBES = 12
_UNTRIED, _DONE, _FAILED_BEFORE, _TAKEN, _ELSEWHERE = range(5)
_CHUNK, _SHARD_CHUNK = 2**16, 2**22


class Backlog:
    """Runs go out in rounds of doubling replicates, so an unfinished store covers every point."""

    def __init__(self, spec: Demand, snapshot: Snapshot, point_ids: Array) -> None:
        """`point_ids` gives the row of each of the spec's points in the store."""
        self._stride = spec.max_replicates
        self._status = np.zeros((len(spec.points), self._stride), np.uint8)
        self._flat = self._status.reshape(-1)
        self._wanted = np.full(len(spec.points), spec.replicates)
        self._rule = None
        if spec.until:
            self._rule = StoppingRule(spec.until, len(spec.points), spec.settings.deterministic)
        if spec.shard:
            self._leave_to_other_shards(spec, *spec.shard)
        self._read(snapshot, point_ids, spec.until.output if spec.until else "")
        if not spec.retry_failures:
            self._status[self._status == _FAILED_BEFORE] = _DONE
        if self._rule:
            for point, done in enumerate(self._status == _DONE):
                self._wanted[point] = self._rule.wanted(point, spec.replicates, done)
        self.remaining = int(np.count_nonzero(self._is_waiting()))
        self.total = self.remaining
        """The runs that this call has to compute, as far as is known."""
        self._front: deque[Array] = deque()
        self._rest = self._in_rounds()

    @property
    def wanted(self) -> Array:
        """How many replicates each point needs, as far as is known."""
        return self._wanted

    def _leave_to_other_shards(self, spec: Demand, own: int, count: int) -> None:
        for start in range(0, len(self._flat), _SHARD_CHUNK):
            runs = np.arange(start, min(start + _SHARD_CHUNK, len(self._flat)))
            self._flat[runs[shard_numbers(spec, count, *self.locate(runs)) != own]] = _ELSEWHERE

    def _is_waiting(self) -> Array:
        asked = np.arange(self._stride) < self._wanted[:, None]
        return np.asarray(asked & (self._status != _DONE) & (self._status != _ELSEWHERE))

    def waiting(self) -> tuple[Array, Array]:
        """The point and the replicate of each run that is wanted and not done."""
        points, replicates = np.nonzero(self._is_waiting())
        return points, replicates

    def locate(self, runs: Any) -> tuple[Any, Any]:
        """The point and the replicate of a run, or of each in an array."""
        return runs // self._stride, runs % self._stride

    def number(self, point: Any, replicate: Any) -> Any:
        return point * self._stride + replicate

    def is_done(self, point: int, replicate: int) -> bool:
        return replicate < self._stride and self._status[point, replicate] == _DONE

    def are_awaited(self, point: Array, replicate: Array) -> bool:
        return bool((self._status[point, replicate] == _TAKEN).all())

    def probes(self) -> Array:
        """Put first a few runs spread over the sweep, to learn early if the model works at all."""
        chosen = []
        for point in np.linspace(0, len(self._status) - 1, PROBES).round().astype(int):
            untried = np.flatnonzero(self._status[point, : self._wanted[point]] == _UNTRIED)[:1]
            self._status[point, untried] = _TAKEN
            chosen.extend(self.number(point, untried))
        self._front.append(np.array(chosen, np.int64))
        return self._front[-1]

    def take(self, most: int) -> Array:
        """Up to `most` runs; none only if none is left."""
        while not self._front or not len(self._front[0]):
            if self._front:
                self._front.popleft()
            elif (more := next(self._rest, None)) is not None:
                self._front.append(more)
            else:
                return np.empty(0, np.int64)
        taken, self._front[0] = self._front[0][:most].copy(), self._front[0][most:]
        self.remaining -= len(taken)
        return taken

    def claim(self, point: int, replicate: int) -> int | None:
        """Take one run out of turn, if it is wanted and not done."""
        if replicate >= self._wanted[point] or self._status[point, replicate] in (
            _DONE,
            _TAKEN,
            _ELSEWHERE,
        ):
            return None
        self._status[point, replicate] = _TAKEN
        self.remaining -= 1
        return int(self.number(point, replicate))

    def requeue(self, runs: Array) -> None:
        self._front.appendleft(runs)
        self.remaining += len(runs)

    def watch(self, point: Array, replicate: Array, scalars: Columns) -> None:
        if self._rule:
            self._rule.record(point, replicate, scalars)

    def finish(self, point: Array, replicate: Array) -> None:
        """Mark runs as done, and ask for more where a point is not yet precise."""
        self._status[point, replicate] = _DONE
        for each in np.unique(point).tolist() if self._rule else ():
            assert self._rule
            count = self._rule.wanted(each, self._wanted[each], self._status[each] == _DONE)
            new = self.number(each, np.arange(self._wanted[each], count))
            new = new[self._flat[new] != _DONE]
            self._flat[new], self._wanted[each] = _TAKEN, count
            self._front.append(new)
            self.remaining += len(new)
            self.total += len(new)

    def imprecise_points(self) -> int:
        """How many reached `max_replicates` short of the precision asked for."""
        if self._rule is None:
            return 0
        complete = (self._status == _DONE).all(axis=1) & (self._wanted == self._stride)
        return sum(not self._rule.is_met(int(point)) for point in np.flatnonzero(complete))

    def _read(self, snapshot: Snapshot, point_ids: Array, watched: str) -> None:
        manifest = snapshot.manifest
        position = np.full(max(manifest.rows(POINTS), point_ids.max() + 1), -1)
        position[point_ids] = np.arange(len(point_ids))
        for group, state in ((FAILURES, _FAILED_BEFORE), (RUNS, _DONE)):
            kinds = manifest.groups[group].kinds
            for number in range(manifest.chunk_count(group)):
                point = position[snapshot.chunk(group, "point_id", number)]
                replicate = snapshot.chunk(group, "replicate", number)
                ours = (point >= 0) & (replicate < self._stride)
                ours[ours] = self._status[point[ours], replicate[ours]] != _ELSEWHERE
                self._status[point[ours], replicate[ours]] = state
                if watched and state == _DONE:
                    names = [watched] if watched in kinds else kinds
                    scalars = {name: snapshot.chunk(group, name, number)[ours] for name in names}
                    self.watch(point[ours], replicate[ours], scalars)

    def _in_rounds(self) -> Iterator[Array]:
        points = len(self._status)
        for state in (_UNTRIED, _FAILED_BEFORE):
            low = 0
            while low < self._wanted.max():
                width = min(max(low, 1), self._stride - low)
                for start in range(0, points * width, _CHUNK):
                    cells = np.arange(start, min(start + _CHUNK, points * width))
                    point, offset = np.divmod(cells, width)
                    runs = self.number(point, low + offset)[low + offset < self._wanted[point]]
                    runs = runs[self._flat[runs] == state]
                    self._flat[runs] = _TAKEN
                    yield runs
                low += width
