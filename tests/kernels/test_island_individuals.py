import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csgraph

from ecosweep.kernels import check_model
from ecosweep.kernels.compiler.stream import new_stream
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.island_individuals import pools, realisation, rules
from ecosweep.kernels.island_individuals.breeders import breeder_place, count_breeders, new_breeders
from ecosweep.kernels.island_individuals.model import MODEL
from tests.kernels.plain_island_individuals import run_plainly
from tests.kernels.running import realise

SMALL = {"pool_size": 60, "plant_capacity": 150, "burn_in": 300, "window": 500}


def pool_file(*rows):
    return InputTable("pool.csv", [["predator", "prey", "energy"], *rows])


GRAZING = pool_file(
    ["hare", "grass", 100], ["fox", "hare", 80], ["", "thistle", ""], ["snail", "moss", 5]
)
HARE, GRASS, FOX, THISTLE, SNAIL, MOSS = range(6)


class Island:
    """An island holding the given (species, energy) individuals, to apply one rule at a time."""

    def __init__(self, individuals, seed=0, **given):
        params = MODEL.parameters(pool=GRAZING, **given)
        state = MODEL.start(params, np.random.default_rng(seed))
        self.rules, self.stream = realisation.rules_of(params), state["stream"]
        self.mainland, self.counts = realisation.mainland_in(state), realisation.counts_in(state)
        self.plants, self.animals = (realisation.group_in(state, k) for k in ("plant", "animal"))
        self.fill(individuals)

    def fill(self, individuals):
        self.plants.size[0] = self.animals.size[0] = self.counts.emptied_count[0] = 0
        self.counts.population[:] = 0
        for species, energy in individuals:
            group = self.plants if self.mainland.is_plant[species] else self.animals
            group.species[group.size[0]], group.energy[group.size[0]] = species, energy
            group.size[0] += 1
            self.counts.population[species] += 1

    def feed(self, step=1):
        groups = (self.plants, self.animals)
        rules.pair_and_feed(self.rules, self.mainland, self.counts, *groups, self.stream, step)

    def breed(self, step=256):
        """By default in a step that leaves no growth pending."""
        breeders = new_breeders(len(self.plants.energy))
        rules.grow_plants(self.rules, self.counts, self.plants, breeders, self.stream, step)
        rules.metabolise_animals(self.rules, self.counts, self.animals)

    def individuals(self):
        return sorted(
            (int(group.species[place]), float(group.energy[place]))
            for group in (self.plants, self.animals)
            for place in range(group.size[0])
        )


@pytest.mark.parametrize(
    "given",
    [
        {**SMALL, "immigration": 30},
        {**SMALL, "pool": "random", "immigration": 1 / 3, "keep_lifetimes": False},
        {"pool": GRAZING, "area": 200, "burn_in": 0, "window": 300},
    ],
)
def test_keeps_the_contract(given):
    check_model(MODEL, **given)


def test_slices_do_not_matter_when_the_buffer_of_deaths_fills():
    whole = realise(MODEL, area=32)
    assert len(whole["lifetimes"]["end"]) > 20_000
    np.testing.assert_equal(realise(MODEL, area=32, slices=(1234,)), whole)


@pytest.mark.parametrize(("death_probability", "expected"), [(0, 20), (0.002, 19.62), (0.1, 8.784)])
def test_animals_with_no_food_last_as_long_as_their_energy(death_probability, expected):
    stalemate = pool_file(["a", "b", 50], ["b", "a", 50])
    given = {"immigration": 5, "burn_in": 20, "record_every": 1}
    series = realise(MODEL, pool=stalemate, death_probability=death_probability, **given)["series"]
    assert series["animals"][21:].mean() == pytest.approx(5 * expected, abs=0.5 * (expected < 20))
    assert series["rootless_richness"][-1] == 2


