"""What an ensemble will cost, from a short pilot in this process."""

import contextlib
import functools
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from ecosweep.analysis.common.formatting import counted, duration, size
from ecosweep.errors import RunError
from ecosweep.kernels.compiler import compile_clock
from ecosweep.models.realisations import Realisation, describe
from ecosweep.outputs.conversion import Output, block_of, checked
from ecosweep.runner.in_process import in_process
from ecosweep.spec.to_manifest import manifest_of
from ecosweep.spec.validation import Spec
from ecosweep.store.arrays import Stack
from ecosweep.store.chunks import array_metadata, encode
from ecosweep.store.columns import Array, Kind, kinds_of

_MAX_POINTS = 16
_PILOT_SECONDS = 24.0
_LEAST_SECONDS = 3.0
_START_SECONDS = 2.5
_BLOCK_BYTES = 4096
# The range allows for a machine's changing speed, and for the sampling error of the pilot's mean.
_TIMING_FACTOR, _STANDARD_ERRORS = 1.4, 2.5
_ASSUMED_VARIATION = 0.3  # the coefficient of variation of a point that had only one pilot run
# The time that a step takes is modelled as a power of the share of the run that is done.
_LEAST_POWER, _CLEAR_POWER, _MAX_POWER = 0.25, 0.4, 2.0
COST_GROWS = (
    "The cost of a run grows with time: the pilot runs were still getting slower when they were "
    "stopped. The range allows for that growth to end there or to go on. Time one whole run before "
    "you start many."
)
_EXTRAPOLATED = (
    "The pilot runs were stopped before their end, so the times are extrapolated, and tables that "
    "grow with time will need more disk space than this."
)


@dataclass(frozen=True)
class CostEstimate:
    """What an ensemble is expected to cost.

    Attributes
    ----------
    points, runs, workers : int
        How many there will be. With a stopping rule, `runs` is the most.
    cpu_seconds, wall_seconds : float
        The best estimates of the processor time and of the time by the clock.
    disk_bytes : int
        The total size of the store's files.
    block_bytes : int
        That size with the whole blocks that a usual disk gives each folder and small file.
    extrapolated : bool
        Whether any pilot run was too long to finish.
    cost_grows : bool
        Whether such a run was still getting slower when it was stopped.
    cpu_seconds_low, cpu_seconds_high, wall_seconds_low, wall_seconds_high : float
        Ranges that should hold the true times.
    """

    points: int
    runs: int
    workers: int
    cpu_seconds: float
    wall_seconds: float
    disk_bytes: int
    block_bytes: int
    extrapolated: bool
    cost_grows: bool
    cpu_seconds_low: float
    cpu_seconds_high: float
    wall_seconds_low: float
    wall_seconds_high: float

    def times_with_ranges(self) -> list[str]:
        """The CPU time and the wall time, each as its best estimate and then its range."""
        cpu = self.cpu_seconds, self.cpu_seconds_low, self.cpu_seconds_high
        wall = self.wall_seconds, self.wall_seconds_low, self.wall_seconds_high
        return ["{} ({} to {})".format(*map(duration, times)) for times in (cpu, wall)]

    def __repr__(self) -> str:
        cpu, wall = self.times_with_ranges()
        disk = f"{size(self.disk_bytes)} of files, {size(self.block_bytes)} in 4 kB blocks"
        lines = [
            f"{counted(self.runs, 'run')} at {counted(self.points, 'point')}",
            f"  CPU time   {cpu}",
            f"  wall time  {wall} on {counted(self.workers, 'worker')}",
            f"  disk       {disk}",
        ]
        if self.cost_grows:
            lines.append(COST_GROWS)
        if self.extrapolated:
            lines.append(_EXTRAPOLATED)
        return "\n".join(lines)


class RunCost(NamedTuple):
    """One whole run's seconds. The three are equal if the pilot run finished."""

    best: float
    low: float
    high: float
    finished: bool = True
    grows: bool = False


@dataclass
class _Pilot:
    costs: list[RunCost] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)


