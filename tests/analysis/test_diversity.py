"""Presences, rarefaction and beta diversity, against enumeration and cases solved by hand."""

import importlib
import json
import pkgutil
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import entr

from ecosweep import analysis
from ecosweep.analysis.biodiversity import expected
from ecosweep.analysis.biodiversity.samples import Samples
from ecosweep.cli import main

PRESENCES = np.array(
    [
        [1, 1, 1, 0, 0, 1, 0],
        [1, 1, 0, 1, 0, 0, 0],
        [1, 0, 0, 0, 1, 1, 0],
        [1, 1, 0, 0, 0, 0, 1],
        [0, 0, 0, 0, 0, 0, 0],
    ]
)
COUNTS = np.array([5, 3, 2, 1, 1])
MATRICES = st.lists(st.lists(st.integers(0, 4), min_size=6, max_size=6), min_size=2, max_size=6)


def long(matrix, site="site", **columns):
    places, species = np.indices(matrix.shape).reshape(2, -1)
    names = {site: [f"plot {i}" for i in places], "species": [f"sp{i}" for i in species]}
    return pl.DataFrame(names).with_columns(abundance=matrix.ravel(), **columns)


def command(tmp_path, frame, *words):
    frame.write_csv(tmp_path / "survey.csv")
    return CliRunner().invoke(main, ["fit", words[0], str(tmp_path / "survey.csv"), *words[1:]])


def test_no_module_can_shadow_a_function():
    modules = {module.name for module in pkgutil.iter_modules(analysis.__path__)}
    importlib.import_module("ecosweep.analysis.biodiversity.indices")
    assert not modules & set(analysis.__all__) and callable(analysis.diversity)


@pytest.mark.parametrize(
    "data",
    [
        PRESENCES,
        PRESENCES > 0,
        PRESENCES.tolist(),
        pl.DataFrame(PRESENCES, [f"sp{i}" for i in range(7)], orient="row"),
        long(PRESENCES),
        long(PRESENCES).lazy(),
        long(PRESENCES, site="plot"),
        pl.concat([long(PRESENCES, site="patch", point=0, replicate=r) for r in range(3)]),
    ],
)
def test_presences_get_their_own_estimators_in_every_layout(data):
    found = analysis.diversity(data).to_dict()
    assert not {"chao1", "ace"} & set(found)
    wanted = [7, 7 + 0.8 * 4**2 / 2, 7 + 4 * 0.8, 7 + 4 * 7 / 5 - 9 / 20]
    assert [found[n] for n in ("richness", "chao2", "jackknife_1", "jackknife_2")] == pytest.approx(
        wanted
    )
    assert analysis.rarefy(data, 1).to_polars()["richness"].item() == pytest.approx(13 / 5)


def test_what_counts_as_presences(tmp_path):
    stems = {"site": [*"aaabb"], "species": [*"xxyxz"], "abundance": [1] * 5}
    assert analysis.diversity(stems)["chao1"] == 4
    assert analysis.diversity(PRESENCES * 7.5, presence=True)["chao2"] == pytest.approx(13.4)
    assert analysis.diversity(PRESENCES, presence=False)["chao1"] == 10
    assert analysis.diversity([1, 1, 1, 1])["chao2"] is None
    listed = long(PRESENCES).filter(abundance=1).drop("abundance")
    assert analysis.diversity(listed)["jackknife_1"] == 10
    with pytest.raises(analysis.DataError, match="read_survey"):
        analysis.read_abundances(long(PRESENCES))
    unplaced = long(PRESENCES, site="a").with_columns(b=pl.col("a") + "x")
    with pytest.raises(analysis.DataError, match="may be presences"):
        analysis.diversity(unplaced)
    assert "--site" in command(tmp_path, unplaced, "sad").stderr
    assert "chao2" in command(tmp_path, unplaced, "sad", "--site", "a").stdout
    for name in ("sad", "diversity"):
        found = json.loads(command(tmp_path, long(PRESENCES), name, "--json").stdout)
        assert found.get("diversity", found)["chao2"] == pytest.approx(13.4)
        assert "chao1" not in command(tmp_path, long(PRESENCES), name, "--by", "site").stdout


def test_presences_within_a_site_are_never_taken_for_counts(tmp_path):
    matrix = pl.DataFrame(PRESENCES, [f"sp{i}" for i in range(7)], orient="row")
    assert analysis.diversity(matrix.with_columns(site=pl.Series([*"aabbc"])))["jackknife_1"] > 7
    quadrats = pl.concat(long(PRESENCES, part=pl.lit(name)) for name in ("left", "right"))
    with pytest.raises(analysis.DataError, match="column 'part'"):
        analysis.diversity(quadrats)
    done = command(tmp_path, quadrats, "diversity", "--site", "site", "--site", "part", "--json")
    assert json.loads(done.stdout)["chao2"] == 7


