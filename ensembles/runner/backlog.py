"""Which runs are still to be handed out, in a byte a run."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ecosweep.store.columns import Array

UNTRIED, DONE, FAILED_BEFORE, TAKEN = range(4)
PROBES = 12
_CHUNK = 2**16


class Backlog:
    """Runs go out in rounds of doubling replicates, so an unfinished store covers every point."""

    def __init__(self, status: Array, wanted: Array) -> None:
        """`status` is points by replicates; `wanted` is each point's count of replicates."""
        self.status, self.wanted = status, wanted
        self._flat = status.reshape(-1)
        asked = np.arange(status.shape[1]) < wanted[:, None]
        self.remaining = int(np.count_nonzero(asked & (status != DONE)))
        self._front: deque[Array] = deque()
        self._rest = self._in_rounds()

    def probes(self) -> Array:
        """Put first a few runs spread over the sweep, to learn early if the model works at all."""
        spread = np.linspace(0, len(self.status) - 1, PROBES).round().astype(int)
        chosen = []
        for point in spread:
            untried = np.flatnonzero(self.status[point, : self.wanted[point]] == UNTRIED)[:1]
            self.status[point, untried] = TAKEN
            chosen.extend(point * self.status.shape[1] + untried)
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

    def claim(self, run: int) -> bool:
        """Take one run out of turn, if it is wanted and not done."""
        point, replicate = divmod(run, self.status.shape[1])
        if replicate >= self.wanted[point] or self._flat[run] in (DONE, TAKEN):
            return False
        self._flat[run] = TAKEN
        self.remaining -= 1
        return True

    def give_back(self, runs: Array) -> None:
        self._front.appendleft(runs)
        self.remaining += len(runs)

    def extend(self, point: int, replicates: int) -> None:
        new = point * self.status.shape[1] + np.arange(self.wanted[point], replicates)
        new = new[self._flat[new] != DONE]
        self._flat[new], self.wanted[point] = TAKEN, replicates
        self._front.append(new)
        self.remaining += len(new)

    def _in_rounds(self) -> Iterator[Array]:
        points, stride = self.status.shape
        for state in (UNTRIED, FAILED_BEFORE):
            low = 0
            while low < self.wanted.max():
                width = min(max(low, 1), stride - low)
                for start in range(0, points * width, _CHUNK):
                    point, offset = np.divmod(
                        np.arange(start, min(start + _CHUNK, points * width)), width
                    )
                    runs = (point * stride + low + offset)[low + offset < self.wanted[point]]
                    runs = runs[self._flat[runs] == state]
                    self._flat[runs] = TAKEN
                    yield runs
                low += width
