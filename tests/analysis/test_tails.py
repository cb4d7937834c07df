import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from ecosweep import analysis
from ecosweep.analysis.fitting import likelihood, power
from ecosweep.analysis.tails import goodness, scan
from ecosweep.analysis.tails.goodness import PowerLawSource
from ecosweep.analysis.tails.lifetimes import check_lifetimes
from tests.analysis.reference import assert_as_likely, load


def pareto(random, alpha, size):
    return (1 - random.random(size)) ** (-1 / (alpha - 1))


def plain_fit(tail, discrete, xmax):
    """The exponent and distance of one candidate, straight from the definitions."""
    xmin, n = tail[0], len(tail)

    def beyond(alpha, x):
        if discrete and xmax:
            return np.array([np.sum(np.arange(v, xmax + 1) ** -alpha) for v in np.atleast_1d(x)])
        if discrete:
            return special.zeta(alpha, x)
        return (x ** (1 - alpha) - (xmax ** (1 - alpha) if xmax else 0)) / (alpha - 1)

    alpha = optimize.minimize_scalar(
        lambda a: a * np.log(tail).sum() + n * np.log(np.sum(beyond(a, xmin))),
        bounds=(-40 if xmax else 1.001, 60),
        options={"xatol": 1e-9},
    ).x
    if not discrete:
        return np.abs(np.arange(n) / n - 1 + beyond(alpha, tail) / beyond(alpha, xmin)).max(), alpha
    every = np.arange(xmin, tail[-1] + 1)
    model = 1 - beyond(alpha, every + 1) / beyond(alpha, xmin)
    return np.abs(np.searchsorted(tail, every, "right") / n - model).max(), alpha


@pytest.mark.parametrize("xmax", [None, 40.0])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_scan_agrees_with_brute_force(seed, discrete, xmax):
    random = np.random.default_rng(seed)
    values = np.append(3 * pareto(random, 2.4, 200), 1 + 4 * random.random(100))
    values = np.sort(np.round(values, 0 if discrete else 2))
    kept = values[values <= (xmax or np.inf)]
    tails = [kept[kept >= xmin] for xmin in np.unique(kept)]
    tails = [tail for tail in tails if len(tail) >= 10 and len(set(tail)) >= 3]
    ks, alpha, xmin = min((*plain_fit(tail, discrete, xmax), tail[0]) for tail in tails)
    fit = analysis.fit_tail(values, discrete=discrete, xmax=xmax)
    assert (fit.xmin, fit.n_tail) == (xmin, np.sum(kept >= xmin))
    assert (fit.alpha, fit.ks) == pytest.approx((alpha, ks), abs=2e-6)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.floats(-4, 9), st.integers(1, 2000), st.integers(0, 5000), st.sampled_from([0, 1e-3, 0.3])
)
def test_normalisers_match_plain_sums(alpha, low, length, rate):
    x = np.arange(low, low + length + 1.0)
    expected = special.logsumexp(-alpha * np.log(x) - rate * x)
    with np.errstate(all="ignore"):
        found = power.log_mass(alpha, rate, np.array([low - 1.0]), x[-1], True)
    assert found[0] == pytest.approx(expected, abs=1e-7)
    if not rate:
        compiled = scan.log_mass(alpha, float(low), x[-1], True) - alpha * np.log(low)
        assert compiled == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("alpha", "rate"), [(2.5, 1e-6), (0.5, 0.01), (-3.0, 2.0), (1.0, 30.0)])
def test_the_cutoff_normaliser_matches_quadrature(alpha, rate):
    expected = integrate.quad(
        lambda t: np.exp((1 - alpha) * t - rate * np.expm1(t)), 0, np.log1p(80 / rate), limit=200
    )[0]
    found = power.log_mass(alpha, rate, np.ones(1), np.inf, False)
    assert found[0] == pytest.approx(np.log(expected) - rate, abs=1e-7)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("alpha", "xmax"),
    [(1.3, np.inf), (3.5, np.inf), (6, np.inf), (1.5, 100), (1.0, 1e5), (0.4, 1e5), (-1, 50)],
)
def test_exponents_are_recovered(alpha, xmax, discrete):
    with np.errstate(all="ignore"):
        values = PowerLawSource(alpha, 2.0, xmax, discrete).draw(np.random.default_rng(1), 20_000)
    fit = analysis.fit_tail(values, discrete=discrete, xmin=2, xmax=xmax)
    assert abs(fit.alpha - alpha) < 3.5 * fit.standard_error < 0.04 * max(alpha, 1.5)


