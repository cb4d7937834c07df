"""One run of `neutral`: an urn that adds individuals one at a time."""

import math

import numpy as np

from ecosweep.kernels import Array, Outputs, State, jit_no_alloc, new_stream, uniform
from ecosweep.kernels.neutral.parameters import NeutralParameters

_INDIVIDUALS_PER_UNIT = 2**12
_DRAWN, _ANCESTORS, _RICHNESS = range(3)


def start(params: NeutralParameters, rng: np.random.Generator) -> State:
    return {
        "stream": new_stream(rng),
        "counts": np.zeros(3, np.int64),
        "members": np.zeros(params.individuals, np.int32),
        "ancestors": np.zeros(params.individuals, np.int32),
    }


def advance(params: NeutralParameters, state: State, work: int) -> float:
    stop = min(int(state["counts"][_DRAWN]) + work * _INDIVIDUALS_PER_UNIT, params.individuals)
    _draw(
        float(params.biodiversity),
        float(params.dispersal_number),
        state["stream"],
        state["counts"],
        state["members"],
        state["ancestors"],
        stop,
    )
    return stop / params.individuals


def finish(params: NeutralParameters, state: State) -> Outputs:
    abundance = np.bincount(state["members"])
    return {
        "richness": len(abundance),
        "ancestors": int(state["counts"][_ANCESTORS]),
        "species": {"species": np.arange(len(abundance)), "abundance": abundance},
    }


@jit_no_alloc
def _draw(
    biodiversity: float,
    dispersal: float,
    stream: Array,
    counts: Array,
    members: Array,
    ancestors: Array,
    stop: int,
) -> None:
    """Give a species to each individual up to `stop`. The two arrays hold species' numbers."""
    arrived, richness = counts[_ANCESTORS], counts[_RICHNESS]
    for j in range(counts[_DRAWN], stop):
        # One number decides both whether an earlier individual is copied, and which.
        pick = uniform(stream) * (dispersal + j) if dispersal < math.inf else math.inf
        if pick < j:
            members[j] = members[int(pick)]
            continue
        pick = uniform(stream) * (biodiversity + arrived)
        if pick < arrived:
            species = ancestors[int(pick)]
        else:
            species = richness
            richness += 1
        members[j] = ancestors[arrived] = species
        arrived += 1
    counts[_DRAWN], counts[_ANCESTORS], counts[_RICHNESS] = stop, arrived, richness
