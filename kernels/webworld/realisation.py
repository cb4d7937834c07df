"""One Webworld realisation in slices, over a state that is only arrays."""

import numpy as np

from ecosweep.kernels import Array, Outputs, State, new_stream, uniform
from ecosweep.kernels.shared.rows import check_rows, with_room
from ecosweep.kernels.webworld import removals
from ecosweep.kernels.webworld.evolution import (
    COUNTERS,
    ESTABLISHMENTS,
    EXTINCTIONS,
    RICHNESS_SUM,
    TIME,
    evolve,
)
from ecosweep.kernels.webworld.model import MODEL
from ecosweep.kernels.webworld.outputs import links_table, measure_species, species_table
from ecosweep.kernels.webworld.parameters import MAX_SPECIES, WebworldParameters
from ecosweep.kernels.webworld.simd import WIDTH
from ecosweep.kernels.webworld.web import (
    FEATURES,
    PARENT,
    SPECIES,
    Rules,
    Web,
    empty_web,
    feature_pool,
    resized,
    scratch,
)

_SERIES = ("time", "richness", "establishments", "extinctions")
_UNSETTLING = ("resource", "efficiency", "saturation", "effort_tolerance", "engine")
_MAX_FOUNDERS = 10_000
_FIRST_CAPACITY = 24
_FEWER_SPECIES = "lower resource, raise competition or make fewer attempts"


def rules_of(params: WebworldParameters) -> Rules:
    return Rules(
        params.efficiency,
        params.saturation,
        params.competition,
        params.effort_floor,
        params.effort_tolerance,
        params.engine != "sparse",
        *params.crowding_limits,
    )


def web_of(state: State) -> Web:
    return Web(*(state[name] for name in Web._fields))


def draw_matrix(rng: np.random.Generator, features: int) -> Array:
    upper = np.triu(rng.standard_normal((features, features)), 1)
    return np.asarray(upper - upper.T)


def found_web(
    rng: np.random.Generator, matrix: Array, length: int, resource: float, rules: Rules
) -> Web:
    """The environment and one viable founder at N = 1, or just the first if none is found."""
    web = empty_web(_FIRST_CAPACITY, length)
    environment = rng.choice(len(matrix), length, replace=False)
    web.size[0] = 1
    web.identity[0, FEATURES:] = environment
    web.abundance[0] = resource / rules.efficiency
    for _ in range(_MAX_FOUNDERS):
        founder = rng.choice(len(matrix), length, replace=False)
        shared = len(np.intersect1d(founder, environment))
        score = matrix[np.ix_(founder, environment)].sum() / length
        if score > 0 and resource * (1 - rules.saturation / (rules.efficiency * score)) > 1:
            overlap = rules.competition + (1 - rules.competition) * shared / length
            web.size[0] = 2
            web.identity[1, [SPECIES, PARENT]] = 1, -1
            web.identity[1, FEATURES:] = founder
            web.overlap[:2, :2] = [[1, overlap], [overlap, 1]]
            web.score[0, 1], web.effort[0, 1], web.abundance[1] = score, 1.0, 1.0
            break
    return web


def start(params: WebworldParameters, rng: np.random.Generator) -> State:
    MODEL.check_start(params)
    rules = rules_of(params)
    matrix = draw_matrix(rng, params.possible_features)
    web = found_web(rng, matrix, params.features_per_species, params.resource, rules)
    counts = np.zeros(RICHNESS_SUM + 1, np.int64)
    state = web._asdict() | {"matrix": matrix, "stream": new_stream(rng), "counts": counts}
    _settle(rules, state)
    _begin_records(state)
    return state


def branch(parent: WebworldParameters, params: WebworldParameters, state: State) -> State:
    state["parent_attempts"] = np.array(parent.attempts)
    state["counts"][RICHNESS_SUM] = 0
    # Settling first keeps a species that was dying anyway from counting as a secondary extinction.
    if params.remove or any(getattr(params, name) != getattr(parent, name) for name in _UNSETTLING):
        state["abundance"][0] = params.resource / params.efficiency
        _settle(rules_of(params), state)
    _begin_records(state)
    return state | removals.new_record(params, web_of(state))


def _settle(rules: Rules, state: State) -> None:
    """Follow the web to rest, with none of the shortcuts that are calibrated for one mutant."""
    capacity = len(state["abundance"])
    web = resized(web_of(state), capacity)
    before = web.size[0]
    space = *scratch(capacity), feature_pool(state["matrix"], capacity)
    evolve(web, web, rules._replace(fast=False), *space, state["stream"], state["counts"], 0)
    state["counts"][EXTINCTIONS] += before - web.size[0]
    state.update(web._asdict())


