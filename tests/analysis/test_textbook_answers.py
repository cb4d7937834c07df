"""What the tests on the reference data check, but on synthetic data, so that it always runs.

The expected values come from the textbook formulas and SciPy, and share no code with the fits.
"""

import numpy as np
import pytest
from scipy import optimize, special, stats

from ecosweep import analysis
from ecosweep.analysis.area.residuals import shapiro_p, spearman_p
from tests.analysis.test_area import PLAIN, TRUE

RANDOM = np.random.default_rng(4)
COUNTS = RANDOM.poisson(RANDOM.gamma(0.6, 1, 90) * RANDOM.lognormal(2.5, 0.5, 90))
COUNTS = np.sort(COUNTS[COUNTS > 0])[::-1]
S, N = len(COUNTS), COUNTS.sum()
BIOMASS = RANDOM.gamma(1.5, 4, 80)
AREA = np.geomspace(0.5, 800, 25)
RICHNESS = RANDOM.poisson(60 * AREA**0.7 / (10 + AREA**0.7)) + 1
EVERY, RANKS = np.arange(1, N), np.arange(1, S + 1)


def maximum(log_terms, start):
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda p: np.nan_to_num(-log_terms(*p).sum(), nan=1e300),
            start,
            method="Nelder-Mead",
            options={"xatol": 1e-5, "fatol": 1e-7},
        )
    return found.x, -found.fun


def normalised(log_weights, at):
    return (log_weights - special.logsumexp(log_weights))[at - 1]


def poisson_lognormal(mu, sig, z=np.linspace(-7, 7, 281)):  # noqa: B008
    chances = stats.poisson.pmf(np.append(0, COUNTS)[:, None], np.exp(mu + sig * z))
    chances = chances @ stats.norm.pdf(z) * (z[1] - z[0])
    return np.log(chances[1:] / (1 - chances[0]))


def negative_binomial(size, mu):
    plain = stats.nbinom(size, size / (size + mu))
    return plain.logpmf(COUNTS) - plain.logsf(0)


def ewens(theta, n):
    return special.gammaln(N - n + theta) - special.gammaln(N - n + 1) - np.log(n)


DISTRIBUTIONS = {
    "ls": (lambda alpha: stats.logser.logpmf(COUNTS, N / (N + alpha)), [10]),
    "geom": (lambda prob: stats.geom.logpmf(COUNTS, prob), [0.1]),
    "nbinom": (negative_binomial, [1, 10]),
    "poilog": (poisson_lognormal, [1, 1]),
    "power": (lambda s: stats.zipf.logpmf(COUNTS, s), [1.5]),
    "powbend": (lambda s, w: normalised(-s * np.log(EVERY) - w * EVERY, COUNTS), [1, 0.05]),
    "mzsm": (lambda t: normalised(ewens(t, EVERY), COUNTS), [10]),
    "exp": (lambda rate: stats.expon.logpdf(BIOMASS, scale=1 / rate), [0.1]),
    "gamma": (lambda shape, rate: stats.gamma.logpdf(BIOMASS, shape, scale=1 / rate), [1, 0.2]),
    "weibull": (lambda shape, scale: stats.weibull_min.logpdf(BIOMASS, shape, 0, scale), [1, 5]),
    "lnorm": (lambda mean, sd: stats.lognorm.logpdf(BIOMASS, sd, 0, np.exp(mean)), [1, 1]),
    "pareto": (lambda shape: stats.pareto.logpdf(BIOMASS, shape, 0, BIOMASS.min()), [1]),
}
RANK_MODELS = {
    "gs": (lambda k: RANKS * np.log1p(-k), [0.1]),
    "zipf": (lambda s: -s * np.log(RANKS), [1]),
    "mand": (lambda s, v: -s * np.log(RANKS + v), [2, 10]),
}


@pytest.mark.parametrize("model", DISTRIBUTIONS)
def test_abundance_distributions(model):
    params, loglik = maximum(*DISTRIBUTIONS[model])
    dense = model in ("exp", "gamma", "weibull", "lnorm", "pareto")
    fit = analysis.fit_sad(BIOMASS if dense else COUNTS, models=model).best
    assert (fit.status, fit.loglik) == ("ok", pytest.approx(loglik, abs=1e-4))
    assert list(fit.params.values())[: len(params)] == pytest.approx(params, rel=2e-3)


