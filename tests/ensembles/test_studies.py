"""The ledger: its estimates, its rules and its command."""

import json
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from ecosweep.cli import main
from ecosweep.kernels.island_web.parameters import IslandWebParameters
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.studies.estimates import Estimate, EstimateError, jackknife, log_slope, mean, share_of
from ecosweep.studies.experiments import Experiment, ExperimentRunner, read_experiments
from ecosweep.studies.ledger import reports as ledger_reports
from ecosweep.studies.ledger.claims import (
    Choice,
    Finding,
    Study,
    above,
    below,
    between,
    exactly,
    near,
)
from ecosweep.studies.ledger.ledger import Entry, StudyRun
from ecosweep.studies.ledger.papers import NAMES, load_study, read_summary
from ecosweep.studies.ledger.papers.area_glv import _fitted
from ecosweep.studies.ledger.papers.island_individuals import _cut_off_exponent
from ecosweep.studies.ledger.papers.island_web import _shifted_exponent
from ecosweep.studies.ledger.reports import Ledger, StudyReport, evidence_rows, verdict_text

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


def test_an_interval_stays_within_the_range_of_its_quantity():
    assert Estimate(0.99, 0.1).within(0, 1).interval == pytest.approx((0.794, 1), abs=1e-3)
    assert share_of(np.zeros(50)).interval == pytest.approx((0, 1.96**2 / 53.84), abs=1e-4)


class Tables(SimpleNamespace):
    """It stands in for an ensemble with one table."""

    __hash__ = object.__hash__

    def table(self, _):
        return self.rows


def test_the_exponent_before_a_cut_off_is_recovered():
    sizes = np.arange(1, 20_000)
    pmf = sizes**-1.2 * np.exp(-sizes / 300)
    edges = np.unique(np.ceil(10 ** (np.arange(22) / 5)).astype(int))
    masses = np.add.reduceat(pmf / pmf.sum(), edges - 1)[:-1]
    bins = pl.DataFrame({"low": edges[:-1], "high": edges[1:]})
    counts = np.random.default_rng(1).poisson(1e5 * masses, (4, len(masses)))
    rows = pl.concat(bins.with_columns(replicate=r, count=counts[r]) for r in range(4))
    found = _cut_off_exponent(Tables(rows=rows, replicates=4), 3)
    assert found.value == pytest.approx(1.2, abs=0.02)


def test_a_series_of_islands_ends_where_a_set_of_pools_would_stop_settling():
    areas = 1e4 * 0.7 ** np.arange(8)
    richness = 10 * np.log(areas) + np.random.default_rng(1).normal(size=(100, 8))
    for island, unsettled in [(4, 1), (5, 5), (7, 30)]:  # 0.99^50 and 0.95^10 are both near 0.6
        richness[:unsettled, island] = np.nan
    replicate, island = np.indices(richness.shape).reshape(2, -1)
    rows = {"replicate": replicate, "area": areas[island], "richness": richness.ravel()}
    ensemble = Tables(rows=pl.DataFrame(rows), replicates=100)
    assert [_fitted(ensemble, pools).richness.shape for pools in (50, 10)] == [(99, 5), (95, 7)]


def test_the_shifted_power_law_is_recovered():
    area = 4.0 ** np.arange(5)
    assert _shifted_exponent(area, 7 * (area - 0.4) ** 0.55) == pytest.approx(0.55, abs=1e-4)


@pytest.mark.parametrize(
    ("estimate", "test", "calibrated", "verdict", "borderline"),
    [
        (Estimate(104, 0.1), near(100), "", "reproduced", False),
        (Estimate(104, 0.1), near(100), "fitted", "calibrated", False),
        (Estimate(106, 0.1), near(100), "fitted", "not reproduced", False),
        (Estimate(106, 50), near(100), "", "undetermined", True),
        (Estimate(100, 50), near(100), "", "undetermined", True),
        (Estimate(104, 1), near(100), "fitted", "undetermined", True),
        (Estimate(12, 1), exactly(12), "", "undetermined", True),
        (Estimate(0.9, 0.1), above(1), "", "undetermined", True),
        (Estimate(0.7, 0.1), above(1), "", "not reproduced", False),
        (Estimate(-0.82), near(-0.855), "", "reproduced", False),
        (Estimate(1.3, 0.01), between(1, 1.25), "", "not reproduced", False),
        (Estimate(1.1, 0.1), above(1), "", "undetermined", True),
        (Estimate(0.5, 0.1), below(1), "", "reproduced", False),
        (Estimate(0), above(0), "", "not reproduced", False),
        (Estimate(1), None, "", "not tried", False),
    ],
)
def test_verdicts_follow_the_rules(estimate, test, calibrated, verdict, borderline):
    study = Study("any", "", "")
    study.claim("", "", calibrated=calibrated)(lambda _: [Finding("x", estimate, test)])
    entry = entry_of(study)
    assert (entry.verdict, entry.borderline) == (verdict, borderline)


