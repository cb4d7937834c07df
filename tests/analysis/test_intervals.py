import numpy as np
import pytest
from scipy import stats

from ecosweep.analysis.fitting.intervals import t_half_width, wilson_interval


def test_the_t_interval_agrees_with_scipy():
    dof = np.array([1, 2.5, 9, 1000, np.inf])
    assert t_half_width(0.3, dof) == pytest.approx(stats.t.ppf(0.975, dof) * 0.3)
    assert np.isnan(t_half_width(0.3, 0))


@pytest.mark.parametrize("trials", [1, 7, 200])
def test_wilson_agrees_with_scipy_and_reaches_the_ends_exactly(trials):
    successes = np.arange(trials + 1)
    low, high = wilson_interval(successes, trials)
    expected = [stats.binomtest(k, trials).proportion_ci(method="wilson") for k in successes]
    np.testing.assert_allclose(np.c_[low, high], expected, atol=1e-12)
    assert (low[0], high[-1]) == (0, 1)


def test_no_trials_give_no_interval():
    assert np.isnan(wilson_interval(0, 0)).all()
