import numpy as np
import polars as pl
import pytest
from scipy import integrate, special, stats

from ecosweep import analysis
from ecosweep.analysis.abundance import neutral, poisson_lognormal
from ecosweep.analysis.abundance.communities import check_abundances
from ecosweep.analysis.abundance.conditional import ConditionalBuilder
from ecosweep.analysis.common.arrays import quietly
from ecosweep.analysis.fitting import maximum_likelihood
from ecosweep.analysis.fitting.likelihood import loglik
from ecosweep.analysis.fitting.sums import summing_rule
from tests.analysis.reference import assert_as_likely, load

SETS = ["bci_trees", "rothamsted_moths", "baltic_biomass"]


def counts(seed=0, size=300):
    random = np.random.default_rng(seed)
    drawn = random.poisson(random.lognormal(1.5, 1.3, size))
    return drawn[drawn > 0]


@pytest.mark.parametrize("name", SETS)
def test_reference_fits(name):
    frame, expected, tolerances = load("sad", name)
    values = frame[:, -1]
    rankings = {"models": analysis.fit_sad(values), "rank_models": analysis.fit_ranks(values)}
    for key in rankings.keys() & expected.keys():
        for model, wanted in expected[key].items():
            fit = rankings[key][model]
            assert_as_likely(fit, wanted, tolerances)
            assert fit.loglik < wanted["loglik"] + 1e-3 and fit.k == wanted.get("k", fit.k)
            assert fit.params == pytest.approx(wanted["params"], rel=tolerances["params_rel"])
            if model in ("ls", "geom", "exp", "lnorm", "pareto"):
                assert fit.params == pytest.approx(
                    wanted["params"], rel=tolerances["closed_form_rel"]
                )


@pytest.mark.parametrize("name", SETS)
def test_reference_summaries(name):
    frame, expected, _ = load("sad", name)
    values = frame[:, -1]
    for column in ("species", "preston"):
        found = analysis.octaves(values, preston=column == "preston").to_polars()
        wanted = zip(expected["octaves"]["octave"], expected["octaves"][column], strict=True)
        assert found.select("octave", "species").filter(pl.col("species") > 0).rows() == [
            pair for pair in wanted if pair[1]
        ]
    indices = analysis.diversity(values)
    for index, wanted in list(expected["diversity"].items())[1:]:
        assert indices[{"invsimpson": "hill_2"}.get(index, index)] == pytest.approx(wanted)
    hill = list(expected["hill"].values())[1:]
    assert indices.predict([0, 1, 2, 3, np.inf]) == pytest.approx(hill)
    for size, wanted in list(expected.get("rarefaction", {}).items())[1:]:
        row = analysis.rarefy(values, int(size)).to_polars().row(0, named=True)
        assert (row["richness"], row["sd"]) == pytest.approx((wanted["mean"], wanted["sd"]))


@pytest.mark.parametrize("n", [1, 7, 1000, 10**6])
@pytest.mark.parametrize(("mu", "sig"), [(-10, 6), (0, 0.1), (3, 2), (10, 0.5), (-8, 1)])
def test_poisson_lognormal_matches_a_dense_sum(n, mu, sig):
    t = np.linspace(-40, 16, 200_001)
    terms = stats.poisson.logpmf(n, np.exp(t)) + stats.norm.logpdf(t, mu, sig)
    expected = special.logsumexp(terms) + np.log(56 / 200_000)
    assert poisson_lognormal.log_poisson_lognormal(np.array([n], float), mu, sig) == pytest.approx(
        expected, rel=1e-8
    )


@quietly
@pytest.mark.parametrize("count", [0, 10, 40, 1000, 100_000])
@pytest.mark.parametrize(("mu", "sig"), [(-15, 0.01), (-15, 0.2), (-270, 4.3), (-200_000, 148)])
def test_poisson_lognormal_far_tail_is_the_sum_of_its_terms(count, mu, sig):
    nodes, weights = summing_rule(count + 3000, 1000 * (count + 10))
    nodes, weights = np.append(count + np.arange(1, 3001), nodes), np.append([1] * 3000, weights)
    terms = poisson_lognormal.log_poisson_lognormal(nodes, mu, sig)
    expected = special.logsumexp(terms, b=weights)
    assert poisson_lognormal._log_above(count, mu, sig) == pytest.approx(expected, abs=1e-4)


