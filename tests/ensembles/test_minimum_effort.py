"""Webworld's warning about a swarm, and `minimum_effort = "scaled"`, as a user meets them."""

import numpy as np
import pytest

import ecosweep
from ecosweep.kernels.webworld.model import MODEL
from ecosweep.runner import plan
from tests.commands import invoke
from tests.kernels.running import realise

ADVICE = 'Set minimum_effort = "scaled"'


@pytest.mark.parametrize(
    ("resource", "effort", "warned"),
    [(1e5, 1e-6, 0), (3e5, 1e-6, 0), (3.1e5, 1e-6, 1), (1e4, 1e-4, 1), (1e12, "scaled", 0)],
)
def test_the_warning_follows_the_product(resource, effort, warned):
    assert len(MODEL.warnings(MODEL.parameters(resource=resource, minimum_effort=effort))) == warned


@pytest.mark.parametrize(("resource", "effort"), [(1e3, 1e-6), (1e5, 1e-6), (1e7, 0.1 / 1e7)])
def test_scaled_gives_the_run_of_the_number_that_it_stands_for(resource, effort):
    given = {"resource": resource, "attempts": 100}
    scaled = realise(MODEL, minimum_effort="scaled", **given)
    np.testing.assert_equal(scaled, realise(MODEL, minimum_effort=effort, **given))


@pytest.mark.parametrize("effort", ["scale", 0, 0.01, True, float("nan")])
def test_a_refusal_names_both_forms(effort):
    with pytest.raises(ecosweep.InputError, match=r'"scaled" or a finite number > 0 and < 0.01'):
        ecosweep.simulate("webworld", params={"minimum_effort": effort})


def test_simulate_and_plan_warn(tmp_path, monkeypatch):
    with pytest.warns(UserWarning, match=ADVICE):
        ecosweep.simulate("webworld", params={"resource": 1e6, "attempts": 5})
    monkeypatch.setattr(plan, "_LEAST_SECONDS", 0.01)
    spec = tmp_path / "spec.toml"
    spec.write_text('model = "webworld"\nreplicates = 1\nparams = {resource = 1e6, attempts = 5}')
    assert ADVICE in invoke("plan", spec).stderr


@pytest.mark.slow
def test_a_sweep_may_mix_numbers_with_scaled_and_warns_once(tmp_path, client):
    given = {"params": {"resource": 1e6, "attempts": 20}, "client": client, "progress": False}
    given["store"] = tmp_path / "webs.zarr"
    with pytest.warns(UserWarning, match=ADVICE) as raised:
        first = ecosweep.run("webworld", sweep={"minimum_effort": [1e-6, 1e-5]}, **given).runs
    assert len(raised) == 1
    with pytest.warns(UserWarning, match=ADVICE):
        grown = ecosweep.run("webworld", sweep={"minimum_effort": [1e-6, 1e-5, "scaled"]}, **given)
    assert grown.runs["minimum_effort"].to_list() == ["1e-06", "1e-05", "scaled"]
    assert grown.runs["total_abundance"][:2].equals(first["total_abundance"])
    assert ecosweep.replay(given["store"], 3)["same"].all()
