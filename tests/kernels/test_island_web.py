import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ecosweep.kernels import check_model
from ecosweep.kernels.island_web.assembly import ARRIVALS, LINKS, SLOTS
from ecosweep.kernels.island_web.dynamics import Links, find_rates, new_workspace
from ecosweep.kernels.island_web.model import MODEL
from ecosweep.kernels.island_web.realisation import equations_of
from tests.kernels.plain_island_web import PlainIsland
from tests.kernels.running import realise
from tests.kernels.same_draws import generator_like

SHORT = {"burn_in": 10, "window": 20}
LOTKA_VOLTERRA = {"response": "lotka_volterra", "burn_in": 0.2, "window": 0.3}


def rates_of(biomass, predator, prey, strength, **given):
    """dN/dt of the resource and the species, and the pressure on each."""
    links = Links(np.array(predator, np.uint32), np.array(prey, np.uint32), np.array(strength))
    space = new_workspace(len(biomass))
    slots = np.array([np.log(biomass[0]), *biomass[1:]])
    find_rates(equations_of(MODEL.parameters(**given)), links, slots, space.first, space)
    return space.first * [biomass[0], *np.ones(len(biomass) - 1)], space.pressure


def grow_basal_species(strengths, **given):
    """Run an island that holds these species from the start, and receives no others."""
    params = MODEL.parameters(immigration_stop=0, burn_in=0, **given)
    state, count = MODEL.start(params, np.random.default_rng(0)), len(strengths)
    slots = np.arange(1, count + 1)
    state["counts"][[SLOTS, LINKS, ARRIVALS]] = count + 1, count, count
    state["biomass"][slots] = params.arrival_size / params.resolved.resource_ratio
    state["species"][slots] = state["predator"][:count] = slots
    state["strength"][:count] = strengths
    assert MODEL.advance(params, state, 2**40) == 1
    return MODEL.finish(params, state)


@pytest.mark.parametrize(
    "given",
    [
        SHORT,
        LOTKA_VOLTERRA,
        {"immigration": 400, "burn_in": 1, "window": 2, "engine": "batched", "immigration_stop": 2},
        {**SHORT, "keep_lifetimes": False},
        {**SHORT, "initial_richness": 200, "initial_web": "random"},
    ],
)
def test_keeps_the_contract(given):
    check_model(MODEL, **given)


def test_slices_do_not_matter_when_the_buffer_of_deaths_fills():
    whole = realise(MODEL)
    assert len(whole["lifetimes"]["end"]) == 20_000
    np.testing.assert_equal(realise(MODEL, slices=(3001,)), whole)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, [0, -5 / 12, -7 / 48]),
        ({"response": "lotka_volterra", "max_strength": 3, "self_damping": 1}, [2, 1 / 8, -3 / 16]),
        ({"response": "constant_resource", "self_damping": 1}, [0, 1 / 8, -3 / 16]),
    ],
)
def test_rates_of_a_chain_match_those_worked_by_hand(given, expected):
    rates, _ = rates_of([1, 1 / 2, 1 / 4], [1, 2], [0, 1], [2.0, 1.0], **given)
    np.testing.assert_allclose(rates, expected, atol=1e-15)


@pytest.mark.parametrize(
    ("response", "biomass", "resource"),
    [("ratio", (17**0.5 - 3) / 4, 1), ("lotka_volterra", 1.5, 1.25), ("constant_resource", 1, 1)],
)
def test_one_basal_species_settles_at_its_fixed_point(response, biomass, resource):
    given = {"max_strength": 3, "self_damping": 1, "window": 100}
    run = grow_basal_species([2.0], response=response, **given)
    assert run["species"]["abundance"] == pytest.approx([biomass], rel=1e-6)
    assert run["series"]["resource"][-1] == pytest.approx(resource, rel=1e-6)


