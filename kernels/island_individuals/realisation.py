"""One run of `island_individuals`: its state, the calls into the compiled loop, and its outputs."""

import numpy as np

from ecosweep.kernels import InputTable, Outputs, State, new_stream
from ecosweep.kernels.island_individuals import pools, stepping
from ecosweep.kernels.island_individuals.breeders import new_breeders
from ecosweep.kernels.island_individuals.model import MODEL
from ecosweep.kernels.island_individuals.parameters import IslandIndividualsParameters
from ecosweep.kernels.island_individuals.rules import ABSENT, Group, Mainland, Rules, SpeciesCounts
from ecosweep.kernels.island_individuals.stepping import Sampling, Workspace
from ecosweep.kernels.shared.census import FIRST_OWN_COLUMN, census_in, census_outputs, new_census
from ecosweep.kernels.shared.histograms import whole_log_edges
from ecosweep.kernels.shared.lifetimes import LifetimeLog, check_lifetime_rows, new_buffer
from ecosweep.kernels.shared.rows import MAX_ROWS, with_room

MAX_ANIMALS = 20_000_000
_FORECAST_ROWS = 100_000
_GROWTH_PERIOD = 256  # short enough that subtracting the pending growth loses no accuracy


def start(params: IslandIndividualsParameters, rng: np.random.Generator) -> State:
    pool = pool_of(params, rng)
    state = {
        "time": np.zeros(1, np.int64),
        "stream": new_stream(rng),
        "population": np.zeros(pool.size, np.int64),
        "arrival": np.full(pool.size, ABSENT, np.int64),
        **_mainland(pool)._asdict(),
        **_new_group("plant", params.room_for_plants),
        **_new_group("animal", 64),
        **_records(params, pool.size),
    }
    if params.initial_abundance:
        _fill_island(params, state, rng)
    return state


def branch(
    parent: IslandIndividualsParameters, params: IslandIndividualsParameters, state: State
) -> State:
    state["first_sample"] = np.array(params.samples_until(parent.duration))
    return state | _records(params, len(state["population"]))


def _records(params: IslandIndividualsParameters, species: int) -> State:
    samples = params.samples_until(params.duration)
    census = new_census(samples, MODEL.tables["series"], whole_log_edges(per_decade=5), species)
    return census | _log(params).new_state()


def _fill_island(
    params: IslandIndividualsParameters, state: State, rng: np.random.Generator
) -> None:
    """Put every species of the pool on the island, and take the sample at time 0."""
    everyone = np.repeat(np.arange(len(state["population"])), params.initial_abundance)
    is_plant = state["is_plant"][everyone]
    plants = rng.permutation(everyone[is_plant])[: params.room_for_plants]
    animals = everyone[~is_plant]
    state |= _new_group("animal", len(animals) + 1)
    for kind, species in [("plant", plants), ("animal", animals)]:
        group = group_in(state, kind)
        group.size[0], group.species[: len(species)] = len(species), species
        group.energy[: len(species)] = rules_of(params).immigrant_energy
        np.add.at(state["population"], species, 1)
    state["arrival"][state["population"] > 0] = 0
    census = census_in(state)
    stepping.sample(mainland_in(state), counts_in(state), census, _workspace(state), 0, False)
    census.series[0, FIRST_OWN_COLUMN:] = len(plants), len(animals)


def advance(params: IslandIndividualsParameters, state: State, work: int) -> float:
    rules, log, space = rules_of(params), _log(params), _workspace(state)
    sampling = Sampling(params.sample_interval, params.burn_in_steps)
    mainland, counts = mainland_in(state), counts_in(state)
    now = int(state["time"][0])
    stop = min(now + work, params.duration)
    while now < stop:
        _make_room(rules, state, now)
        plants, animals = group_in(state, "plant"), group_in(state, "animal")
        island = (rules, mainland, counts, plants, animals, state["stream"])
        now, deaths = stepping.run(*island, sampling, census_in(state), space, now, stop)
        ended = space.ended[:deaths]
        # A species present at time 0 and lost in the first step was seen after no step at all.
        log.add(state, ended[ended[:, 2] > 0])
        _forecast_lifetime_rows(params, state)
    state["time"][0] = now
    return now / params.duration


def finish(params: IslandIndividualsParameters, state: State) -> Outputs:
    mainland, population, space = mainland_in(state), state["population"], _workspace(state)
    stepping.find_levels(mainland, population, space)
    present = np.flatnonzero(population)
    active = (population[mainland.predator] > 0) & (population[mainland.prey] > 0)
    outputs = {
        **_log(params).outputs(state, present, state["arrival"][present]),
        **census_outputs(state, MODEL.tables["series"], params.samples_until(params.burn_in_steps)),
        "realised_immigration": params.schedule.rate,
        "species": {
            "species": present,
            "abundance": population[present],
            "level": space.level[present],
        },
        "links": {
            "predator": mainland.predator[active].astype(np.int64),
            "prey": mainland.prey[active].astype(np.int64),
            "energy": mainland.link_energy[active],
        },
    }
    if isinstance(params.pool, InputTable):
        names = pools.read_pool(params.pool).names
        outputs["names"] = {"species": np.arange(len(names)), "name": np.array(names)}
    return outputs


