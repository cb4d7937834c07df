"""One run of `island_web`: its state, the calls into the compiled loop, and its outputs."""

import math

import numpy as np

from ecosweep.kernels import Outputs, State, new_stream
from ecosweep.kernels.island_web import assembly
from ecosweep.kernels.island_web.assembly import (
    ARRIVALS,
    LINKS,
    NOW,
    SAMPLES,
    SLOTS,
    STEP,
    Schedule,
    Web,
)
from ecosweep.kernels.island_web.dynamics import Equations, Workspace, new_workspace
from ecosweep.kernels.island_web.model import MODEL
from ecosweep.kernels.island_web.parameters import MAX_SPECIES, SAME_TIME, IslandWebParameters
from ecosweep.kernels.shared.census import (
    FIRST_OWN_COLUMN,
    census_in,
    census_outputs,
    level_slots,
    new_census,
)
from ecosweep.kernels.shared.histograms import log_edges
from ecosweep.kernels.shared.lifetimes import LifetimeLog, new_buffer
from ecosweep.kernels.shared.rows import check_rows, with_room

_FIRST_SLOTS = 64


def start(params: IslandWebParameters, rng: np.random.Generator) -> State:
    web = Web(
        counts=np.array([1, 0, 0, 0], np.int64),
        clock=np.array([0.0, assembly.LONGEST_STEP]),
        stream=new_stream(rng),
        biomass=np.zeros(_FIRST_SLOTS),
        species=np.zeros(_FIRST_SLOTS, np.int64),
        arrival=np.zeros(_FIRST_SLOTS),
        predator=np.zeros(2 * _FIRST_SLOTS, np.uint32),
        prey=np.zeros(2 * _FIRST_SLOTS, np.uint32),
        strength=np.zeros(2 * _FIRST_SLOTS),
    )
    state = web._asdict() | _records(params, _FIRST_SLOTS)
    if params.initial_richness:
        state |= _initial_web(params, rng)
    return state


def branch(parent: IslandWebParameters, params: IslandWebParameters, state: State) -> State:
    """The count of arrivals sets the time of the next, so it must suit the new rate."""
    counts = state["counts"]
    batches = parent.duration * params.resolved.immigration / params.batch
    arrivals = params.batch * math.ceil(batches / SAME_TIME)
    state["name_offset"] = np.array(_name_offset(parent, state) + counts[ARRIVALS] - arrivals)
    counts[ARRIVALS] = arrivals
    counts[SAMPLES] = params.samples_until(parent.duration)
    state["first_sample"] = np.array(counts[SAMPLES])
    return state | _records(params, len(state["biomass"]))


def _name_offset(params: IslandWebParameters, state: State) -> int:
    return int(state.get("name_offset", params.initial_richness))


def _records(params: IslandWebParameters, slots: int) -> State:
    edges = log_edges(0, 300, per_decade=5) / params.resolved.resource_ratio
    census = new_census(params.samples_until(params.duration), MODEL.tables["series"], edges, slots)
    return census | _log(params).new_state()


def _initial_web(params: IslandWebParameters, rng: np.random.Generator) -> State:
    """The species present at time 0, whose diets are drawn as an immigrant's is."""
    count, resolved, diets = params.initial_richness, params.resolved, []
    for species in range(1, count + 1):
        choices = species if params.initial_web == "cascade" else count
        size = min(int(rng.integers(1, params.max_prey + 1)), choices)
        others = rng.choice(choices, size, replace=False)
        diets.append(others + (others >= species))
    prey = np.concatenate(diets).astype(np.uint32)
    return {
        "counts": np.array([count + 1, len(prey), 0, 0], np.int64),
        "biomass": np.append(0.0, np.full(count, params.arrival_size / resolved.resource_ratio)),
        "species": np.arange(count + 1),
        "arrival": np.zeros(count + 1),
        "predator": np.repeat(np.arange(1, count + 1, dtype=np.uint32), list(map(len, diets))),
        "prey": prey,
        "strength": resolved.max_strength * rng.random(len(prey)),
    }


