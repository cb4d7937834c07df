"""The dynamics of `shalom`: against a plain twin, exact cases and invariants."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ecosweep.kernels import check_model
from ecosweep.kernels.compiler.stream import TAIL_START, new_stream, normal
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.shalom.model import MODEL
from tests.kernels import plain_shalom
from tests.kernels.running import realise

SWITCHES = ["competition", "demographic_noise", "catastrophes", "dispersal", "keep_colonists"]
EVERYTHING = dict.fromkeys(SWITCHES[:4], True)
RUNGE_KUTTA = {"integrator": "runge_kutta"}
MASSES = 10 ** (np.arange(7, 33) / 10)
MATCHES = [0.997, 0.987, 0.971, 0.949]

COMMUNITY = plain_shalom.PlainWorld(
    grid=[["1", "2"], ["3", "4"]],
    productivity=dict.fromkeys("1234", 6250),
    shares={habitat: dict.fromkeys(range(28), 1 / 28) for habitat in "1234"},
    masses=list(MASSES),
    diets=[{i: 0.25, i + 1: 0.5, i + 2: 0.25} for i in range(26)],
    match={habitat: [match] * 26 for habitat, match in zip("1234", MATCHES, strict=True)},
    cell_area=100,
)
# Irregular, with a hole, a habitat in two pieces, and diets that some habitats cannot meet.
IRREGULAR = plain_shalom.PlainWorld(
    grid=[["a", "a", "b", ""], ["c", "", "b", "a"], ["c", "b", "b", "c"]],
    productivity={"a": 300, "b": 100, "c": 700},
    shares={"a": {"x": 0.2, "y": 0.3, "z": 0.5}, "b": {"x": 0.6, "y": 0.4}, "c": {"z": 1}},
    masses=[4, 9, 30, 55, 200],
    diets=[{"x": 1}, {"x": 0.5, "z": 0.5}, {"x": 0.1, "y": 0.7, "z": 0.2}, {"z": 1}, {"y": 1}],
    match={"a": [1, 0.9, 0.8, 0.7, 0.9], "b": [0.8, 1, 0.9, 1, 1], "c": [1, 0.7, 0.9, 1, 0.2]},
    cell_area=50,
)


def as_parameters(world):
    def sheet(header, rows):
        return InputTable("table", [header.split(), *rows])

    def triples(nested):
        return [(outer, *pair) for outer, inner in nested for pair in inner.items()]

    matches = [(i, h, m) for h, row in world.match.items() for i, m in enumerate(row)]
    return {
        "landscape": InputTable("map", world.grid),
        "habitats": sheet("habitat productivity", world.productivity.items()),
        "species": sheet("species mass", enumerate(world.masses)),
        "resources": sheet("habitat resource share", triples(world.shares.items())),
        "diets": sheet("species resource use", triples(enumerate(world.diets))),
        "matches": sheet("species habitat match", matches),
        "cell_area": world.cell_area,
    }


def abundances(outputs):
    return outputs["populations"]["abundance"].reshape(len(outputs["patches"]["patch"]), -1)


def lone_species(patches, birth, death, **given):
    """One species that never saturates, in a row of patches whose matches are given."""
    habitats = [(number, 1e30, match) for number, match in enumerate(patches)]
    return given | {
        "landscape": InputTable("map", [range(len(patches))]),
        "habitats": InputTable("habitats", [("habitat", "productivity", "match"), *habitats]),
        "species": InputTable(
            "species", [("species", "mass", "birth", "death"), ("a", 1, birth, death)]
        ),
    }


@pytest.mark.parametrize("values", [*itertools.product([False, True], repeat=len(SWITCHES))])
def test_matches_the_plain_loop_on_the_same_draws(values):
    chosen = dict(zip(SWITCHES, values, strict=True))
    chosen |= {"years": 20, "steps_per_year": 4, "catastrophe_probability": 0.4}
    expected, catastrophes = plain_shalom.simulate(IRREGULAR, MODEL.parameters(**chosen), seed=3)
    outputs = realise(MODEL, seed=3, **chosen, **as_parameters(IRREGULAR))
    assert 0 < np.count_nonzero(expected) < expected.size
    np.testing.assert_allclose(abundances(outputs), expected, rtol=1e-9)
    assert outputs["catastrophe_count"] == catastrophes


@pytest.mark.parametrize(
    "chosen",
    [
        {"competitors": "closest_in_size"},
        RUNGE_KUTTA | {"noise_coefficient": 0.2, "dispersal": False},
        RUNGE_KUTTA | {"competitors": "closest_in_size", "keep_colonists": True},
    ],
)
def test_the_other_readings_match_the_plain_loop(chosen):
    world = dataclasses.replace(IRREGULAR, masses=[30, 4, 200, 9, 55])
    chosen = EVERYTHING | {"years": 8, "steps_per_year": 8} | chosen
    expected, _ = plain_shalom.simulate(world, MODEL.parameters(**chosen), seed=3)
    assert 0 < np.count_nonzero(expected) < expected.size
    outputs = realise(MODEL, seed=3, **chosen, **as_parameters(world))
    np.testing.assert_allclose(abundances(outputs), expected, rtol=1e-9)


def test_runge_kutta_steps_are_logistic_to_fourth_order():
    given = RUNGE_KUTTA | {"competition": False, "years": 20}
    runs = [realise(MODEL, steps_per_year=n, **given) for n in (2, 4, 8)]
    capacity = runs[0]["populations"]["capacity"][0]
    rate = 0.997 * MASSES[0] ** -0.33 - MASSES[0] ** -0.56
    exact = capacity / (1 + (capacity / 2 - 1) * np.exp(-20 * rate))
    errors = np.array([abundances(run)[0, 0] for run in runs]) - exact
    assert errors[:-1] / errors[1:] == pytest.approx(16, abs=1)


def test_the_noise_of_equation_2_has_the_variance_of_a_truncated_normal():
    given = lone_species([1] * 4000, birth=0.6, death=0.3, demographic_noise=True, initial=1e4)
    run = realise(MODEL, years=1, steps_per_year=2, **given, **RUNGE_KUTTA)
    inverse_sizes = 1e-4 * (1 + np.exp(-0.15))
    variance = stats.truncnorm.var(-2, 2) * 0.5**2 * 0.5**2 * (0.6**2 + 0.3**2) * inverse_sizes
    assert np.log(abundances(run)).var() == pytest.approx(variance, rel=3 * np.sqrt(2 / 4000))


def test_a_patch_too_crowded_for_a_runge_kutta_step_is_a_failure():
    with pytest.raises(FloatingPointError, match="raise steps_per_year"):
        realise(MODEL, initial=1e4, years=1, **RUNGE_KUTTA)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"noise_coefficient": 2}, "set noise_strength instead"),
        (RUNGE_KUTTA | {"noise_strength": 2}, "set noise_coefficient instead"),
        (RUNGE_KUTTA | {"demographic_noise": True, "noise_coefficient": 0.01}, "largest noise"),
        (
            {"competitors": "closest_in_size"}
            | {"species": InputTable("table", [("species", "mass"), ("a", 5), ("b", 5)])},
            "row 3, column mass: 'a' has this mass too",
        ),
    ],
)
def test_settings_that_a_reading_cannot_use_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        MODEL.parameters(**given)


def test_the_community_design_matches_the_plain_loop():
    chosen = EVERYTHING | {"years": 15, "keep_colonists": True, "catastrophe_probability": 0.3}
    expected, _ = plain_shalom.simulate(COMMUNITY, MODEL.parameters(**chosen), seed=1)
    np.testing.assert_allclose(abundances(realise(MODEL, seed=1, **chosen)), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "given",
    [
        {},
        EVERYTHING,
        EVERYTHING | RUNGE_KUTTA,
        EVERYTHING | {"keep_colonists": True} | as_parameters(IRREGULAR),
    ],
    ids=["competition", "everything", "Runge-Kutta", "own world"],
)
def test_keeps_the_contract(given):
    check_model(MODEL, years=300, record_every=7, **given)


def test_stopping_at_rest_changes_nothing():
    given = {"competition": False, "years": 10_000, "record_every": 1000}
    stopped = realise(MODEL, **given)
    # Harmless catastrophes still draw, so this run takes every step.
    unstopped = realise(MODEL, catastrophes=True, catastrophe_loss=0, **given)
    np.testing.assert_equal(unstopped | {"catastrophe_count": 0}, stopped)
    *_, before_last, last = stopped["series"]["abundance"].reshape(11, -1)
    np.testing.assert_equal(last, before_last)
    np.testing.assert_allclose(last, stopped["populations"]["capacity"], rtol=1e-9)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    switches=st.fixed_dictionaries(dict.fromkeys(SWITCHES, st.booleans())),
    noise_strength=st.floats(0, 5),
    dispersal_coefficient=st.floats(0, 1e4),
    initial=st.floats(0, 1e4),
)
def test_abundances_stay_finite_and_zero_absorbs_without_dispersal(switches, **given):
    outputs = realise(MODEL, years=30, record_every=1, **switches, **given)
    series = outputs["series"]["abundance"].reshape(31, -1)[1:]
    assert np.isfinite(series).all() and (series >= 0).all()
    assert switches["dispersal"] or not series[1:][series[:-1] == 0].any()


def test_without_draws_patches_are_independent_and_the_seed_is_irrelevant():
    together = realise(MODEL, years=200)
    alone = realise(MODEL, seed=5, years=200, landscape=InputTable("map", [[3]]))
    np.testing.assert_equal(abundances(alone)[0], abundances(together)[2])


@pytest.mark.parametrize(
    ("switch", "strength"),
    [
        ("demographic_noise", "noise_strength"),
        ("dispersal", "dispersal_coefficient"),
        ("catastrophes", "catastrophe_probability"),
    ],
)
def test_a_strength_of_zero_is_the_switch_off(switch, strength):
    off = realise(MODEL, years=100, **EVERYTHING | {switch: False})
    np.testing.assert_equal(realise(MODEL, years=100, **EVERYTHING, **{strength: 0}), off)
    assert realise(MODEL, years=100, **EVERYTHING)["total_abundance"] != off["total_abundance"]


def test_scaling_area_initial_and_threshold_scales_abundance():
    given = {"years": 100, "catastrophes": True, "dispersal": True}
    scaled = realise(MODEL, cell_area=700, initial=14, threshold=7, **given)
    np.testing.assert_allclose(abundances(scaled), 7 * abundances(realise(MODEL, **given)), 1e-9)


def test_a_species_alone_is_logistic_to_first_order():
    runs = [realise(MODEL, competition=False, years=20, steps_per_year=n) for n in (10, 20, 40)]
    capacity = runs[0]["populations"]["capacity"]
    assert capacity[[0, 25]] == pytest.approx([28.944136, 1.035360], abs=1e-6)
    rate = 0.997 * MASSES[0] ** -0.33 - MASSES[0] ** -0.56
    exact = capacity[0] / (1 + (capacity[0] / 2 - 1) * np.exp(-20 * rate))
    assert exact == pytest.approx(21.181172, abs=1e-6)
    errors = np.array([abundances(run)[0, 0] for run in runs]) - exact
    assert errors[0] + exact == pytest.approx(21.245116, abs=1e-6)
    assert errors[:-1] / errors[1:] == pytest.approx(2, abs=0.02)


def test_a_settled_community_solves_the_linear_system_on_its_survivors():
    outputs = realise(MODEL)
    survivors = np.array([1, 3, 4, 6, 8, 9, 11, 13, 14, 16, 18, 19, 21, 23, 26]) - 1
    apart = abs(survivors[:, None] - survivors)
    overlap = np.select([apart == 0, apart == 1, apart == 2], [1, 0.75, 0.25])
    mass = MASSES[survivors]
    for patch, match in zip(abundances(outputs), MATCHES, strict=True):
        np.testing.assert_equal(np.flatnonzero(patch), survivors)
        saturation = 28 * overlap @ (38 * mass**0.81 * patch[survivors]) / 625_000
        births, deaths = match * mass**-0.33, mass**-0.56
        np.testing.assert_allclose(saturation, (births - deaths) / (births + deaths), atol=1e-9)
    assert (outputs["richness"], outputs["identical_patches"]) == (15, True)


def test_larger_species_can_live_in_more_of_the_range_design():
    capacity = realise(MODEL, design="range", years=1)["populations"]["capacity"].reshape(16, 10)
    assert (capacity >= 1).sum(axis=0).tolist() == [1, 4, 5, 7, 8, 10, 11, 13, 14, 16]
    assert capacity.mean(axis=0)[[2, 9]] == pytest.approx([9459, 835], abs=0.5)


@pytest.mark.parametrize(("start", "end"), [([10, 0], [8.187308, 1.812692]), ([0, 10], [0, 10])])
def test_migrants_are_conserved_and_only_move_to_faster_growth(start, end):
    given = lone_species([0.5, 1], birth=0.2, death=0.1, dispersal=True, dispersal_coefficient=2)
    params = MODEL.parameters(years=1, steps_per_year=1, **given)
    state = MODEL.start(params, np.random.default_rng(0))
    state["abundance"][:, 0] = start / np.exp([0, 0.1])
    MODEL.advance(params, state, 1)
    assert state["abundance"][:, 0] == pytest.approx(end, abs=1e-6)


def test_one_steps_noise_has_the_stated_mean_and_variance():
    given = lone_species([1] * 4000, birth=0.6, death=0.3, demographic_noise=True, initial=1e4)
    after = abundances(realise(MODEL, years=1, steps_per_year=1, **given)).ravel()
    scores = (after - 1e4 * np.exp(0.3)) / (0.9 * np.sqrt(1e4 * (0.6**2 + 0.3**2)))
    assert abs(scores.mean()) < 3 / np.sqrt(4000)
    assert scores.var() == pytest.approx(1, abs=3 * np.sqrt(2 / 4000))


def test_normal_draws_are_normal_into_the_tail():
    stream = new_stream(np.random.default_rng(0))
    draws = np.array([normal(stream) for _ in range(1_000_000)])
    edges = np.array([-np.inf, -4, -TAIL_START, *np.linspace(-3.4, 3.4, 69), TAIL_START, 4, np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * len(draws)
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 0.001


def test_catastrophes_strike_as_often_and_as_hard_as_stated():
    given = lone_species([1] * 4, birth=0, death=0, catastrophes=True, initial=1e200)
    given |= {"years": 20_000, "record_every": 1, "threshold": 1e-100}
    outputs = realise(MODEL, **given)
    series = outputs["series"]["abundance"].reshape(-1, 4)
    loss = 1 - series[1:] / series[:-1]
    assert (loss > 0).mean(axis=0) == pytest.approx(0.0375, abs=3 * np.sqrt(0.0375 / 20_000))
    assert loss[loss > 0].mean() == pytest.approx(0.25, abs=0.01)
    assert outputs["catastrophe_count"] == (loss > 0).any(axis=1).sum()


def test_summaries_follow_from_the_series():
    given = {"demographic_noise": True, "years": 200, "record_every": 1}
    outputs = realise(MODEL, **given, **as_parameters(IRREGULAR))
    present = outputs["series"]["abundance"].reshape(201, 5, 5) > 0
    anywhere, species, area = present.any(axis=1), outputs["species"], outputs["patches"]["area"]
    assert 0 < outputs["richness"] == anywhere[-1].sum() < 5
    first_absent = np.where(anywhere[-1], np.nan, anywhere.argmin(axis=0))
    np.testing.assert_equal(species["extinction_year"], first_absent)
    np.testing.assert_equal(species["patches_occupied"], present[-1].sum(axis=0))
    np.testing.assert_allclose(species["occupancy"], area @ present[-1] / area.sum())
    np.testing.assert_equal(outputs["patches"]["richness"], present[-1].sum(axis=1))
    assert outputs["largest_mass"] == species["mass"][anywhere[-1]].max()


def test_an_empty_world_has_no_largest_mass():
    outputs = realise(MODEL, initial=0, years=5)
    assert outputs["richness"] == 0 and np.isnan(outputs["largest_mass"])


def test_richness_with_noise_and_catastrophes_is_as_measured_independently():
    """A separate prototype gave 11.06 ± 0.13, with a standard deviation of 1.63."""
    given = {"demographic_noise": True, "catastrophes": True}
    richness = [realise(MODEL, seed=seed, **given)["richness"] for seed in range(30)]
    assert np.mean(richness) == pytest.approx(11.06, abs=3 * np.hypot(0.13, 1.63 / np.sqrt(30)))