def test_a_lone_plant_first_breeds_after_18_steps_and_then_every_second():
    given = {"immigration": 0.01, "death_probability": 0, "burn_in": 0, "window": 130}
    run = realise(MODEL, pool=pool_file(["", "grass", ""]), record_every=1, **given)
    births = np.flatnonzero(np.diff(run["series"]["plants"])) + 1
    assert births.tolist() == [100, 118, 120, 122, 124, 126, 128, 130]
    assert run["lifetimes"]["lifetime"].tolist() == [31]
    assert run["mean_richness"] == pytest.approx(run["series"]["richness"][1:].mean())


@pytest.mark.parametrize(("count", "chance"), [(2, 1), (3, 1 / 3), (6, 1 / 5), (7, 1 / 7)])
@pytest.mark.parametrize(("eater", "eaten"), [(HARE, GRASS), (FOX, HARE)])
def test_two_individuals_meet_as_in_a_full_shuffle(count, chance, eater, eaten):
    individuals = [(eater, 50), (eaten, 50), *[(THISTLE, 9), (SNAIL, 9), (SNAIL, 9)] * 2][:count]
    island, meals, trials = Island(individuals), 0, 2000
    for _ in range(trials):
        island.fill(individuals)
        island.feed()
        meals += island.counts.population[eaten] == 0
    assert meals / trials == pytest.approx(chance, abs=4 * (chance * (1 - chance) / trials) ** 0.5)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([(HARE, 10), (GRASS, 50)], [(HARE, 35)]),
        ([(HARE, 10), (GRASS, 340)], [(HARE, 110)]),
        ([(HARE, 351), (GRASS, 50)], [(HARE, 351)]),
        ([(HARE, 100), (FOX, 5)], [(FOX, 45)]),
        ([(FOX, 5), (HARE, 100)], [(FOX, 45)]),
        ([(GRASS, 100), (FOX, 5)], [(GRASS, 100), (FOX, 5)]),
    ],
)
def test_a_meal_worked_by_hand(before, after):
    island = Island(before)
    island.feed()
    assert island.individuals() == after


def test_breeding_conserves_energy_and_respects_the_room():
    before = [(HARE, 400), (HARE, 199), (GRASS, 200), (GRASS, 300), (THISTLE, 250)]
    island = Island(before, plant_capacity=5, plant_growth=0, dissipation=0)
    island.breed()
    after = island.individuals()
    assert sum(energy for _, energy in after) == sum(energy for _, energy in before)
    assert (island.plants.size[0], island.animals.size[0]) == (5, 3)


def test_every_breeder_has_the_same_chance_of_the_last_place():
    individuals = [(THISTLE, 300), (GRASS, 300), (GRASS, 300), (GRASS, 20)]
    island, thistles = Island(individuals, plant_capacity=5, plant_growth=0), 0
    for _ in range(2000):
        island.fill(individuals)
        island.breed()
        thistles += island.counts.population[THISTLE] - 1
    assert thistles / 2000 == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.parametrize(("grown", "room"), [(150, 8), (20, 8), (20, 40)])
def test_parents_are_a_fair_draw_and_breed_once(grown, room):
    """The cases find their parents by random draws, by draws and then a list, and by the list."""
    individuals = [(THISTLE, 300)] * 4 + [(GRASS, 300)] * (grown - 4) + [(MOSS, 20)] * (200 - grown)
    island, thistles = Island(individuals, plant_capacity=200 + room, plant_growth=0), 0
    births, trials = min(grown, room), 400
    for _ in range(trials):
        island.fill(individuals)
        island.breed()
        assert (island.plants.energy[:200] == 280).sum() == births == island.plants.size[0] - 200
        thistles += island.counts.population[THISTLE] - 4
    expected = trials * 4 * births / grown
    assert thistles == pytest.approx(expected, abs=3.5 * expected**0.5)