def entry_of(study):
    return Entry(study.claims[0], list(study.claims[0].trials(None)))


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (lambda length, reading: 1 + length + reading, "reproduced"),
        (lambda length, reading: -1 - length, "not reproduced"),
        (lambda length, reading: length - 1.5, "undetermined, decided by length"),
        (lambda length, reading: reading - 0.5, "undetermined, decided by reading"),
        (
            lambda length, reading: length * reading - 1.5,
            "undetermined, decided by length and reading",
        ),
        (lambda length, reading: length - 1.99, "undetermined, too close to call"),
        (lambda length, reading: length - 0.99, "undetermined, too close to call"),
    ],
)
def test_every_combination_of_choices_is_tried_and_shown(value, said):
    study = Study("any", "", "")
    choices = [Choice("length", {"short": 1, "long": 2}), Choice("reading", {"a": 0, "b": 1})]

    @study.claim("", "", choices=choices)
    def _(_, length, reading):
        yield Finding("x", Estimate(value(length, reading), 0.01), above(0))

    entry = entry_of(study)
    assert verdict_text(entry) == said
    header, *rows = evidence_rows(entry)
    assert header == ["length", "reading", "x [above 0]", "result"]
    assert [row[:2] for row in rows] == [[n, r] for n in ("short", "long") for r in "ab"]
    marks = {"holds": ")", "fails": "✗", "too close to call": "?"}
    assert [row[2][-1] for row in rows] == [marks[row[3]] for row in rows]


@pytest.mark.parametrize("name", [*NAMES, "nightly"])
def test_every_shipped_spec_is_valid(name):
    for experiment in read_experiments(name).values():
        assert experiment.spec(experiment.replicates, 1).model.name == experiment.model


@pytest.mark.parametrize("name", NAMES)
def test_the_manual_lists_the_claims_and_runs_of_the_code(name):
    front, text = (
        (ROOT / "docs" / page).read_text().replace("\\", "").replace("&lt;", "<")
        for page in ("ledger.md", f"ledger/{name}.md")
    )
    claims, (summary, verdicts) = load_study(name).claims, read_summary(name)
    assert f"{summary}\n" in front
    assert sorted(verdicts) == sorted(claim.key for claim in claims)
    for claim in claims:
        link = f"[{claim.statement}](#{claim.key})"
        assert f"| {claim.source} | {link} | {verdicts[claim.key]}" in text
        assert claim.paper in text and claim.method in text and claim.calibrated in text
    for experiment in read_experiments(name).values():
        assert f"| {experiment.name} | {experiment.replicates} | {experiment.describe()} |" in text


def test_the_manual_has_no_figure_that_its_ledger_does_not_show():
    text = "".join(page.read_text() for page in (ROOT / "docs/ledger").glob("*.md"))
    shown = re.findall(r"figures/([\w-]+\.svg)", text)
    assert sorted(shown) == sorted(path.name for path in (ROOT / "docs/ledger/figures").iterdir())


def test_no_burn_in_of_a_stationary_island_is_shorter_than_the_default():
    for experiment in read_experiments("island_web").values():
        spec = experiment.spec(1, 1)
        for index in range(len(spec.points)):
            given = IslandWebParameters(**spec.fixed | spec.points[index])
            default = given.model_copy(update={"burn_in": None})
            assert given.resolved.burn_in >= default.resolved.burn_in, experiment.name


def test_each_slow_experiment_is_its_twin_in_other_units():
    experiments = read_experiments("island_web")
    for name in [name for name in experiments if name.endswith("_slow")]:
        twins = [experiments[name.removesuffix("_slow")], experiments[name]]
        fast, slow = (twin.spec(1, 1) for twin in twins)
        for index in range(len(fast.points)):
            one, other = (IslandWebParameters(**s.fixed | s.points[index]) for s in (fast, slow))
            scaled = np.array(one.resolved) * [0.1, 1, 0.1, 0.1, 10, 10]
            assert other.resolved == pytest.approx(scaled), name
            assert other.dissipation == one.dissipation / 10, name
            assert other.arrivals_end == one.arrivals_end * 10, name


