"""The process in which a model runs: it reads a job, then computes one batch after another."""

import contextlib
import dataclasses
import gc
import math
import mmap
import multiprocessing
import os
import pickle
import re
import struct
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Generator
from typing import Any, NoReturn

from ecosweep import system
from ecosweep.kernels.compiler import compile_clock
from ecosweep.models.environment import processor
from ecosweep.models.function.file_use import FileWatch, FolderWatch
from ecosweep.models.function.streams import Streams, next_draws
from ecosweep.models.realisations import Program, Realisation, describe, trace
from ecosweep.outputs.conversion import Output, block_of
from ecosweep.runner.messages import (
    TASK_SECONDS,
    Batch,
    BatchResult,
    Job,
    Paused,
    Refusal,
    Sighting,
)
from ecosweep.runner.realise import arguments_of, realise, seeds_of
from ecosweep.runner.shelf import ON_SHELF
from ecosweep.spec.seeds import Seeds
from ecosweep.store.point_columns import point_at
from ecosweep.store.serialisation import Values

OVER_MEMORY_STATUS = 213
LONG_RUN_SECONDS = 30.0
"""Beside such a run a new process costs little, so it gets one, and is not repeated as a check."""
_IDLE_SECONDS = 120
_SPARE_SECONDS = 1.5
_PAUSE_AFTER_SECONDS = float(os.environ.get("_ECOSWEEP_PAUSE_SECONDS", 5))  # tests shorten it
_TRIAL_PAUSES = 6
_MAX_BYTES = 16_000_000
_MAX_SIGHTINGS = 64
_TRIAL_SECONDS, _SLOW_START_SECONDS = 0.3, 5.0


def main() -> NoReturn:
    """Where there is no supervisor to fork this process."""
    serve(*map(int, sys.argv[1:]))


def serve(channel: int, shared: int) -> NoReturn:
    """Answer on `channel`. The file `shared` tells the parent which run is under way."""
    connection, shared = system.inherited(channel, shared)
    _answer(connection, memoryview(mmap.mmap(shared, 8)).cast("q"))
    sys.stdout.flush()
    os._exit(0)  # without waiting for threads that the model left


def _answer(connection: Any, cursor: memoryview) -> None:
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
            del result  # it may be large


