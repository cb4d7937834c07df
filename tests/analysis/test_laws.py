"""A law that does not fit is said not to, and nothing meaningless is printed in its place."""

import numpy as np
import polars as pl
import pytest

from ecosweep import analysis
from ecosweep.analysis.tails.histogram import fit_histogram
from tests.analysis.reference import load

X = np.array([1.0, 3, 10, 30, 100])


def runs(curve, replicates=4):
    x = np.tile(X, replicates)
    return {"replicate": np.arange(len(x)) // len(X), "area": x, "richness": curve(x)}


def test_a_bent_curve_prints_its_local_slopes_in_place_of_an_exponent():
    bent = runs(lambda x: np.minimum(x**0.9, 10**0.55 * x**0.35))
    scaling = analysis.fit_scaling(bent, x="area", y="richness")
    curves = analysis.fit_sar(bent, models="power")
    for fit in (scaling, curves.best, curves.loglog):
        assert fit.rejected and fit.to_dict()["fits"] is False
        assert fit.verdict.local_slopes == pytest.approx((0.35, 0.9))
        assert "runs from 0.35 to 0.9" in " ".join(str(fit).split())
    assert f"{scaling.exponent:.4g}" not in str(scaling)
    assert "z =" not in str(curves) and "None of these curves fits" in str(curves)


@pytest.mark.parametrize("curve", [lambda x: 10 * x**0.25, lambda x: np.round(10 * x**0.25)])
@pytest.mark.parametrize("replicates", [1, 4])
def test_rounding_rejects_no_exact_law(curve, replicates):
    assert analysis.fit_scaling(runs(curve, replicates), x="area", y="richness").verdict.fits


def test_two_points_cannot_test_a_line():
    fit = analysis.fit_scaling({"x": [1, 1, 4, 4], "y": [2, 3, 5, 6]}, x="x", y="y")
    assert fit.verdict.fits is None and "exponent " in str(fit)


@pytest.mark.parametrize("options", [{}, {"xmin": 5}, {"xmin": 1, "xmax": 40}])
def test_exponential_lifetimes_get_no_exponent(options):
    fit = analysis.fit_tail(np.random.default_rng(0).exponential(10, 20_000), **options)
    assert fit.rejected and f"{fit.alpha:.4g}" not in str(fit) + str(fit.compare("lognormal"))


@pytest.mark.parametrize("name", ["words", "blackouts"])
def test_the_classic_power_laws_pass(name):
    frame, _, _ = load("tail", name)
    assert analysis.fit_tail(frame).verdict.fits


@pytest.mark.parametrize(("rounding", "xmin"), [(np.floor, 1), (np.ceil, 2)])
def test_whole_steps_of_a_continuous_time_give_its_exponent(rounding, xmin):
    steps = rounding(1 + np.random.default_rng(0).pareto(1.5, 50_000))
    fit = analysis.fit_tail(steps, xmin=xmin)
    assert fit.alpha == pytest.approx(2.5, abs=0.02) and fit.verdict.fits
    assert fit.compare("cutoff")["power_law"].params == pytest.approx(fit.params)
    assert analysis.fit_tail(steps, xmin=xmin, discrete=True).rejected


def test_merging_values_does_not_change_the_error_of_a_tail():
    values = 1 + np.random.default_rng(0).pareto(1.5, 40_000)
    fit = analysis.fit_tail(values, xmin=1, groups=np.arange(len(values)) % 500, resamples=400)
    assert fit.standard_error == pytest.approx(1.5 / 200, rel=0.12)


def test_tests_between_tails_allow_for_dependent_rows():
    values = 1 + np.random.default_rng(3).pareto(1.5, 400)
    frame = {"replicate": np.arange(40_000) // 2000, "value": np.repeat(values, 100)}
    fit = analysis.fit_tail(frame, xmin=1)
    assert (
        analysis.fit_tail(frame["value"], xmin=1).compare("lognormal")["lognormal"].statistics["p"]
        < 0.05
    )
    assert fit.compare("lognormal", resamples=40)["lognormal"].statistics["p"] > 0.05
    with pytest.raises(analysis.DataError, match="verdict"):
        fit.goodness_of_fit()


def test_a_histogram_has_a_verdict_too():
    random, edges = np.random.default_rng(0), np.geomspace(1, 100, 21)

    def verdict(draw):
        bins = {"low": edges[:-1], "high": edges[1:]}
        each = [bins | {"replicate": r, "count": np.histogram(draw(), edges)[0]} for r in range(10)]
        return fit_histogram(
            pl.concat(map(pl.DataFrame, each)), (1, 100), groups="replicate"
        ).verdict

    assert verdict(lambda: 1 + random.pareto(1, 2000)).fits
    assert verdict(lambda: random.lognormal(0, 2, 2000)).rejected


def test_no_limit_leaves_its_range_and_a_limit_prints_no_parameters():
    area, richness = [1, 3, 10, 30, 100, 300], [20, 5, 90, 30, 300, 100]
    curves = analysis.fit_sar(area, richness, resamples=50)
    assert curves.average(area)["low"].min() >= 0
    assert analysis.fit_sar(area, richness)["power"].intervals["c"][0] > 0
    skewed = np.exp(3 + np.random.default_rng(0).gamma(20, 0.2, 720))
    part = analysis.pooled_sad({"replicate": np.arange(720) % 12, "abundance": skewed}).part()
    assert "same as the log-normal" in str(part) and "ceiling" not in str(part)
    assert (
        part["logit_normal"].statistics["gain"] == 0 == part["logit_normal"].statistics["gain_low"]
    )
