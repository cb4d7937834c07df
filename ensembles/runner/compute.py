"""A batch of runs, computed in the model's own process."""

import copy
import os
import signal
import time
import traceback
from collections import defaultdict
from typing import Any

from ecosweep import seeds
from ecosweep.kernels.contract import Model
from ecosweep.rows import Block, Output, OutputError, checked
from ecosweep.runner.messages import Batch, Job, Outcome, Paused
from ecosweep.slices import Realisation

_BEGIN_WITHIN_SECONDS = 2.0
_PAUSE_AFTER_SECONDS = float(os.environ.get("_ECOSWEEP_PAUSE_SECONDS", 5))  # tests shorten it
_MOST_BYTES = 16_000_000
_LONGEST_ERROR = 2000


class _OverTime(Exception):
    pass


def compute(job: Job, batch: Batch, cursor: memoryview) -> Outcome:
    """`cursor[0]` tells the parent which run is under way, should this process die."""
    outcome, began, size = Outcome(), time.perf_counter(), 0
    words = {
        point: seeds.point_words({} if job.common_random_numbers else swept)
        for point, swept in batch.points.items()
    }
    alike: dict[Any, list[tuple[int, int, Output]]] = defaultdict(list)
    for position, run in enumerate(batch.runs.tolist()):
        cursor[0] = position
        point, replicate = divmod(run, job.stride)
        rng = seeds.generator(job.seed, words[point], replicate)
        try:
            if isinstance(job.model, Model):
                returned = _in_slices(job, batch, position, rng, outcome)
            else:
                returned = _called(job, batch.points[point], rng)
            if outcome.paused is None:
                output = checked(returned, batch.points[point])
                alike[output.shape()].append((point, replicate, output))
                size += sum(c.nbytes for table in output.tables.values() for c in table.values())
        except BaseException as error:  # even SystemExit ends only this run
            outcome.failures[run] = describe(error)
        outcome.handled = position + 1
        outcome.seconds = time.perf_counter() - began
        if outcome.paused or outcome.seconds > _BEGIN_WITHIN_SECONDS or size > _MOST_BYTES:
            break
    outcome.blocks = [Block.of(runs) for runs in alike.values()]
    return outcome


def over_time(limit: float | None) -> str:
    return f"TimeLimit: the run passed the time limit of {limit or 0:g} seconds"


def describe(error: BaseException) -> str:
    """One line: the error, and the deepest line of the model's own file that led to it."""
    if isinstance(error, _OverTime):
        return str(error)
    words = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_ERROR]
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
    if frames and not isinstance(error, OutputError):
        deepest = [frame for frame in frames if frame.filename == frames[0].filename][-1]
        words += f" (in {deepest.name}, line {deepest.lineno})"
    return words.encode(errors="backslashreplace").decode()


def _called(job: Job, swept: dict[str, Any], rng: Any) -> object:
    if job.time_limit is None:
        return job.model(rng, **_fresh(job.fixed), **_fresh(swept))
    # The alarm's default action ends the process, which works even inside compiled code.
    signal.setitimer(signal.ITIMER_REAL, min(job.time_limit, 1e8))
    try:
        return job.model(rng, **_fresh(job.fixed), **_fresh(swept))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _fresh(values: dict[str, Any]) -> dict[str, Any]:
    """Copies, so that a model which changes a list in place cannot affect later runs."""
    return {
        name: value if isinstance(value, int | float | str) else copy.deepcopy(value)
        for name, value in values.items()
    }


def _in_slices(job: Job, batch: Batch, position: int, rng: Any, outcome: Outcome) -> object:
    run = int(batch.runs[position])
    swept, replicate = batch.points[run // job.stride], run % job.stride
    identity = f"{job.identity} {seeds.point_words(swept)} {replicate}"
    params = job.model.parameters(**job.fixed, **swept)
    realisation = None
    if position == 0 and batch.checkpoint is not None:
        try:
            realisation = Realisation.resume(job.model, params, batch.checkpoint, identity)
        except Exception as error:
            outcome.warnings.append(
                f"A checkpoint of replicate {replicate} cannot be used ({error}); that run starts "
                "again from its seed."
            )
    realisation = realisation or Realisation.begin(job.model, params, rng)
    pause_at = realisation.seconds + _PAUSE_AFTER_SECONDS
    while not realisation.done:
        if job.time_limit is not None and realisation.seconds > job.time_limit:
            raise _OverTime(over_time(job.time_limit))
        if realisation.seconds > pause_at:
            outcome.paused = Paused(run, realisation.checkpoint(identity), realisation.progress)
            return None
        realisation.advance()
    return realisation.outputs()
