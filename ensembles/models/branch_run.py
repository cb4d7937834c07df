"""A kernel's run that goes on from the end of another, whose last state is computed again."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ecosweep.kernels import Model, Outputs, State
from ecosweep.kernels.contract.state import as_arrays, from_arrays
from ecosweep.models.base import RunSeeds
from ecosweep.models.kernel_run import KernelRun
from ecosweep.models.realisations import PARENT, ParentRun, Program, Realisation
from ecosweep.store.serialisation import Values

Lend = Callable[[RunSeeds], Model[Any]]
"""Gives the kernel for a run with these seeds."""
_KEPT_BYTES = 256_000_000
_IN_PARENT = " parent"


class Kernels(Program):
    """A program whose runs are a kernel's."""

    @functools.cached_property
    def last_states(self) -> dict[Any, State]:
        """Of recent parents, since several points usually branch from each."""
        return {}

    def begin_with(self, lend: Lend, values: Values, seeds: RunSeeds) -> "KernelRun | BranchRun":
        if PARENT not in values:
            return KernelRun.begin(lend(seeds), values, seeds)
        branch = BranchRun(self, lend, values, seeds)
        branch.begin()
        return branch

    def resume_with(
        self, lend: Lend, values: Values, seeds: RunSeeds, saved: bytes, identity: str
    ) -> "KernelRun | BranchRun":
        if PARENT not in values:
            return KernelRun.resume(lend(seeds), values, saved, identity)
        branch = BranchRun(self, lend, values, seeds)
        branch.resume(saved, identity)
        return branch


@dataclass
class KernelProgram(Kernels):
    kernel: Model[Any]

    def begin(self, values: Values, seeds: RunSeeds, time_limit: float | None) -> Realisation:
        return self.begin_with(lambda _: self.kernel, values, seeds)

    def resume(
        self, values: Values, seeds: RunSeeds, time_limit: float | None, saved: bytes, identity: str
    ) -> Realisation:
        return self.resume_with(lambda _: self.kernel, values, seeds, saved, identity)


class BranchRun:
    _run: "KernelRun | BranchRun"
    """The parent's, which may be a branch too, and then its own."""

    def __init__(self, program: Kernels, lend: Lend, values: Values, seeds: RunSeeds) -> None:
        self._program = program
        self._lend = lend
        self._seeds = seeds
        self._last_states = program.last_states
        self._values = values.copy()
        self._parent: ParentRun = self._values.pop(PARENT)
        self._key = self._parent.seeds, repr(self._parent.values)
        self._is_in_parent = True
        self.seconds = self.progress = 0.0

    @property
    def state(self) -> State:
        return self._run.state

    def begin(self) -> None:
        if self._key in self._last_states:
            self._branch(self._last_states[self._key])
        else:
            parent = self._parent
            self._run = self._program.begin_with(self._lend, parent.arguments, parent.seeds)

    def resume(self, saved: bytes, identity: str) -> None:
        try:
            self._run = KernelRun.resume(self._lend(self._seeds), self._values, saved, identity)
            self._is_in_parent = False
        except ValueError:
            parent = self._parent
            self._run = self._program.resume_with(
                self._lend, parent.arguments, parent.seeds, saved, identity + _IN_PARENT
            )
        self._note_progress()

    def advance(self) -> None:
        self._run.advance()
        if self._is_in_parent and self._run.progress == 1:
            last = as_arrays(from_arrays(as_arrays(self._run.state)))
            self._check_parent(self._run.outputs())
            size = sum(values.nbytes for values in last.values())
            if size * (len(self._last_states) + 1) < _KEPT_BYTES:
                self._last_states[self._key] = last
            self._branch(last)
        self._note_progress()

    def _note_progress(self) -> None:
        self.seconds = self._run.seconds
        self.progress = self._run.progress / 2 + (0.0 if self._is_in_parent else 0.5)

    def _check_parent(self, found: Outputs) -> None:
        for name, stored in self._parent.scalars.items():
            now = found.get(name, stored)
            is_close = isinstance(now, float) and math.isclose(stored, now, rel_tol=1e-9)
            if not is_close and repr(now) != repr(stored):
                raise ValueError(
                    f"the parent's run was computed again, and its {name} is {now}, not {stored}. "
                    "Branch on the kind of machine, and with the libraries, that made the parent"
                )

    def _branch(self, last: State) -> None:
        model = self._lend(self._seeds)
        before, params = model.parameters(**self._parent.values), model.parameters(**self._values)
        state = model.branch(before, params, from_arrays(last), self._seeds.generator())
        seconds = self._run.seconds if hasattr(self, "_run") else 0.0
        self._run = KernelRun(model, params, state, seconds)
        self._is_in_parent = False

    def checkpoint(self, identity: str) -> bytes:
        return self._run.checkpoint(identity + _IN_PARENT if self._is_in_parent else identity)

    def outputs(self) -> Outputs:
        return self._run.outputs()
