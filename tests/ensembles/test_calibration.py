"""The small form of the calibration. Each full night runs twelve times as many trials."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ecosweep import analysis
from ecosweep.studies.calibration.cases import CASES
from ecosweep.studies.calibration.suite import Case
from ecosweep.studies.nightly import calibration, night
from tests.commands import invoke
from tools.calibration_table import PAGE


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_estimator_is_right_often_enough(case):
    rates = case.measure(seed=0, small=True)
    assert rates and all(rate.alarm_below > 0 for rate in rates)
    assert {rate.answer: rate.share for rate in rates if rate.alarms} == {}


def test_sparse_counts_that_look_like_presences_do_not_break_their_case():
    def sparse(seed):
        random = np.random.default_rng(seed)
        return random.poisson(random.uniform(0.05, 0.3), (20, 200)).max() == 1

    seed = next(filter(sparse, itertools.count()))
    (case,) = (case for case in CASES if case.name == "even_community")
    assert {"chao1", "chao2"} <= case.trial(np.random.default_rng(seed)).keys()


def test_every_public_estimator_has_a_case_and_every_case_a_row_in_the_manual():
    estimators = {name for name in analysis.__all__ if name.islower() and "read" not in name}
    estimators.remove("food_web")  # it describes each web, and estimates nothing
    named = " ".join(case.estimator for case in CASES)
    assert [name for name in estimators if f"`{name}`" not in named] == []
    page = PAGE.read_text(encoding="utf-8")
    assert [
        c.name for c in CASES if f"| {c.estimator} | {c.data} | {c.trials:,} |" not in page
    ] == []


def test_a_night_fails_on_poor_coverage_or_a_crash(monkeypatch, tmp_path):
    def trial(random):
        return {"sound": random.random() < 0.95, "too narrow": random.random() < 0.8}

    coins = Case("coins", "`coins`", "tosses", trial)
    broken = replace(coins, name="broken", trial=lambda random: 1 / 0)
    statuses = [o.status for case in (coins, broken) for o in calibration.outcomes(case, 1, False)]
    assert statuses == ["passed", "regression", "error"]
    monkeypatch.setattr(night, "CASES", [coins])
    done = invoke("nightly", "--model", "calibration", "--seed", 1, "-o", tmp_path)
    assert done.exit_code == 1
    assert "calibration.coins_too_narrow: Expected" in done.stdout
    assert "--seed 1 --model calibration" in done.stdout
