"""The nightly checks cover every variant of every model, and catch the faults planted in them."""

import dataclasses
import typing
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.contract.registry import load_model, model_names
from ecosweep.models.annotations import alternatives
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.studies.experiments import ExperimentRunner
from ecosweep.studies.nightly import night, posterior, records
from ecosweep.studies.nightly.checks import CHECKS
from ecosweep.studies.nightly.tolerance import FALSE_ALARMS
from tests.kernels import plain_neutral
from tools import false_alarms, faults, plant_faults

SHIPPED = records.read_baseline(records.SHIPPED_BASELINE)
FAULTS = faults.all_faults(1.1)


def variants_of(annotation):
    """Each choice, both positions of a switch, and a table of the user's own."""
    for kind in alternatives(annotation):
        if typing.get_origin(kind) is typing.Literal:
            yield from typing.get_args(kind)
        elif kind is bool:
            yield from (False, True)
        elif kind is InputTable:
            yield InputTable


@pytest.mark.parametrize("model", model_names())
def test_every_choice_and_switch_has_an_experiment(model):
    declared = load_model(model).parameters
    specs = [e.spec(1, 0) for e in night.all_experiments().values() if e.model == model]
    runs = [declared(**spec.fixed | point) for spec in specs for point in spec.points]
    assert runs, f"{model} has no nightly experiment"
    lacking = [
        (name, variant)
        for name, field in declared.model_fields.items()
        for variant in variants_of(field.annotation)
        if not any(variant in (getattr(run, name), type(getattr(run, name))) for run in runs)
    ]
    assert not lacking, "add them to studies/specs/nightly_small.toml, as docs/nightly.md explains"


def test_every_fault_has_been_caught_or_explained():
    results = plant_faults.read_results()
    assert {*results, *faults.UNSEEN} == set(FAULTS), (
        "run python -m tools.plant_faults for the new parameter"
    )
    caught_by = {name: {r.get("check") for r in found.values()} for name, found in results.items()}
    assert {name for name, checks in caught_by.items() if None in checks} <= set(faults.UNSEEN)
    assert set().union(*caught_by.values()) <= {None, *(check.name for check in CHECKS)}


def statuses(fault, experiment, ending=""):
    checks = [c for c in night.chosen_checks([], [experiment]) if c.name.endswith(ending)]
    estimator = night.Estimator(ExperimentRunner(Path(), BackendOptions(), False), 1)
    with faults.planted(fault):
        return {o.status for o in night.run_night(estimator, checks, SHIPPED, quick=True).checks}


@pytest.mark.parametrize(
    ("name", "experiment", "ending"),
    [
        ("shalom.dispersal_coefficient", "shalom_transient", ""),
        ("bootstrap", "neutral_census", "tail_error"),
    ],
)
def test_a_planted_fault_is_caught_and_its_absence_is_not(name, experiment, ending):
    assert statuses(FAULTS[name], experiment, ending) == {"regression"}
    assert statuses(dataclasses.replace(FAULTS[name], factor=1), experiment, ending) == {"passed"}


def test_the_exact_posterior_agrees_with_the_sampling_formula():
    logs = np.linspace(np.log(2), np.log(50), 60)
    loglik = [
        plain_neutral.log_likelihood(posterior.CENSUS, theta, 1 - 1e-9) for theta in np.exp(logs)
    ]
    weights = np.exp(loglik - np.max(loglik))
    centre = np.average(logs, weights=weights)
    width = np.sqrt(np.average((logs - centre) ** 2, weights=weights))
    assert posterior.exact_moments() == pytest.approx((centre, width), rel=1e-3)


def test_resampling_finds_the_false_alarms_of_skewed_outputs():
    normal = norm.ppf(np.arange(0.5, 100) / 100)
    values, rng = np.column_stack([normal, np.exp(1.5 * normal)]), np.random.default_rng(0)
    even, skewed = false_alarms.resampled_alarms(values, [False, False], 240, 10, rng).mean(axis=0)
    assert even < 4 * FALSE_ALARMS / len(CHECKS) < skewed / 5
