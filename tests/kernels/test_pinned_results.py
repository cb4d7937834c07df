"""Stores grow and resume across releases, so a model's results change only if it says so."""

import json
import shutil
from typing import Literal, get_args, get_origin

import numpy as np
import pytest

from ecosweep.kernels.contract.registry import load_model, model_names
from tests.kernels.pinned_cases import CASES
from tools import pin_results
from tools.pin_results import changed, read_pins, summarise

REPIN = "run python -m tools.pin_results"
UNDECLARED = "the results changed: if that is meant, raise results_version and add to changes"
each_model = pytest.mark.parametrize("name", model_names())


@pytest.mark.parametrize(("name", "case"), [(name, case) for name in CASES for case in CASES[name]])
def test_outputs_are_those_of_the_declared_version(name, case):
    pins, found = read_pins(name), pin_results.run_case(name, case)
    assert pins["results_version"] == load_model(name).results_version, REPIN
    assert changed(pins["outputs"][case], found) == [], UNDECLARED
    assert set(found) == set(pins["outputs"][case]), REPIN


@each_model
def test_the_state_has_the_layout_of_the_declared_version(name):
    pins = read_pins(name)
    assert pins["state_version"] == load_model(name).state_version, REPIN
    found = pin_results.layout(pin_results.halfway_state(name))
    assert found == pins["state"], "the state changed: if that is meant, raise state_version"


@each_model
def test_a_checkpoint_from_when_this_version_was_pinned_resumes(name):
    model, (case, params) = load_model(name), pin_results.first_case(name)
    state = pin_results.read_checkpoint(name)
    assert 0.5 <= model.advance(params, state, 1) < 1
    assert model.advance(params, state, 2**40) == 1
    found = summarise(model.finish(params, state))
    assert changed(read_pins(name)["outputs"][case], found) == [], "raise state_version"


@each_model
def test_every_choice_and_switch_is_pinned(name):
    declared = load_model(name).parameters
    cases = [declared.model_construct(**given) for given in CASES[name].values()]
    for parameter, field in declared.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        choices = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
        for choice in choices + [False, True] * (bool in kinds):
            assert any(getattr(case, parameter) == choice for case in cases), (parameter, choice)


def test_pins_notice_small_changes_but_not_rounding():
    x = np.geomspace(1e-9, 1e9, 100)
    pinned = summarise({"table": {"x": x, "n": np.arange(100)}})

    def noticed(x=x, n=range(100)):
        return changed(pinned, summarise({"table": {"x": x, "n": np.array(n)}}))

    assert noticed(x=x * (1 + 1e-12)) == []
    for other in (x * (1 + 1e-8), [x[0] * 1.000001, *x[1:]], x[::-1], -x, [*x, np.nan], [*x, 0]):
        assert noticed(x=other) == ["table.x"]
    assert noticed(n=[1, 0, *range(2, 100)]) == ["table.n"]


def test_pins_cannot_be_rewritten_without_a_new_version(tmp_path, monkeypatch):
    pins = read_pins("network")
    monkeypatch.setattr(pin_results, "FOLDER", shutil.copytree(pin_results.FOLDER, tmp_path / "p"))
    pins["outputs"]["small"]["mean_richness"][1] *= 1.000001
    (pin_results.FOLDER / "network.json").write_text(json.dumps(pins))
    with pytest.raises(SystemExit, match="mean_richness changed"):
        pin_results.pin("network")
    monkeypatch.setattr(load_model("network"), "results_version", pins["results_version"] + 1)
    pin_results.pin("network")
    assert read_pins("network")["results_version"] == pins["results_version"] + 1