def estimate(spec: Spec, workers: int | None) -> CostEstimate:
    """Time a few runs at a few points, for about half a minute at most, and scale them up."""
    workers = workers or CPU_COUNT
    chosen = np.random.default_rng(0).permutation(len(spec.points))[:_MAX_POINTS]
    with in_process(spec) as compute:
        samples = _samples(spec, compute, chosen.tolist())
    runs = len(spec.points) * spec.max_replicates
    factor = _TIMING_FACTOR * math.exp(
        _STANDARD_ERRORS * _relative_error(samples, len(spec.points))
    )
    by_point = np.array([np.mean(sample.costs, axis=0)[:3] for sample in samples])
    by_point *= [1, 1 / factor, factor]
    cpu = runs * by_point.mean(axis=0)
    wall = _START_SECONDS + np.maximum(cpu / min(workers, runs), by_point.max(axis=0))
    costs = [cost for sample in samples for cost in sample.costs]
    return CostEstimate(
        len(spec.points),
        runs,
        workers,
        float(cpu[0]),
        float(wall[0]),
        *_disk_bytes(spec, samples, runs),
        not all(cost.finished for cost in costs),
        any(cost.grows for cost in costs),
        *cpu[1:].tolist(),
        *wall[1:].tolist(),
    )


def _relative_error(samples: list[_Pilot], points: int) -> float:
    """The standard error of the mean cost, over that mean. Points and replicates both add to it."""
    seconds = [np.array([cost.best for cost in sample.costs]) for sample in samples]
    means, count = np.array([each.mean() for each in seconds]), len(seconds)
    within = [
        each.var(ddof=1) / len(each) if each[1:].size else (_ASSUMED_VARIATION * each[0]) ** 2
        for each in seconds
    ]
    between = (1 - count / points) * means.var(ddof=1) if count > 1 else 0.0
    return math.sqrt((np.mean(within) + between) / count) / max(float(means.mean()), 1e-12)


def _samples(spec: Spec, compute: Callable[..., Any], chosen: list[int]) -> list[_Pilot]:
    if spec.model.declared:
        with contextlib.suppress(Exception):  # loading the kernel is not part of a run's cost
            compute(chosen[0], 0, pause=lambda run: run.progress > 0)
    repeat_for = _LEAST_SECONDS / len(chosen)
    samples = []
    began = compile_clock.now()
    for done, point in enumerate(chosen):
        budget = (_PILOT_SECONDS - (compile_clock.now() - began)) / (len(chosen) - done)
        budget = max(budget, _PILOT_SECONDS / 24)
        samples.append(_sample(spec, compute, point, repeat_for, budget))
    return samples


def _sample(
    spec: Spec, compute: Callable[..., Any], point: int, repeat_for: float, budget: float
) -> _Pilot:
    sample, errors = _Pilot(), []
    first = 1 if spec.model.shows_generators else 0  # a user's first run may be mostly compilation
    for replicate in range(min(2000, spec.max_replicates + 1)):
        try:
            _one_run(
                functools.partial(compute, point, replicate),
                budget,
                sample,
                bool(spec.model.declared),
            )
        except Exception as error:
            errors.append(error)
        if len(errors) >= 3 and not sample.costs:
            break
        seconds = [cost.best for cost in sample.costs]
        later = seconds[first:]
        if sum(seconds) > budget / 2 or (sum(later) > repeat_for and _steady(later)):
            break
    if not sample.costs:
        raise RunError(f"The pilot runs failed: {describe(errors[0])}")
    sample.costs = sample.costs[first:] or sample.costs
    return sample


def _steady(seconds: list[float]) -> bool:
    """Where a few runs take most of the time, a short pilot can be far out."""
    error = np.std(seconds) / math.sqrt(len(seconds))
    return len(seconds) > 2 and bool(error < 0.2 * np.mean(seconds))


def _one_run(
    compute: Callable[..., Output | None], budget: float, sample: _Pilot, is_kernel: bool
) -> None:
    clock = _KernelClock()
    slices: list[tuple[Realisation, float, float]] = []

    def pause(run: Realisation) -> bool:
        slices.append((run, run.progress, clock.read()))
        return run.seconds >= budget and run.progress > 0

    output = compute(pause=pause)
    runs, progress, seconds = zip(*slices, strict=True)
    if output is None:
        sample.costs.append(extrapolate(list(progress), list(seconds)))
        with contextlib.suppress(Exception):  # a model need not describe an unfinished run
            sample.outputs.append(checked(runs[0].outputs(), {}))
        return
    # A function or a program may be waiting on purpose, so it is timed by the clock.
    took = clock.read() if is_kernel else runs[0].seconds
    sample.costs.append(RunCost(took, took, took))
    sample.outputs.append(output)