def pool_of(params: IslandIndividualsParameters, rng: np.random.Generator) -> pools.Pool:
    if isinstance(params.pool, InputTable):
        return pools.read_pool(params.pool)
    size, prey = params.drawn_species, params.prey_per_species
    if params.pool == "cascade":
        return pools.cascade_pool(rng, size, prey, params.max_energy)
    return pools.random_pool(rng, size, params.drawn_plants, int(prey), params.max_energy)


def rules_of(params: IslandIndividualsParameters) -> Rules:
    satiety = float(params.max_energy + params.breeding_energy)
    immigrant_energy = float(params.immigrant_energy or params.newborn_energy)
    return Rules(
        plant_capacity=params.room_for_plants,
        satiety=satiety,
        breeding_energy=float(params.breeding_energy),
        newborn_energy=float(params.newborn_energy),
        immigrant_energy=immigrant_energy,
        plant_growth=float(params.plant_growth),
        dissipation=float(params.dissipation),
        death_probability=float(params.death_probability),
        immigrants=params.schedule.immigrants,
        period=params.schedule.period,
        last_arrival=params.duration
        if params.immigration_stop is None
        else params.immigration_stop,
        # An entry cannot tell a plant that arrived above satiety from one that grew past it.
        growth_period=1 if immigrant_energy > satiety else _GROWTH_PERIOD,
    )


def mainland_in(state: State) -> Mainland:
    return Mainland(*(state[name] for name in Mainland._fields))


def group_in(state: State, kind: str) -> Group:
    return Group(*(state[f"{kind}_{name}"] for name in Group._fields))


def counts_in(state: State) -> SpeciesCounts:
    emptied = np.empty(len(state["population"]), np.int64)
    return SpeciesCounts(state["population"], state["arrival"], emptied, np.zeros(1, np.int64))


def _mainland(pool: pools.Pool) -> Mainland:
    predator, prey, energy = pool.feeding_links()
    diet_bits = np.zeros(pool.size, np.uint64)
    np.bitwise_or.at(diet_bits, predator, np.uint64(1) << (prey % 64).astype(np.uint64))
    return Mainland(
        is_plant=pool.is_plant(),
        first_link=np.searchsorted(predator, np.arange(pool.size + 1)),
        predator=predator.astype(np.uint32),
        prey=prey.astype(np.uint32),
        link_energy=energy,
        diet_bits=diet_bits,
    )


def _new_group(kind: str, places: int) -> State:
    group = Group(np.zeros(1, np.int64), np.zeros(places, np.uint32), np.zeros(places))
    return {f"{kind}_{name}": array for name, array in group._asdict().items()}


def _make_room(rules: Rules, state: State, now: int) -> None:
    animals = group_in(state, "animal")
    if animals.size[0] > MAX_ANIMALS:
        raise OverflowError(
            f"the island holds more than {MAX_ANIMALS:,} animals at step {now}: raise "
            "dissipation or death_probability, or lower immigration"
        )
    needed = stepping.animals_after_a_step(rules, animals)
    for name in ("animal_species", "animal_energy"):
        state[name] = with_room(state[name], needed)


def _forecast_lifetime_rows(params: IslandIndividualsParameters, state: State) -> None:
    """Stop early if the first extinctions come so fast that the table is sure to overflow."""
    if state["life_count"][0] >= _FORECAST_ROWS:
        time_taken = state["lives"][_FORECAST_ROWS - 1, 2] + 1
        forecast = _FORECAST_ROWS * params.duration / time_taken
        if forecast > 2 * MAX_ROWS:  # the rate may yet fall, so a near miss is left to run
            check_lifetime_rows(forecast)


def _workspace(state: State) -> Workspace:
    species = len(state["population"])
    return Workspace(
        breeders=new_breeders(len(state["plant_energy"])),
        present=np.empty(species, np.uint32),
        abundance=np.empty(species),
        level=np.empty(species, np.int64),
        predator=np.empty_like(state["predator"]),
        prey=np.empty_like(state["prey"]),
        ended=new_buffer(species),
    )


def _log(params: IslandIndividualsParameters) -> LifetimeLog:
    return LifetimeLog(params.burn_in_steps, params.window, params.keep_lifetimes, whole_steps=True)