def test_the_broken_stick():
    expected = stats.beta.logpdf(BIOMASS, 1, len(BIOMASS) - 1, scale=BIOMASS.sum()).sum()
    assert analysis.fit_sad(BIOMASS, models="bs").best.loglik == pytest.approx(expected)


def test_rank_models():
    fits = analysis.fit_ranks(COUNTS)
    for model, (weights, start) in RANK_MODELS.items():
        params, loglik = maximum(lambda *p, w=weights: COUNTS * normalised(w(*p), RANKS), start)
        assert fits[model].loglik == pytest.approx(loglik, abs=1e-4)
        assert list(fits[model].params.values()) == pytest.approx(params, rel=0.01)
    stick = [np.sum(1 / RANKS[rank:]) / S for rank in range(S)]
    assert fits["rbs"].loglik == pytest.approx(COUNTS @ np.log(stick))


def test_diversity_and_octaves():
    p, (f1, f2), rare = COUNTS / N, np.bincount(COUNTS)[1:3], COUNTS[COUNTS <= 10]
    covered = 1 - f1 / rare.sum()
    cv2 = len(rare) / covered * (rare @ (rare - 1)) / (rare.sum() * (rare.sum() - 1)) - 1
    expected = {
        "shannon": stats.entropy(p),
        "simpson": 1 - p @ p,
        "pielou": stats.entropy(p) / np.log(S),
        "hill_2": 1 / (p @ p),
        "hill_infinity": 1 / p.max(),
        "chao1": S + f1 * (f1 - 1) / (2 * f2 + 2),
        "ace": S - len(rare) + (len(rare) + f1 * max(cv2, 0)) / covered,
        "coverage": 1 - f1 / N,
    }
    found = analysis.diversity(COUNTS)
    assert {index: found[index] for index in expected} == pytest.approx(expected)
    assert found.predict(3) == pytest.approx(np.sum(p**3) ** -0.5)
    octaves = np.bincount([(int(n) - 1).bit_length() for n in COUNTS])
    assert analysis.octaves(COUNTS).to_polars()["species"].to_list() == octaves.tolist()
    preston = analysis.octaves([1, 1, 2, 3, 4], preston=True).to_polars()
    assert preston["species"].to_list() == [1, 1.5, 2, 0.5]


def test_rarefaction():
    missed = stats.hypergeom.pmf(0, N, COUNTS, 50)
    both = stats.hypergeom.pmf(0, N, COUNTS[:, None] + COUNTS, 50)
    np.fill_diagonal(both, missed)
    row = analysis.rarefy(COUNTS, 50).to_polars().row(0, named=True)
    assert row["richness"] == pytest.approx(S - missed.sum())
    assert row["sd"] ** 2 == pytest.approx(both.sum() - missed.sum() ** 2)


def test_species_area_criteria_weights_and_average():
    models, n = ["power", "loga", "monod", "heleg", "weibull3", "negexpo"], len(AREA)
    ranking = analysis.fit_sar(AREA, RICHNESS, models=models)
    scores, curves = [], []
    for model in models:
        params = optimize.curve_fit(PLAIN[model], AREA, RICHNESS, TRUE[model])[0]
        left, k = RICHNESS - PLAIN[model](AREA, *params), len(params) + 1
        deviance = -2 * stats.norm.logpdf(left, 0, np.sqrt(np.mean(left**2))).sum()
        scores.append(deviance + 2 * k * n / (n - k - 1))
        curves.append(PLAIN[model](np.array([3.0, 300]), *params))
        fit = ranking[model]
        assert list(fit.params.values()) == pytest.approx(params, rel=1e-3)
        expected = (deviance + 2 * k, scores[-1], deviance + k * np.log(n))
        assert (fit.aic, fit.aicc, fit.bic) == pytest.approx(expected)
    weights = special.softmax(-np.array(scores) / 2)
    assert [ranking[model].weight for model in models] == pytest.approx(weights, abs=1e-5)
    assert ranking.predict([3, 300]) == pytest.approx(weights @ curves, rel=1e-4)
    line, found = stats.linregress(np.log(AREA), np.log(RICHNESS)), ranking.loglog
    assert found.params == pytest.approx({"c": np.exp(line.intercept), "z": line.slope})
    assert found.standard_errors["z"] == pytest.approx(line.stderr)
    assert found.statistics["r2"] == pytest.approx(line.rvalue**2)


