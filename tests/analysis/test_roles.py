"""With no options, the estimators read an ensemble's tables as they were meant."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

from ecosweep import analysis

ABUNDANCE_ESTIMATORS = [
    analysis.diversity,
    analysis.rarefy,
    analysis.octaves,
    analysis.fit_ranks,
    analysis.fit_sad,
    analysis.fit_tail,
    analysis.kaplan_meier,
]


def census(runs=8, species=30, **labels):
    """Each community has exactly so many species."""
    random = np.random.default_rng(0)
    keys = pl.DataFrame({"replicate": np.arange(runs)})
    for name, values in labels.items():
        keys = keys.join(pl.DataFrame({name: values}), how="cross")
    rows = keys.join(pl.DataFrame({"species": np.arange(species)}), how="cross")
    return rows.with_columns(abundance=random.logseries(0.98, rows.height))


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame, dict])
@pytest.mark.parametrize(
    "labels",
    [{}, {"point": [3]}, {"time": [1, 2]}, {"point": [0], "patch": [0, 1], "time": [5, 9]}],
)
def test_richness_is_that_of_one_community(labels, kind):
    frame = kind(census(**labels).to_dict(as_series=False))
    assert analysis.diversity(frame)["richness"] == 30
    assert analysis.pooled_sad(frame, resamples=0).part().moments["richness"] == 30


@pytest.mark.parametrize("estimator", ABUNDANCE_ESTIMATORS)
def test_points_and_areas_are_never_pooled_by_accident(estimator):
    with pytest.raises(analysis.DataError, match=r"2 points of a sweep.*filter\(point=1\)"):
        estimator(census(point=[0, 1]), groups="replicate")
    with pytest.raises(analysis.DataError, match="3 areas"):
        estimator(census(point=[0], area=[1.0, 2, 4]).lazy())


def test_points_are_pooled_when_they_are_named_as_groups():
    frame = census(point=[0, 1])
    assert analysis.diversity(frame, groups=["point", "replicate"])["richness"] == 30


def test_field_plots_are_still_summed_within_each_replicate_and_time():
    frame = census(time=[1, 2], plot=["a", "b"]).with_columns(pl.format("sp{}", "species"))
    indices = analysis.diversity(frame)
    assert indices["richness"] == 30
    assert indices["total_abundance"] == frame["abundance"].sum() / 16


def test_groups_of_diversity_by_never_mix_runs():
    frame = census(runs=2, point=[0, 1])
    with pytest.raises(analysis.DataError, match="Add replicate to by="):
        analysis.diversity_by(frame, "point")
    each = analysis.diversity_by(frame, ["point", "replicate"], models="ls")
    assert each.to_polars()["richness"].to_list() == [30] * 4


def test_curves_do_not_average_points_or_times():
    frame = census(species=1, area=[1.0, 2, 4, 8], time=[1, 2]).rename({"abundance": "richness"})
    for mixed, complaint in [(frame, "2 times"), (frame.rename({"time": "point"}), "2 points")]:
        with pytest.raises(analysis.DataError, match=complaint):
            analysis.fit_sar(mixed)
        with pytest.raises(analysis.DataError, match=complaint):
            analysis.fit_scaling(mixed, x="area", y="richness")


def test_an_area_curve_takes_the_mean_richness_of_whole_replicates():
    runs = census(species=1, area=[1.0, 2, 4, 8, 16]).with_columns(
        richness=pl.col("abundance"),
        mean_richness=(5 + pl.col("replicate")) * pl.col("area") ** 0.3,
    )
    fit = analysis.fit_sar(runs, models="power").best
    assert fit.intervals["z"] == pytest.approx((0.3, 0.3), abs=1e-4)


def test_lifetimes_are_censored_and_begin_after_the_burn_in():
    random = np.random.default_rng(0)
    life, watched = 1 + random.pareto(0.5, 5000), random.uniform(1, 50, 5000)
    settled = np.arange(5000) >= 1000
    frame = pl.DataFrame(
        {
            "lifetime": np.where(settled, np.minimum(life, watched), 1.5),
            "censored": life > watched,
            "after_burn_in": settled,
            "mass": life,
        }
    )
    assert analysis.fit_tail(frame).alpha == pytest.approx(1.5, abs=0.05)
    assert analysis.kaplan_meier(frame).predict(40) == pytest.approx(40**-0.5, abs=0.03)
    assert (
        analysis.fit_tail(frame, value="mass", xmin=1).alpha
        == analysis.fit_tail(life, xmin=1).alpha
    )
    with pytest.raises(analysis.DataError, match="unknown while any is censored"):
        analysis.fit_scaling(frame, x="mass", y="lifetime")


def test_snapshots_of_one_run_are_not_tested_as_independent_species():
    random = np.random.default_rng(0)
    abundance = np.tile(random.lognormal(6, 1, 60), 40) * random.lognormal(0, 0.02, 2400)
    frame = {"replicate": [0] * 2400, "time": np.repeat(np.arange(40), 60), "abundance": abundance}
    for ranking in (analysis.pooled_sad(frame).part(), analysis.fit_sad(frame, models="lnorm")):
        assert ranking.goodness_of_fit().p is None
        assert "reject" not in " ".join(ranking.notes)


def test_the_two_abundance_fits_are_one():
    random = np.random.default_rng(1)
    frame = census(runs=12).with_columns(abundance=random.gamma(3, 100, 360))
    pooled = analysis.pooled_sad(frame).part()
    ranking = analysis.fit_sad(frame, models=[fit.model for fit in pooled], truncation=1)
    for fit in pooled:
        assert fit.params == ranking[fit.model].params
        assert fit.intervals == ranking[fit.model].intervals


def test_a_food_web_is_drawn_by_level():
    frame = census(level=[1, 2]).with_columns(pl.col("abundance") * 10.5 ** pl.col("level"))
    axes = analysis.pooled_sad(frame, resamples=0).plot(Figure().subplots())
    labels = {"level 1", "level 2", "sum of each level's best fit"}
    assert set(axes.get_legend_handles_labels()[1]) == labels
