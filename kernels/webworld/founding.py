"""The start of a realisation: the feature matrix, the environment and the first species."""

import numpy as np

from ecosweep.kernels.contract import Array
from ecosweep.kernels.webworld.web import FEATURES, PARENT, SPECIES, Rules, Web, empty_web

_MAX_FOUNDERS = 10_000
_FIRST_CAPACITY = 24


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
