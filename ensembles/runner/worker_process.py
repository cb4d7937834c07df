"""The process in which a model runs: it reads a job, then computes one batch after another."""

import contextlib
import gc
import mmap
import os
import pickle
import re
import resource
import struct
import sys
import warnings
from collections import defaultdict
from collections.abc import Generator
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from ecosweep.kernels import compile_clock
from ecosweep.models.outputs import Output, block_of, checked
from ecosweep.models.realisations import KernelRun, Realisation, TimeLimit, describe
from ecosweep.runner.messages import Batch, BatchResult, Job, Paused, Refusal
from ecosweep.spec.seeds import Seeds, seeds_of_batch
from ecosweep.store.point_columns import point_at, point_keys
from ecosweep.store.serialisation import Values

if TYPE_CHECKING:
    from ecosweep.models.base import Program

OVER_MEMORY_STATUS = 213
_IDLE_SECONDS = 120
_BEGIN_WITHIN_SECONDS = 2.0
_PAUSE_AFTER_SECONDS = float(os.environ.get("_ECOSWEEP_PAUSE_SECONDS", 5))  # tests shorten it
_MAX_BYTES = 16_000_000
_COMMON_KEY = point_keys({})


def serve(channel: int, shared: int) -> None:
    """Answer on `channel`. The file `shared` tells the parent which run is under way."""
    os.set_inheritable(channel, False)
    connection, cursor = Connection(channel), memoryview(mmap.mmap(shared, 8)).cast("q")
    with contextlib.suppress(EOFError, ConnectionError):
        job = pickle.loads(connection.recv_bytes())
        try:
            worker = _Worker(job, cursor)
        except Exception as error:
            connection.recv_bytes()
            connection.send(Refusal("", f"cannot load the model: {describe(error)}"))
            return
        gc.freeze()  # so that collections do not search all that was imported
        gc.enable()
        # A driver that is killed cannot tell another machine's processes to leave.
        while connection.poll(_IDLE_SECONDS):
            result = worker.compute(connection.recv())
            sys.stdout.flush()
            connection.send(result)


class _Worker:
    def __init__(self, job: Job, cursor: memoryview) -> None:
        self._job, self._settings, self._cursor = job, job.settings, cursor
        self._inherited_peak = _peak_memory()
        self._program: Program = pickle.loads(job.program)

    def compute(self, batch: Batch) -> BatchResult:
        result, began, size = BatchResult(), compile_clock.now(), 0
        alike: dict[Any, list[tuple[int, int, Output]]] = defaultdict(list)
        keys, settings = batch.keys, self._settings
        streams = _COMMON_KEY.repeat(len(keys)) if settings.common_random_numbers else keys
        seeds = seeds_of_batch(settings.seed, streams, batch.replicates)
        with contextlib.closing(_warnings_of_each_run()) as logs:
            runs = zip(batch.points.tolist(), seeds, logs, strict=False)
            for position, (point, own_seeds, raised) in enumerate(runs):
                self._cursor[0] = position
                try:
                    if (output := self._run(batch, position, own_seeds, result)) is not None:
                        alike[output.shape()].append((point, own_seeds.replicate, output))
                        for table in output.tables.values():
                            size += sum(column.nbytes for column in table.values())
                        if raised:
                            result.warnings.update(_distinct(raised))
                except BaseException as error:  # even SystemExit ends only this run
                    result.failures[position] = describe(error)
                # The parent watches the memory too, but could miss a brief peak.
                limit = settings.memory_limit
                if limit and _peak_memory() > max(limit, self._inherited_peak):
                    os._exit(OVER_MEMORY_STATUS)
                result.handled, result.seconds = position + 1, compile_clock.now() - began
                if result.paused or result.seconds > _BEGIN_WITHIN_SECONDS or size > _MAX_BYTES:
                    break
        result.blocks = [block_of(runs) for runs in alike.values()]
        return result

    def _run(self, batch: Batch, position: int, seeds: Seeds, result: BatchResult) -> Output | None:
        """Compute a run to its end, or until it is time to send back a checkpoint."""
        job, limit, swept = self._job, self._settings.time_limit, point_at(batch.swept, position)
        values = job.fixed | swept
        for label in job.labels:
            del values[label]
        run: Realisation | None = self._resumed(values, batch, result) if position == 0 else None
        run = run or self._program.begin(values, seeds, limit)
        pause_at = run.seconds + _PAUSE_AFTER_SECONDS
        while run.progress < 1:
            if limit is not None and run.seconds > limit:
                raise TimeLimit(limit)
            if run.seconds > pause_at and isinstance(run, KernelRun):
                checkpoint = run.checkpoint(self._identity(batch, position))
                result.paused = Paused(position, checkpoint, run.progress)
                return None
            run.advance()
        swept["replicate"] = seeds.replicate
        output = checked(run.outputs(), swept, job.stored_columns)
        if job.kept_tables is not None:
            for name in output.tables.keys() - set(job.kept_tables):
                del output.tables[name]
        return output

    def _resumed(self, values: Values, batch: Batch, result: BatchResult) -> KernelRun | None:
        kernel = getattr(self._program, "kernel", None)
        if kernel is None or batch.checkpoint is None:
            return None
        try:
            run = KernelRun.resume(kernel, values, batch.checkpoint, self._identity(batch, 0))
        except Exception as error:
            result.notes.append(
                f"A checkpoint of replicate {batch.replicates[0]} cannot be used ({error}); that "
                "run starts again from its seed."
            )
            return None
        result.resumed_at = run.progress
        return run

    def _identity(self, batch: Batch, position: int) -> str:
        words = struct.unpack("<4I", batch.keys[position].tobytes())
        return f"{self._job.identity} {words} {batch.replicates[position]}"


def _warnings_of_each_run() -> Generator[list[warnings.WarningMessage], None, None]:
    """An empty log for each run. A new one is slow, so one serves until a run touches it."""
    while True:
        with warnings.catch_warnings(record=True) as raised:
            filters, show = list(warnings.filters), warnings.showwarning
            while not raised and warnings.filters == filters and warnings.showwarning is show:
                yield raised


def warning_kind(text: str) -> str:
    """Equal for messages that differ only in their numbers."""
    return re.sub(r"[-+]?\d[\d.e+-]*", "", text)


def _distinct(raised: list[warnings.WarningMessage]) -> list[str]:
    texts = (f"{each.category.__name__}: {' '.join(str(each.message).split())}" for each in raised)
    plain = (text[:300].encode(errors="backslashreplace").decode() for text in texts)
    return list({warning_kind(text): text for text in plain}.values())


def _peak_memory() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