@quietly
@pytest.mark.parametrize("truncation", [0, 10, 1000])
def test_no_law_has_probabilities_above_one_anywhere_that_a_fit_may_look(truncation):
    random, first = np.random.default_rng(0), truncation + np.arange(1.0, 50)
    fits = analysis.fit_sad(truncation + counts(), truncation=truncation, discretise=True)
    laws = {
        f.model: f._distribution
        for f in fits
        if f._distribution and f._sample.discrete and not f._distribution.loglik
    }
    assert len(laws) >= 10
    tried = set()
    for name, law in laws.items():
        for _ in range(30):
            theta = random.uniform(*np.clip(law.bounds, -50, 50).T)
            whole = law.log_mass(np.array([truncation], float), np.inf, theta)
            if not np.isfinite(whole).all():  # the total has underflowed, so no fit may end here
                assert loglik(law, fits[name]._sample, theta) == -np.inf, (name, theta)
                continue
            assert special.logsumexp(law.log_density(first, theta) - whole) < 1e-5, (name, theta)
            tried.add(name)
    assert tried == set(laws)


def test_poisson_lognormal_of_mostly_singletons_is_little_better_than_a_power_law():
    values = np.repeat([1, 2, 3, 4, 5, 7, 8, 11], [192, 21, 8, 6, 1, 3, 1, 2])
    fits = analysis.fit_sad(values, models=["poilog", "power"])
    assert fits["power"].loglik == pytest.approx(-180.39, abs=0.01)
    assert fits["poilog"].loglik == pytest.approx(-180.095, abs=0.01)


@pytest.mark.parametrize(
    ("total", "theta", "m"), [(50, 2, 0.3), (20_000, 50, 0.1), (10**6, 300, 0.9), (3000, 0.5, 1e-3)]
)
def test_volkov_matches_a_dense_integral(total, theta, m):
    n = np.unique(np.round([1, 2, total / 300 + 1, total / 20]))
    gamma, t = m * (total - 1) / (1 - m), np.linspace(-25, 14, 40_001)
    y, rest = gamma * special.expit(t), gamma * special.expit(-t)
    weight = np.exp(-theta * y / gamma) * special.expit(-t)
    absent = np.minimum(stats.betabinom.logpmf(0, total, y, rest), 0)
    species = integrate.trapezoid(-np.expm1(absent) * weight, t)
    expected = [integrate.trapezoid(stats.betabinom.pmf(k, total, y, rest) * weight, t) for k in n]
    with np.errstate(all="ignore"):
        found = neutral.volkov(n, total, 0, 0, [np.log([theta]), special.logit([m])])
    assert found.ravel() == pytest.approx(np.log(expected / species), abs=2e-5)


@pytest.mark.parametrize("options", [{}, {"truncation": 2}, {"discretise": True}])
def test_every_discrete_law_sums_to_one_and_gives_its_own_likelihood(options):
    values = counts()
    for fit in analysis.fit_sad(values, discrete=True, **options):
        kept = values[values > options.get("truncation", 0)]
        assert np.log(fit.predict(kept)).sum() == pytest.approx(fit.loglik), fit.model
        beyond = fit._survival(np.array([512.0]))[0]
        assert fit.predict(np.arange(513)).sum() + beyond == pytest.approx(1, abs=1e-6), fit.model


@pytest.mark.parametrize(
    ("model", "law", "params"),
    [
        ("nbinom", stats.nbinom(0.7, 0.7 / 20.7), {"size": 0.7, "mu": 20}),
        ("geom", stats.geom(0.1), {"prob": 0.1}),
        ("power", stats.zipf(3.4), {"s": 3.4}),
        ("gamma", stats.gamma(2.5, scale=1e-4), {"shape": 2.5, "rate": 1e4}),
        ("weibull", stats.weibull_min(0.6, scale=30), {"shape": 0.6, "scale": 30}),
        ("lnorm", stats.lognorm(1.2, scale=np.e), {"meanlog": 1, "sdlog": 1.2}),
    ],
)
@pytest.mark.parametrize("share_hidden", [0, 0.3])
def test_parameters_are_recovered(model, law, params, share_hidden):
    values = law.rvs(20_000, random_state=np.random.default_rng(1))
    fit = analysis.fit_sad(values, models=model, truncation=max(law.ppf(share_hidden), 0)).best
    for name, truth in params.items():
        assert abs(fit.params[name] - truth) < 3.5 * fit.standard_errors[name] < 0.3 * truth


def test_fishers_alpha_has_no_cap():
    for values in ([40, 42], [1] * 50 + [2]):
        alpha = analysis.fit_sad(values, models="ls").best.params["alpha"]
        assert alpha * np.log1p(sum(values) / alpha) == pytest.approx(len(values), rel=1e-10)


@pytest.mark.parametrize("values", [[], [0], [5], [1] * 20, [7] * 9, [2.5] * 6])
def test_degenerate_abundances_are_never_ok(values):
    result = analysis.fit_sad(values)
    for fit in [*result, *(result.continuous or [])]:
        assert fit.status != "ok" and fit.reason and np.isfinite(fit.weight)


