"""The ranges that `plan` gives, on costs that are known exactly."""

import json

import numpy as np
import pytest

from ecosweep.runner import plan
from tests.commands import invoke

PACES = {
    "steady": (lambda done: np.ones_like(done), False),
    "saturating early": (lambda done: 1 - np.exp(-done / 0.002), False),
    "falling": (lambda done: (done + 1e-3) ** -0.3, False),
    "saturating late": (lambda done: 1 - np.exp(-done / 0.1), True),
    "growing throughout": (lambda done: done**0.8, True),
    "accelerating": (lambda done: 1e-4 + done**1.5, True),
}


@pytest.mark.parametrize("name", PACES)
def test_the_range_holds_a_run_of_which_the_pilot_saw_a_twentieth(name):
    pace, grows = PACES[name]
    progress = np.linspace(0, 1, 20_001)
    seconds = np.append(0, np.cumsum(pace(progress[1:])))
    cost = plan.extrapolate(progress[:1001:10].tolist(), seconds[:1001:10].tolist())
    assert cost.low <= 1.1 * seconds[-1]
    assert cost.high >= 0.9 * seconds[-1]
    assert cost.low <= cost.best <= cost.high
    assert cost.grows == grows
    assert grows or cost.high < 3.5 * cost.low


def test_the_sampling_error_covers_points_that_differ_a_thousandfold():
    rng, seconds, held = np.random.default_rng(0), np.geomspace(1, 1000, 200), []
    for _ in range(300):
        chosen = rng.choice(seconds, 16, replace=False)
        pilots = [plan._Pilot([plan.RunCost(each, each, each)] * 3) for each in chosen]
        error = plan._relative_error(pilots, 200)
        held.append(abs(np.log(chosen.mean() / seconds.mean())) < plan._STANDARD_ERRORS * error)
    assert 0.92 < np.mean(held) < 1


@pytest.mark.slow
def test_plan_says_that_a_web_gets_slower_as_it_grows(tmp_path, monkeypatch):
    spec = tmp_path / "spec.toml"
    spec.write_text('model = "webworld"\nreplicates = 1\nparams = {competition = 0.05}')
    monkeypatch.setattr(plan, "_PILOT_SECONDS", 0.5)
    assert "The cost of a run grows with time" in invoke("plan", spec).stdout
    cost = json.loads(invoke("plan", spec, "--json").stdout)
    assert cost["cost_grows"]
    assert cost["cpu_seconds_low"] < cost["cpu_seconds"] < cost["cpu_seconds_high"]