def _remove_next(params: WebworldParameters, state: State) -> None:
    web = web_of(state)
    slot = removals.next_victim(params.remove, web, uniform(state["stream"]))
    before = species_table(measure_species(web))
    victim = web.identity[slot, SPECIES]
    web.abundance[slot] = 0.0
    _settle(rules_of(params), state)
    removals.record_losses(state, before, victim, web_of(state))
    _begin_records(state)  # so that the series begins with what the removals have left


def advance(params: WebworldParameters, state: State, work: int) -> float:
    rules, counts = rules_of(params), state["counts"]
    while state.get("removals_left", 0):
        if not work:
            return float(counts[TIME] / (params.attempts + state["removals_left"]))
        _remove_next(params, state)
        work -= 1
    end = min(params.attempts, int(counts[TIME]) + work)
    while counts[TIME] < end and state["size"][0] > 1:
        capacity = max(len(state["abundance"]), (state["size"][0] // WIDTH + 2) * WIDTH)
        web = resized(web_of(state), capacity)
        state.update(web._asdict())
        saved, (links, shares) = resized(web, capacity), scratch(capacity)
        pool = feature_pool(state["matrix"], capacity)
        while counts[TIME] < end and 1 < web.size[0] < capacity:
            until = min(end, _next_stop(params, state))
            evolve(web, saved, rules, links, shares, pool, state["stream"], counts, until)
            check_rows("species", web.size[0] - 1, _FEWER_SPECIES, MAX_SPECIES)
            _record(params, state)
    return float(counts[TIME] / params.attempts) if state["size"][0] > 1 else 1.0


def finish(params: WebworldParameters, state: State) -> Outputs:
    web, counts = web_of(state), state["counts"]
    species = species_table(measure_species(web))
    richness = int(web.size[0] - 1)
    snapshots = state["snapshots"][: state["snapshots_rows"][0]]
    halfway = _halfway(params, state)
    late_sum = counts[RICHNESS_SUM] if counts[TIME] > halfway else 0
    late_attempts = params.attempts - halfway
    outputs = {
        "richness": richness,
        "mean_richness": float(late_sum / late_attempts if late_attempts else richness),
        "total_abundance": float(species["abundance"].sum()),
        "links_per_species": float(species["prey_count"].mean()) if richness else np.nan,
        "mean_height": float(species["height"].mean()) if richness else np.nan,
        "status": "done" if richness else "emptied" if counts[EXTINCTIONS] else "no_founder",
        **dict(zip(COUNTERS, counts.tolist(), strict=False)),
        "species": species,
        "links": links_table(web, rules_of(params)),
        "series": dict(zip(_SERIES, state["series"][: state["series_rows"][0]].T, strict=True)),
        "snapshots": {"time": snapshots[:, 0].astype(np.int64), **species_table(snapshots[:, 1:])},
    }
    if "losses" in state:
        outputs |= removals.removal_outputs(state)
    return outputs


def _halfway(params: WebworldParameters, state: State) -> int:
    """The middle of the attempts that this run makes itself."""
    return int(state.get("parent_attempts", 0) + params.attempts) // 2


def _next_stop(params: WebworldParameters, state: State) -> int:
    """The next time at which `_record` has something to do."""
    time = int(state["counts"][TIME])
    strides = (params.series_stride, params.snapshot_every, _halfway(params, state))
    return min((time // stride + 1) * stride for stride in strides if stride)


def _record(params: WebworldParameters, state: State) -> None:
    time = int(state["counts"][TIME])
    if time == _halfway(params, state):
        state["counts"][RICHNESS_SUM] = 0
    if time % params.series_stride == 0 or time == params.attempts or state["size"][0] == 1:
        _record_series(state)
    if params.snapshot_every and time % params.snapshot_every == 0:
        # Looking ahead at the present richness stops a run long before its table is full.
        remaining = params.attempts // params.snapshot_every - time // params.snapshot_every + 1
        rows = state["snapshots_rows"][0] + remaining * (state["size"][0] - 1)
        check_rows("snapshots", rows, "raise snapshot_every", params.max_snapshot_rows)
        _append(state, "snapshots", np.insert(measure_species(web_of(state)), 0, time, axis=1))


def _begin_records(state: State) -> None:
    state["series"] = np.zeros((0, len(_SERIES)), np.int64)
    state["series_rows"] = np.zeros(1, np.int64)
    state["snapshots"] = np.zeros((0, 1 + measure_species(web_of(state)).shape[1]))
    state["snapshots_rows"] = np.zeros(1, np.int64)
    _record_series(state)


def _record_series(state: State) -> None:
    counts = state["counts"]
    row = [counts[TIME], state["size"][0] - 1, counts[ESTABLISHMENTS], counts[EXTINCTIONS]]
    _append(state, "series", np.array([row]))


def _append(state: State, name: str, rows: Array) -> None:
    used = state[f"{name}_rows"]
    end = used[0] + len(rows)
    state[name] = with_room(state[name], end)
    state[name][used[0] : end] = rows
    used[0] = end