def advance(params: IslandWebParameters, state: State, work: int) -> float:
    equations, schedule, log = equations_of(params), _schedule(params, state), _log(params)
    while work > 0:
        web = _web_with_room(state, params.max_prey)
        slots = len(web.biomass)
        space = new_workspace(slots)
        labels, ended = np.empty(slots, np.int64), new_buffer(slots)
        status, done, deaths = assembly.run(
            equations, schedule, web, census_in(state), space, labels, ended, work
        )
        log.add(state, ended[:deaths])
        if status == assembly.DONE:
            return 1.0
        if status == assembly.STALLED:
            raise FloatingPointError(_why_stalled(web, space))
        work -= done
    return min(float(state["clock"][NOW]) / schedule.duration, 1 - 1e-9)


def finish(params: IslandWebParameters, state: State) -> Outputs:
    web = _web(state)
    living, links = slice(1, web.counts[SLOTS]), slice(web.counts[LINKS])
    level = np.empty(len(web.biomass), np.int64)
    assembly.find_levels(web, level)
    first_in_window = _schedule(params, state).first_in_window
    return {
        **_log(params).outputs(state, web.species[living], web.arrival[living]),
        **census_outputs(state, MODEL.tables["series"], first_in_window),
        "mean_total_abundance": float(state["series"][first_in_window:, FIRST_OWN_COLUMN].mean()),
        "species": {
            "species": web.species[living],
            "abundance": web.biomass[living],
            "level": level[living],
        },
        "links": {
            "predator": web.species[web.predator[links]],
            "prey": web.species[web.prey[links]],
            "strength": web.strength[links],
        },
    }


def equations_of(params: IslandWebParameters) -> Equations:
    resolved = params.resolved
    return Equations(
        ratio_dependent=params.response == "ratio",
        depletable=params.response == "lotka_volterra",
        max_strength=resolved.max_strength,
        efficiency=float(params.efficiency),
        dissipation=float(params.dissipation),
        self_damping=resolved.self_damping,
    )


def _schedule(params: IslandWebParameters, state: State) -> Schedule:
    resolved = params.resolved
    return Schedule(
        immigration=resolved.immigration,
        batch=params.batch,
        arrivals_end=params.arrivals_end,
        name_offset=_name_offset(params, state),
        prey_come_first=params.initial_web == "cascade",
        max_prey=params.max_prey,
        max_strength=resolved.max_strength,
        threshold=1 / resolved.resource_ratio,
        arrival_biomass=params.arrival_size / resolved.resource_ratio,
        sample_interval=params.sample_interval,
        first_in_window=params.samples_until(resolved.burn_in),
        duration=params.duration,
        tolerance=float(params.tolerance),
    )


def _log(params: IslandWebParameters) -> LifetimeLog:
    resolved = params.resolved
    return LifetimeLog(resolved.burn_in, resolved.window, params.keep_lifetimes)


def _web(state: State) -> Web:
    return Web(*(state[name] for name in Web._fields))


def _web_with_room(state: State, max_prey: int) -> Web:
    """The web, with room for at least one more arrival."""
    check_rows("species", state["counts"][SLOTS] - 1, "lower immigration", MAX_SPECIES)
    check_rows("links", state["counts"][LINKS], "lower immigration or max_prey")
    for name in ("biomass", "species", "arrival"):
        state[name] = with_room(state[name], state["counts"][SLOTS] + 1)
    for name in ("predator", "prey", "strength"):
        state[name] = with_room(state[name], state["counts"][LINKS] + max_prey)
    state["level_counts"] = with_room(state["level_counts"], level_slots(len(state["biomass"])))
    return _web(state)


def _why_stalled(web: Web, space: Workspace) -> str:
    when = f"at time {web.clock[NOW]:.6g}"
    if not (np.abs(space.first[: web.counts[SLOTS]]) < 1e300).all():
        return (
            f"a biomass or its rate of change is no longer finite {when}: "
            "raise self_damping or lower max_strength"
        )
    return (
        f"the integration step underflowed to {web.clock[STEP]:.3g} {when}: the dynamics are too "
        "fast to follow, so lower max_strength, self_damping or dissipation"
    )