def test_a_species_with_no_food_lives_as_long_as_the_logistic_decay_says():
    lifetime = grow_basal_species([0.0], window=5)["lifetimes"]["lifetime"]
    assert lifetime == pytest.approx([1.386264], abs=2e-6)


def test_undamped_lotka_volterra_conserves_its_constant_of_motion():
    given = {"max_strength": 3, "self_damping": 0, "resource_ratio": 100, "arrival_size": 50}
    run = grow_basal_species([2.0], response="lotka_volterra", window=20, tolerance=1e-9, **given)
    resource, biomass = run["series"]["resource"], run["series"]["total_abundance"]
    assert biomass.max() > 3 * biomass.min()
    constant = 2 * resource - np.log(resource) + 2 * biomass - 3 * np.log(biomass)
    np.testing.assert_allclose(constant, constant[0], rtol=1e-6)


def test_basal_competitors_share_the_resource_as_predicted():
    strengths = np.array([2.0, 2.5, 3.0])
    given = {"max_strength": 3, "self_damping": 4, "window": 200}
    run = grow_basal_species(strengths, response="lotka_volterra", **given)
    resource = (4 * 3 + strengths.sum()) / (strengths**2).sum()
    assert run["series"]["resource"][-1] == pytest.approx(resource, rel=1e-6)
    np.testing.assert_allclose(run["species"]["abundance"], (strengths * resource - 1) / 4, 1e-6)


def test_no_one_settles_when_no_link_repays_dissipation():
    run = realise(MODEL, max_strength=1, arrival_size=1, **SHORT)
    assert run["mean_richness"] == 0
    assert np.isnan(run["drift"])
    assert len(run["lifetimes"]["lifetime"]) == 300


def test_the_resource_recovers_from_below_the_smallest_float():
    given = {"self_damping": 0.01, "max_strength": 5000, "window": 40}
    run = grow_basal_species([4000.0], response="lotka_volterra", **given)
    assert run["series"]["resource"].min() == 0
    assert run["richness"] == 1