def test_an_independent_zipf_sample_is_recovered_from_a_count_table():
    values, counts = np.unique(np.random.default_rng(0).zipf(3.5, 200_000), return_counts=True)
    fit = analysis.fit_tail({"size": values, "times": counts}, count="times")
    assert fit.discrete and fit.n == 200_000 and fit.alpha == pytest.approx(3.5, abs=0.03)


@pytest.mark.parametrize("xmax", [None, 300])
@pytest.mark.parametrize("discrete", [False, True])
def test_censoring_and_late_entry_leave_the_exponent_unbiased(discrete, xmax):
    random = np.random.default_rng(5)
    size = 40_000
    life = random.zipf(1.5, size) if discrete else pareto(random, 1.5, size)
    entry = np.where(random.random(size) < 0.3, random.integers(1, 50, size), 0)
    end = entry + random.integers(1, 600, size)
    frame = pl.DataFrame(
        {"lifetime": np.minimum(life, end), "censored": life > end, "entry": entry}
    )
    frame = frame.filter(pl.col("lifetime") > pl.col("entry"))
    options = {"censored": "censored", "entry": "entry", "discrete": discrete, "xmax": xmax}
    fixed = analysis.fit_tail(frame, xmin=1, **options)
    assert abs(fixed.alpha - 1.5) < 3 * fixed.standard_error < 0.02
    assert fixed._search.run(fixed._data).alpha == pytest.approx(fixed.alpha, abs=0.004)
    scanned = analysis.fit_tail(frame, **options)
    assert scanned.alpha == pytest.approx(1.5, abs=0.03) and scanned.ks < 0.01
    assert fixed.compare(["exponential"]).best.model == "power_law"


@pytest.mark.parametrize("shape", ["power", "narrow", "outlier"])
@pytest.mark.parametrize("xmax", [None, 50])
def test_condensed_values_give_the_fits_of_all_values(shape, xmax, monkeypatch):
    random = np.random.default_rng(0)
    life = pareto(random, 2, 6000) if shape == "power" else random.lognormal(3, 0.05, 6000)
    life[0] = 1e40 if shape == "outlier" else life[0]
    options = {"xmin": 1, "xmax": xmax, "censored": random.random(6000) < 0.1}
    monkeypatch.setattr(likelihood, "MAX_SEARCHED", 300)
    quick = analysis.fit_tail(life, **options).compare()
    assert len(quick.best._sample.condensed.observed.values) < 300
    monkeypatch.setattr(likelihood, "MAX_SEARCHED", 6000)
    for plain in analysis.fit_tail(life, **options).compare():
        assert quick[plain.model].status == plain.status
        assert quick[plain.model].loglik == pytest.approx(plain.loglik, abs=1e-4)


def test_kaplan_meier_matches_scipy():
    random = np.random.default_rng(2)
    time, censored = random.integers(1, 30, 300), random.random(300) < 0.3
    theirs = stats.ecdf(stats.CensoredData.right_censored(time, censored)).sf
    at = np.arange(0, 32)
    assert analysis.kaplan_meier(time, censored=censored).predict(at) == pytest.approx(
        theirs.evaluate(at)
    )


def test_groups_of_one_value_have_a_survival_curve():
    curve = analysis.kaplan_meier([2.0] * 4, groups=[0, 0, 1, 1])
    assert curve.predict([1, 2]).tolist() == [1, 0]


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("censoring", [0, 0.3])
def test_grouped_survival_has_the_error_of_plainly_resampled_groups(censoring, late):
    random = np.random.default_rng(2)
    time = np.round(pareto(random, 2, 300), 1)
    group = random.integers(12, size=300)
    columns = {"censored": random.random(300) < censoring, "entry": late * time * (group % 3) / 4}
    curve = analysis.kaplan_meier(time, groups=group, resamples=20, **columns).to_polars()[:-1]
    rows = check_lifetimes(time, None, 20, 0, False, count=None, groups=group, **columns)
    draws = []
    for weights in rows.resampler.weights():
        drawn = np.repeat(np.arange(300), weights[rows.cluster].astype(int))
        again = analysis.kaplan_meier(time[drawn], **{n: c[drawn] for n, c in columns.items()})
        draws.append(again.predict(curve["value"]))
    half = stats.t.ppf(0.975, 11) * np.sqrt(12 / 11) * np.std(draws, axis=0, ddof=1)
    survival = curve["survival"].to_numpy()
    assert curve["low"].to_numpy() == pytest.approx(survival * np.exp(-half / survival))