def test_each_group_of_presences_accumulates_over_its_own_sites():
    survey = pl.concat(
        [long(PRESENCES, habitat=pl.lit("wet")), long(PRESENCES[:3], habitat=pl.lit("dry"))]
    )
    result = analysis.diversity_by(survey, "habitat")
    wet, dry = result.to_polars().to_dicts()
    assert (result.size, wet["best_model"], dry["rarefied"]) == (3, None, 6)
    assert wet["chao2"] == pytest.approx(13.4) and "chao1" not in wet


@pytest.mark.parametrize("units", [np.repeat(np.eye(5), COUNTS, axis=0), PRESENCES])
def test_rarefaction_is_the_mean_of_every_subsample(units):
    data = PRESENCES if units is PRESENCES else COUNTS
    table = analysis.rarefy(data, range(1, len(units)), orders=[0, 1, 2]).to_polars()
    for row in table.to_dicts():
        drawn = np.array([sum(each) for each in combinations(units, row["size"])])
        shares = drawn / drawn.sum(axis=1).mean()
        rest = units.sum(axis=0) - drawn
        covered = (rest * (drawn > 0)).sum() / rest.sum()
        assert row["richness"] == pytest.approx((drawn > 0).sum(axis=1).mean())
        assert row["hill_1"] == pytest.approx(np.exp(entr(shares).sum(axis=1).mean()))
        assert row["hill_2"] == pytest.approx(1 / (shares**2).sum(axis=1).mean())
        assert row["coverage"] == pytest.approx(covered)
        if units is not PRESENCES:
            assert row["sd"] == pytest.approx((drawn > 0).sum(axis=1).std(), abs=1e-6)


def test_the_series_for_common_species_agrees_with_the_whole_sum():
    counts, m = np.array([150_000, 40_000, 900, 410, 390, 7, 1]), 50_000
    k = np.arange(m + 1)[:, None]
    chances = np.exp(stats.hypergeom.logpmf(k, counts.sum(), counts, m))
    found = analysis.rarefy(counts, m, orders=1).to_polars()["hill_1"].item()
    assert found == pytest.approx(np.exp((entr(k / m) * chances).sum()), rel=1e-7)


def test_extrapolation_follows_chaos_formula():
    unseen = 11 / 12 * 2**2 / 2
    stay = 1 - 2 / (12 * unseen + 2)
    row = analysis.rarefy(COUNTS, 20, orders=[0, 2]).to_polars().row(0, named=True)
    assert row["richness"] == pytest.approx(5 + unseen * (1 - stay**8))
    assert row["coverage"] == pytest.approx(1 - 2 / 12 * stay**9)
    assert row["hill_2"] == pytest.approx(1 / (1 / 20 + 19 / 20 * 28 / 132))
    assert row["extrapolated"] and row["sd"] is None


@pytest.mark.parametrize(
    "curve", [expected.richness, expected.hill_1, expected.hill_2, expected.coverage]
)
def test_the_jackknife_equals_leaving_out_each_individual(curve):
    def samples(counts):
        kept = counts[counts > 0].astype(float)
        return Samples.of(np.zeros(len(kept), int), kept, np.ones(len(kept)), 1)

    m, jackknife = np.array([[3.0, 11, 12, 20]]), samples(COUNTS).jackknife
    with np.errstate(all="ignore"):
        plain = [curve(samples(COUNTS - one), m) for one in np.repeat(np.eye(5), COUNTS, axis=0)]
        assert jackknife.variance(curve(jackknife, m)) == pytest.approx(11 * np.var(plain, axis=0))


@pytest.mark.parametrize("data", [COUNTS, PRESENCES])
def test_a_coverage_leads_back_to_its_size(data):
    sized = analysis.rarefy(data, [2, 4, 9], orders=[0, 1, 2]).to_polars()
    covered = analysis.rarefy(data, coverage=sized["coverage"], orders=[0, 1, 2]).to_polars()
    names = ["size", "richness", "hill_1", "hill_2"]
    assert covered[names].to_numpy() == pytest.approx(sized[names].to_numpy())


def test_a_group_gets_nothing_beyond_its_reach():
    matrix = np.array([COUNTS * 3, COUNTS, [0] * 5])
    result = analysis.rarefy(matrix, [10, 30], by="site")
    assert result.to_polars()["richness"].is_null().to_list() == [0, 0, 0, 1, 1, 1]
    assert result.predict([10])[1] == analysis.rarefy(COUNTS).predict([10])
    rows = analysis.rarefy(matrix, coverage=0.99, by="site").to_polars()
    assert rows["richness"].is_null().to_list() == [False, True, True]
    assert len(result.plot(Figure().subplots(), along="coverage").lines) == 9


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (COUNTS, {"coverage": 0.999}, "out of reach"),
        (COUNTS, {"coverage": 95}, "between 0 and 1"),
        (COUNTS, {"coverage": 0.9, "sizes": 3}, "not both"),
        (COUNTS, {"sizes": "ten"}, "whole number"),
        (COUNTS, {"orders": 3}, "among 0, 1 and 2"),
        (COUNTS / 2, {}, "whole numbers of individuals"),
        ([1, 1, 1], {}, "one site"),
        (PRESENCES, {"sizes": 11}, "up to 10 sites"),
    ],
)
def test_rarefaction_refuses(data, options, message):
    with pytest.raises(analysis.DataError, match=message):
        analysis.rarefy(data, **options)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(MATRICES, st.booleans())