@pytest.mark.parametrize(
    "given",
    [
        {"immigration": 4, "burn_in": 10, "window": 25, "immigration_stop": 30, "efficiency": 0.8},
        {"response": "lotka_volterra", "max_strength": 50, "self_damping": 20, "immigration": 20}
        | {"resource_ratio": 100, "burn_in": 1, "window": 3, "max_prey": 8},
        {"response": "constant_resource", "max_strength": 20, "self_damping": 20}
        | {"immigration": 20, "burn_in": 1, "window": 3, "dissipation": 2},
        {"initial_richness": 40, "immigration": 2, "burn_in": 4, "window": 8},
        {"initial_richness": 40, "initial_web": "random", "immigration": 2, "max_strength": 6}
        | {"burn_in": 4, "window": 8},
    ],
)
def test_agrees_with_solve_ivp_on_the_same_arrivals(given):
    params = MODEL.parameters(**given)
    state = MODEL.start(params, np.random.default_rng(0))
    plain = (
        PlainIsland(params, generator_like(state["stream"])).start_from(state).run(precisely=True)
    )
    run = realise(MODEL, tolerance=1e-11, **given)
    lives, dead = run["lifetimes"], ~run["lifetimes"]["censored"]
    assert len(plain.ends) > 20
    ends = dict(zip(lives["species"][dead], lives["end"][dead], strict=True))
    assert ends == pytest.approx(plain.ends, abs=2e-3)
    np.testing.assert_array_equal(run["species"]["species"], plain.species[1:])
    np.testing.assert_allclose(run["species"]["abundance"], plain.biomass[1:], rtol=2e-3)
    np.testing.assert_array_equal(run["links"]["prey"], plain.species[plain.prey])
    np.testing.assert_array_equal(run["links"]["strength"], plain.strength)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    seed=st.integers(0, 99),
    response=st.sampled_from(["ratio", "lotka_volterra", "constant_resource"]),
    immigration=st.sampled_from([1, 5, 30]),
    max_prey=st.integers(1, 9),
)
def test_invariants(seed, response, immigration, max_prey):
    given = {"response": response, "max_strength": 6, "self_damping": 2, "resource_ratio": 1e4}
    run = realise(MODEL, seed, immigration=immigration, max_prey=max_prey, **SHORT, **given)
    lives, species, links, series = run["lifetimes"], run["species"], run["links"], run["series"]
    assert sorted(lives["species"]) == list(range(1, 30 * immigration + 1))
    assert run["richness"] == lives["censored"].sum() == series["richness"][-1]
    alive = (lives["arrival"][:, None] < series["time"] - 1e-9) & (
        lives["end"][:, None] >= series["time"]
    )
    np.testing.assert_array_equal(series["richness"], alive.sum(axis=0))
    assert (species["abundance"] >= 1e-4).all()
    assert (links["prey"] < links["predator"]).all()
    assert len(set(zip(links["predator"], links["prey"], strict=True))) == len(links["prey"])
    assert np.bincount(links["predator"], minlength=1).max() <= max_prey

    first, second = (
        (lives["end"].clip(*half) - lives["arrival"].clip(*half)).sum() / 10
        for half in [(10, 20), (20, 30)]
    )
    assert run["mean_richness"] == pytest.approx((first + second) / 2)
    assert run["drift"] == pytest.approx((second - first) / run["mean_richness"])
    pooled = series["richness"][series["time"] > 10].sum()
    assert run["abundance_histogram"]["count"].sum() == pooled
    assert run["level_histogram"]["count"].sum() == pooled

    level = {0: 0}
    for one in species["species"]:
        rooted = [level[prey] for prey in links["prey"][links["predator"] == one] if prey in level]
        level |= {one: min(rooted) + 1} if rooted else {}
    assert species["level"].tolist() == [level.get(one, -1) for one in species["species"]]
    assert series["top_level"][-1] == max(level.values())
    assert series["rootless_richness"][-1] == (species["level"] == -1).sum()
    assert series["basal_richness"][-1] == (species["level"] == 1).sum()
    assert series["link_count"][-1] == len(links["prey"])

    biomass = np.array([series["resource"][-1], *species["abundance"]])
    places = [np.searchsorted([0, *species["species"]], links[end]) for end in ("predator", "prey")]
    rates, pressure = rates_of(biomass, *places, links["strength"], **given)
    inflow = pressure[0] * biomass[0] / (biomass[0] + pressure[0] if response == "ratio" else 1)
    losses = biomass[1:].sum() + 2 * (biomass[1:] ** 2).sum()
    assert rates[1:].sum() == pytest.approx(inflow - losses, abs=1e-9)


@pytest.mark.parametrize(("web", "later_prey"), [("cascade", 0), ("random", 0.5)])
def test_an_island_can_start_full(web, later_prey):
    given = {"initial_richness": 2000, "initial_web": web, "immigration_stop": 0}
    run = realise(MODEL, burn_in=0, window=0.01, record_every=0.01, **given)
    predator, prey, strength = run["links"].values()
    assert run["series"]["richness"].tolist() == [2000, 2000] and run["mean_richness"] > 1999.99
    assert len(set(zip(predator, prey, strict=True))) == len(prey) and (predator != prey).all()
    assert stats.chisquare(np.bincount(np.bincount(predator)[1:])[1:]).pvalue > 0.001
    assert stats.kstest(strength, stats.uniform(0, 2).cdf).pvalue > 0.001
    assert (prey > predator).mean() == pytest.approx(later_prey, rel=0.05)


def test_ratio_dependent_predators_take_less_than_their_preys_biomass_per_unit_time():
    given = {"dissipation": 0, "self_damping": 0}
    rates, _ = rates_of([1, 1e-3, 50, 70], [2, 3], [1, 1], [1e3, 1e3], **given)
    assert -1e-3 < rates[1] < -0.999e-3