class _Worker:
    def __init__(self, job: Job, cursor: memoryview) -> None:
        self._job, self._recipe, self._cursor = job, job.recipe, cursor
        # A run that just kept to its time limit must not fail for being repeated and traced.
        limit = job.recipe.settings.time_limit
        settings = dataclasses.replace(job.recipe.settings, time_limit=limit and 5 * limit + 2)
        self._lenient = dataclasses.replace(job.recipe, settings=settings)
        self._inherited_peak = system.peak_memory()
        self._name, self._runs = os.urandom(8).hex(), 0
        with contextlib.suppress(OSError):
            os.chdir(job.folder)
        if sys.platform == "linux":  # a fork has the model as it is here, with or without its files
            multiprocessing.set_start_method("fork")
        self._files = FileWatch() if job.watched else None
        if self._files:
            self._files.begin()
        self._program: Program = pickle.loads(job.program)
        if self._files:
            self._files.end(-1)

    def compute(self, batch: Batch) -> BatchResult:
        if batch.checkpoint == ON_SHELF and not (self._job.shelf and self._job.shelf.is_in_reach):
            return BatchResult(needs_checkpoint=True)
        is_new, trial = not self._runs, batch.trial
        if trial and trial.on_the_second:
            time.sleep(1 - time.time() % 1)
        result = self._computed(batch)
        if not self._program.confirm() and result.handled > 1:
            result = self._computed(batch)
        result.process, result.processor = self._name, processor()
        result.stands_alone = is_new and self._runs == 1
        if self._files:
            rewritten, result.files = result.files.rewritten, self._files.take()
            result.files.rewritten = rewritten
            result.retire = batch.alone or result.seconds > LONG_RUN_SECONDS * result.handled
        return result

    def _computed(self, batch: Batch) -> BatchResult:
        result, began, size = BatchResult(), compile_clock.now(), 0
        alike: dict[Any, list[tuple[int, int, Output]]] = defaultdict(list)
        folder = FolderWatch() if batch.trial else None
        with contextlib.closing(_warnings_of_each_run()) as logs:
            runs = zip(batch.points.tolist(), batch.replicates.tolist(), logs, strict=False)
            for position, (point, replicate, raised) in enumerate(runs):
                self._cursor[0] = position
                self._runs += 1
                try:
                    if (output := self._run(batch, position, replicate, result)) is not None:
                        if not batch.trial:  # whose sightings are all that is needed
                            alike[output.shape()].append((point, replicate, output))
                        size += output.nbytes
                        del output  # it may be large
                        if raised:
                            result.warnings.update(_distinct(raised))
                except BaseException as error:  # even SystemExit ends only this run
                    result.failures[position] = describe(error)
                    result.tracebacks[position] = trace(error)
                # The parent watches the memory too, but could miss a brief peak.
                limit = self._recipe.settings.memory_limit
                if limit and system.peak_memory() > max(limit, self._inherited_peak):
                    os._exit(OVER_MEMORY_STATUS)
                result.handled, result.seconds = position + 1, compile_clock.now() - began
                if folder:
                    folder.look()
                if _is_enough(batch, result, size):
                    break
        if folder:
            result.files.rewritten = folder.replaced()
        result.blocks = [block_of(runs) for runs in alike.values()]
        return result

    def _run(
        self, batch: Batch, position: int, replicate: int, result: BatchResult
    ) -> Output | None:
        swept = point_at(batch.swept, position)
        seeds = seeds_of(self._recipe, batch.keys[position].tobytes(), replicate)
        if self._files is None:
            return self._run_in_slices(batch, position, swept, seeds, result)
        trial, streams = batch.trial, list[Streams]()
        tracing: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
        if trial and trial.traced:
            tracing = self._program.tracing(seeds, streams, trial.traced)
        began = time.time()
        self._files.begin(keep_files=bool(trial))
        try:
            with tracing:
                output = self._run_in_slices(batch, position, swept, seeds, result)
        finally:
            self._files.end(position)
        if output and len(result.sightings) < _MAX_SIGHTINGS:
            seen = Sighting(position, began, time.time() - began, next_draws())
            seen = seen._replace(streams=streams[0]) if streams else seen
            result.sightings.append(seen._replace(outputs=output.flat()) if trial else seen)
        return output

    def _run_in_slices(
        self, batch: Batch, position: int, swept: Values, seeds: Seeds, result: BatchResult
    ) -> Output | None:
        """Compute a run to its end, or until it is time to send back a checkpoint."""
        resumed = None if batch.checkpoint is None else self._resumed(swept, seeds, batch, result)
        pause_at = batch.seconds if batch.seconds > 10 * TASK_SECONDS else _PAUSE_AFTER_SECONDS
        pause_at += resumed.seconds if resumed else 0
        if batch.trial:
            pause_at = _TRIAL_PAUSES * _PAUSE_AFTER_SECONDS if batch.trial.may_give_up else math.inf

        def pause(run: Realisation) -> bool:
            if run.seconds > pause_at and (
                saved := run.checkpoint(self._identity(batch, position))
            ):
                if self._job.shelf and not batch.trial:
                    with self._unwatched():
                        saved = self._job.shelf.save(*_key_of(batch, position), saved)
                result.paused = Paused(position, saved, run.progress)
            return result.paused is not None

        recipe = self._lenient if batch.trial else self._recipe
        parent = batch.parents[position] if batch.parents else None
        return realise(self._program, recipe, swept, seeds, parent, resumed, pause)

    def _resumed(
        self, swept: Values, seeds: Seeds, batch: Batch, result: BatchResult
    ) -> Realisation | None:
        values = arguments_of(self._recipe, swept, batch.parents[0] if batch.parents else None)
        limit = self._recipe.settings.time_limit
        saved, identity = batch.checkpoint or ON_SHELF, self._identity(batch, 0)
        try:
            if self._job.shelf and saved == ON_SHELF:
                with self._unwatched():
                    saved = self._job.shelf.load(*_key_of(batch, 0))
            run = self._program.resume(values, seeds, limit, saved, identity)
        except Exception as error:
            self._program.end_run()
            result.notes.append(
                f"A checkpoint of replicate {batch.replicates[0]} cannot be used ({error}); that "
                "run starts again from its seed."
            )
            return None
        result.resumed_at = run.progress
        return run

    def _unwatched(self) -> contextlib.AbstractContextManager[None]:
        return self._files.paused() if self._files else contextlib.nullcontext()

    def _identity(self, batch: Batch, position: int) -> str:
        words = struct.unpack("<4I", batch.keys[position].tobytes())
        return f"{self._job.identity} {words} {batch.replicates[position]}"


def _key_of(batch: Batch, position: int) -> tuple[bytes, int]:
    return batch.keys[position].tobytes(), int(batch.replicates[position])


def _is_enough(batch: Batch, result: BatchResult, size: int) -> bool:
    if result.paused:
        return True
    if batch.trial is None:
        return batch.alone or result.seconds > batch.seconds + _SPARE_SECONDS or size > _MAX_BYTES
    # The first run may be mostly compilation.
    first = result.sightings[0].seconds if result.sightings else 0.0
    is_slow = first > _SLOW_START_SECONDS or result.seconds - first > _TRIAL_SECONDS
    return result.handled >= batch.trial.least and (is_slow or size > _MAX_BYTES)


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