def test_curves_rise_and_stay_within_their_limits(rows, presence):
    matrix = np.array([[1, 2, 0, 0, 0, 0], *rows])
    table = analysis.rarefy(
        matrix, orders=[0, 1, 2], extrapolate=True, presence=presence
    ).to_polars()
    table = table.rename({"low": "richness_low", "high": "richness_high"})
    for name in ("richness", "hill_1", "hill_2", "coverage"):
        value, low, high = table[name, f"{name}_low", f"{name}_high"].to_numpy().T
        assert np.all(np.diff(value) > -1e-9) and np.all(
            (low >= 0) & (low <= value) & (value <= high)
        )
        assert np.all(high <= (1 if name == "coverage" else np.inf))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(MATRICES)
def test_beta_lies_between_one_site_and_all(rows):
    beta = analysis.beta_diversity(np.array([[1, 2, 0, 0, 0, 0], [0, 3, 0, 0, 0, 1], *rows]))
    for q in range(3):
        assert beta[f"alpha_{q}"] * beta[f"beta_{q}"] == pytest.approx(beta[f"gamma_{q}"])
    assert beta["turnover"] + beta["nestedness"] == pytest.approx(beta["sorensen"])


def test_equal_distinct_and_nested_sites():
    same = analysis.beta_diversity(np.outer([1, 2, 5], COUNTS))
    apart = analysis.beta_diversity(np.kron(np.eye(3), COUNTS))
    for q in range(3):
        assert (same[f"beta_{q}"], apart[f"beta_{q}"]) == pytest.approx((1, 3))
    assert (same["sorensen"], apart["turnover"], apart["nestedness"]) == (0, 1, 0)
    nested = analysis.beta_diversity(np.tri(3))
    assert (nested["turnover"], nested["nestedness"]) == pytest.approx((0, 4 / 10))
    assert nested.pairwise("nestedness")["dissimilarity"].to_list() == pytest.approx(
        [1 / 3, 1 / 2, 1 / 5]
    )
    with pytest.raises(analysis.DataError, match="Try braycurtis"):
        nested.pairwise("brey")
    with pytest.raises(analysis.DataError, match="two or more sites"):
        analysis.beta_diversity(long(PRESENCES[:1]))


def test_sites_are_compared_only_within_a_snapshot_of_a_run(tmp_path):
    matrices = np.random.default_rng(0).poisson(1, (4, 2, 3, 9))
    frame = pl.concat(
        long(matrices[r, t], point=0, replicate=r, time=t) for r, t in np.ndindex(4, 2)
    )
    beta = analysis.beta_diversity(frame)
    alone = [analysis.beta_diversity(matrix)["beta_1"] for matrix in matrices.reshape(8, 3, 9)]
    _, value, low, high = beta.to_polars().filter(index="beta_1").row(0)
    runs = np.reshape(alone, (4, 2)).mean(axis=1)
    assert value == pytest.approx(np.mean(alone))
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.975, 3) * stats.sem(runs), rel=0.1)
    assert beta.pairwise().n_unique(["replicate", "time", "site_1", "site_2"]) == 24
    assert analysis.diversity(frame)["richness"] == pytest.approx((matrices > 0).sum(axis=3).mean())
    exported = json.loads(command(tmp_path, frame, "diversity", "--json").stdout)
    assert exported["richness"] == pytest.approx(beta["alpha_0"])
    assert exported["beta_diversity"]["beta_1"] == pytest.approx(value)
    with pytest.raises(analysis.DataError, match="2 points of a sweep"):
        analysis.beta_diversity(pl.concat([frame, frame.with_columns(point=1)]))


def test_the_command_gives_what_python_gives(tmp_path):
    matrix = np.random.default_rng(0).poisson(1.5, (4, 9))
    found = json.loads(
        command(tmp_path, long(matrix), "diversity", "--size", "70", "--counts", "--json").stdout
    )
    assert found["shannon"] == pytest.approx(analysis.diversity(matrix)["shannon"])
    assert found["rarefaction"]["rows"][0]["richness"] == analysis.rarefy(matrix).predict(70)
    assert found["beta_diversity"]["beta_2"] == pytest.approx(
        analysis.beta_diversity(matrix)["beta_2"]
    )
    pairs = command(tmp_path, long(matrix), "diversity", "--counts", "--pairwise", "jaccard").stdout
    assert pl.read_csv(pairs.encode()).equals(
        analysis.beta_diversity(long(matrix)).pairwise("jaccard")
    )
    flags = [
        "--counts",
        "--by",
        "site",
        "--coverage",
        "0.7",
        "--plot",
        str(tmp_path / "curves.png"),
    ]
    assert "hill_2 interval" in command(tmp_path, long(matrix), "diversity", *flags).stdout
    assert command(tmp_path, long(matrix), "diversity", "--counts", "--size", "999").exit_code == 2
