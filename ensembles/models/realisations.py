"""One run of a model, advanced until it is done."""

from __future__ import annotations

import contextlib
import io
import signal
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ecosweep.kernels.compiler import compile_clock
from ecosweep.store.columns import DTYPES
from ecosweep.store.serialisation import Values

if TYPE_CHECKING:  # these load pydantic, which the process of a user's function does not need
    from ecosweep.kernels.contract.declaration import Model, Outputs, State
    from ecosweep.kernels.contract.parameters import Parameters
    from ecosweep.models.base import RunSeeds
    from ecosweep.models.function.streams import Streams

_SLICE_SECONDS = 0.1
_MAX_WORK = 2**40
_MAX_ERROR_LENGTH = 2000


class TimeLimit(Exception):
    """A run took longer than the spec allows."""

    def __init__(self, seconds: float | None, detail: str = "") -> None:
        super().__init__(f"the run passed the time limit of {seconds or 0:g} seconds{detail}")


def describe(error: BaseException) -> str:
    """Give the error, the deepest line of the model's own file that led to it, and any advice."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")[:_MAX_ERROR_LENGTH]
    frames = traceback.extract_tb(error.__traceback__)
    here = Path(__file__).parent
    ours = [depth for depth, frame in enumerate(frames) if here in Path(frame.filename).parents]
    if ours and (theirs := frames[ours[-1] + 1 :]):
        deepest = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
        text += f" (in {deepest.name}, line {deepest.lineno})"
    text = ". ".join([text, *getattr(error, "__notes__", ())])[: 2 * _MAX_ERROR_LENGTH]
    return text.encode(errors="backslashreplace").decode()


@dataclass
class FunctionRun:
    """A run of a user's function or program, which is done in one step."""

    call: Callable[[], object]
    time_limit: float | None = None
    """Passing it ends the process, which works even inside compiled code."""
    seconds: float = 0.0
    progress: float = 0.0
    _returned: object = None

    def advance(self) -> None:
        began = time.perf_counter()
        if self.time_limit is not None:
            signal.setitimer(signal.ITIMER_REAL, min(self.time_limit, 1e8))
        try:
            self._returned = self.call()
        finally:
            if self.time_limit is not None:
                signal.setitimer(signal.ITIMER_REAL, 0)
        self.seconds, self.progress = time.perf_counter() - began, 1.0

    def outputs(self) -> object:
        return self._returned


@dataclass
class KernelRun:
    """A run of a built-in model, which advances a tenth of a second at a time.

    Compiled code cannot be interrupted, so this lets Ctrl-C, time limits and checkpoints in.
    """

    model: Model[Any]
    params: Parameters
    state: State
    seconds: float
    """The time spent on it so far, not counting compilation."""
    progress: float = 0.0
    work: int = 1

    @classmethod
    def resume(cls, model: Model[Any], values: Values, saved: bytes, identity: str) -> Self:
        """Raises if the checkpoint is damaged, or is of another run or other code."""
        state = dict(np.load(io.BytesIO(saved)))
        if state.pop("_identity") != identity:
            raise ValueError("it was made with other code or parameters")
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


Realisation = FunctionRun | KernelRun


class Program(ABC):
    """The part of a model that travels to the workers and computes runs."""

    @abstractmethod
    def begin(self, values: Values, seeds: RunSeeds, time_limit: float | None) -> Realisation: ...

    def end_run(self) -> None:  # noqa: B027
        """Undo what the run did to the model. Call this once its outputs have been copied."""

    def confirm(self) -> bool:
        """Whether the runs since the last call stood alone. If not, later ones will."""
        return True

    def tracing(
        self, seeds: RunSeeds, found: list[Streams], seconds: float
    ) -> contextlib.AbstractContextManager[None]:
        """Around a run, add to `found` the random streams that it used, if they can be seen."""
        return contextlib.nullcontext()
