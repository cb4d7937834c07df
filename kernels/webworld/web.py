"""The arrays of a web, as compiled code sees them.

The living fill slots 0 .. size - 1, and slot 0 is the environment. Matrices are prey-major:
`score[j, i]` is S_ij, of predator i on prey j. Past the last slot, columns of `score` and
`effort` and entries of `abundance` are zero, so a loop may run on to a whole number of vectors.
"""

from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array
from ecosweep.kernels.webworld.pointers import by_pointer
from ecosweep.kernels.webworld.simd import WIDTH

TIME_STEP = 0.2
MAX_SWEEPS = 1000
GROWTH_TOLERANCE = 1e-4
MAX_STEPS = 20_000
TINY = 1e-300  # keeps 0/0 out of the response on a parent that its mutant has emptied

SPECIES, PARENT, BIRTH, FEATURES = 0, 1, 2, 3
"""Columns of `Web.identity`; a species' features run from the last of these to the end."""


class Rules(NamedTuple):
    efficiency: float
    saturation: float
    competition: float
    minimum_effort: float
    effort_tolerance: float
    fast: bool
    """Whether the screen and the trial take the shortcuts that `sparse` does not."""
    crowded_richness: float
    crowded_floor_deaths: float
    """Above either of these, a web settles by the checked method."""


@by_pointer
class Web(NamedTuple):
    size: Array
    """One number: the slots in use."""
    identity: Array
    score: Array
    overlap: Array
    """α, which is symmetric."""
    effort: Array
    floor_load: Array
    """Φ: the competition on each link from all efforts at the minimum."""
    abundance: Array
    entered: Array
    """Each abundance as `floor_load` last saw it."""
    gain: Array
    """G"""


@by_pointer
class FeaturePool(NamedTuple):
    """The feature matrix m, and tables from it that are refilled when a slot changes hands."""

    matrix: Array
    feature_scores: Array
    """For each slot, what each feature adds to a predator's score on it."""
    owns: Array
    """For each slot, 1 at its own features."""
    tabled: Array
    """The species that each row describes."""


@by_pointer
class Links(NamedTuple):
    """Scratch for sweeps. The links above the minimum effort are listed by prey."""

    first: Array
    predator: Array
    values: Array
    """Rows of one number a listed link."""
    coupling: Array
    spans: Array
    """See `live_sweeps`."""
    response: Array
    """g, prey-major"""
    loss: Array
    """P"""
    row: Array
    slots: Array
    other_gain: Array
    """What each predator gains from live links that have been left off the list."""
    diet: Array
    """The scores as a predator of the mutant that waits to be added."""


@by_pointer
class Shares(NamedTuple):
    """Scratch for `active_set` and `fixed_point`."""

    active_count: Array
    predator: Array
    """For each prey, the predators that spend more than the minimum effort on it."""
    fed: Array
    """How many individuals of each of those it feeds."""
    target: Array
    """For each predator, the sum of `fed`."""
    tolerance: Array
    damping: Array
    crowding: Array
    """d, prey-major"""
    floor_deaths: Array
    """Each prey's death rate from efforts at the minimum."""
    death_rate_bound: Array
    """How far each prey's death rate may have moved with abundances since it was last divided."""
    rounds_below_one: Array
    """The rounds for which each species has been below 1."""
    order: Array
    load: Array
    system: Array


def empty_web(capacity: int, features_per_species: int) -> Web:
    return Web(
        np.zeros(1, np.int64),
        np.zeros((capacity, FEATURES + features_per_species), np.int64),
        *(_aligned(capacity, capacity) for _ in range(4)),
        *(_aligned(capacity) for _ in range(3)),
    )


def resized(web: Web, capacity: int) -> Web:
    """Copy a web into aligned arrays with room for `capacity` slots, a multiple of `WIDTH`."""
    larger = empty_web(capacity, web.identity.shape[1] - FEATURES)
    for old, new in zip(web, larger, strict=True):
        new[tuple(slice(length) for length in old.shape)] = old
    return larger


def feature_pool(matrix: Array, capacity: int) -> FeaturePool:
    shape = capacity, len(matrix)
    return FeaturePool(matrix, np.zeros(shape), np.zeros(shape, np.int8), np.full(capacity, -1))


def scratch(capacity: int) -> tuple[Links, Shares]:
    max_links = capacity * capacity // 2 + WIDTH  # a pair has a link in one direction only
    links = Links(
        first=np.zeros(capacity + 1, np.int64),
        predator=np.zeros(max_links, np.int64),
        values=_aligned(6, max_links),
        coupling=_aligned(WIDTH * capacity * (capacity + WIDTH)),
        spans=np.zeros((max_links // WIDTH + 1, 3), np.int64),
        response=_aligned(capacity, capacity),
        loss=_aligned(capacity),
        row=_aligned(capacity),
        slots=np.zeros(capacity, np.int64),
        other_gain=_aligned(capacity),
        diet=_aligned(capacity),
    )
    shares = Shares(
        active_count=np.zeros(capacity, np.int64),
        predator=np.zeros((capacity, capacity), np.int64),
        fed=_aligned(capacity, capacity),
        target=_aligned(capacity),
        tolerance=_aligned(capacity),
        damping=_aligned(capacity),
        crowding=_aligned(capacity, capacity),
        floor_deaths=_aligned(capacity),
        death_rate_bound=_aligned(capacity),
        rounds_below_one=np.zeros(capacity, np.int64),
        order=np.zeros(capacity, np.int64),
        load=_aligned(capacity),
        system=_aligned(capacity, capacity),
    )
    return links, shares


def _aligned(*shape: int) -> Array:
    """Zeros that begin on a cache line, so that no SIMD load straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + WIDTH)
    offset = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[offset : offset + size].reshape(shape)
