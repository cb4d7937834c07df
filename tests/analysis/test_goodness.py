"""Goodness of fit of abundance distributions, and the intervals of one community."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from ecosweep import analysis
from ecosweep.analysis.abundance import neutral


def two_humps(random):
    return np.append(1 + random.poisson(3, 100), random.poisson(300, 100))


def test_p_agrees_with_a_bootstrap_that_fits_every_resample():
    random = np.random.default_rng(0)
    ours, theirs = [], []
    for _ in range(12):
        x = random.gamma(8, 1, 80)
        ours.append(analysis.fit_sad(x, models="lnorm").best.goodness_of_fit().p)
        theirs.append(stats.goodness_of_fit(stats.norm, np.log(x), n_mc_samples=999, rng=0).pvalue)
    # SciPy's statistic is of single values and ours of classes, so they differ a little.
    assert np.corrcoef(np.log(ours), np.log(theirs))[0, 1] > 0.9
    assert np.mean(ours) == pytest.approx(np.mean(theirs), abs=0.06)


def test_false_alarms_stay_rare_only_if_groups_are_respected():
    random, group = np.random.default_rng(0), np.repeat(np.arange(12), 60)
    alarms = []
    for _ in range(50):
        x = random.lognormal(random.normal(0, 1, 12)[group], 0.7)
        fits = [analysis.fit_sad(x, models="lnorm", groups=g, resamples=0) for g in (group, None)]
        alarms.append([any("does not fit" in note for note in fit.notes) for fit in fits])
    grouped, naive = np.mean(alarms, axis=0)
    assert grouped < 0.13 and naive > 0.3


@pytest.mark.parametrize("groups", [None, np.arange(200) % 10])
def test_it_says_when_no_distribution_fits(groups):
    models = ["ls", "nbinom", "poilog", "mzsm"]
    fits = analysis.fit_sad(
        two_humps(np.random.default_rng(0)), models=models, groups=groups, resamples=0
    )
    tests = fits.goodness_of_fit()
    assert "None of these distributions fits" in str(fits) and "None of" in str(tests)
    assert tests.none_fits and tests.p < 0.01 and tests.ks > 0.2
    assert json.loads(json.dumps(tests.to_dict()))["none_fits"] is True
    axes = tests.plot(Figure().subplots())
    assert len(axes.lines) == 5 and "p = " in axes.get_legend().get_texts()[0].get_text()


def test_a_gross_misfit_is_mentioned_even_with_too_few_groups_to_test():
    counts, groups = two_humps(np.random.default_rng(0)), np.arange(200) % 3
    fits = analysis.fit_sad(counts, models=["ls", "geom"], groups=groups, resamples=0)
    assert "nothing here seems to fit" in fits.notes[0] and fits.goodness_of_fit().p is None


def test_pooled_fits_are_tested_level_by_level():
    random = np.random.default_rng(0)
    abundance = np.append(two_humps(random) + random.random(200), random.lognormal(4, 1, 200))
    frame = {"replicate": np.arange(400) % 10, "level": np.repeat([1, 2], 200)}
    pooled = analysis.pooled_sad(frame | {"abundance": abundance}, resamples=0)
    assert pooled.goodness_of_fit(level=1).none_fits
    assert not pooled.goodness_of_fit(level=2).none_fits
    assert "Level 1: none of" in str(pooled) and "Level 2:" not in str(pooled)


def test_the_bins_of_a_large_table_are_not_taken_for_a_misfit():
    abundance = np.random.default_rng(0).lognormal(3, 0.05, 250_000)
    frame = pl.DataFrame({"replicate": np.arange(250_000) % 50, "abundance": abundance})
    part = analysis.pooled_sad(frame, resamples=0).part()
    assert part["lnorm"].goodness_of_fit().p > 0.01


@pytest.mark.parametrize(
    ("values", "groups", "reason"),
    [
        ([1, 2, 30], None, "8 species"),
        ([7] * 20, None, "equally abundant"),
        (np.arange(1, 101), np.arange(100) % 5, "6 groups"),
    ],
)
def test_what_cannot_be_tested_gets_a_reason_and_no_verdict(values, groups, reason):
    tests = analysis.fit_sad(values, models="ls", groups=groups, resamples=0).goodness_of_fit()
    assert tests.p is None and not tests.none_fits and reason in str(tests)


@pytest.mark.parametrize("resamples", [0, 20])
def test_fishers_alpha_has_anscombes_variance(resamples):
    counts = np.random.default_rng(0).logseries(15_000 / 15_040, 237)
    fits = analysis.fit_sad(counts, models=["ls", "mzsm"], resamples=resamples)
    alpha, total = fits["ls"].params["alpha"], counts.sum()
    error = np.sqrt(alpha / (np.log1p(total / alpha) - total / (total + alpha)))
    assert fits["ls"].standard_errors["alpha"] == pytest.approx(error, rel=1e-3)
    assert fits["mzsm"].standard_errors["theta"] == pytest.approx(error, rel=0.03)


def test_volkovs_interval_ends_where_the_profile_likelihood_has_fallen_by_1_92():
    counts = np.random.default_rng(1).negative_binomial(0.3, 0.01, 150)
    counts = counts[counts > 0]
    fit = analysis.fit_sad(counts, models="volkov").best
    with np.errstate(all="ignore"):
        axes = [np.log(fit.intervals["theta"][:1]), np.linspace(-6, 6, 50)]
        logliks = neutral.volkov(1.0 * counts, counts.sum(), 0, 0, axes).sum(axis=0)
    assert fit.loglik - logliks[0].max() == pytest.approx(1.92, abs=0.2)


@pytest.mark.parametrize("theta", [0.5, 200, 500])
def test_mzsm_is_unbiased_however_large_theta_is_beside_n(theta):
    random = np.random.default_rng(0)
    new = random.random((200, 500)) < theta / (theta + np.arange(500))  # Feller's coupling
    runs = [np.diff(np.flatnonzero(row), append=500) for row in new if row.sum() > 1]
    groups = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    fit = analysis.fit_sad(np.concatenate(runs), groups=groups, models="mzsm", resamples=0).best
    assert fit.params["theta"] == pytest.approx(theta, rel=0.02 if theta > 1 else 0.2)


def test_the_error_of_a_truncated_alpha_matches_its_scatter():
    random, n = np.random.default_rng(0), np.arange(1, 2000)
    expected = 40 * (3000 / 3040) ** n / n
    samples = (np.repeat(n, random.poisson(expected)) for _ in range(30))
    fits = [analysis.fit_sad(x, models="ls", truncation=3).best for x in samples]
    scatter = np.std([fit.params["alpha"] for fit in fits])
    assert np.mean([fit.standard_errors["alpha"] for fit in fits]) == pytest.approx(
        scatter, rel=0.35
    )


def test_diversity_intervals_cover_the_community_and_not_the_biased_sample():
    random, p = np.random.default_rng(0), 1 / np.arange(1, 101) / np.sum(1 / np.arange(1, 101))
    truth = {"shannon": stats.entropy(p), "hill_2": 1 / (p @ p), "hill_infinity": 1 / p[0]}
    held = []
    for counts in random.multinomial(400, p, 100):
        ends = {row[0]: row[2:] for row in analysis.diversity(counts).to_polars().rows()}
        held.append([ends[index][0] < value < ends[index][1] for index, value in truth.items()])
    assert np.mean(held, axis=0).min() > 0.88 and np.mean(held) < 0.995


def test_chao1_has_the_lower_end_of_chaos_interval():
    f1, f2 = 20, 8
    missed, pairs = f1 * (f1 - 1) / (2 * f2 + 2), f2 + 1
    variance = missed + f1 * (2 * f1 - 1) ** 2 / (4 * pairs**2) + f2 * missed**2 / pairs**2
    factor = np.exp(1.96 * np.sqrt(np.log1p(variance / missed**2)))
    table = analysis.diversity([1, 2, 9], count=[f1, f2, 12]).to_polars()
    expected = 40 + missed * np.array([1, 1 / factor, np.inf])
    assert table.filter(index="chao1").row(0)[1:] == pytest.approx(expected, rel=1e-4)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(1, 4) | st.integers(1, 10**9), min_size=3, max_size=12), st.booleans())
def test_every_diversity_interval_stays_within_its_range(counts, grouped):
    groups = np.arange(len(counts)) % 3 if grouped else None
    result = analysis.diversity(counts, groups=groups, presence=False)
    for index, value, low, high in result.to_polars().rows():
        if value is None or (not grouped and index in ("richness", "total_abundance")):
            continue
        share = index in ("simpson", "pielou", "coverage")
        least = 0 if share or index in ("shannon", "total_abundance") else 1
        least = len(counts) if index in ("chao1", "ace") and not grouped else least
        assert low is not None or grouped
        assert low is None or least <= low <= value <= high <= (1 if share else np.inf), index
