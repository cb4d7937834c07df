import numpy as np
import polars as pl
import pytest

from ecosweep.analysis import DataError, fit_tail
from ecosweep.analysis.tails.histogram import fit_histogram


def binned(samples, edges):
    return pl.concat(
        pl.DataFrame({"low": edges[:-1], "high": edges[1:], "count": counts, "group": group})
        for group, sample in enumerate(samples)
        for counts in [np.histogram(sample[sample < edges[-1]], edges)[0]]
    )


def test_wide_bins_give_the_exponent_and_the_density():
    samples = 1 + np.random.default_rng(0).pareto(1.5, (20, 20_000))
    fit = fit_histogram(binned(samples, 10 ** np.arange(0, 9, 0.5)), (2, 400), groups="group")
    assert fit.span == pytest.approx((10**0.5, 10**2.5))
    low, high = fit.intervals["alpha"]
    assert low < 2.5 < high < low + 0.04
    assert fit.params["regression_alpha"] == pytest.approx(2.5, abs=0.05)
    assert fit.predict(10) == pytest.approx(1.5 * 10**-2.5, rel=0.03)
    assert len(fit.plot().lines) == 2


def test_bins_of_single_integers_give_the_discrete_fit_and_ignore_zeros():
    samples = np.random.default_rng(1).zipf(1.7, (5, 3000))
    samples[:, :1000] = 0
    fit = fit_histogram(binned(samples, np.arange(500)), (1, 30), groups="group")
    exact = fit_tail(samples.ravel(), xmin=1, xmax=30, discrete=True)
    assert fit.params["alpha"] == pytest.approx(exact.alpha, abs=1e-4)
    assert fit.params["regression_alpha"] == pytest.approx(1.7, abs=0.06)
    assert (fit.n, fit.span) == (exact.n_tail, (1, 30))
    assert fit.bins["density"][0] == (samples == 1).sum() / ((samples > 0) & (samples < 499)).sum()


def test_integer_bins_have_widths_counted_in_integers():
    samples = np.random.default_rng(2).zipf(2.0, (10, 50_000))
    edges = np.array([1, 2, 3, 4, 7, 10, 16, 26, 40, 64, 100, 159])
    fit = fit_histogram(binned(samples, edges), (1, 100), groups="group")
    assert fit.span == (1, 99)
    assert fit.params == pytest.approx({"alpha": 2, "regression_alpha": 2}, abs=0.02)


@pytest.mark.parametrize(
    ("count", "within", "reason"),
    [([4, 2, 1], None, "no range"), ([4, 0, 1], (1, 8), "three"), ([0, 0, 0], (1, 8), "no counts")],
)
def test_what_cannot_be_fitted_says_why(count, within, reason):
    frame = pl.DataFrame({"low": [1.0, 2, 4], "high": [2.0, 4, 8], "count": count, "group": 0})
    fit = fit_histogram(frame, within, groups="group")
    assert fit.status == "failed"
    assert reason in fit.reason


def test_a_backwards_bin_is_refused():
    frame = pl.DataFrame({"low": [2.0], "high": [1.0], "count": [1], "group": [0]})
    with pytest.raises(DataError, match="must end above"):
        fit_histogram(frame, None, groups="group")