@pytest.mark.parametrize("growth", [0, 0.25, 7, 10, 500])
@pytest.mark.parametrize("energy", [20, 340, 350, 351, 1000])
def test_a_plant_grows_and_breeds_as_if_step_by_step(energy, growth):
    island = Island(
        [(GRASS, energy)], plant_growth=growth, immigrant_energy=energy, plant_capacity=2
    )
    full = island.rules._replace(plant_capacity=1)
    roomy = island.rules
    for step in range(1, 600):
        has_room = step % 50 < 12
        island.rules, island.plants.size[0] = roomy if has_room else full, 1
        island.breed(step)
        energy += growth * (energy <= 350)
        bred = has_room and energy >= 200
        energy -= 20 * bred
        pending = rules.pending_growth(roomy, step)
        found = island.plants.energy[: island.plants.size[0]]
        assert [rules.grown(roomy, entry, pending) for entry in found] == [energy, *[20] * bred]


@pytest.mark.parametrize(
    ("trials", "chance"), [(3, 0.5), (10_000, 0.002), (5000, 0.6), (40, 0.999)]
)
def test_the_number_of_chance_deaths_is_binomial(trials, chance):
    stream = new_stream(np.random.default_rng(0))
    drawn = np.array([rules.binomial(stream, trials, chance) for _ in range(4000)])
    values = np.unique(drawn)
    gaps = (drawn[:, None] <= values).mean(axis=0) - stats.binom.cdf(values, trials, chance)
    assert abs(gaps).max() < 1.63 / 4000**0.5  # Kolmogorov's 1% level


def test_a_meal_includes_the_growth_of_earlier_steps():
    island = Island([(HARE, 10), (GRASS, 50)])
    island.feed(step=6)
    assert island.individuals() == [(HARE, 60)]


@pytest.mark.parametrize("share", [0, 0.03, 0.9, 1])
def test_the_list_of_breeders_reads_the_same_in_any_order(share):
    rng, breeders = np.random.default_rng(0), new_breeders(1000)
    for plants in (1000, 640, 639, 65, 1, 0):
        breeders.flags[:] = rng.random(len(breeders.flags)) < share
        expected = np.flatnonzero(breeders.flags[:plants])
        assert count_breeders(breeders, plants) == len(expected)
        order = rng.permutation(len(expected))
        assert [breeder_place(breeders, plants, i) for i in order] == expected[order].tolist()


def test_cascades_have_the_expected_links_and_plants():
    rng = np.random.default_rng(0)
    drawn = [pools.cascade_pool(rng, 1000, 3, 150) for _ in range(200)]
    assert np.mean([len(pool.prey) for pool in drawn]) == pytest.approx(1498.5, abs=10)
    assert np.mean([pool.is_plant().sum() for pool in drawn]) == pytest.approx(316.8, abs=3.5)
    assert all(((pool.prey >= 0) & (pool.prey < pool.predator)).all() for pool in drawn)
    assert np.concatenate([pool.energy for pool in drawn]).mean() == pytest.approx(75, abs=0.4)


def test_a_random_pool_gives_each_animal_distinct_prey_and_drops_mutual_pairs():
    pool = pools.random_pool(np.random.default_rng(0), 12, 2, 5, 150)
    pairs = set(zip(pool.predator.tolist(), pool.prey.tolist(), strict=True))
    assert len(pairs) == 50
    assert all(predator != prey for predator, prey in pairs)
    assert pool.is_plant().tolist() == [True] * 2 + [False] * 10
    predator, prey, _ = pool.feeding_links()
    one_way = sorted(pair for pair in pairs if pair[::-1] not in pairs)
    assert list(zip(predator, prey, strict=True)) == one_way != sorted(pairs)


