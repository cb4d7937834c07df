import json
import pickle

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import stats

from ecosweep import analysis

NAMES = ["x1", "x2", "x3", "inert"]
TOTAL = [0.558, 0.442, 0.244, 0]
SIGNAL_SD = 13.8446**0.5


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def runs(size=256, replicates=2, noise=1.0, seed=0, function=ishigami):
    random = np.random.default_rng(seed)
    a, b = random.uniform(-np.pi, np.pi, (2, 4, size))
    blocks = {"A": a, "B": b}
    blocks |= {name: np.where(np.arange(4)[:, None] == i, b, a) for i, name in enumerate(NAMES)}
    return pl.concat(
        pl.DataFrame(
            {"block": block, "draw": np.arange(size), "replicate": replicate}
            | dict(zip(NAMES, x, strict=True))
            | {"y": function(x) + random.normal(0, noise, size)}
        )
        for block, x in blocks.items()
        for replicate in range(replicates)
    )


def indices(frame):
    return analysis.sensitivity(frame, value="y", resamples=100).to_polars()


@pytest.mark.parametrize("replicates", [1, 3])
def test_without_noise_it_agrees_with_scipy(replicates):
    frame = runs(replicates=replicates, noise=0)
    y = frame.filter(replicate=0)["y"].to_numpy().reshape(6, 1, -1)
    theirs = stats.sobol_indices(func={"f_A": y[0], "f_B": y[1], "f_AB": y[2:]}, n=256)
    result = analysis.sensitivity(frame.sample(fraction=1, shuffle=True, seed=0), value="y")
    assert result.to_polars()["parameter"].to_list() == NAMES
    for index, expected in (("first", theirs.first_order), ("total", theirs.total_order)):
        assert result.to_polars()[index].to_numpy() == pytest.approx(expected.clip(0), abs=1e-12)
    assert result.noise_share == (None if replicates == 1 else 0)
    assert ("one replicate" in str(result)) == (replicates == 1)


def test_noise_is_a_term_of_its_own():
    frame = runs(size=20_000, noise=SIGNAL_SD)
    result = analysis.sensitivity(frame, value="y")
    assert result.to_polars()["total"].to_numpy() == pytest.approx(TOTAL, abs=0.025)
    assert result.noise_interval[0] < 0.5 < result.noise_interval[1] < 0.52
    uncorrected = indices(frame.group_by("block", "draw").agg(pl.mean("y")))
    assert uncorrected.filter(parameter="inert")["total"][0] == pytest.approx(0.33, abs=0.02)


def test_intervals_cover():
    tables = pl.concat(indices(runs(noise=SIGNAL_SD, seed=seed)) for seed in range(25))
    truth = np.tile(TOTAL, 25)
    assert 0.88 < ((tables["total_low"] <= truth) & (tables["total_high"] > truth)).mean() < 1


@pytest.mark.parametrize(("noise", "reason"), [(1, "all noise"), (0, "same in every run")])
def test_an_output_that_ignores_the_parameters_has_no_indices(noise, reason):
    result = analysis.sensitivity(runs(noise=noise, function=lambda x: 0.1), value="y")
    assert reason in str(result) and result.to_polars()["total"].is_null().all()
    result.plot(Figure().subplots()).figure.draw_without_rendering()


@pytest.mark.parametrize("replicate", [0, 2])
@pytest.mark.parametrize("failure", ["absent", None, np.nan, np.inf])
def test_a_draw_with_a_failed_run_is_dropped_whole(failure, replicate):
    frame = runs(replicates=3)
    bad = (pl.col("draw") == 7) & (pl.col("block") == "x2") & (pl.col("replicate") == replicate)
    if failure == "absent":
        broken = frame.filter(~bad)
    else:
        broken = frame.with_columns(y=pl.when(bad).then(failure).otherwise("y"))
    result = analysis.sensitivity(broken, value="y")
    assert (result.n, result.dropped) == (255, 1) and "In 1 of 256" in str(result)
    expected = indices(frame.filter(pl.col("draw") != 7))["total"].to_numpy()
    assert result.to_polars()["total"].to_numpy() == pytest.approx(expected)


def test_points_that_stopped_early_are_kept():
    frame = runs(replicates=5).filter((pl.col("replicate") < 3) | (pl.col("x1") > 0))
    result = analysis.sensitivity(frame, value="y")
    assert result.dropped == 0 and "up to 5 replicates" in str(result)


def test_neither_the_unit_nor_the_kind_of_frame_matters():
    import pandas as pd

    frame = runs().with_columns(y=pl.col("y") > 3)
    scaled = frame.with_columns(y=1e200 * (5 + pl.col("y").cast(float)))
    expected = indices(frame).drop("parameter").to_numpy()
    for other in (scaled.lazy(), pd.DataFrame(frame.to_dict(as_series=False))):
        assert indices(other).drop("parameter").to_numpy() == pytest.approx(expected)


def test_it_prints_draws_converts_and_pickles():
    result = pickle.loads(pickle.dumps(analysis.sensitivity(runs(), value="y")))
    assert "Noise is" in str(result) and "<table>" in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict()))["n"] == 256
    axes = result.plot(Figure().subplots())
    assert axes.get_yticklabels()[-1].get_text() == "inert"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop("block"), "saltelli"),
        (lambda f: f.filter(pl.col("block") != "B"), "blocks A, B"),
        (lambda f: f.head(0), "blocks A, B"),
        (lambda f: f.with_columns(y=pl.lit("stable")), "numbers or booleans"),
        (lambda f: f.with_columns(y=None), "Only 0 of 256"),
        (lambda f: f.rename({"y": "yy"}), "Did you mean 'yy'"),
        (lambda f: f.join(pl.DataFrame({"area": [1, 2]}), how="cross"), "one value of area,"),
        (lambda f: f.with_columns(y=pl.col("x1") + pl.col("replicate")), "common_random_numbers"),
    ],
)
def test_bad_input_names_the_cause(change, message):
    with pytest.raises(analysis.DataError, match=message):
        analysis.sensitivity(change(runs()), value="y")


def test_one_replicate_of_pure_noise_seldom_has_indices():
    frames = (runs(64, 1, seed=seed, function=lambda x: 0) for seed in range(60))
    assert sum(not analysis.sensitivity(f, value="y", resamples=20).reason for f in frames) <= 4


@pytest.mark.parametrize(("size", "least_answered"), [(64, 0), (512, 35)])
def test_a_rare_outcome_has_honest_intervals_or_none(size, least_answered):
    def rare(x):
        return (x[0] > 0.94 * np.pi) & (x[1] > 0)

    tables = [indices(runs(size, noise=0, seed=seed, function=rare)) for seed in range(40)]
    answered = [table for table in tables if not table["total"].has_nulls()]
    misses = sum(not t["total_low"][1] <= 0.5076 <= t["total_high"][1] for t in answered)
    assert len(answered) >= least_answered and misses <= 4
    for table in answered:
        assert table.select(
            pl.all_horizontal(pl.exclude("parameter").is_between(0, 1)).all()
        ).item()


def test_a_censored_output_is_refused():
    frame = runs().with_columns(y=pl.col("y").clip(upper_bound=5), censored=pl.col("y") > 5)
    with pytest.raises(analysis.DataError, match="censored in some runs"):
        analysis.sensitivity(frame, value="y")
