"""The faults that `tools.plant_faults` plants. None of them edits a file or compiles anything."""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np

from ecosweep import analysis
from ecosweep.analysis.fitting.resampling import Resampler, Uncertainty
from ecosweep.kernels.contract.declaration import Model, Outputs, State
from ecosweep.kernels.contract.registry import load_model, model_names
from ecosweep.models.annotations import alternatives
from ecosweep.models.kernel import BuiltinModel, KernelProgram

UNSEEN = {
    "island_web.tolerance": "It sets only the accuracy of the integrator.",
    "area_glv.initial_mean": "An equilibrium does not remember where the dynamics started.",
    "area_glv.initial_sd": "An equilibrium does not remember where the dynamics started.",
}
"""The faults that a night is not expected to catch, each with the reason."""


@dataclass(frozen=True)
class Fault:
    """One of the faults below. This base changes nothing."""

    name: str
    model: str
    factor: float
    meaning: str = ""
    experiments: tuple[str, ...] = ()
    """The only ones to try. By default, all of the model's."""

    def in_analysis(self) -> contextlib.AbstractContextManager[Any]:
        """Holds in this process while the checks run."""
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def in_kernel(self, params: Any) -> Iterator[Any]:
        """Holds in a worker during each call of the kernel, and gives the kernel's parameters."""
        yield params


@dataclass(frozen=True)
class WrongParameter(Fault):
    """The kernel receives a wrong value, while the store records the right one."""

    parameter: str = ""
    only_if: dict[str, Any] = field(default_factory=dict)

    @contextlib.contextmanager
    def in_kernel(self, params: Any) -> Iterator[Any]:
        value = getattr(params, self.parameter)
        applies = all(getattr(params, name) == wanted for name, wanted in self.only_if.items())
        if applies and isinstance(value, int | float):
            wrong = value * self.factor
            # A probability above 1 would only break the run, which is no test of the statistics.
            limits = type(params).model_fields[self.parameter].metadata
            if all(wrong <= getattr(limit, "le", wrong) for limit in limits):
                params = params.model_copy(update={self.parameter: wrong})
        yield params


class WrongRenewal(Fault):
    """`Equations.max_strength` is used only as the rate at which model A's resource renews."""

    @contextlib.contextmanager
    def in_kernel(self, params: Any) -> Iterator[Any]:
        module = importlib.import_module("ecosweep.kernels.island_web.realisation")
        right = module.equations_of(params)
        wrong = right._replace(max_strength=right.max_strength * self.factor)
        with mock.patch.object(module, "equations_of", lambda _: wrong):
            yield params


class WrongExponent(Fault):
    def in_analysis(self) -> contextlib.AbstractContextManager[Any]:
        right = analysis.fit_scaling

        def wrong(*arguments: Any, **options: Any) -> Any:
            fit = right(*arguments, **options)
            fit.params["exponent"] *= self.factor
            return fit

        return mock.patch.object(analysis, "fit_scaling", wrong)


class WrongErrors(Fault):
    def in_analysis(self) -> contextlib.AbstractContextManager[Any]:
        right: Callable[..., Uncertainty] = Resampler.uncertainty

        def wrong(resampler: Resampler, estimate: float, draws: Any, **options: Any) -> Uncertainty:
            return right(
                resampler, estimate, estimate + self.factor * (draws - estimate), **options
            )

        return mock.patch.object(Resampler, "uncertainty", wrong)


def all_faults(factor: float) -> dict[str, Fault]:
    """Every continuous parameter times `factor`, and then the faults chosen by hand."""
    faults: list[Fault] = [
        WrongParameter(f"{model}.{name}", model, factor, parameter=name)
        for model in model_names()
        for name, declared in load_model(model).parameters.model_fields.items()
        if float in alternatives(declared.annotation)
    ]
    faults += [
        WrongRenewal("model_a", "island_web", 0.9, "model A's resource renews 10% too slowly"),
        WrongParameter(
            "fast_engine",
            "webworld",
            0.9,
            "`efficiency` is 10% low in Webworld's `fast` engine alone",
            parameter="efficiency",
            only_if={"engine": "fast"},
        ),
        WrongExponent(
            "fit_scaling",
            "island_web",
            1.1,
            "`fit_scaling`'s exponent is 10% high",
            ("island_web_offset", "island_web_immigration"),
        ),
        WrongErrors("bootstrap", "neutral", 0.5, "every bootstrap standard error is halved"),
    ]
    return {fault.name: fault for fault in faults}


class FaultyKernel(Model[Any]):
    def __init__(self, right: Model[Any], fault: Fault) -> None:
        self.right, self.fault = right, fault
        self.parameters, self.scalars, self.tables = right.parameters, right.scalars, right.tables

    def start(self, params: Any, rng: np.random.Generator) -> State:
        with self.fault.in_kernel(params) as received:
            return self.right.start(received, rng)

    def advance(self, params: Any, state: State, work: int) -> float:
        with self.fault.in_kernel(params) as received:
            return self.right.advance(received, state, work)

    def finish(self, params: Any, state: State) -> Outputs:
        with self.fault.in_kernel(params) as received:
            return self.right.finish(received, state)


@contextlib.contextmanager
def planted(fault: Fault) -> Iterator[None]:
    """Within this block, the runner sends the faulty kernel to its workers."""

    def program(model: BuiltinModel) -> KernelProgram:
        return KernelProgram(FaultyKernel(model.kernel, fault))

    with mock.patch.object(BuiltinModel, "program", program), fault.in_analysis():
        yield
