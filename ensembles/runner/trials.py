"""Experiments on a user's model: runs that are computed only to be compared.

Each is a generator. It yields the batches that it needs, and is sent their results by the driver.
"""

import dataclasses
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ecosweep.runner.differences import (
    differences,
    fits_within,
    has_timing_name,
    is_rich,
    real_differences,
)
from ecosweep.runner.job import batch_of
from ecosweep.runner.messages import Batch, BatchResult, Sighting, Trial
from ecosweep.spec.points import Points
from ecosweep.store.columns import Array, Columns

TRIED_RUNS = 8
BRIEFLY, AT_LENGTH = 1.0, 60.0
"""For how many seconds a run is traced: as a routine, and on suspicion."""
_REPEATS = 12
_FAILED = "(failure)"
T = TypeVar("T")


class Run(NamedTuple):
    point: int
    replicate: int


class Request(NamedTuple):
    batch: Batch
    new_process: bool
    exclusive: bool
    """Whether nothing else may be computed meanwhile."""

    def shortened(self, count: int) -> "Request":
        """Its first runs only, in a new process."""
        batch = dataclasses.replace(
            self.batch, points=self.batch.points[:count], replicates=self.batch.replicates[:count]
        )
        return Request(batch, True, self.exclusive)


Steps = Generator[Request | None, Any, T]
"""Yielding None waits for more of the ensemble's own results."""


def trial(
    design: Points,
    runs: list[Run],
    *,
    new_process: bool = False,
    exclusive: bool = False,
    **how: Any,
) -> Steps[list[Sighting | str]]:
    """What each run gave, or why it failed. If they are slow, the list is shorter than `runs`."""
    points, replicates = np.array(runs).T
    batch = batch_of(design, points, replicates, None)
    result: BatchResult = yield Request(
        dataclasses.replace(batch, trial=Trial(**how)), new_process, exclusive
    )
    found: dict[int, Sighting | str] = {seen.position: seen for seen in result.sightings}
    ended = result.paused.position if result.paused else result.handled
    return [found.get(place) or result.failures[place] for place in range(ended)]


def outputs_of(seen: Sighting | str) -> Columns:
    if isinstance(seen, str):
        return {_FAILED: np.array([seen], object)}
    return seen.outputs or {}


@dataclass(frozen=True)
class Repetition:
    """One run, computed again and again in each of two new processes."""

    series: list[Sighting | str]
    """In the first process."""
    varying: set[str]
    """The outputs that differed between the two, and so cannot be repeated."""
    unseeded: bool

    @property
    def fresh(self) -> Columns:
        return outputs_of(self.series[0])

    def evidence(self, other: Columns) -> dict[str, str]:
        """How another computation of the run differs from a fresh one, beyond chance."""
        if isinstance(self.series[0], str):
            return {} if self.varying or self.unseeded else {"": f"it now fails: {self.series[0]}"}
        if self.unseeded and other.keys() == {_FAILED}:
            return {}
        found = real_differences(other, self.fresh)
        return {name: text for name, text in found.items() if self._is_steady(name)}

    def _is_steady(self, name: str) -> bool:
        if name in self.varying:
            return False
        values = self.fresh.get(name, np.empty(0))
        is_rounded_time = has_timing_name(name) and values.dtype.kind in "fO"
        return is_rich(values) or not (self.unseeded or is_rounded_time)

    def remembers(self) -> bool:
        return any(self.evidence(outputs_of(seen)) for seen in self.series[1:])

    def wandering(self) -> list[str]:
        """The outputs that go up and down from one repeat to the next, as random numbers do."""
        found = []
        for name in sorted(self.fresh.keys() - self.varying):
            steps = np.diff([_total(outputs_of(seen).get(name)) for seen in self.series])
            if (steps > 0).any() and (steps < 0).any():
                found.append(name)
        return found


def repetition(design: Points, run: Run, seeded: bool, least: int = 1) -> Steps[Repetition]:
    """`seeded` is false for a program that is not given a seed."""
    both = []
    for is_second in (False, True):  # in another second, to show what depends on the clock
        found = yield from trial(
            design,
            [run] * _REPEATS,
            new_process=True,
            exclusive=True,
            traced=BRIEFLY,
            least=least,
            on_the_second=is_second,
        )
        both.append(found)
    pairs = list(zip(*both, strict=False))
    varying = {name for pair in pairs for name in differences(*map(outputs_of, pair))}
    first, second = (getattr(seen, "streams", None) for seen in pairs[0])
    return Repetition(both[0], varying, first != second or not seeded)


def is_timing(name: str, seen: Sighting) -> bool:
    """For an output that is known to vary between repeats: whether it measures the computer."""
    values = outputs_of(seen).get(name, np.empty(0))
    return has_timing_name(name) or (seen.seconds < 0.05 and fits_within(values, seen.seconds))


def _total(values: Array | None) -> float:
    if values is None or values.dtype == object:
        return np.nan
    return float(f"{np.nansum(np.ma.compressed(values)):.9g}")