@pytest.mark.slow
def test_grouped_intervals_cover_when_groups_differ():
    random = np.random.default_rng(7)
    group = np.repeat(np.arange(10), 200)
    truth = 1 + 1 / np.mean(1 / random.normal(1, 0.1, 10**6))
    covered = []
    for _ in range(300):
        values = pareto(random, random.normal(2, 0.1, 10)[group], len(group))
        low, high = analysis.fit_tail(values, xmin=1, groups=group, resamples=60).interval
        covered.append(low < truth < high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_goodness_of_fit_rejects_only_the_wrong_law():
    random = np.random.default_rng(3)
    life = pareto(random, 1.6, 1000)
    end = random.uniform(1, 200, 1000)
    right = analysis.fit_tail(np.minimum(life, end), censored=life > end)
    wrong = analysis.fit_tail(1 + random.exponential(5, 1000), xmin=1)
    assert right.goodness_of_fit(resamples=200).p > 0.1
    assert wrong.goodness_of_fit(resamples=200).p < 0.01
    assert wrong.compare()["exponential"].statistics["vuong_z"] < -5


def test_goodness_of_fit_stops_early_with_the_verdict_of_the_whole_test(monkeypatch):
    fit = analysis.fit_tail(pareto(np.random.default_rng(0), 2.5, 1000), xmin=1)
    whole = fit.goodness_of_fit()
    monkeypatch.setattr(goodness, "_CHEAP_VALUES", 0)
    early = fit.goodness_of_fit()
    assert len(early.distances) < len(whole.distances) == 2500
    assert np.array_equal(early.distances, whole.distances[: len(early.distances)])
    low, high = early.interval
    assert low < whole.p < high and not low < 0.1 < high
    assert "settled after" in str(early) and not whole.notes
    assert len(fit.goodness_of_fit(resamples=400).distances) == 400


@pytest.mark.parametrize("p", [0.0, 0.07, 0.1, 0.13, 0.6])
def test_stopping_early_seldom_changes_a_verdict(p):
    random = np.random.default_rng(1)
    stopped = [goodness.until_settled(random.random(1500), 1 - p, 20) for _ in range(30)]
    early = [np.mean(each >= 1 - p) for each in stopped if len(each) < 1500]
    assert all((found < 0.1) == (p < 0.1) for found in early)
    assert bool(early) == (p != 0.1)


@pytest.mark.parametrize(
    "values", [[], [1, 1, 1, 1, 1], [2.5] * 50, [1, 2] * 50, [1, 2, 3], [0, 0]]
)
def test_degenerate_values_fail_with_a_reason(values):
    fit = analysis.fit_tail(values)
    assert (fit.status, fit.alpha) == ("failed", None) and fit.reason in str(fit)


@pytest.mark.parametrize("name", ["words", "blackouts"])
def test_reference_values(name):
    frame, expected, tolerances = load("tail", name)
    fit = analysis.fit_tail(frame, discrete=expected["discrete"])
    near = tolerances["tail_alpha_abs"]
    law = expected["power_law"]
    assert (fit.n, fit.xmin, fit.n_tail) == (expected["n"], law["xmin"], law["n_tail"])
    assert fit.alpha == pytest.approx(law["alpha"], abs=near)
    assert fit.ks == pytest.approx(law["ks"], abs=tolerances["ks_abs"])
    assert fit.loglik == pytest.approx(law["loglik"], abs=1e-3)
    rivals = fit.compare()
    for model in ("exponential", "lognormal", "cutoff"):
        wanted, rival = {"status": "ok"} | expected[model], rivals[model]
        assert_as_likely(rival, wanted, tolerances)
        for key in wanted.keys() & rival.params.keys():
            assert rival.params[key] == pytest.approx(wanted[key], rel=tolerances["params_rel"])
        for key in wanted.keys() & rival.statistics.keys():
            assert rival.statistics[key] == pytest.approx(
                wanted[key], abs=tolerances["vuong_z_abs"]
            )
    wanted = expected["bounded"]
    bounded = analysis.fit_tail(frame, discrete=fit.discrete, xmin=fit.xmin, xmax=wanted["xmax"])
    assert bounded.n_tail == wanted["n_tail"]
    assert (bounded.alpha, bounded.loglik) == pytest.approx(
        (wanted["alpha"], wanted["loglik"]), abs=near
    )
    binned = fit.log_binned()
    assert binned.bins["count"].to_list() == expected["logbin"]["counts"]
    assert binned.alpha == pytest.approx(expected["logbin"]["alpha"], abs=near)
    p = expected["goodness_of_fit"]["p"]
    found = fit.goodness_of_fit(resamples=2500).p
    assert found == pytest.approx(p, abs=tolerances["goodness_of_fit_p_abs"])
