"""One realisation of a model of either kind, advanced until it is done."""

import copy
import io
import signal
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ecosweep.kernels import compile_clock
from ecosweep.kernels.contract import Model, Outputs, State
from ecosweep.kernels.parameters import Parameters
from ecosweep.models.base import Program
from ecosweep.store.columns import DTYPES
from ecosweep.store.serialisation import Values

_SLICE_SECONDS = 0.1
_MAX_WORK = 2**40
_LONGEST_ERROR = 2000


def begin(
    program: Program, values: Values, rng: np.random.Generator, time_limit: float | None = None
) -> "KernelRun | FunctionRun":
    if not isinstance(program, Model):
        return FunctionRun(program, values, rng, time_limit)
    params, began = program.parameters(**values), compile_clock.now()
    state = program.start(params, rng)
    return KernelRun(program, params, state, compile_clock.now() - began)


def describe(error: BaseException) -> str:
    """One line: the error, and the deepest line of the model's own file that led to it."""
    words = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_ERROR]
    frames = traceback.extract_tb(error.__traceback__)
    ours = [depth for depth, frame in enumerate(frames) if frame.filename == __file__]
    if ours and (theirs := frames[ours[-1] + 1 :]):
        deepest = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
        words += f" (in {deepest.name}, line {deepest.lineno})"
    return words.encode(errors="backslashreplace").decode()


@dataclass
class FunctionRun:
    """Of a user's function, which is done in one step."""

    function: Callable[..., Any]
    values: Values
    rng: np.random.Generator
    time_limit: float | None
    """Passing it ends the process, which works even inside compiled code."""
    seconds: float = 0.0
    progress: float = 0.0
    _returned: object = None

    def advance(self) -> None:
        # Copies, so that a model which changes a list in place cannot affect later runs.
        fresh = {
            name: value if isinstance(value, int | float | str) else copy.deepcopy(value)
            for name, value in self.values.items()
        }
        began = time.perf_counter()
        if self.time_limit is not None:
            signal.setitimer(signal.ITIMER_REAL, min(self.time_limit, 1e8))
        try:
            self._returned = self.function(self.rng, **fresh)
        finally:
            if self.time_limit is not None:
                signal.setitimer(signal.ITIMER_REAL, 0)
        self.seconds, self.progress = time.perf_counter() - began, 1.0

    def outputs(self) -> object:
        return self._returned


@dataclass
class KernelRun:
    """Of a built-in model, which goes a tenth of a second at a time.

    Compiled code cannot be interrupted, so this lets Ctrl-C, time limits and checkpoints in.
    """

    model: Model[Any]
    params: Parameters
    state: State
    seconds: float
    """Spent on it so far, less compilation."""
    progress: float = 0.0
    work: int = 1

    @classmethod
    def resume(cls, model: Model[Any], values: Values, saved: bytes, identity: str) -> Self:
        """Raises if the checkpoint is damaged, or is of another run or other code."""
        state = dict(np.load(io.BytesIO(saved)))
        if state.pop("_identity") != identity:
            raise ValueError("it is of other code or parameters")
        seconds, progress, work = state.pop("_pace").tolist()
        return cls(model, model.parameters(**values), state, seconds, progress, int(work))

    def checkpoint(self, identity: str) -> bytes:
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {
            **self.state,
            "_identity": identity,
            "_pace": [self.seconds, self.progress, self.work],
        }
        np.savez(buffer, **arrays)
        return buffer.getvalue()

    def advance(self) -> None:
        began = compile_clock.now()
        self.progress = self.model.advance(self.params, self.state, self.work)
        took = compile_clock.now() - began
        self.seconds += took
        growth = min(4.0, _SLICE_SECONDS / max(took, 1e-6))
        self.work = max(1, min(round(self.work * growth), _MAX_WORK))

    def outputs(self) -> Outputs:
        """Every declared output, in its declared order and type."""
        found = self.model.finish(self.params, self.state)
        outputs: Outputs = {
            name: np.asarray(found[name], DTYPES[column.kind]).item()
            for name, column in self.model.scalars.items()
        }
        for name, table in self.model.tables.items():
            outputs[name] = {
                label: np.asarray(found[name][label] if name in found else [], DTYPES[column.kind])
                for label, column in table.columns.items()
            }
        return outputs
