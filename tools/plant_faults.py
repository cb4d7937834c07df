"""Show what `ecosweep nightly` catches, by making one number at a time 10% wrong.

The numbers are each continuous parameter of each kernel, and one estimator's result.
Each fault meets the test of a full night, one experiment at a time, until an alarm is confirmed.
The exit status is 1 if a fault is missed that `UNSEEN` does not explain.
"""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np

from ecosweep.analysis.tails import histogram
from ecosweep.kernels.contract.declaration import Model, Outputs, State
from ecosweep.kernels.contract.registry import load_model, model_names
from ecosweep.models.annotations import alternatives
from ecosweep.models.branch_run import KernelProgram
from ecosweep.models.kernel import BuiltinModel
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.studies.experiments import ExperimentRunner
from ecosweep.studies.nightly import night, records

UNSEEN = {
    "webworld.effort_tolerance": "A fivefold change moves turnover by only a tenth.",
    "island_web.tolerance": "It sets only the accuracy of the integrator.",
    "area_glv.initial_mean": "An equilibrium does not remember where the dynamics started.",
    "area_glv.initial_sd": "An equilibrium does not remember where the dynamics started.",
}
"""The faults that a night is not expected to catch, each with the reason."""
ESTIMATOR = "estimator.histogram_exponent"


class FaultyKernel(Model[Any]):
    """The kernel receives a wrong value, while the store records the right one."""

    def __init__(self, right: Model[Any], parameter: str, factor: float) -> None:
        self.right = right
        self.parameter = parameter
        self.factor = factor
        self.parameters = right.parameters
        self.scalars = right.scalars
        self.tables = right.tables
        self.branch_outputs = right.branch_outputs

    def start(self, params: Any, rng: np.random.Generator) -> State:
        return self.right.start(self._wrong(params), rng)

    def advance(self, params: Any, state: State, work: int) -> float:
        return self.right.advance(self._wrong(params), state, work)

    def finish(self, params: Any, state: State) -> Outputs:
        return self.right.finish(self._wrong(params), state)

    def _wrong(self, params: Any) -> Any:
        value = getattr(params, self.parameter)
        if not isinstance(value, int | float):
            return params
        wrong = value * self.factor
        # A probability above 1 would only break the run, which is no test of the statistics.
        limits = type(params).model_fields[self.parameter].metadata
        if any(wrong > getattr(limit, "le", wrong) for limit in limits):
            return params
        return params.model_copy(update={self.parameter: wrong})


@contextlib.contextmanager
def planted(parameter: str, factor: float) -> Iterator[None]:
    """Within this block, the runner sends the faulty kernel to its workers."""

    def program(model: BuiltinModel) -> KernelProgram:
        return KernelProgram(FaultyKernel(model.kernel, parameter, factor))

    with mock.patch.object(BuiltinModel, "program", program):
        yield


@contextlib.contextmanager
def planted_in_estimator(factor: float) -> Iterator[None]:
    """Within this block, every power law fitted to a histogram has the wrong exponent."""
    right = histogram._maximum_likelihood
    with mock.patch.object(histogram, "_maximum_likelihood", lambda *bins: factor * right(*bins)):
        yield


def continuous_parameters() -> list[str]:
    return [
        f"{model}.{name}"
        for model in model_names()
        for name, declared in load_model(model).parameters.model_fields.items()
        if float in alternatives(declared.annotation)
    ]


def catch(fault: str, factor: float, seed: int, options: BackendOptions) -> records.Outcome | None:
    """The first check that confirms the fault. Experiments that set the parameter come first."""
    model, _, parameter = fault.partition(".")
    planting = planted(parameter, factor)
    if fault == ESTIMATOR:
        model, planting = "network", planted_in_estimator(factor)
    experiments = [each for each in night.all_experiments().values() if each.model == model]
    experiments.sort(key=lambda each: parameter not in each.settings.get("params", {}))
    baseline = records.read_baseline(records.SHIPPED_BASELINE)
    with tempfile.TemporaryDirectory(prefix="ecosweep-") as folder, planting:
        estimator = night.Estimator(ExperimentRunner(Path(folder), options, progress=False), seed)
        for experiment in experiments:
            checks = night.chosen_checks([], [experiment.name])
            for outcome in night.run_night(estimator, checks, baseline, quick=False).checks:
                # A check that merely could not run has detected nothing.
                if outcome.status == "regression":
                    return outcome
    return None


@click.command(help=__doc__)
@click.argument("names", metavar="[MODEL or FAULT]...", nargs=-1)
@click.option("--factor", default=1.1, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--workers", type=int)
def main(names: tuple[str, ...], factor: float, seed: int, workers: int | None) -> None:
    faults = [*continuous_parameters(), ESTIMATOR]
    if unknown := set(names) - {*faults, *model_names()}:
        raise click.UsageError(f"There is no {min(unknown)}. The faults are {', '.join(faults)}.")
    if names:
        faults = [fault for fault in faults if fault in names or fault.partition(".")[0] in names]
    missed = set()
    with BackendOptions(workers=workers) as options:
        for fault in faults:
            outcome = catch(fault, factor, seed, options)
            if outcome and outcome.reading:
                score = outcome.reading.score
                click.echo(f"{fault}: caught by {outcome.name}, at {score:+,.1f} standard errors")
            else:
                click.echo(f"{fault}: MISSED. {UNSEEN.get(fault, '')}")
                missed.add(fault)
    sys.exit(1 if missed - set(UNSEEN) else 0)


if __name__ == "__main__":
    main()
