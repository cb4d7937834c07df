"""One run of `network`: its state, the calls into the compiled loop, and its outputs."""

import numpy as np

from ecosweep.kernels import Array, Outputs, State, new_stream
from ecosweep.kernels.network import updates
from ecosweep.kernels.network.matrices import draw_signs, linked_share, read_signs
from ecosweep.kernels.network.parameters import NetworkParameters
from ecosweep.kernels.network.updates import NEXT_IMMIGRATION, UPDATES, Community, Record, Rules
from ecosweep.kernels.shared.lifetimes import LifetimeLog, new_buffer
from ecosweep.kernels.shared.loops import failures_before_success

_UPDATES_PER_UNIT = 1024
_FOUNDER = -1.0


def start(params: NetworkParameters, rng: np.random.Generator) -> State:
    # The stream comes first, so that it is the same whatever the matrix draws.
    stream = new_stream(rng)
    signs = _signs(params, rng)
    size = len(signs) or params.drawn_species
    linked = linked_share(signs) if len(signs) else params.linked_share
    kinds = size if params.start == "uniform" else 1
    members = rng.integers(kinds, size=params.individuals, dtype=np.uint16)
    population = np.bincount(members, minlength=size)
    first_immigration = failures_before_success(stream, float(params.immigration))
    community = Community(
        counts=np.array([0, first_immigration, np.count_nonzero(population)], np.int64),
        stream=stream,
        members=members,
        population=population,
        arrival=np.full(size, _FOUNDER),
        outcome=signs if params.contest == "both" else np.maximum(signs, 0, out=signs),
    )
    return {"linked_share": np.array([linked], float), **community._asdict(), **_records(params)}


def branch(parent: NetworkParameters, params: NetworkParameters, state: State) -> State:
    wait = failures_before_success(state["stream"], float(params.immigration))
    state["counts"][NEXT_IMMIGRATION] = state["counts"][UPDATES] + wait
    return state | _records(params)


def _records(params: NetworkParameters) -> State:
    record = Record(
        richness_series=np.zeros(params.window, np.int64),
        abundance_counts=np.zeros(params.individuals + 1, np.int64),
        tracked=np.array(params.tracked_species, np.int64),
        trajectories=np.zeros((len(params.tracked_species), params.window), np.int64),
    )
    return record._asdict() | _log(params).new_state()


def advance(params: NetworkParameters, state: State, work: int) -> float:
    community = Community(*(state[name] for name in Community._fields))
    record = Record(*(state[name] for name in Record._fields))
    rules, log, ended = _rules(params), _log(params), new_buffer(1)
    total = (params.burn_in_steps + params.window) * params.individuals
    stop = min(int(community.counts[UPDATES]) + work * _UPDATES_PER_UNIT, total)
    while community.counts[UPDATES] < stop:
        log.add(state, ended[: updates.run(rules, community, record, ended, stop)])
    return 1.0 if stop == total else min(stop / total, 1 - 1e-9)


def finish(params: NetworkParameters, state: State) -> Outputs:
    present = np.flatnonzero(state["population"])
    seen = np.flatnonzero(state["abundance_counts"])
    time = params.burn_in_steps + 1 + np.arange(params.window)
    outputs = {
        **_log(params).outputs(state, present, state["arrival"][present]),
        "linked_share": float(state["linked_share"][0]),
        "series": {"time": time, "richness": state["richness_series"]},
        "species": {"species": present, "abundance": state["population"][present]},
        "abundance_histogram": {
            "low": seen,
            "high": seen + 1,
            "count": state["abundance_counts"][seen],
        },
    }
    if params.tracked_species:
        outputs["trajectories"] = {
            "time": np.tile(time, len(state["tracked"])),
            "species": np.repeat(state["tracked"], params.window),
            "abundance": state["trajectories"].ravel(),
        }
    return outputs


def _signs(params: NetworkParameters, rng: np.random.Generator) -> Array:
    if params.interactions is not None:
        return read_signs(params.interactions)
    size = params.drawn_species if params.disorder == "quenched" else 0
    return draw_signs(rng, size, params.linked_share)


def _rules(params: NetworkParameters) -> Rules:
    return Rules(
        immigration=float(params.immigration),
        annealed=params.disorder == "annealed",
        annealed_win=float(params.winning_share(params.linked_share)),
        burn_in=params.burn_in_steps,
        window=params.window,
        sample_every=params.sample_every,
    )


def _log(params: NetworkParameters) -> LifetimeLog:
    return LifetimeLog(
        params.burn_in_steps, params.window, params.keep_lifetimes, burn_in_rows=False
    )
