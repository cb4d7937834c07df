"""Which runs fall to each task of a job array."""

import math

import numpy as np

from ecosweep.spec.validation import Demand
from ecosweep.store.columns import Array


def shard_numbers(demand: Demand, count: int, points: Array, replicates: Array) -> Array:
    """The shard of each run, from 1. It stays the same when the spec gets more replicates.

    Runs are dealt like cards, a replicate at a time. The points come in the order of their keys,
    so that no shard gets all the costly ones. Under `until`, each point stays whole.
    """
    ranks = np.argsort(np.argsort(demand.points.keys.view("S16")))[points]
    if demand.until:
        return np.asarray(1 + ranks % count)
    dealt = replicates * len(demand.points) + ranks
    # Without this turn, a point could meet the same few shards in every round.
    turns = dealt // math.lcm(len(demand.points), count)
    return np.asarray(1 + (dealt + turns) % count)
