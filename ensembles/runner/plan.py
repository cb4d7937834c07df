"""What an ensemble will cost, from a short pilot in this process."""

import json
import math
import time
from dataclasses import dataclass, field

import numpy as np
from dask.system import CPU_COUNT

from ecosweep.errors import RunError
from ecosweep.kernels import compile_clock
from ecosweep.models.function import FunctionModel
from ecosweep.models.outputs import Output, block_of, checked
from ecosweep.models.realisations import KernelRun, describe
from ecosweep.runner.compatibility import manifest_of
from ecosweep.spec.seeds import Seeds
from ecosweep.spec.validation import Spec
from ecosweep.store.chunks import array_metadata, encode
from ecosweep.store.columns import Array, Kind, kinds_of

_MAX_POINTS = 16
_PILOT_SECONDS = 24.0
_LEAST_SECONDS = 3.0
_START_SECONDS = 2.5
_BLOCK_BYTES = 4096


@dataclass(frozen=True)
class CostEstimate:
    points: int
    runs: int
    workers: int
    cpu_seconds: float
    wall_seconds: float
    disk_bytes: int
    """The files' sizes."""
    block_bytes: int
    """With the whole blocks that a usual disk gives each folder and small file."""
    extrapolated: bool
    """Whether any pilot run was too long to finish."""


@dataclass
class _Pilot:
    seconds: list[float] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    share_done: float = 1.0


def estimate(spec: Spec, workers: int | None) -> CostEstimate:
    workers = workers or CPU_COUNT
    chosen = np.random.default_rng(0).permutation(len(spec.points))[:_MAX_POINTS]
    repeat_for = _LEAST_SECONDS / len(chosen)
    samples = []
    began = compile_clock.now()
    for done, point in enumerate(chosen):
        budget = (_PILOT_SECONDS - (compile_clock.now() - began)) / (len(chosen) - done)
        samples.append(_sample(spec, int(point), repeat_for, max(budget, 1.0)))
    costs = [float(np.mean(sample.seconds)) for sample in samples]
    runs = len(spec.points) * spec.max_replicates
    cpu = runs * float(np.mean(costs))
    wall = _START_SECONDS + max(cpu / min(workers, runs), *costs)
    disk, blocks = _disk_bytes(spec, samples, runs)
    extrapolated = any(sample.share_done < 1 for sample in samples)
    return CostEstimate(len(spec.points), runs, workers, cpu, wall, disk, blocks, extrapolated)


def _sample(spec: Spec, point: int, repeat_for: float, budget: float) -> _Pilot:
    sample, key, errors = _Pilot(), spec.points.keys[point].tobytes(), []
    for replicate in range(min(2000, spec.max_replicates + 1)):
        try:
            _one_run(spec, point, Seeds(spec.seed, key, replicate), budget, sample)
        except Exception as error:
            errors.append(error)
        if len(errors) >= 3 and not sample.seconds:
            break
        later = sample.seconds[1:] if isinstance(spec.model, FunctionModel) else sample.seconds
        if sum(sample.seconds) > budget / 2 or (sum(later) > repeat_for and _steady(later)):
            break
    if not sample.seconds:
        raise RunError(f"The pilot runs failed: {describe(errors[0])}")
    # A function's first call may be mostly compilation.
    sample.seconds = later or sample.seconds
    return sample


def _steady(seconds: list[float]) -> bool:
    """Where a few runs take most of the time, a short pilot can be far out."""
    error = np.std(seconds) / math.sqrt(len(seconds))
    return len(seconds) > 2 and bool(error < 0.2 * np.mean(seconds))


def _one_run(spec: Spec, point: int, seeds: Seeds, budget: float, sample: _Pilot) -> None:
    clock, cpu = time.perf_counter(), time.thread_time()
    realisation = spec.model.program().begin(spec.arguments(point), seeds, None)
    halfway = (0.0, 0.0)
    while realisation.progress < 1 and realisation.seconds < budget:
        if realisation.seconds < budget / 2:
            halfway = realisation.seconds, realisation.progress
        realisation.advance()
    # Communities start empty and cheap, so the rest goes at the later pace.
    pace = (realisation.seconds - halfway[0]) / max(realisation.progress - halfway[1], 1e-12)
    # On a busy machine the pilot has only part of a core. A function may be waiting on purpose.
    busy = (time.thread_time() - cpu) / (time.perf_counter() - clock)
    core = min(1.0, busy) if isinstance(realisation, KernelRun) else 1.0
    try:
        sample.outputs.append(
            checked(realisation.outputs(), spec.points[point] | {"replicate": seeds.replicate})
        )
    except Exception:
        if realisation.progress >= 1:  # a model need not be able to describe an unfinished run
            raise
    sample.seconds.append(core * (realisation.seconds + pace * (1 - realisation.progress)))
    sample.share_done = min(sample.share_done, realisation.progress)


def _disk_bytes(spec: Spec, samples: list[_Pilot], runs: int) -> tuple[int, int]:
    chunk_rows = manifest_of(spec).chunk_rows
    columns: dict[tuple[str, str, Kind], list[float]] = {}
    for sample in samples:
        alike = [(0, 0, o) for o in sample.outputs if o.shape() == sample.outputs[0].shape()]
        block = block_of(alike) if alike else None
        for name, table in ({"runs": block.scalars} | block.tables).items() if block else ():
            for column, kind in kinds_of(table).items():
                per_run = _compressed(kind, table[column], chunk_rows) / len(alike)
                columns.setdefault((name, column, kind), []).append(per_run)
    groups = len({name for name, _, _ in columns})
    # Each array's metadata stands twice, and each group has about four arrays of ours.
    overhead = 2.5 * len(json.dumps(array_metadata("float64", chunk_rows, 0, "runs_row")))
    data = runs * sum(float(np.mean(sizes)) + 0.5 for sizes in columns.values())
    arrays = len(columns) + 4 * groups + 4
    return math.ceil(data + overhead * arrays), math.ceil(data + 4 * _BLOCK_BYTES * arrays)


def _compressed(kind: Kind, values: Array, chunk_rows: int) -> float:
    head = values[:chunk_rows]
    extra = len(encode(kind, chunk_rows, head)) - len(encode(kind, chunk_rows, head[:0]))
    return max(extra, 0) * len(values) / max(len(head), 1)
