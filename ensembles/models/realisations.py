"""One run of a model, advanced until it is done."""

from __future__ import annotations

import contextlib
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ecosweep import system
from ecosweep.kernels import contract
from ecosweep.store.serialisation import Values

if TYPE_CHECKING:  # these load pydantic, which the process of a user's function does not need
    from ecosweep.models.base import RunSeeds
    from ecosweep.models.function.streams import Streams

PARENT = "_parent"
"""Among a run's values, the run that it starts from."""
_MAX_ERROR_LENGTH = 2000
_MAX_FRAMES = 12
_CALLERS = str(Path(__file__).parent), str(Path(contract.__file__).parent)


@dataclass
class ParentRun:
    """The stored run that another starts from."""

    scalars: dict[str, Any]
    tables: dict[str, Any]
    values: Values = field(default_factory=dict)
    seeds: Any = None
    """With its `values` and any `parent` of its own, for a kernel."""
    parent: ParentRun | None = None

    @property
    def arguments(self) -> Values:
        """What a kernel is given to compute this run again."""
        return self.values | {PARENT: self.parent} if self.parent else self.values

    @property
    def founder(self) -> ParentRun:
        return self.parent.founder if self.parent else self


class TimeLimit(Exception):
    """A run took longer than the spec allows."""

    def __init__(self, seconds: float | None, detail: str = "") -> None:
        super().__init__(f"the run passed the time limit of {seconds or 0:g} seconds{detail}")


def describe(error: BaseException) -> str:
    """Give the error, the deepest line of the model's own file that led to it, and any advice."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")[:_MAX_ERROR_LENGTH]
    if theirs := _own_frames(error):
        deepest = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
        text += f" (in {deepest.name}, line {deepest.lineno})"
    text = ". ".join([text, *getattr(error, "__notes__", ())])[: 2 * _MAX_ERROR_LENGTH]
    return text.encode(errors="backslashreplace").decode()


def trace(error: BaseException) -> str:
    """The model's part of the traceback, without the folders, as a store may be sent to anyone."""
    lines = []
    for frame in _own_frames(error)[-_MAX_FRAMES:]:
        lines.append(f'  File "{Path(frame.filename).name}", line {frame.lineno}, in {frame.name}')
        if frame.line:
            lines.append(f"    {frame.line[:200]}")
    return "\n".join(lines).encode(errors="backslashreplace").decode()


def _own_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if file.startswith("<"):  # as in code that was sent by value
            file = frame.f_globals.get("__file__") or file
        frames.append(traceback.FrameSummary(file, line, frame.f_code.co_name, lookup_line=False))
    ours = [depth for depth, frame in enumerate(frames) if frame.filename.startswith(_CALLERS)]
    return frames[ours[-1] + 1 :] if ours else []


def alarm(seconds: float | None) -> contextlib.AbstractContextManager[None]:
    """End the process after so long, which works even inside compiled code."""
    return contextlib.nullcontext() if seconds is None else system.ended_after(seconds)


class Realisation(Protocol):
    seconds: float
    """The time spent on it so far, not counting compilation."""
    progress: float

    def advance(self) -> None: ...

    def outputs(self) -> object: ...

    def checkpoint(self, identity: str) -> bytes | None:
        """All that `Program.resume` needs, or None if such a run cannot pause."""


@dataclass
class FunctionRun:
    """A run of a user's function or program, which is done in one step."""

    call: Callable[[], object]
    time_limit: float | None = None
    seconds: float = 0.0
    progress: float = 0.0
    _returned: object = None

    def advance(self) -> None:
        began = time.perf_counter()
        with alarm(self.time_limit):
            self._returned = self.call()
        self.seconds = time.perf_counter() - began
        self.progress = 1.0

    def outputs(self) -> object:
        return self._returned

    def checkpoint(self, identity: str) -> None:
        return None


class Program(ABC):
    """The part of a model that travels to the workers and computes runs."""

    @abstractmethod
    def begin(self, values: Values, seeds: RunSeeds, time_limit: float | None) -> Realisation: ...

    def resume(
        self, values: Values, seeds: RunSeeds, time_limit: float | None, saved: bytes, identity: str
    ) -> Realisation:
        """Raises if the checkpoint is damaged, or is of another run or other code."""
        raise ValueError("this model has no checkpoints")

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
