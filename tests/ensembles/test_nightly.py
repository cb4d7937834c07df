"""The nightly checks. The command's tests run a real model, the cheapest."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from ecosweep.cli import main
from ecosweep.errors import RunError
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.studies import experiments, measures
from ecosweep.studies.estimates import Estimate, mean
from ecosweep.studies.experiments import Experiment, ExperimentRunner
from ecosweep.studies.nightly import night, records
from ecosweep.studies.nightly.checks import CHECKS, Check
from ecosweep.studies.nightly.in_memory import ensemble_in_memory
from ecosweep.studies.nightly.tolerance import ToleranceBand

ROOT = Path(__file__).parents[2]
SHIPPED = records.read_baseline(records.SHIPPED_BASELINE)
QUICK = ["--quick", "--seed", "1", "--experiment", "area_glv_rescued"]


def nightly(*arguments):
    return CliRunner().invoke(main, ["nightly", *map(str, arguments)], catch_exceptions=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def reference_of(samples):
    found = mean(samples)
    return records.Reference(
        value=found.value,
        standard_error=found.error,
        degrees_of_freedom=float(found.dof),
        replicates=len(samples),
        protocol="",
    )


def share_of_alarms(trials, checks, shifted):
    """Over fresh baselines and nights of normal data, so that the baseline's error counts."""
    random, alarms = np.random.default_rng(1), 0
    for _ in range(trials):
        tolerance = ToleranceBand.of(reference_of(random.normal(size=40)), 10, checks)
        tonight = random.normal(shifted * tolerance.detectable_shift, size=10)
        alarms += tolerance.alarms(tolerance.read(mean(tonight)))
    return alarms / trials


def test_false_alarms_are_one_in_a_hundred():
    assert share_of_alarms(12_000, checks=1, shifted=False) == pytest.approx(0.01, abs=0.003)


def test_checks_share_the_false_alarms():
    assert share_of_alarms(4000, checks=10, shifted=False) < 0.003


def test_the_detectable_shift_is_detected_nine_times_in_ten():
    assert share_of_alarms(2000, checks=37, shifted=True) == pytest.approx(0.9, abs=0.03)


def test_a_confirmation_must_lie_on_the_same_side():
    tolerance = ToleranceBand(expected=0, error=1, dof=1000, checks=30)
    high, low, slight = (tolerance.read(Estimate(value)) for value in (5, -5, 2))
    assert tolerance.confirms(high, high) and tolerance.confirms(low, low)
    assert not tolerance.confirms(high, low) and not tolerance.confirms(high, slight)


def test_a_deterministic_result_may_differ_only_by_rounding():
    tolerance = ToleranceBand.of(reference_of(np.full(40, 390.0)), 10, 30)
    assert not tolerance.alarms(tolerance.read(Estimate(390 + 1e-10)))
    assert tolerance.alarms(tolerance.read(Estimate(390.01)))


def test_a_baseline_cannot_move_a_value_known_in_advance():
    tolerance = ToleranceBand.of(reference_of(np.arange(100.0, 140)), 10, 30, known=0.0)
    assert tolerance.alarms(tolerance.read(Estimate(120)))


def test_the_shipped_baseline_fits_every_check():
    shipped, measured = night.all_experiments(), [c for c in CHECKS if c.spread is None]
    assert len({check.name for check in CHECKS}) == len(CHECKS)
    assert set(SHIPPED.checks) == {check.name for check in measured}
    assert set(shipped) == {check.experiment for check in CHECKS}
    for check in measured:
        tolerance = night.tolerance_band(check, shipped[check.experiment], SHIPPED, quick=False)
        # The engines agreed when it was measured.
        assert abs(SHIPPED.checks[check.name].value - tolerance.expected) < tolerance.band / 2