@pytest.mark.parametrize(
    "given",
    [
        {"pool_size": 150, "prey_per_species": 20, "plant_capacity": 150, "immigration": 2}
        | {"max_energy": 60, "breeding_energy": 100, "dissipation": 2},
        {"pool": "random", "pool_size": 30, "plant_species": 4, "plant_capacity": 101}
        | {"prey_per_species": 5, "immigration": 0.5, "death_probability": 0.02},
        {"pool_size": 30, "plant_capacity": 60, "death_probability": 0.02, "immigrant_energy": 150}
        | {"initial_abundance": 9, "immigration_stop": 40},
    ],
)
def test_agrees_with_the_plain_version_that_shuffles_everyone(given):
    params = MODEL.parameters(burn_in=0, window=1000, record_every=1, **given)
    fast, plain = [], []
    for seed in range(200):
        state = MODEL.start(params, np.random.default_rng(0))
        state["stream"] = new_stream(np.random.default_rng(seed))
        MODEL.advance(params, state, 2**40)
        run = MODEL.finish(params, state)
        means = [run["series"][name][1:].mean() for name in ("richness", "plants", "animals")]
        fast.append([*means, (~run["lifetimes"]["censored"]).sum()])
        series, extinctions = run_plainly(params, pool_seed=0, seed=seed)
        plain.append([*series.mean(axis=0), extinctions])
    error = np.sqrt((np.var(fast, axis=0) + np.var(plain, axis=0)) / 199)
    assert (error < 0.05 * np.mean(plain, axis=0)).all()
    np.testing.assert_array_less(abs(np.mean(fast, axis=0) - np.mean(plain, axis=0)), 3.5 * error)


def test_an_island_can_start_full_and_immigration_can_stop():
    given = {"pool": GRAZING, "initial_abundance": 5, "burn_in": 0, "window": 60, "record_every": 1}
    first = {name: column[0] for name, column in realise(MODEL, **given)["series"].items()}
    assert [first[name] for name in ("richness", "plants", "animals", "top_level")] == [
        6,
        15,
        15,
        3,
    ]
    assert realise(MODEL, plant_capacity=7, **given)["series"]["plants"][0] == 7
    # Everyone dies in every step, so only that step's immigrant is seen after it.
    run = realise(MODEL, death_probability=1, immigration_stop=25, **given)
    assert run["series"]["richness"].tolist() == [6] + [1] * 25 + [0] * 35
    assert run["lifetimes"]["lifetime"].min() == 1 and run["mean_richness"] == pytest.approx(
        25 / 60
    )
    check_model(MODEL, immigration_stop=25, **given)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    seed=st.integers(0, 99),
    pool=st.sampled_from(["cascade", "random"]),
    immigration=st.sampled_from([0.1, 1, 40]),
    death_probability=st.sampled_from([0, 0.01, 0.5, 1]),
)
def test_invariants(seed, pool, immigration, death_probability):
    given = {"pool": pool, "immigration": immigration, "death_probability": death_probability}
    params = MODEL.parameters(record_every=1, **SMALL, **given)
    state = MODEL.start(params, np.random.default_rng(seed))
    MODEL.advance(params, state, 2**40)
    groups = [realisation.group_in(state, kind) for kind in ("plant", "animal")]
    pending = rules.pending_growth(realisation.rules_of(params), params.duration), 0
    for group, growth in zip(groups, pending, strict=True):
        assert (group.energy[: group.size[0]] + growth > 0).all()
    everyone = np.concatenate([group.species[: group.size[0]] for group in groups])
    np.testing.assert_array_equal(np.bincount(everyone, minlength=60), state["population"])

    run = MODEL.finish(params, state)
    series, lives, species, links = run["series"], run["lifetimes"], run["species"], run["links"]
    assert series["plants"].max() <= 150
    assert series["richness"].max() <= 60
    assert lives["lifetime"].min() >= 1
    alive = (lives["arrival"][:, None] < series["time"]) & (lives["end"][:, None] >= series["time"])
    np.testing.assert_array_equal(series["richness"], alive.sum(axis=0))
    assert run["mean_richness"] == pytest.approx(series["richness"][301:].mean())
    assert run["abundance_histogram"]["count"].sum() == series["richness"][301:].sum()
    for one in set(lives["species"]):
        mine = lives["species"] == one
        assert (lives["arrival"][mine][1:] > lives["end"][mine][:-1]).all()

    graph = np.zeros((61, 61))
    graph[links["prey"], links["predator"]] = 1
    graph[60, :60] = state["is_plant"] & (state["population"] > 0)
    distance = csgraph.shortest_path(graph, indices=60)[species["species"]]
    np.testing.assert_array_equal(species["level"], np.nan_to_num(distance, posinf=-1))
    assert series["link_count"][-1] == graph.sum()


