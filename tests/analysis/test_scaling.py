import numpy as np
import polars as pl
import pytest
from scipy.optimize import least_squares

from ecosweep import analysis
from ecosweep.analysis.sweeps.offset_power import fit_offset_curves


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


@pytest.mark.slow
def test_intervals_cover_the_true_exponent():
    random = np.random.default_rng(1)
    fits = [analysis.fit_scaling(sweep(random), x="x", y="y", resamples=200) for _ in range(400)]
    assert 0.92 <= np.mean([fit.interval[0] < 0.75 < fit.interval[1] for fit in fits]) <= 0.98


def test_a_group_that_spans_the_sweep_is_resampled_whole():
    random = np.random.default_rng(2)
    runs = sweep(random, 20).with_columns(y=pl.col("x") ** 0.5 * (1 + pl.col("replicate")))
    assert analysis.fit_scaling(runs, x="x", y="y").standard_error < 1e-12
    apart = analysis.fit_scaling(runs, x="x", y="y", groups=["point", "replicate"])
    assert apart.standard_error > 0.01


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


def with_offset(runs, **options):
    return analysis.fit_scaling(runs, x="x", y="y", offset=True, **options)


@pytest.mark.parametrize("truth", [(8, 2, 0.75), (-1.5, 2, 0.4), (3, 40, -1), (60, -50, -0.5)])
def test_the_form_with_an_offset_is_least_squares_on_the_log_means(truth):
    x = np.geomspace(1, 300, 7)
    y = (truth[0] + truth[1] * x ** truth[2]) * np.random.default_rng(0).lognormal(0, 0.05, 7)
    tight = {"xtol": 1e-14, "ftol": 1e-14}
    best = least_squares(lambda p: np.log((p[0] + p[1] * x ** p[2]) / y), truth, **tight)
    fit = with_offset({"x": x, "y": y})
    assert [fit.offset, fit.prefactor, fit.exponent] == pytest.approx(best.x, rel=1e-4)
    assert np.log(fit.predict(x) / y) == pytest.approx(best.fun, abs=1e-5)
    assert fit.loglik >= analysis.fit_scaling({"x": x, "y": y}, x="x", y="y").loglik


def test_errors_with_an_offset_match_the_scatter_between_ensembles():
    random, x = np.random.default_rng(4), np.repeat([1.0, 3, 10, 30, 100], 10)
    ensembles = [(8 + 2 * x**0.75) * random.gamma(100, 0.01, 50) for _ in range(2000)]
    curves = fit_offset_curves(x[::10], np.reshape(ensembles, (-1, 5, 10)).mean(axis=2))
    fits = [with_offset({"x": x, "y": y}, resamples=100) for y in ensembles[:12]]
    for name in ("exponent", "offset", "prefactor"):
        error = np.mean([fit.standard_errors[name] for fit in fits])
        assert error == pytest.approx(getattr(curves, name).std(), rel=0.15)


def test_an_offset_that_the_data_cannot_fix_is_not_given_an_interval():
    x = np.repeat([1.0, 3, 10, 30, 100], 10)
    noise = np.tile(np.linspace(-1, 1, 10), 5)
    logarithmic = with_offset({"x": x, "y": 10 + 5 * np.log(x) + (x == 3) / 10 + noise})
    assert logarithmic.interval[0] < 0 < logarithmic.interval[1]
    assert logarithmic.intervals["offset"] is None and "logarithmic" in str(logarithmic)
    step = with_offset({"x": x, "y": 10 + 5 * (x == 100) + noise})
    assert step.status == "limit" and step.interval is None
    assert with_offset({"x": x, "y": 10 + x / 1000 + noise}).interval is None
    assert with_offset({"x": x, "y": 10 + noise}).status == "failed"
    assert "four values" in with_offset({"x": x[:30], "y": x[:30]}).reason
    with pytest.raises(analysis.DataError, match="True or False"):
        analysis.fit_scaling({"x": x, "y": x}, x="x", y="y", offset=3.0)
