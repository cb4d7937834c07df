from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

from ecosweep import analysis
from ecosweep.analysis.abundance.pooled import counts as pooled_counts
from ecosweep.analysis.fitting import maximum_likelihood, transformed
from ecosweep.analysis.fitting.resampling import Resampler


def webs(realisations=40, seed=0, shift=0.0):
    """Level 1 is power-law normal with ν = 0.3; level 2 is a log-normal cut at 1."""
    random = np.random.default_rng(seed)
    replicate = np.repeat(np.arange(realisations), 25)
    own = shift * random.normal(size=realisations)[replicate]
    first = 200 * (1 + 0.3 * random.normal(own, 0.6)) ** (1 / 0.3)
    second = np.exp(stats.truncnorm.rvs(-1, np.inf, 1, 1, len(own), random_state=random))
    return pl.DataFrame(
        {
            "point": 0,
            "replicate": np.tile(replicate, 2),
            "abundance": np.concatenate([first, second]),
            "level": np.repeat([1, 2], len(own)),
        }
    )


def plain_loglik(model, x, mu, sigma, shape=None):
    median = np.sort(x)[(len(x) - 1) // 2]
    z, slope = {
        "lnorm": (np.log, lambda n: 1 / n),
        "power_law_normal": (
            lambda n: ((n / median) ** shape - 1) / shape,
            lambda n: (n / median) ** (shape - 1) / median,
        ),
        "logit_normal": (lambda n: np.log(n / (shape - n)), lambda n: shape / (n * (shape - n))),
    }[model]
    each = stats.norm.logpdf(z(x), mu, sigma) + np.log(slope(x))
    return np.sum(each - stats.norm.logsf(z(1.0), mu, sigma))


@pytest.mark.parametrize(
    ("model", "level"), [("lnorm", 2), ("power_law_normal", 1), ("logit_normal", 1)]
)
def test_fits_are_maxima_of_the_plain_likelihood(model, level):
    frame = webs()
    x = frame.filter(level=level)["abundance"].to_numpy()
    fit = analysis.pooled_sad(frame, resamples=0).part(level=level)[model]
    start = list(fit.params.values())
    assert fit.status == "ok"
    assert plain_loglik(model, x, *start) == pytest.approx(fit.loglik, abs=1e-6)
    better = optimize.minimize(lambda p: -plain_loglik(model, x, *p), start, method="Nelder-Mead")
    assert -better.fun < fit.loglik + 1e-5


def test_parameters_are_recovered_and_larger_families_never_fit_worse():
    result = analysis.pooled_sad(webs(200).lazy(), resamples=100)
    low, high = result.part(level=1)["power_law_normal"].intervals["nu"]
    assert low < 0.3 < high < low + 0.2
    assert result.part(level=1).best.model == "power_law_normal"
    assert result.part(level=2)["lnorm"].params == pytest.approx(
        {"meanlog": 1, "sdlog": 1}, abs=0.06
    )
    assert result.fits["gain"].min() > -1e-12
    assert (result.part().density["density"] * 0.25).sum() == pytest.approx(1)


def test_tail_regressions_follow_their_definition():
    frame = webs()
    logs = np.sort(np.log(frame["abundance"]))
    share = (np.arange(len(logs)) + 0.5) / len(logs)
    low, high = (share >= 0.01) & (share <= 0.2), (share >= 0.8) & (share <= 0.99)
    expected = [
        np.polyfit(logs[low], np.log(share[low]), 1)[0],
        np.polyfit(logs[high], np.log(-np.log(1 - share[high])), 1)[0],
    ]
    assert analysis.pooled_sad(frame).part().tails["slope"].to_list() == pytest.approx(expected)


@pytest.mark.parametrize("model", ["power_law_normal", "logit_normal"])
def test_a_resample_agrees_with_a_fresh_fit(model):
    (tallies,) = pooled_counts.read_points(webs(), "abundance", None, 0.0)
    data, family = tallies.by_level[1], transformed.FAMILIES[model]
    anchors = transformed.anchors_of(data.values, data.total(), 1.0)
    best, _ = transformed.fit(family, anchors, data.values, data.total())
    weights = Resampler((40,), 40, 10).weights()
    logliks, params = transformed.refit(best, data.values, weights @ data.counts)
    for number, drawn in enumerate(weights):
        counts = drawn @ data.counts
        values = data.values[counts > 0]
        own = transformed.Anchors(1.0, anchors.median, values[-1])
        fresh, loglik = transformed.fit(family, own, values, counts[counts > 0])
        assert logliks[number] == pytest.approx(loglik, abs=0.02)
        assert params["sigma"][number] == pytest.approx(fresh.width, rel=3e-3)


def test_errors_grow_with_differences_between_realisations():
    def error(shift):
        part = analysis.pooled_sad(webs(shift=shift), resamples=200).part(level=1)
        return part["lnorm"].standard_errors["meanlog"]

    assert error(0.3) > 2 * error(0.0)


def test_points_are_never_pooled():
    one = webs().with_columns(resource=10.0)
    two = webs(seed=1).with_columns(pl.col("abundance") * 7, point=pl.lit(1), resource=70.0)
    both = analysis.pooled_sad(pl.concat([one, two], how="vertical_relaxed"), resamples=20)
    alone = analysis.pooled_sad(two, resamples=20)
    assert both.part(1).to_dict() == alone.part().to_dict()
    assert both.fits.select("point", "resource").unique().sort("point").rows() == [(0, 10), (1, 70)]


def test_binned_fits_agree_with_exact_ones(monkeypatch):
    frame = webs(150)
    exact = analysis.pooled_sad(frame, resamples=50)
    monkeypatch.setattr(pooled_counts, "MAX_UNBINNED_ROWS", 1000)
    binned = analysis.pooled_sad(frame.lazy(), resamples=50)
    assert "fitted on bins" in str(binned) and binned.part().realisations == 150
    assert binned.density["count"].equals(exact.density["count"])
    for table, column in [("fits", "nu"), ("fits", "nu_standard_error"), ("tails", "slope")]:
        ours, theirs = (getattr(r, table)[column].drop_nulls().to_list() for r in (binned, exact))
        assert ours == pytest.approx(theirs, rel=3e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("abundances", "truncation", "dropped"),
    [([1, 1, 2, 3, 5, 9, 0], 0.5, 1), ([0.01, 0.2, 1, 3, 9, None, np.nan], 0.01, 2)],
)
def test_the_truncation_suits_the_data(abundances, truncation, dropped):
    frame = pl.DataFrame({"replicate": 0, "abundance": pl.Series(abundances, strict=False)})
    part = analysis.pooled_sad(frame).part()
    assert (part.truncation, part.dropped) == (truncation, dropped)
    assert part.best.loglik is not None and not any(part.best.intervals.values())


def test_degenerate_tables_give_reasons():
    assert "no positive abundances" in str(analysis.pooled_sad(webs().head(0)))
    assert "no positive abundances" in str(analysis.pooled_sad(webs().with_columns(abundance=0)))
    assert analysis.pooled_sad(webs().with_columns(abundance=2.5)).part().status == "failed"
    with pytest.raises(analysis.DataError, match="negative"):
        analysis.pooled_sad(webs().with_columns(abundance=-1))


def test_resampling_fewer_values_changes_no_error(monkeypatch):
    def errors():
        part = analysis.pooled_sad(webs(150), resamples=50).part()
        frames = part.to_polars().sort("model"), part.tails
        return [f.select(pl.col("^.*_standard_error$")).to_numpy().ravel() for f in frames]

    thinned = np.concatenate(errors())
    monkeypatch.setattr("ecosweep.analysis.abundance.communities.MAX_RESAMPLED_VALUES", 10**6)
    monkeypatch.setattr("ecosweep.analysis.abundance.pooled.part.MAX_RESAMPLED_RANKS", 10**6)
    exact = np.concatenate(errors())
    assert thinned == pytest.approx(exact, rel=0.02, nan_ok=True)
    assert np.nanmax(abs(thinned - exact)) > 0


def test_counts_are_fitted_as_rounded_values(monkeypatch):
    counts = np.random.default_rng(0).lognormal(0.5, 1, 20_000).round()
    frame = {"replicate": np.arange(len(counts)) % 20, "abundance": counts}
    part = analysis.pooled_sad(frame, resamples=10).part()
    alone = analysis.fit_sad(frame, models="lnorm", discretise=True, resamples=10).best
    assert part["lnorm"].params == pytest.approx({"meanlog": 0.5, "sdlog": 1}, abs=0.03)
    assert part["lnorm"].intervals["sdlog"] == pytest.approx(alone.intervals["sdlog"], rel=1e-4)
    assert part["lnorm"].predict(np.arange(1, 2000)).sum() == pytest.approx(1)
    low, high, density = part.density.select("low", "high", "density").to_numpy().T
    assert low[:3].tolist() == [0.5, 1.5, 2.5] and density @ np.log(high / low) == pytest.approx(1)
    monkeypatch.setattr("ecosweep.analysis.abundance.pooled.counts.MAX_UNBINNED_ROWS", 100)
    binned = analysis.pooled_sad(frame, resamples=0).part()
    assert binned["lnorm"].params == pytest.approx(part["lnorm"].params, rel=1e-3)


def test_counts_get_the_intervals_of_a_fresh_fit_to_each_resample(monkeypatch):
    counts = np.ceil(np.random.default_rng(0).lognormal(2, 1.2, 600))
    frame = pl.DataFrame({"replicate": np.arange(600) // 60, "abundance": counts})
    (quick,) = analysis.pooled_sad(frame, resamples=40).parts
    refit = maximum_likelihood._refit

    def afresh(fit, sample, _):
        own = replace(fit, _sample=sample)
        own._estimate(fit._build, intervals=False)
        return refit(own, sample, None)

    monkeypatch.setattr(maximum_likelihood, "_refit", afresh)
    (plain,) = analysis.pooled_sad(frame, resamples=40).parts
    for fit in plain:
        assert quick[fit.model].wins == pytest.approx(fit.wins, abs=0.05)
    for name, (low, high) in plain["lnorm"].intervals.items():
        assert quick["lnorm"].intervals[name] == pytest.approx((low, high), abs=(high - low) / 20)