def test_a_study_runs_resumes_and_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = load_study("shalom")
    kept = [claim for claim in study.claims if claim.key in ("competition", "range", "alone")]
    *others, integrator = kept[-1].choices  # the paper's integrator takes seconds
    kept[-1] = replace(kept[-1], choices=[*others, replace(integrator, options={"ours": ""})])
    monkeypatch.setattr(study, "claims", kept)
    summary = ("In brief.", {"competition": "reproduced", "alone": "calibrated"})
    monkeypatch.setattr(ledger_reports, "read_summary", lambda _: summary)
    arguments = ["shalom", "--replicates", 4, "--workers", 1]
    first = reproduce(*arguments, "--json", "--markdown", "my ledger.md")
    assert first.exit_code == 0
    (found,) = json.loads(first.stdout)["studies"]
    claims = {claim["key"]: claim for claim in found["claims"]}
    richness = {
        tuple(finding["choices"].values()): finding["value"]
        for finding in claims["competition"]["findings"]
        if finding["label"] == "richness"
    }
    assert len(richness) == 6 and richness["all that share", "10,000", "ours"] == 15
    assert claims["competition"]["verdict"] == "not reproduced"
    assert claims["alone"]["verdict"] == "calibrated"
    assert 'every patch" is not reproduced' in found["summary"] and "match" not in found["summary"]
    assert Path("ledger.html").read_text().count("<img") == 3
    assert "(my%20ledger/shalom.md)" in Path("my ledger.md").read_text()
    images = re.findall(r"\]\((\S+\.svg)\)", Path("my ledger/shalom.md").read_text())
    assert len(images) == 3 and all("<svg" in Path("my ledger", i).read_text() for i in images)
    for name in ("ledger.html", "my ledger/shalom.md"):
        assert "calibrated reconstruction" in Path(name).read_text()
    again = reproduce(*arguments)
    assert set(re.findall(r"Computed (\d+) run", again.stderr)) <= {"0"}
    assert "richness: 15 [fails: exactly 12]" in again.stdout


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
        solomons, _, andamans = field_entries(runner, {"andamans": islands})
        assert andamans.verdict == verdict
        assert solomons.verdict == "not tried" and not solomons.broken
        assert "--data solomons-1=FILE" in solomons.reason


def test_field_data_is_plotted_on_the_page_but_not_beside_the_markdown(runner, tmp_path):
    area = np.geomspace(0.1, 1e4, 12)
    data = {"andamans": pl.DataFrame({"area": area, "richness": area**0.3 + np.cos(area) / 9})}
    study_run = StudyRun(load_study("area_glv"), runner, 1, data=data)
    ledger = Ledger([StudyReport(study_run, field_entries(runner, data))], "")
    ledger.write_markdown(tmp_path / "ledger.md")
    assert ledger.page().count("<img") == 1
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["area_glv.md", "ledger.md"]


def test_too_little_field_data_is_not_a_verdict(runner):
    islands = pl.DataFrame({"area": [1.0, 2.0], "richness": [3.0, 4.0]})
    for entry in field_entries(runner, dict.fromkeys(load_study("area_glv").data_names, islands)):
        assert entry.verdict == "not tried" and entry.broken


def test_a_claim_whose_runs_fail_is_not_tried(runner, tmp_path):
    (tmp_path / "broken.py").write_text("def broken(rng):\n    raise ArithmeticError('no')\n")
    study_run = StudyRun(load_study("network"), runner, 1)
    study_run.experiments["readings"] = Experiment(
        "readings", 4, {"model": f"{tmp_path}/broken.py:broken"}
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
        (["--markdown", "notes"], "such as notes.md"),
        (["--markdown", "ledger.html.md"], "which is a file"),
        (["--markdown", "ledger.html"], "the same file"),
    ],
)
def test_bad_input_is_refused_and_overwrites_nothing(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    Path("ledger.html").write_text("yesterday")
    done = reproduce(*arguments)
    assert done.exit_code == 2 and words in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["yesterday"]
