"""The nightly checks cover every variant of every model, and catch the faults planted in them."""

import json
import typing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from ecosweep.analysis.fitting.resampling import Resampler
from ecosweep.cli import main
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.contract.registry import load_model, model_names
from ecosweep.models.annotations import alternatives
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.studies.estimates import Estimate, EstimateError
from ecosweep.studies.experiments import ExperimentRunner
from ecosweep.studies.ledger.claims import Finding, above
from ecosweep.studies.ledger.papers import NAMES, load_study
from ecosweep.studies.nightly import claims, night, posterior, records
from tests.kernels import plain_neutral
from tools import plant_faults

SHIPPED = records.read_baseline(records.SHIPPED_BASELINE)
BRANCHES_ONLY = {"remove", "remove_count"}  # an experiment has no parent; their results are pinned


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
        if name not in BRANCHES_ONLY
        and not any(variant in (getattr(run, name), type(getattr(run, name))) for run in runs)
    ]
    assert not lacking, "add them to studies/specs/nightly_small.toml, as docs/nightly.md explains"


def statuses(experiment, ending=""):
    checks = [c for c in night.chosen_checks([], [experiment]) if c.name.endswith(ending)]
    estimator = night.Estimator(ExperimentRunner(Path(), BackendOptions(), False), 1)
    return {o.status for o in night.run_night(estimator, checks, SHIPPED, quick=True).checks}


@pytest.mark.parametrize(("factor", "status"), [(1.1, "regression"), (1, "passed")])
def test_a_wrong_parameter_is_caught_and_a_right_one_is_not(factor, status):
    with plant_faults.planted("dispersal_coefficient", factor):
        assert statuses("shalom_transient") == {status}


@pytest.mark.parametrize(("factor", "status"), [(0.5, "regression"), (1, "passed")])
def test_wrong_standard_errors_are_caught_and_right_ones_are_not(monkeypatch, factor, status):
    right = Resampler.uncertainty

    def wrong(resampler, estimate, draws, **options):
        return right(resampler, estimate, estimate + factor * (draws - estimate), **options)

    monkeypatch.setattr(Resampler, "uncertainty", wrong)
    assert statuses("neutral_census", "tail_error") == {status}


@pytest.mark.slow
def test_the_tool_names_the_check_that_catches_a_fault():
    done = CliRunner().invoke(plant_faults.main, ["shalom.dispersal_coefficient"])
    assert done.exit_code == 0 and "caught by shalom." in done.output
    assert set(plant_faults.UNSEEN) < set(plant_faults.continuous_parameters())


def test_the_exact_posterior_agrees_with_the_sampling_formula():
    logs = np.linspace(np.log(2), np.log(50), 60)
    loglik = [
        plain_neutral.log_likelihood(posterior.CENSUS, theta, 1 - 1e-9) for theta in np.exp(logs)
    ]
    weights = np.exp(loglik - np.max(loglik))
    centre = np.average(logs, weights=weights)
    width = np.sqrt(np.average((logs - centre) ** 2, weights=weights))
    assert posterior.exact_moments() == pytest.approx((centre, width), rel=1e-3)


def test_a_full_night_reaches_every_claim_and_a_quick_one_none(tmp_path, monkeypatch):
    reached = []

    def recorded(claim):
        def measure(runs, *_):
            reached.append(f"ledger.{runs.study.name}-{claim.key}")
            yield Finding("x", Estimate(-1), above(0))

        return replace(claim, measure=measure, figures=())

    expected = []
    for study in map(load_study, NAMES):
        expected += [f"ledger.{study.name}-{claim.key}" for claim in study.claims]
        monkeypatch.setattr(study, "claims", [recorded(claim) for claim in study.claims])
    monkeypatch.setattr(night, "CASES", [])
    monkeypatch.setattr(night, "chosen_checks", lambda *_: [])
    CliRunner().invoke(main, ["nightly", "--quick", "-o", tmp_path], catch_exceptions=False)
    assert not reached
    done = CliRunner().invoke(main, ["nightly", "--json", "-o", tmp_path])
    assert done.exit_code == 0
    assert list(dict.fromkeys(reached)) == expected and len(expected) > 90
    assert [check["name"] for check in json.loads(done.stdout)["checks"]] == expected


def no_fit(*_):
    raise EstimateError("The fit failed.")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"measure": lambda runs: runs.field_data("andamans")["size"]}, "ColumnNotFoundError"),
        ({"measure": no_fit}, "The fit failed."),
        ({"measure": lambda _: [Finding("x", Estimate(1))]}, "tested nothing"),
        ({"figures": [lambda _: 1 / 0]}, "ZeroDivisionError"),
    ],
)
def test_a_broken_claim_fails_the_night_and_spares_the_rest(tmp_path, monkeypatch, change, words):
    study = load_study("area_glv")
    (sound,) = (claim for claim in study.claims if claim.key == "andamans")
    monkeypatch.setattr(study, "claims", [replace(sound, key="broken", **change), sound])
    monkeypatch.setattr(claims, "NAMES", ["area_glv"])
    done = CliRunner().invoke(main, ["nightly", "--model", "ledger", "--json", "-o", tmp_path])
    first, second = json.loads(done.stdout)["checks"]
    assert (done.exit_code, first["status"], second["status"]) == (1, "error", "passed")
    assert words in first["error"] and words in (tmp_path / "nightly.html").read_text()
