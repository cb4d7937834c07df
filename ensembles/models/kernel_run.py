"""One run of a kernel, which advances a tenth of a second at a time.

Compiled code cannot be interrupted, so this lets Ctrl-C, time limits and checkpoints in.
"""

import io
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ecosweep.kernels import Model, Outputs, Parameters, State
from ecosweep.kernels.compiler import compile_clock
from ecosweep.kernels.contract import checks
from ecosweep.kernels.contract.declaration import MAX_WORK
from ecosweep.kernels.contract.state import as_arrays, from_arrays
from ecosweep.models.base import RunSeeds
from ecosweep.store.serialisation import Values

_SLICE_SECONDS = 0.1


@dataclass
class KernelRun:
    model: Model[Any]
    params: Parameters
    state: State
    seconds: float
    progress: float = 0.0
    work: int = 1

    @classmethod
    def begin(cls, model: Model[Any], values: Values, seeds: RunSeeds) -> Self:
        params = model.parameters(**values)
        began = compile_clock.now()
        state = model.start(params, seeds.generator())
        return cls(model, params, state, compile_clock.now() - began)

    @classmethod
    def resume(cls, model: Model[Any], values: Values, saved: bytes, identity: str) -> Self:
        state = from_arrays(np.load(io.BytesIO(saved)))
        if state.pop("_identity") != identity:
            raise ValueError("it was made with other code or parameters")
        seconds, progress, work = state.pop("_pace").tolist()
        return cls(model, model.parameters(**values), state, seconds, progress, int(work))

    def checkpoint(self, identity: str) -> bytes:
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {
            **as_arrays(self.state),
            "_identity": identity,
            "_pace": [self.seconds, self.progress, self.work],
        }
        np.savez(buffer, **arrays)
        return buffer.getvalue()

    def advance(self) -> None:
        began = compile_clock.now()
        progress = checks.advanced(self.model, self.params, self.state, self.work)
        checks.check_moving(self.progress, progress, self.work)
        took = compile_clock.now() - began
        self.progress = progress
        self.seconds += took
        growth = min(4.0, _SLICE_SECONDS / max(took, 1e-6))
        self.work = max(1, min(round(self.work * growth), MAX_WORK))

    def outputs(self) -> Outputs:
        return checks.declared_outputs(self.model, self.model.finish(self.params, self.state))
