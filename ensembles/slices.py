"""A built-in model's realisation, advanced a tenth of a second at a time.

Compiled code cannot be interrupted, so this is what lets Ctrl-C, time limits and checkpoints in.
"""

import io
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ecosweep.kernels import compile_clock
from ecosweep.kernels.contract import Model, Outputs, State
from ecosweep.kernels.parameters import Parameters
from ecosweep.rows import DTYPES

_SLICE_SECONDS = 0.1
_MOST_WORK = 2**40


@dataclass
class Realisation:
    model: Model[Any]
    params: Parameters
    state: State
    seconds: float
    """Spent on it so far, less compilation."""
    progress: float = 0.0
    work: int = 1

    @classmethod
    def begin(cls, model: Model[Any], params: Parameters, rng: np.random.Generator) -> Self:
        began = compile_clock.now()
        state = model.start(params, rng)
        return cls(model, params, state, compile_clock.now() - began)

    @classmethod
    def resume(cls, model: Model[Any], params: Parameters, saved: bytes, identity: str) -> Self:
        """Raises if the checkpoint is damaged, or is of another run or other code."""
        state = dict(np.load(io.BytesIO(saved)))
        if state.pop("_identity") != identity:
            raise ValueError("it is of other code or parameters")
        seconds, progress, work = state.pop("_pace").tolist()
        return cls(model, params, state, seconds, progress, int(work))

    def checkpoint(self, identity: str) -> bytes:
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {
            **self.state,
            "_identity": identity,
            "_pace": [self.seconds, self.progress, self.work],
        }
        np.savez(buffer, **arrays)
        return buffer.getvalue()

    @property
    def done(self) -> bool:
        return self.progress >= 1

    def advance(self) -> None:
        began = compile_clock.now()
        self.progress = self.model.advance(self.params, self.state, self.work)
        took = compile_clock.now() - began
        self.seconds += took
        growth = min(4.0, _SLICE_SECONDS / max(took, 1e-6))
        self.work = max(1, min(round(self.work * growth), _MOST_WORK))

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
