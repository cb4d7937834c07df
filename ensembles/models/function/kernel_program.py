"""Running a user's kernel, and checking now and then that its runs may be paused."""

import functools
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecosweep.kernels import Model, Outputs, State
from ecosweep.kernels.compiler import compile_clock
from ecosweep.kernels.contract.checks import ContractError, check_slices
from ecosweep.models.base import RunSeeds, digest
from ecosweep.models.branch_run import Kernels
from ecosweep.models.function.program import OwnProgram
from ecosweep.models.realisations import PARENT, Realisation, alarm
from ecosweep.store.serialisation import Values

_CHECK_SECONDS = 0.03
_CHECKING_SHARE = 0.02


@dataclass
class OwnKernelProgram(OwnProgram, Kernels):
    _check_at: float = 0.0
    _breach: str = ""
    _is_lent: bool = False

    def begin(self, values: Values, seeds: RunSeeds, time_limit: float | None) -> Realisation:
        if self._breach:  # a later run could break the contract where no check looks
            raise ContractError(self._breach)
        if time.monotonic() >= self._check_at:
            first = values[PARENT].founder.values if PARENT in values else values
            self._check(self._lend(time_limit, seeds), first, seeds)
        return self.begin_with(functools.partial(self._lend, time_limit), values, seeds)

    def _lend(self, time_limit: float | None, seeds: RunSeeds) -> "_Lent":
        if self._is_lent:
            self.end_run()
            self.confirm()
        self._is_lent = True
        return _Lent(self, seeds, time_limit)

    def end_run(self) -> None:
        self._is_lent = False
        super().end_run()

    def resume(
        self, values: Values, seeds: RunSeeds, time_limit: float | None, saved: bytes, identity: str
    ) -> Realisation:
        lend = functools.partial(self._lend, time_limit)
        run = self.resume_with(lend, values, seeds, saved, identity)
        # If it does draw from a global generator, it must at least not repeat its earlier draws.
        self.seed(seeds.for_stage(digest(saved)))
        return run

    def _check(self, kernel: "_Lent", values: Values, seeds: RunSeeds) -> None:
        began = compile_clock.now()
        params = kernel.parameters(**values)
        try:
            check_slices(kernel, params, seeds.generator, _CHECK_SECONDS, kernel.renew)
        except ContractError as error:
            self._breach = str(error)
            raise
        self._check_at = time.monotonic() + (compile_clock.now() - began) / _CHECKING_SHARE


class _Lent(Model[Any]):
    """The kernel as one run has it."""

    def __init__(self, program: OwnProgram, seeds: RunSeeds, time_limit: float | None) -> None:
        self._program, self._seeds = program, seeds
        self._kernel = program.enter(seeds)
        # The limit is also checked between slices, which keeps the process.
        self._alarm = functools.partial(alarm, time_limit and time_limit + 1)
        self.parameters = self._kernel.parameters
        self.scalars = self._kernel.scalars
        self.tables = self._kernel.tables
        self.branch_outputs = self._kernel.branch_outputs
        self.branch_outputs = self._kernel.branch_outputs

    def renew(self) -> None:
        OwnProgram.end_run(self._program)
        self._program.confirm()
        self._kernel = self._program.enter(self._seeds)

    def start(self, params: Any, rng: np.random.Generator) -> State:
        with self._alarm():
            state: State = self._kernel.start(params, rng)
        return state

    def advance(self, params: Any, state: State, work: int) -> float:
        with self._alarm():
            share: float = self._kernel.advance(params, state, work)
        return share

    def branch(self, parent: Any, params: Any, state: State, rng: np.random.Generator) -> State:
        with self._alarm():
            first: State = self._kernel.branch(parent, params, state, rng)
        return first

    def finish(self, params: Any, state: State) -> Outputs:
        self._program.seed(self._seeds.for_stage("finish"))
        with self._alarm():
            outputs: Outputs = self._kernel.finish(params, state)
        return outputs
