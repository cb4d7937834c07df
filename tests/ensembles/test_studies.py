"""The ledger: its estimates, its rules and its command."""

import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from ecosweep.cli import main
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.studies.claims import Finding, Study, above, below, between, near
from ecosweep.studies.estimates import Estimate, EstimateError, jackknife, log_slope, mean
from ecosweep.studies.experiments import Experiment, ExperimentRunner, read_experiments
from ecosweep.studies.ledger import Entry, StudyRun
from ecosweep.studies.papers import NAMES, load_study
from ecosweep.studies.papers.island_web import _shifted_exponent

ROOT = Path(__file__).parents[2]


def reproduce(*arguments):
    return CliRunner().invoke(main, ["reproduce", *map(str, arguments)], catch_exceptions=False)


def test_the_jackknife_of_a_mean_is_its_standard_error():
    samples = np.random.default_rng(1).normal(size=(30, 1))
    found, exact = jackknife(lambda means: means[0], samples), mean(samples)
    assert (found.value, found.error, found.dof) == pytest.approx((exact.value, exact.error, 29))


def test_intervals_of_an_exponent_cover_it_when_points_are_correlated():
    random, x, covered = np.random.default_rng(1), np.array([1.0, 4, 16]), 0
    for _ in range(400):
        shared = random.normal(1, 0.2, (8, 1))
        samples = shared * x**0.5 * random.normal(1, 0.05, (8, 3))
        low, high = jackknife(lambda means: log_slope(x, means), samples).interval
        covered += low < 0.5 < high
    assert covered / 400 == pytest.approx(0.95, abs=0.03)


def test_a_difference_has_both_errors():
    difference = Estimate(5, 3, 10) - Estimate(1, 4, 10)
    assert (difference.value, difference.error) == (4, 5)
    assert 10 < difference.dof < 20


def test_an_estimate_that_is_not_a_number_is_refused():
    with pytest.raises(EstimateError):
        jackknife(lambda means: np.log(means[0]), -np.ones((4, 1)))


def test_the_shifted_power_law_is_recovered():
    area = 4.0 ** np.arange(5)
    assert _shifted_exponent(area, 7 * (area - 0.4) ** 0.55) == pytest.approx(0.55, abs=1e-4)


@pytest.mark.parametrize(
    ("estimate", "test", "calibrated", "verdict", "borderline"),
    [
        (Estimate(104, 0.1), near(100), "", "reproduced", False),
        (Estimate(104, 0.1), near(100), "fitted", "calibrated", False),
        (Estimate(106, 0.1), near(100), "fitted", "not reproduced", False),
        (Estimate(106, 50), near(100), "", "not reproduced", True),
        (Estimate(-0.82), near(-0.855), "", "reproduced", False),
        (Estimate(1.3, 0.01), between(1, 1.25), "", "not reproduced", False),
        (Estimate(1.1, 0.1), above(1), "", "not reproduced", True),
        (Estimate(0.5, 0.1), below(1), "", "reproduced", False),
        (Estimate(0), above(0), "", "not reproduced", False),
        (Estimate(1), None, "", "not tried", False),
    ],
)
def test_verdicts_follow_the_rules(estimate, test, calibrated, verdict, borderline):
    study, findings = Study("any", "", "", []), [Finding("x", estimate, test)]
    study.claim("", "", paper="", calibrated=calibrated)(lambda _: findings)
    assert study.claims[0].verdict(findings) == verdict
    assert Entry(study.claims[0], verdict, findings, []).borderline == borderline


@pytest.mark.parametrize("name", [*NAMES, "nightly"])
def test_every_shipped_spec_is_valid(name):
    for experiment in read_experiments(name).values():
        assert experiment.spec(experiment.replicates, 1).model.name == experiment.model


