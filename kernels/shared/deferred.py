"""A model whose compiled code loads only when it runs, so that a spec is checked quickly."""

import importlib
from typing import Any, TypeVar

import numpy as np

from ecosweep.kernels import Model, Outputs, Parameters, State

P = TypeVar("P", bound=Parameters)


class DeferredModel(Model[P]):
    """Its steps are the functions of `realisation.py`, beside the class of its parameters."""

    @property
    def _steps(self) -> Any:
        package = self.parameters.__module__.rpartition(".")[0]
        return importlib.import_module(f"{package}.realisation")

    def start(self, params: P, rng: np.random.Generator) -> State:
        state: State = self._steps.start(params, rng)
        return state

    def branch(self, parent: P, params: P, state: State, rng: np.random.Generator) -> State:
        first: State = self._steps.branch(
            parent, params, super().branch(parent, params, state, rng)
        )
        return first

    def advance(self, params: P, state: State, work: int) -> float:
        return float(self._steps.advance(params, state, work))

    def finish(self, params: P, state: State) -> Outputs:
        outputs: Outputs = self._steps.finish(params, state)
        return outputs