@pytest.mark.parametrize("model", ["cont_one", "zslope_one", "disc_one"])
def test_one_threshold(model):
    x = np.log10(AREA)

    def rss(at):
        columns = [np.ones(len(x)), np.maximum(x - at, 0)]
        columns += [x] * (model != "zslope_one") + [x > at] * (model == "disc_one")
        return np.linalg.lstsq(np.transpose(columns), RICHNESS)[1][0]

    grid = x[2:-3] if model == "disc_one" else np.append(x[2:-3], np.linspace(x[2], x[-3], 1000))
    best = min(grid, key=rss)
    fit = analysis.fit_thresholds(AREA, RICHNESS, models=model, resamples=0).best
    assert fit.params["threshold"] == pytest.approx(best, abs=0.003)
    assert fit.statistics["rss"] == pytest.approx(rss(best), rel=1e-5)


def test_tail_alternatives_and_their_tests():
    """The power law's own search has its twin in test_tails.py."""
    x = RANDOM.lognormal(0, 1.5, 1200)
    x = x[x > 1]
    every = np.geomspace(1, 1e5, 4001)

    def cutoff(alpha, rate):
        total = np.trapezoid(every ** (1 - alpha) * np.exp(-rate * every), np.log(every))
        return -alpha * np.log(x) - rate * x - np.log(total)

    def lognormal(mu, sigma):
        plain = stats.lognorm(sigma, 0, np.exp(mu))
        return plain.logpdf(x) - plain.logsf(1)

    fit = analysis.fit_tail(x, xmin=1)
    power, found = stats.pareto.logpdf(x, 1 / np.log(x).mean()), fit.compare()
    assert fit.loglik == pytest.approx(power.sum())
    for model, terms, start in [
        ("exponential", lambda rate: stats.expon.logpdf(x, 1, 1 / rate), [0.2]),
        ("lognormal", lognormal, [0.1, 1]),
        ("cutoff", cutoff, [1.5, 0.02]),
    ]:
        params, loglik = maximum(terms, start)
        assert found[model].loglik == pytest.approx(loglik, abs=2e-3)
        assert list(found[model].params.values()) == pytest.approx(params, rel=0.01, abs=1e-3)
        gap = power - terms(*params)
        if model == "cutoff":
            assert found[model].statistics["p_chi2"] == pytest.approx(
                stats.chi2.sf(-2 * gap.sum(), 1), rel=0.01
            )
        else:
            vuong = gap.mean() / stats.sem(gap)
            assert found[model].statistics["vuong_z"] == pytest.approx(vuong, abs=0.01)
    edges = 2.0 ** np.arange(np.log2(x.max()) + 1)
    counts, binned = np.histogram(x, edges)[0], fit.log_binned()
    assert binned.bins["count"].to_list() == counts.tolist()
    points = np.log([edges[:-1], np.maximum(counts, 1) / np.diff(edges)])[:, counts > 0]
    assert binned.alpha == pytest.approx(-stats.linregress(*points).slope)


def test_the_tail_p_value_follows_the_distribution_of_the_distance():
    random = np.random.default_rng(1)

    def distance(x):
        fitted = stats.pareto.cdf(np.sort(x), 1 / np.log(x).mean(axis=-1, keepdims=True))
        return np.abs(fitted - np.arange(100) / 100).max(axis=-1)

    x, null = 1 + random.pareto(1.5, 100), distance(1 + random.pareto(1.5, (4000, 100)))
    found = analysis.fit_tail(x, xmin=1).goodness_of_fit(resamples=300)
    assert found.ks == pytest.approx(distance(x))
    assert found.p == pytest.approx(np.mean(null >= found.ks), abs=0.09)


@pytest.mark.parametrize("n", [3, 4, 5, 6, 11, 12, 50, 5000])
def test_the_tests_of_residuals_are_scipys(n):
    rng = np.random.default_rng(n)
    for shape in (1, 5, 1000):
        x, y = rng.gamma(shape, size=n), rng.permutation(n) // 2
        assert shapiro_p(x) == pytest.approx(stats.shapiro(x).pvalue, rel=1e-3, abs=1e-12)
        assert spearman_p(x, y) == pytest.approx(stats.spearmanr(x, y).pvalue, abs=1e-12)
    assert np.isnan(spearman_p(np.ones(n), y))