@pytest.mark.parametrize("name", NAMES)
def test_the_manual_lists_the_claims_and_runs_of_the_code(name):
    text = (ROOT / "docs/ledger.md").read_text().replace("\\", "").replace("&lt;", "<")
    for claim in load_study(name).claims:
        assert f"| {claim.source}. {claim.statement} | {claim.paper} |" in text
        assert claim.method in text and claim.calibrated in text
    for experiment in read_experiments(name).values():
        assert f"| {experiment.name} | {experiment.replicates} | {experiment.describe()} |" in text


def test_a_study_runs_resumes_and_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = ["shalom", "--replicates", 4, "--workers", 1]
    first = reproduce(*arguments, "--json", "--markdown", "ledger.md")
    assert first.exit_code == 0
    claims = {c["statement"]: c for c in json.loads(first.stdout)["studies"][0]["claims"]}
    alone = claims["Richness with competition alone"]
    assert (alone["verdict"], alone["findings"][0]["value"]) == ("not reproduced", 15)
    assert claims["Range is linear in log body mass"]["verdict"] == "reproduced"
    assert {c["verdict"] for c in claims.values() if c["calibrated"]}.isdisjoint({"reproduced"})
    assert Path("ledger.html").read_text().count("<img") == 8
    for name in ("ledger.html", "ledger.md"):
        assert "calibrated reconstruction" in Path(name).read_text()
    again = reproduce(*arguments)
    assert set(re.findall(r"Computed (\d+) run", again.stderr)) <= {"0"}
    assert "richness: 15 [FAILS: within 5% of 12]" in again.stdout


@pytest.fixture
def runner(tmp_path):
    with BackendOptions(workers=1) as options:
        yield ExperimentRunner(tmp_path, options, False)


def field_entries(runner, data):
    study_run = StudyRun(load_study("area_glv"), runner, 1, data=data)
    claims = [
        c for c in study_run.study.claims if "Andaman" in c.statement or "Solomon" in c.statement
    ]
    return [study_run.attempt(claim) for claim in claims]


def test_field_claims_follow_the_data_given(runner):
    area = np.geomspace(0.1, 1e4, 12)
    wobble = 1 + 0.01 * np.cos(np.arange(12) * 2)
    for richness, verdict in [(20 + 3 * np.log(area), "reproduced"), (area**0.3, "not reproduced")]:
        islands = pl.DataFrame({"area": area, "richness": richness * wobble})
        andamans, solomons, _ = field_entries(runner, {"andamans": islands})
        assert andamans.verdict == verdict
        assert solomons.verdict == "not tried" and not solomons.broken
        assert "--data solomons-1=FILE" in solomons.reason


def test_too_little_field_data_is_not_a_verdict(runner):
    islands = pl.DataFrame({"area": [1.0, 2.0], "richness": [3.0, 4.0]})
    for entry in field_entries(runner, dict.fromkeys(load_study("area_glv").data_names, islands)):
        assert entry.verdict == "not tried" and entry.broken


def test_a_claim_whose_runs_fail_is_not_tried(runner, tmp_path):
    (tmp_path / "broken.py").write_text("def broken(rng):\n    raise ArithmeticError('no')\n")
    study_run = StudyRun(load_study("network"), runner, 1)
    study_run.experiments["quenched"] = Experiment(
        "quenched", 4, {"model": f"{tmp_path}/broken.py:broken"}
    )
    entry = study_run.attempt(study_run.study.claims[0])
    assert (entry.verdict, entry.broken) == ("not tried", True)
    assert "ArithmeticError" in entry.reason


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["shalon"], "Did you mean 'shalom'?"),
        (["--data", "andamans"], "NAME=FILE"),
        (["--data", "andaman=birds.csv"], "Did you mean 'andamans'?"),
        (["--data", "andamans=absent.csv"], "absent.csv"),
        (["--markdown", "."], "is a folder"),
        (["--markdown", "ledger.html"], "the same file"),
    ],
)
def test_bad_input_is_refused_and_overwrites_nothing(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    Path("ledger.html").write_text("yesterday")
    done = reproduce(*arguments)
    assert done.exit_code == 2 and words in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["yesterday"]