@pytest.mark.parametrize(("area", "immigration"), [(8, 1), (2048, 16), (100, 4), (1, 1 / 3)])
def test_area_sets_the_capacity_and_the_nearest_legal_immigration(area, immigration):
    short = {"burn_in": 50, "window": 100}
    run = realise(MODEL, area=area, **short)
    assert run["realised_immigration"] == immigration
    np.testing.assert_equal(
        run, realise(MODEL, plant_capacity=area, immigration=immigration, **short)
    )


def test_samples_are_out_of_step_with_the_immigrants():
    assert MODEL.parameters(burn_in=10_000).sample_interval == 37
    assert MODEL.parameters(immigration=1 / 74, burn_in=10_000).sample_interval == 39
    assert MODEL.parameters(immigration=1 / 74).sample_interval == 501


def test_a_pool_file_names_its_species():
    run = realise(MODEL, pool=GRAZING, immigration=20, burn_in=0, window=20)
    assert run["names"]["name"].tolist() == ["hare", "grass", "fox", "thistle", "snail", "moss"]
    levels = dict(zip(run["species"]["species"], run["species"]["level"], strict=True))
    assert levels == {HARE: 2, GRASS: 1, FOX: 3, THISTLE: 1, SNAIL: 2, MOSS: 1}


def test_a_runaway_population_fails(monkeypatch):
    monkeypatch.setattr(realisation, "MAX_ANIMALS", 1000)
    with pytest.raises(OverflowError, match="more than 1,000 animals"):
        realise(MODEL, immigration=500)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"immigration": 0.3}, "the nearest is 0.333333333"),
        ({"immigration": 2.6}, "the nearest is 3"),
        ({"area": 8, "immigration": 1}, "cannot be given with area"),
        ({"area": 8, "plant_capacity": 8}, "cannot be given with area"),
        ({"immigration_coefficient": 1}, "no effect without area"),
        ({"initial_abundance": 20_000}, "limit of 10,000,000 individuals"),
        ({"newborn_energy": 200}, "must be less than breeding_energy"),
        ({"plant_species": 10}, "no effect on a cascade"),
        ({"pool_size": 2}, "at most pool_size, 2"),
        ({"pool": "random", "plant_species": 2000}, "at most pool_size"),
        ({"pool": "random", "prey_per_species": 2.5}, "whole number from 1 to 999"),
        ({"pool_size": 100_000, "prey_per_species": 100}, "the limit is 5,000,000"),
        ({"record_every": 20_000}, "at most the window"),
        ({"pool": GRAZING, "pool_size": 4}, "cannot be given with a pool file"),
        ({"pool": pool_file()}, "no species"),
        ({"pool": pool_file(["a", "b", -1])}, "row 2, column energy: energy must be positive"),
        ({"pool": pool_file(["a", "b", "lots"])}, "expected a finite number"),
        ({"pool": pool_file(["a", "a", 1])}, "cannot eat its own species"),
        ({"pool": pool_file(["a", "", 1])}, "column prey: expected the name"),
        ({"pool": pool_file(["", "a", 1])}, "column predator: expected the name"),
        ({"pool": pool_file(["a", "b", 1], ["a", "b", 2])}, "row 3.*an earlier row"),
    ],
)
def test_bad_parameters_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        MODEL.parameters(**given)