def test_mean_lifetime_is_richness_over_immigration():
    run = realise(MODEL, window=4000)
    lives = run["lifetimes"]
    ended = lives["lifetime"][(lives["end"] >= 1000) & ~lives["censored"]]
    assert ended.mean() == pytest.approx(run["mean_richness"] / 10, rel=0.03)
    histogram = run["lifetime_histogram"]
    edges = [*histogram["low"], histogram["high"][-1]]
    np.testing.assert_array_equal(histogram["count"], np.histogram(ended, edges)[0])


def test_abundance_histogram_bins_the_sampled_biomasses():
    run = realise(MODEL, burn_in=100, window=100, record_every=100)
    histogram = run["abundance_histogram"]
    edges = [*histogram["low"], histogram["high"][-1]]
    np.testing.assert_allclose(np.diff(np.log10(edges)), 0.2)
    expected = np.histogram(run["species"]["abundance"], edges)[0]
    np.testing.assert_array_equal(histogram["count"], expected)


def test_without_lifetime_rows_all_else_is_the_same():
    whole = realise(MODEL, **SHORT)
    del whole["lifetimes"]
    np.testing.assert_equal(realise(MODEL, keep_lifetimes=False, **SHORT), whole)


def test_batches_land_together_and_keep_the_richness():
    given = {"immigration": 100, "burn_in": 100, "window": 300}
    batched = realise(MODEL, engine="batched", **given)
    times, counts = np.unique(batched["lifetimes"]["arrival"], return_counts=True)
    np.testing.assert_allclose(np.diff(times), 0.05)
    assert set(counts) == {5}
    sequential = realise(MODEL, **given)
    assert batched["mean_richness"] == pytest.approx(sequential["mean_richness"], rel=0.1)
    assert "approximate" in MODEL.guidance(MODEL.parameters(engine="batched", **given)).caveats[0]
    assert not MODEL.guidance(MODEL.parameters(**given)).caveats


@pytest.mark.parametrize(
    ("mapping", "ratio", "damping"),
    [("density", 1e3, 1), ("threshold", 16e3, 1), ("resource", 16e3, 16)],
)
def test_area_stands_for_the_parameters_it_determines(mapping, ratio, damping):
    np.testing.assert_equal(
        realise(MODEL, area=16, area_mapping=mapping, base_immigration=2, **SHORT),
        realise(MODEL, immigration=42, resource_ratio=ratio, self_damping=damping, **SHORT),
    )


def test_unbounded_growth_is_a_failure():
    with pytest.raises(FloatingPointError, match="no longer finite at time"):
        grow_basal_species([5000.0], response="constant_resource", self_damping=0)


def test_dynamics_too_fast_to_follow_are_a_failure():
    with pytest.raises(FloatingPointError, match="step underflowed"):
        realise(MODEL, dissipation=1e18)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"area": 4, "immigration": 10}, "immigration = 10.0 cannot be given with area"),
        ({"area": 4, "resource_ratio": 1e5}, "cannot be given with area"),
        ({"area": 4, "self_damping": 0}, "set unit_self_damping"),
        ({"area": 1e-4}, "must exceed 1"),
        ({"area": 4, "immigration_coefficient": 0}, "no species would arrive"),
        ({"area_mapping": "density"}, "no effect without area"),
        ({"initial_web": "random"}, "give initial_richness"),
        ({"initial_richness": 100_000, "max_prey": 1000}, "lower initial_richness"),
        ({"immigration": 0}, "greater than 0"),
        ({"immigration": 1e5}, "keep_lifetimes = false"),
        ({"immigration": 1e12, "keep_lifetimes": False}, "the limit is 1e\\+11"),
        ({"engine": "batched", "response": "lotka_volterra"}, "use 'sequential'"),
        ({"record_every": 2000}, "at most the window"),
        ({"record_every": 1e-9}, "raise record_every"),
    ],
)
def test_bad_parameters_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        MODEL.parameters(**given)