def test_clean_nights_pass_replay_and_add_to_the_history(tmp_path):
    first, second = (nightly(*QUICK, "--history", tmp_path, "--json") for _ in range(2))
    assert (first.exit_code, second.exit_code) == (0, 0)
    assert "Seed 1" in first.stderr
    checks = json.loads(first.stdout)["checks"]
    assert [check["status"] for check in checks] == ["passed"] * 3
    assert checks == json.loads((tmp_path / "nightly.json").read_text())["checks"]
    assert len(records.read_history(tmp_path)) == 2
    suite = ElementTree.parse(tmp_path / "nightly.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "0", "0"]
    assert (tmp_path / "nightly.html").read_text().count("<img") == 1


def test_a_shift_fails_and_so_does_a_baseline_of_other_runs(tmp_path):
    baseline = SHIPPED.model_dump(mode="json")
    baseline["checks"]["area_glv.rescued_island_abundance"]["value"] *= 1.01
    baseline["checks"]["area_glv.rescued_unevenness"]["protocol"] = "another"
    baseline["checks"]["area_glv.rescued_certified_area"]["replicates"] = 100
    baseline["updates"][0]["reason"] = "<script>"
    (tmp_path / "moved.json").write_text(json.dumps(baseline))
    done = nightly(*QUICK, "--baseline", tmp_path / "moved.json", "-o", tmp_path)
    assert done.exit_code == 1
    for words in ("on fresh seeds", "other settings", "fewer than 4 times", "--seed 1 --model"):
        assert words in done.stdout
    junit = ElementTree.parse(tmp_path / "nightly.xml")
    assert (len(junit.findall(".//failure")), len(junit.findall(".//error"))) == (1, 2)
    moved = json.loads((tmp_path / "nightly.json").read_text())["checks"][0]
    assert moved["confirmation"]["value"] != moved["reading"]["value"]
    assert "<script>" not in (tmp_path / "nightly.html").read_text()


def test_the_first_releases_baseline_and_history_still_serve(tmp_path):
    """Both files hold that release's records of `area_glv`, which has since gained checks."""
    old = Path(__file__).with_name("nightly_first_release")
    history = shutil.copytree(old, tmp_path / "history")
    arguments = ["--experiment", "area_glv_closed", "--baseline", old / "baseline.json"]
    done = nightly(*QUICK, *arguments, "--history", history, "--workers", 1)
    assert done.exit_code == 0
    assert "has no value for 3 checks" in done.stderr
    before, tonight = records.read_history(history)
    assert "area_glv.semi_log_slope" in [outcome.name for outcome in tonight.checks]
    assert {outcome.name for outcome in before.checks} <= {check.name for check in CHECKS}


COIN = """
def coin(rng, *, failing: float = 0.0):
    if rng.random() < failing:
        raise ArithmeticError("dropped the coin")
    return {"height": rng.normal()}
"""
HEIGHT = Check("coin.height", "tosses", "height", lambda tosses: mean(tosses.values("height")))


@pytest.fixture(scope="module")
def estimator_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coin")
    (folder / "coin.py").write_text(COIN)

    def make(seed=1, model=f"{folder}/coin.py:coin", replicates=30, **params):
        experiment = Experiment("tosses", replicates, {"model": model, "params": params})
        return night.Estimator(
            ExperimentRunner(folder, options, False), seed, {"tosses": experiment}
        )

    with BackendOptions(workers=1) as options:
        yield make


def test_an_update_records_its_reason_and_keeps_the_rest(estimator_of):
    new = night.measure_baseline(estimator_of(), [HEIGHT], SHIPPED, "A new coin")
    assert new.checks.pop(HEIGHT.name).replicates == 120
    assert new.checks == SHIPPED.checks
    assert new.updates[:-1] == SHIPPED.updates
    assert (new.updates[-1].reason, new.updates[-1].models) == ("A new coin", ["coin"])


def test_a_check_without_a_baseline_is_an_error(estimator_of):
    (outcome,) = night.run_night(estimator_of(), [HEIGHT], SHIPPED, quick=False).checks
    assert outcome.status == "error" and "no value for this check" in outcome.error


def test_small_experiments_give_the_rows_that_the_runner_would(estimator_of):
    settings = {
        "model": "neutral",
        "params": {"individuals": 50},
        "sweep": {"immigration": [0.1, 1]},
    }
    arguments = Experiment("any", 3, settings), 3, 1, "night"
    stored, small = estimator_of().runner.ensemble(*arguments), ensemble_in_memory(*arguments)
    for read in (lambda runs: runs.runs, lambda runs: runs.table("species")):
        ours = read(small)
        assert sorted(ours.rows()) == sorted(read(stored).select(ours.columns).rows())


def test_seeds_and_purposes_draw_apart(estimator_of):
    draws = [(1, "night"), (2, "night"), (1, "confirmation"), (1, "baseline"), (1, "night")]
    values = [estimator_of(seed).estimate(HEIGHT, 30, purpose).value for seed, purpose in draws]
    assert len(set(values)) == 4 and values[0] == values[-1]


def test_an_alarm_that_fresh_seeds_do_not_repeat_passes(estimator_of):
    estimator = estimator_of()
    baseline = night.measure_baseline(estimator, [HEIGHT], None, "first")
    fresh, tonight = (estimator.estimate(HEIGHT, 30, p).value for p in ("confirmation", "night"))
    exact = {"value": fresh, "standard_error": abs(tonight - fresh) / 100}
    baseline.checks[HEIGHT.name] = baseline.checks[HEIGHT.name].model_copy(update=exact)
    result = night.run_night(estimator, [HEIGHT], baseline, quick=False)
    assert result.passed and result.checks[0].status == "unconfirmed"


@pytest.mark.parametrize("failing", [0.2, 1.0])
def test_lost_realisations_fail_the_night(estimator_of, failing):
    sound, broken = estimator_of(), estimator_of(failing=failing)
    baseline = night.measure_baseline(sound, [HEIGHT], None, "first")
    digest = {"protocol": broken.experiments["tosses"].digest}
    baseline.checks[HEIGHT.name] = baseline.checks[HEIGHT.name].model_copy(update=digest)
    result = night.run_night(broken, [HEIGHT], baseline, quick=False)
    assert not result.passed
    assert result.checks[0].status == "error" and "dropped the coin" in result.checks[0].error


def test_lost_realisations_stop_an_update(estimator_of):
    with pytest.raises(RunError, match="baseline is unchanged"):
        night.measure_baseline(estimator_of(failing=0.2), [HEIGHT], SHIPPED, "second")


def test_a_night_never_reads_the_runs_of_an_edited_kernel(tmp_path, monkeypatch):
    """Its declared version may be the same, and undeclared changes are what a night is for."""

    def where_it_would_run():
        with pytest.raises(LookupError) as stopped:
            nightly(
                "--seed", 1, "--experiment", "area_glv_open", "--store", tmp_path, "-o", tmp_path
            )
        return stopped.value.args[0]

    def stop(spec, storage, *_, **__):
        raise LookupError(storage.location)

    monkeypatch.setattr(experiments, "run_spec", stop)
    usual = where_it_would_run()
    assert where_it_would_run() == usual
    monkeypatch.setattr(experiments, "source_digest", lambda _: "edited")
    assert where_it_would_run() != usual


def test_an_output_that_has_gone_is_an_error_and_not_a_crash(estimator_of):
    baseline = night.measure_baseline(estimator_of(), [HEIGHT], None, "first")
    renamed = Check(HEIGHT.name, "tosses", "", lambda tosses: mean(tosses.values("width")))
    (outcome,) = night.run_night(estimator_of(), [renamed], baseline, quick=False).checks
    assert outcome.status == "error" and "width" in outcome.error


def test_an_island_that_never_settles_is_a_lost_realisation(estimator_of):
    cycle = [[0, -0.5, -2], [-2, 0, -0.5], [-0.5, -2, 0]]
    flat = {"growth_sd": 0, "capacity_sd": 0, "capacity_exponent": 0}
    estimator = estimator_of(model="area_glv", interactions=cycle, areas=[500], **flat)
    for measure in (measures.settled_islands, lambda runs: runs.values("mean_richness")):
        with pytest.raises(night.EstimateError, match=r"no equilibrium|gave no value"):
            estimator.estimate(Check("area_glv.any", "tosses", "", measure), 2, "night")


@pytest.mark.parametrize(
    "damage",
    ["", "{", "[]", '{"format": 2, "updates": [], "checks": {}}', "\udcff", "NaN", "negative"],
)
@pytest.mark.parametrize("extra", [[], ["--update-baseline", "why"]])
def test_a_damaged_baseline_is_refused_and_kept(tmp_path, monkeypatch, damage, extra):
    monkeypatch.chdir(tmp_path)
    if damage in ("NaN", "negative"):
        baseline = SHIPPED.model_dump(mode="json")
        baseline["checks"][CHECKS[0].name]["standard_error"] = np.nan if damage == "NaN" else -1.0
        damage = json.dumps(baseline)
    Path("mine.json").write_text(damage, errors="surrogateescape")
    before = contents(tmp_path)
    done = nightly("--baseline", "mine.json", *extra)
    assert done.exit_code == 2 and "mine.json is damaged" in done.stderr
    assert contents(tmp_path) == before


def test_an_update_reaches_the_source_through_a_development_install(monkeypatch):
    written = []
    monkeypatch.setattr(night, "measure_baseline", lambda *_: SHIPPED)
    monkeypatch.setattr(records, "write", lambda path, _: written.append(path))
    assert nightly("--experiment", "area_glv_rescued", "--update-baseline", "why").exit_code == 0
    (path,) = written
    assert not path.is_symlink()  # which the new file would replace
    assert records.read_baseline(path) == SHIPPED


def test_a_damaged_history_is_refused_and_kept(tmp_path):
    (tmp_path / "night-2020.json").write_text('{"format": 1, "date": ')
    (tmp_path / "nightly.html").write_text("yesterday")
    before = contents(tmp_path)
    done = nightly(*QUICK, "--history", tmp_path)
    assert done.exit_code == 2 and "night-2020.json is damaged" in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--model", "webword"], "Did you mean 'webworld'?"),
        (["--experiment", "area_glv_opem"], "Did you mean 'area_glv_open'?"),
        (["--baseline", "absent.json"], "Cannot read absent.json"),
        (["--update-baseline", " "], "needs a reason"),
        (["--update-baseline", "--quick"], "needs a reason"),
        (["--update-baseline", "why", "--quick"], "--quick has no meaning"),
        (["--history", "file"], "takes a folder"),
        (["--history", "file/below", "-o", "."], "Cannot write"),
        (["-o", "file"], "Cannot write"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    done = nightly(*arguments)
    assert done.exit_code == 2 and words in done.stderr
    assert list(contents(tmp_path)) == [tmp_path / "file"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_the_schedule_is_valid(tmp_path):
    done = subprocess.run(
        ["systemd-analyze", "--user", "verify", *sorted((ROOT / "deploy/systemd").iterdir())],
        env={"PATH": os.environ["PATH"], "HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "ecosweep" not in done.stderr  # an unknown key is only a warning
