"""`area_glv`: against `odeint`, exact cases and invariants."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ecosweep.kernels import check_model
from ecosweep.kernels.area_glv import active_species, islands
from ecosweep.kernels.area_glv.model import MODEL
from ecosweep.kernels.area_glv.pool import draw_pool
from ecosweep.kernels.contract.input_table import InputTable
from tests.kernels import plain_area_glv
from tests.kernels.running import realise

ALIKE = {"growth_sd": 0, "capacity_sd": 0, "capacity_exponent": 0}
MAY_LEONARD = InputTable("matrix", [[0, -0.5, -2], [-2, 0, -0.5], [-0.5, -2, 0]])


def equilibria(seed=0, change=None, **given):
    """The parameters, the pool, the table of areas and every abundance, however small."""
    params = MODEL.parameters(keep_populations=True, threshold=1e-300, **given)
    state = MODEL.start(params, np.random.default_rng(seed))
    state.update(change(state) if change else {})
    MODEL.advance(params, state, 2**40)
    return params, state, MODEL.finish(params, state)["areas"], state["populations"]


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"immigration": 0.1, "isolation": 100},
        {"immigration": 0.01, "interaction_law": "exponential", "connectance": 0.3},
        {"interaction_law": "lomax", "capacity_law": "lognormal", "capacity_sd": 200},
        {"interaction_mean": 0, "interaction_sd": 0.3, "capacity_law": "uniform"},
        {"interaction_law": "pareto", "connectance": 0.3, "pairing": "symmetric"},
    ],
)
def test_agrees_with_odeint_run_to_convergence(given):
    params, pool, table, found = equilibria(pool_size=30, areas=[20_000, 3000, 1000, 300], **given)
    assert set(table["status"]) == {"certified", "integrated"}
    for area, x in zip(table["area"], found, strict=True):
        expected = plain_area_glv.converge(params, pool, area)
        np.testing.assert_allclose(x, expected, rtol=1e-6, atol=1e-12)


def test_without_interactions_each_species_has_its_own_equilibrium():
    _, pool, table, found = equilibria(connectance=0)
    capacity = pool["capacity"] * (table["area"][:, None] / 50_000) ** 0.25
    np.testing.assert_allclose(found, capacity, rtol=1e-12)
    *_, found = equilibria(connectance=0, immigration=3, isolation=0)
    expected = capacity * (1 + np.sqrt(1 + 4 * 3 / (pool["growth"] * capacity))) / 2
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("engine", ["certified", "integrate", "warm"])
@pytest.mark.parametrize("seed", [0, 1, 4])
def test_two_competitors_coexist_on_a_large_island_and_the_commoner_wins_a_small_one(engine, seed):
    given = ALIKE | {"pool_size": 2, "interaction_sd": 0, "areas": [1000, 250]}
    _, pool, table, found = equilibria(seed, engine=engine, **given)
    assert pool["certified_area"] == pytest.approx(500)
    assert found[0] == pytest.approx([1000 / 3, 1000 / 3])
    assert found[1] == pytest.approx(500 * (pool["initial"] == pool["initial"].max()))
    assert table["status"][1] == "integrated"


def test_a_cycle_is_unsettled_and_has_no_richness():
    given = ALIKE | {"interactions": MAY_LEONARD, "areas": [5000, 500], "keep_populations": True}
    outputs = realise(MODEL, **given)
    assert outputs["areas"]["status"].tolist() == ["certified", "unsettled"]
    np.testing.assert_equal(outputs["areas"]["richness"], [3, np.nan])
    assert outputs["unsettled_count"] == 1 and np.isnan(outputs["mean_richness"])
    assert set(outputs["populations"]["area"]) == {5000}


def test_unbounded_mutualism_is_unsettled():
    outputs = realise(MODEL, pool_size=5, interaction_mean=1, areas=[100])
    assert outputs["unsettled_count"] == 1


@pytest.mark.parametrize("rows", [[[0, -1], [0, 0]], [["", "a", "b"], ["a", 0, -1], ["b", 0, 0]]])
def test_a_users_matrix_holds_the_effect_of_the_column_on_the_row(rows):
    *_, found = equilibria(interactions=InputTable("matrix", rows), areas=[1000], **ALIKE)
    assert found[0] == pytest.approx([250, 500])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000),
    pool_size=st.integers(1, 25),
    immigration=st.sampled_from([0, 1e-4, 1]),
    connectance=st.floats(0, 1),
    interaction_law=st.sampled_from(["normal", "exponential", "lomax"]),
    engine=st.sampled_from(["certified", "integrate", "warm"]),
)
def test_every_settled_row_is_a_rest_point_that_nobody_can_invade(**given):
    params, pool, table, found = equilibria(area_ratio=0.3, area_count=6, **given)
    settled = table["status"] != "unsettled"
    assert settled[0] and (found >= 0).all()
    for area, x in zip(table["area"][settled], found[settled], strict=True):
        rates = plain_area_glv.per_capita_rates(params, pool, area, x)
        inflow = plain_area_glv.inflow(params, area)
        assert np.abs(rates[x > 0] + inflow / x[x > 0]).max() < 1e-7
        assert (rates[x == 0] <= 0).all()


@pytest.mark.parametrize("start", [1e-3, 10, 1e5])
def test_certified_rows_match_integration_from_any_start(start):
    given = {"area_count": 7, "area_ratio": 0.55, "initial_mean": start, "initial_sd": start}
    *_, table, direct = equilibria(**given)
    *_, other, integrated = equilibria(engine="integrate", **given)
    assert (set(table["status"]), set(other["status"])) == ({"certified"}, {"integrated"})
    np.testing.assert_allclose(direct, integrated, atol=1e-6)


def test_the_certified_area_is_where_positive_definiteness_begins():
    _, pool, *_ = equilibria(area_count=1)
    for factor in (0.999, 1.001):
        area = factor * pool["certified_area"]
        crowding = pool["growth"] / (pool["capacity"] * (area / 50_000) ** 0.25)
        matrix = np.diag(crowding) - pool["effects"] / area
        assert (np.linalg.eigvalsh(matrix + matrix.T)[0] > 0) == (factor > 1)


def test_relabelling_species_permutes_abundances():
    order = np.random.default_rng(1).permutation(100)

    def relabel(pool):
        traits = {name: pool[name][order] for name in ("growth", "capacity", "initial")}
        return traits | {"effects": pool["effects"][np.ix_(order, order)]}

    np.testing.assert_allclose(equilibria(change=relabel)[3], equilibria()[3][:, order], atol=1e-6)


def test_richness_can_rise_as_area_falls():
    """Species 1 excludes 2, until 0 holds 1 down enough to let 2 back in."""
    chain = InputTable("matrix", [[0, 0, 0], [-1, 0, 0], [0, -5, 0]])
    table = realise(MODEL, interactions=chain, areas=[1200, 600], **ALIKE)["areas"]
    assert table["richness"].tolist() == [2, 3]


def test_the_warm_engine_labels_its_rows_and_warns():
    assert "local" in realise(MODEL, engine="warm")["areas"]["status"]
    assert "approximate" in MODEL.guidance(MODEL.parameters(engine="warm")).caveats[0]
    assert not MODEL.guidance(MODEL.parameters()).caveats


def test_keeps_the_contract_wherever_integration_is_cut(monkeypatch):
    given = {"pool_size": 20, "immigration": 0.01, "keep_populations": True}
    whole = realise(MODEL, **given)
    monkeypatch.setattr(islands, "PRODUCTS_PER_UNIT", 1)
    np.testing.assert_equal(realise(MODEL, **given), whole)
    check_model(MODEL, **given)


def test_a_sparse_product_has_the_bits_of_the_dense_one():
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(300, 300)) * (rng.random((300, 300)) < 0.025)
    links, active = active_species.links_of(effects), active_species.new_active_species(300)
    for count in (0, 1, 202, 203, 300):
        species, x = np.sort(rng.choice(300, count, replace=False)), rng.random(count)
        active[0][:count], active[1][:count] = species, x
        dense, sparse = np.ones((2, 300))
        active_species.add_effects(effects, active, count, dense)
        active_species.add_sparse_effects(links, active, count, sparse)
        np.testing.assert_array_equal(sparse, dense)
        np.testing.assert_allclose(sparse, 1 + x @ effects[species], atol=1e-12)


def test_a_sparse_pool_is_integrated_as_a_dense_one_would_be(monkeypatch):
    given = {"connectance": 0.01, "areas": [300, 100], "engine": "integrate"}
    sparse = check_model(MODEL, keep_populations=True, **given)
    assert "integrated" in sparse["areas"]["status"]
    monkeypatch.setattr(active_species, "SPARSE", 0)
    np.testing.assert_equal(check_model(MODEL, keep_populations=True, **given), sparse)


@pytest.mark.parametrize(
    "areas",
    [
        [300, 9000, 300, 1200.5],
        InputTable("bare", [[300], [9000], [], [300], [1200.5]]),
        InputTable(
            "field", [["Island", "Area"], ["a", 300], ["b", 9000], ["c", 300], ["d", 1200.5]]
        ),
    ],
)
def test_own_areas_keep_their_order_and_repeats(areas):
    table = realise(MODEL, areas=areas)["areas"]
    assert table["area"].tolist() == [300, 9000, 300, 1200.5]
    singly = [realise(MODEL, areas=[area])["mean_richness"] for area in table["area"]]
    assert table["richness"].tolist() == singly


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({}, stats.norm(1, 0.2)),
        ({"interaction_law": "exponential", "interaction_rate": 4}, stats.expon(scale=0.25)),
        ({"interaction_law": "lomax", "interaction_shape": 2}, stats.lomax(2)),
        ({"interaction_law": "pareto", "interaction_shape": 2}, stats.pareto(2)),
    ],
)
def test_interactions_follow_their_law_and_connectance(given, law):
    params = MODEL.parameters(connectance=0.4, **given)
    effects = draw_pool(params, np.random.default_rng(0))["effects"]
    assert not effects.diagonal().any()
    assert stats.binomtest(np.count_nonzero(effects), 9900, 0.4).pvalue > 0.001
    assert stats.kstest(-effects[effects != 0], law.cdf).pvalue > 0.001


def test_symmetric_pairing_gives_an_undirected_graph_with_independent_strengths():
    params = MODEL.parameters(connectance=0.4, pairing="symmetric")
    effects = draw_pool(params, np.random.default_rng(0))["effects"]
    np.testing.assert_array_equal(effects != 0, effects.T != 0)
    linked = np.triu(effects) != 0
    assert stats.binomtest(int(linked.sum()), 4950, 0.4).pvalue > 0.001
    assert stats.pearsonr(effects[linked], effects.T[linked]).pvalue > 0.001


@pytest.mark.parametrize("law", ["normal", "uniform", "lognormal"])
def test_capacities_have_the_given_moments_and_all_draws_are_positive(law):
    params = MODEL.parameters(pool_size=1500, capacity_law=law, capacity_sd=150, growth_sd=5)
    pool = draw_pool(params, np.random.default_rng(0))
    assert [pool["capacity"].mean(), pool["capacity"].std()] == pytest.approx([500, 150], abs=12)
    assert pool["growth"].min() > 0


def test_the_slope_of_figure_2_is_as_measured_independently():
    """A separate prototype gave b = 17.38 ± 0.06 over 50 realisations."""
    tables = [realise(MODEL, seed=seed)["areas"] for seed in range(20)]
    slopes = [np.polyfit(np.log(table["area"]), table["richness"], 1)[0] for table in tables]
    assert np.mean(slopes) == pytest.approx(17.38, abs=3 * np.hypot(0.06, stats.sem(slopes)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"pool_size": 10**6}, "40,000 GB.*the limit is 5000 species"),
        ({"capacity_exponent": 1}, "capacity_exponent"),
        ({"capacity_mean": 1e308}, "capacity_mean = 1e.308 is outside the limits"),
        ({"area_count": 500}, "below the limit of 1e-12"),
        ({"areas": []}, "areas has 0 values"),
        ({"areas": [5, 0]}, "value 2: an area must be positive"),
        ({"areas": InputTable("a.csv", [["area"], [4], [-1]])}, "a.csv, row 3, column area"),
        ({"areas": InputTable("a.csv", [["name", "size"], ["x", 4]])}, "no column is named area"),
        (
            {"interactions": InputTable("b.csv", [[0, 1, 2], [1, 0, 2]])},
            "b.csv, row 1.*must be square",
        ),
        ({"interactions": InputTable("b.csv", [[0, 1], [1, 3]])}, "row 2, column 2: the diagonal"),
        (
            {"interactions": InputTable("b.csv", [["", "a", "b"], ["a", 0, 1], ["b", 1, 3]])},
            "row 3, column 3: the diagonal",
        ),
        ({"interactions": MAY_LEONARD, "pool_size": 4}, "has 3 species"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, message):
    with pytest.raises(ValueError, match=message):
        MODEL.parameters(**given)