def test_a_count_table_equals_its_values_and_kinds_are_ranked_apart():
    values = counts()
    distinct, times = np.unique(values, return_counts=True)
    whole, table = analysis.fit_sad(values), analysis.fit_sad(distinct, count=times)
    assert [f.loglik for f in table] == pytest.approx([f.loglik for f in whole])
    assert len(whole) == 8 and sum(f.weight for f in whole.continuous) == pytest.approx(1)
    with pytest.raises(analysis.DataError, match="whole numbers"):
        analysis.fit_sad([1.5, 2, 3], models="poilog")


def test_expected_ranks_are_quantiles():
    fit = analysis.fit_sad(counts() + 0.5, models="lnorm").best
    ranks = fit.ranks()
    law = stats.lognorm(fit.params["sdlog"], scale=np.exp(fit.params["meanlog"]))
    assert ranks["expected"].to_numpy() == pytest.approx(
        law.isf((ranks["rank"] - 0.5) / fit.n), rel=1e-3
    )


def test_pooled_communities_keep_their_own_size():
    parts = [counts(seed, 40 + 20 * seed) for seed in range(6)]
    frame = pl.concat(
        pl.DataFrame({"site": site, "abundance": part}) for site, part in enumerate(parts)
    )
    result = analysis.fit_sad(
        frame, groups="site", models=["ls", "poilog", "volkov", "mzsm", "bs"], resamples=40
    )
    assert result["bs"].loglik == pytest.approx(
        sum(analysis.fit_sad(p, models="bs").best.loglik for p in parts)
    )
    single = analysis.fit_sad(frame["abundance"], models="ls").best.params["alpha"]
    assert result["ls"].params["alpha"] == pytest.approx(single / 6)
    assert sum(fit.wins for fit in result) == pytest.approx(1) and "only 6 groups" in str(result)
    low, high = result["mzsm"].intervals["theta"]
    assert low < result["mzsm"].params["theta"] < high < 3 * low
    shannon = np.mean([analysis.diversity(part)["shannon"] for part in parts])
    assert analysis.diversity(frame, groups="site")["shannon"] == pytest.approx(shannon)
    stick = sum(analysis.fit_ranks(part)["rbs"].loglik for part in parts)
    assert analysis.fit_ranks(frame, groups="site", resamples=10)["rbs"].loglik == pytest.approx(
        stick
    )


@pytest.mark.parametrize("model", ["mzsm", "volkov"])
def test_a_tabulated_resample_agrees_with_a_fresh_fit(model):
    parts = [counts(seed, 60) for seed in range(4)]

    def stacked(chosen):
        groups = np.repeat(np.arange(len(chosen)), [len(parts[i]) for i in chosen])
        return np.concatenate([parts[i] for i in chosen]), groups

    values, groups = stacked([0, 1, 2, 3])
    checked = check_abundances(values, None, groups=groups, resamples=0, seed=0)
    weights = np.zeros(4)
    weights[checked.cluster] = np.array([2, 0, 1, 1])[groups]
    laws = ConditionalBuilder(model)
    quietly(laws)(checked.sample(True))
    law = laws(checked.sample(True, weights))
    theta = np.array(law.solve()[0])
    values, groups = stacked([0, 0, 2, 3])
    fresh = analysis.fit_sad(values, groups=groups, models=model, resamples=0).best
    assert law.loglik(theta) == pytest.approx(fresh.loglik, abs=0.01)
    assert law.named(theta) == pytest.approx(fresh.params, rel=0.01)


def test_rarefaction_refuses_more_than_twice_the_sample():
    with pytest.raises(analysis.DataError, match="up to 12 individuals"):
        analysis.rarefy([1, 2, 3], 13)


@pytest.mark.parametrize("groups", [6, 30])
@pytest.mark.parametrize("spread", [0, 0.5])
def test_one_step_for_each_resample_gives_the_intervals_of_a_full_search(
    groups, spread, monkeypatch
):
    random = np.random.default_rng(0)
    group = np.repeat(np.arange(groups), 40)
    counts = random.poisson(random.lognormal(random.normal(2, spread, groups)[group], 1.2))
    models = ["nbinom", "poilog", "powbend", "lnorm"]
    options = {"groups": group, "models": models, "discretise": True, "resamples": 30}
    stepped = analysis.fit_sad(counts, **options)
    monkeypatch.setattr(maximum_likelihood, "newton_steps", lambda *_: iter(()))
    searched = analysis.fit_sad(counts, **options)
    assert stepped["poilog"].intervals != searched["poilog"].intervals
    for fit in searched:
        assert stepped[fit.model].wins == pytest.approx(fit.wins, abs=0.05)
        for name, (low, high) in fit.intervals.items():
            found = stepped[fit.model].intervals[name]
            assert found == pytest.approx((low, high), abs=0.05 * (high - low))
