"""The process in which a model runs: it reads a job, then computes one batch after another."""

import ctypes
import mmap
import os
import pickle
import signal
import sys
import threading
import time
from collections import defaultdict
from multiprocessing.connection import Connection
from typing import Any

from ecosweep.kernels import compile_clock
from ecosweep.kernels.contract import Model
from ecosweep.models.outputs import Output, block_of, checked
from ecosweep.models.realisations import FunctionRun, KernelRun, begin, describe
from ecosweep.runner.messages import Batch, BatchResult, Job, Paused, Refusal
from ecosweep.spec import seeds
from ecosweep.store.serialisation import point_words

_BEGIN_WITHIN_SECONDS = 2.0
_PAUSE_AFTER_SECONDS = float(os.environ.get("_ECOSWEEP_PAUSE_SECONDS", 5))  # tests shorten it
_MAX_BYTES = 16_000_000


class _OverTime(Exception):
    pass


def compute(job: Job, batch: Batch, cursor: memoryview) -> BatchResult:
    """`cursor[0]` tells the parent which run is under way, should this process die."""
    outcome, began, size = BatchResult(), compile_clock.now(), 0
    words = {
        point: point_words({} if job.common_random_numbers else swept)
        for point, swept in batch.points.items()
    }
    alike: dict[Any, list[tuple[int, int, Output]]] = defaultdict(list)
    for position, run in enumerate(batch.runs.tolist()):
        cursor[0] = position
        point, replicate = divmod(run, job.stride)
        rng = seeds.generator(job.seed, words[point], replicate)
        try:
            resumed = _resumed(job, batch, outcome) if position == 0 else None
            values = job.fixed | batch.points[point]
            realisation = resumed or begin(job.program, values, rng, job.time_limit)
            _advance(realisation, job.time_limit)
            if isinstance(realisation, KernelRun) and realisation.progress < 1:
                checkpoint = realisation.checkpoint(_identity(job, batch, run))
                outcome.paused = Paused(run, checkpoint, realisation.progress)
            else:
                output = checked(realisation.outputs(), batch.points[point])
                alike[output.shape()].append((point, replicate, output))
                size += sum(c.nbytes for table in output.tables.values() for c in table.values())
        except _OverTime:
            outcome.failures[run] = over_time(job.time_limit)
        except BaseException as error:  # even SystemExit ends only this run
            outcome.failures[run] = describe(error)
        outcome.handled = position + 1
        outcome.seconds = compile_clock.now() - began
        if outcome.paused or outcome.seconds > _BEGIN_WITHIN_SECONDS or size > _MAX_BYTES:
            break
    outcome.blocks = [block_of(runs) for runs in alike.values()]
    return outcome


def over_time(limit: float | None) -> str:
    return f"TimeLimit: the run passed the time limit of {limit or 0:g} seconds"


def _advance(realisation: KernelRun | FunctionRun, time_limit: float | None) -> None:
    """To its end, or until it is time to report."""
    pause_at = realisation.seconds + _PAUSE_AFTER_SECONDS
    while realisation.progress < 1:
        if time_limit is not None and realisation.seconds > time_limit:
            raise _OverTime
        if realisation.seconds > pause_at:
            return
        realisation.advance()


def _resumed(job: Job, batch: Batch, outcome: BatchResult) -> KernelRun | None:
    """The batch's first run, if it has a checkpoint that can be used."""
    if batch.checkpoint is None or not isinstance(job.program, Model):
        return None
    run = int(batch.runs[0])
    point, replicate = divmod(run, job.stride)
    values, identity = job.fixed | batch.points[point], _identity(job, batch, run)
    try:
        realisation = KernelRun.resume(job.program, values, batch.checkpoint, identity)
    except Exception as error:
        outcome.warnings.append(
            f"A checkpoint of replicate {replicate} cannot be used ({error}); that run starts "
            "again from its seed."
        )
        return None
    outcome.resumed_at = realisation.progress
    return realisation


def _identity(job: Job, batch: Batch, run: int) -> str:
    point, replicate = divmod(run, job.stride)
    return f"{job.identity} {point_words(batch.points[point])} {replicate}"


_IDLE_SECONDS = 120
_PR_SET_PDEATHSIG = 1


def serve(connection: Connection, cursor: memoryview) -> None:
    fields = pickle.loads(connection.recv_bytes())
    try:
        job = Job(**fields | {"program": pickle.loads(fields["program"])})
    except Exception as error:
        connection.recv_bytes()
        connection.send(Refusal("", f"cannot load the model: {describe(error)}"))
        return
    # A driver that is killed cannot tell another machine's processes to leave.
    while connection.poll(_IDLE_SECONDS):
        outcome = compute(job, connection.recv(), cursor)
        sys.stdout.flush()
        connection.send(outcome)


def _die_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if sys.platform == "linux":  # the kernel can end even a model that holds the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() == parent:
            return
    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    parent, channel, shared = map(int, sys.argv[1:])
    _die_with(parent)
    os.set_inheritable(channel, False)
    try:
        serve(Connection(channel), memoryview(mmap.mmap(shared, 8)).cast("q"))
    except (EOFError, ConnectionError):
        sys.exit(0)