class _KernelClock:
    """This thread's processor time without compilation, which a busy machine does not stretch."""

    def __init__(self) -> None:
        self._last, self._seconds = (time.thread_time(), compile_clock.now()), 0.0

    def read(self) -> float:
        now = time.thread_time(), compile_clock.now()
        self._seconds += min(now[0] - self._last[0], now[1] - self._last[1])
        self._last = now
        return self._seconds


def extrapolate(progress: list[float], seconds: list[float]) -> RunCost:
    """Estimate a whole run from the times at which it had done these shares of its work.

    Communities start empty and cheap, and may or may not go on growing. The low estimate keeps the
    latest pace, or its decline. The high one lets the pace keep growing as it has, and at least a
    little. The best lets it grow for as long again as the pilot ran.
    """
    done = max(progress[-1], 1e-12)
    marks = done * np.array([1 / 8, 1 / 4, 1 / 2, 1])
    paces = np.maximum(np.diff(np.interp(marks, progress, seconds)) / np.diff(marks), 1e-12)
    powers = np.log2(paces[-1] / paces[:-1]) / [2, 1]

    def whole(power: float, until: float = 1.0) -> float:
        """With a pace that follows this power up to some share of the run, and is then steady."""
        middle, rise = 0.75 * done, power + 1
        changing = middle * ((until / middle) ** rise - (done / middle) ** rise) / rise
        return float(seconds[-1] + paces[-1] * (changing + (1 - until) * (until / middle) ** power))

    usual = float(np.clip(powers.mean(), -0.5, _MAX_POWER))
    return RunCost(
        best=whole(usual, until=min(1.0, 2 * done)),
        low=whole(max(min(*powers, 0.0), -0.5)),
        high=whole(min(max(*powers, _LEAST_POWER), _MAX_POWER)),
        finished=False,
        grows=usual > _CLEAR_POWER,
    )


def _disk_bytes(spec: Spec, samples: list[_Pilot], runs: int) -> tuple[int, int]:
    chunk_rows = manifest_of(spec).chunk_rows
    columns: dict[tuple[str, str, Kind], list[float]] = {}
    for sample in samples:
        alike = [(0, 0, o) for o in sample.outputs if o.shape() == sample.outputs[0].shape()]
        block = block_of(alike) if alike else None
        for name, table in {"runs": block.scalars, **block.tables}.items() if block else ():
            if isinstance(table, Stack):
                each_run = _stack_bytes(table) / len(alike)
                columns.setdefault((name, name, "float64"), []).append(each_run)
                continue
            for column, kind in kinds_of(table).items():
                per_run = _compressed(kind, table[column], chunk_rows) / len(alike)
                columns.setdefault((name, column, kind), []).append(per_run)
    groups = len({name for name, _, _ in columns})
    # Each array's metadata stands twice, and each group has about four arrays of ours.
    overhead = 2.5 * len(json.dumps(array_metadata("float64", chunk_rows, {"runs_row": 0})))
    data = runs * sum(float(np.mean(sizes)) + 0.5 for sizes in columns.values())
    arrays = len(columns) + 4 * groups + 4
    return math.ceil(data + overhead * arrays), math.ceil(data + 4 * _BLOCK_BYTES * arrays)


def _stack_bytes(stack: Stack) -> int:
    if stack.layout.chunk_rows == 1:
        return stack.nbytes
    return len(encode(stack.layout.dtype, len(stack.rows), stack.rows))


def _compressed(kind: Kind, values: Array, chunk_rows: int) -> float:
    head = values[:chunk_rows]
    extra = len(encode(kind, chunk_rows, head)) - len(encode(kind, chunk_rows, head[:0]))
    return max(extra, 0) * len(values) / max(len(head), 1)
