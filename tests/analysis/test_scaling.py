import numpy as np
import polars as pl
import pytest

from ecosweep import analysis


def sweep(random, replicates=10, shared=0.0):
    x = np.repeat([1.0, 3, 10, 30, 100], replicates)
    replicate = np.tile(np.arange(replicates), 5)
    exponent = 0.75 + shared * random.normal(size=replicates)[replicate]
    y = 2 * x**exponent * random.gamma(25, 1 / 25, len(x))
    point = np.repeat(np.arange(5), replicates)
    return pl.DataFrame({"point": point, "replicate": replicate, "x": x, "y": y})


def test_the_slope_is_that_of_the_log_means():
    runs = sweep(np.random.default_rng(0))
    means = runs.group_by("x").agg(pl.mean("y"))
    slope, intercept = np.polyfit(np.log(means["x"]), np.log(means["y"]), 1)
    fit = analysis.fit_scaling(runs.lazy(), x="x", y="y")
    assert fit.exponent == pytest.approx(slope)
    assert fit.predict([5.0]) == pytest.approx(np.exp(intercept) * 5**slope)


def test_intervals_cover_the_true_exponent():
    random = np.random.default_rng(1)
    fits = [analysis.fit_scaling(sweep(random), x="x", y="y", resamples=200) for _ in range(400)]
    assert 0.92 <= np.mean([fit.interval[0] < 0.75 < fit.interval[1] for fit in fits]) <= 0.98


def test_a_group_that_spans_the_sweep_is_resampled_whole():
    random = np.random.default_rng(2)
    runs = sweep(random, 20).with_columns(y=pl.col("x") ** 0.5 * (1 + pl.col("replicate")))
    assert analysis.fit_scaling(runs, x="x", y="y", groups="replicate").standard_error < 1e-12
    assert analysis.fit_scaling(runs, x="x", y="y").standard_error > 0.01


def test_one_replicate_has_no_interval_and_one_value_no_fit():
    runs = sweep(np.random.default_rng(3), 1)
    fit = analysis.fit_scaling(runs, x="x", y="y")
    assert fit.exponent > 0 and fit.interval is None and "no intervals" in str(fit)
    assert analysis.fit_scaling(runs.head(1), x="x", y="y").status == "failed"
    assert analysis.fit_scaling(runs.head(0), x="x", y="y").status == "failed"


def test_rows_without_a_logarithm_are_counted():
    frame = {"x": [0, 1, 2, 4, 8, 8], "y": [1, 0, 2, 4, 8, None]}
    fit = analysis.fit_scaling(frame, x="x", y="y")
    assert (fit.dropped, fit.n, fit.exponent) == (3, 3, pytest.approx(1))
