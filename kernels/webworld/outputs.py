"""A web as tables of species and links."""

import numpy as np

from ecosweep.kernels import Array
from ecosweep.kernels.webworld.web import BIRTH, FEATURES, PARENT, SPECIES, Rules, Web

LINK_THRESHOLD = 0.01


def measure_species(web: Web) -> Array:
    """One row per species, in order of birth, of numbers that `species_table` names."""
    size = web.size[0]
    effort = web.effort[:size, :size].T
    linked = effort > LINK_THRESHOLD
    measures = [web.abundance[:size], _levels(linked), _heights(effort), linked.sum(axis=1)]
    rows = np.column_stack([*measures, web.identity[:size]])
    return rows[np.argsort(web.identity[:size, SPECIES])[1:]]


def species_table(rows: Array) -> dict[str, Array]:
    identity = rows[:, 4:]
    # Snapshots repeat a species many times, so its features are written out only once.
    _, first, inverse = np.unique(identity[:, SPECIES], return_index=True, return_inverse=True)
    features = np.sort(identity[first, FEATURES:]).astype(np.int64).tolist()
    return {
        "species": identity[:, SPECIES].astype(np.int64),
        "parent": identity[:, PARENT].astype(np.int64),
        "birth": identity[:, BIRTH].astype(np.int64),
        "abundance": rows[:, 0],
        "level": rows[:, 1].astype(np.int64),
        "height": rows[:, 2],
        "prey_count": rows[:, 3].astype(np.int64),
        "features": np.array([" ".join(map(str, own)) for own in features], dtype=str)[inverse],
    }


def links_table(web: Web, rules: Rules) -> dict[str, Array]:
    size = web.size[0]
    names, abundance = web.identity[:size, SPECIES], web.abundance[:size]
    prey, predator = np.nonzero(web.effort[:size, :size] > LINK_THRESHOLD)
    order = np.lexsort((names[prey], names[predator]))
    prey, predator = prey[order], predator[order]
    pressure = web.score[:size, :size] * web.effort[:size, :size] * abundance
    rivals = (pressure[prey] * web.overlap[predator, :size]).sum(axis=1)
    crowding = rules.saturation * abundance[prey] + rivals
    return {
        "predator": names[predator],
        "prey": names[prey],
        "effort": web.effort[prey, predator],
        "score": web.score[prey, predator],
        "flow": pressure[prey, predator] * abundance[prey] / crowding,
    }


def _levels(linked: Array) -> Array:
    levels = np.full(len(linked), -1)
    reached, level = np.arange(len(linked)) == 0, 0
    while reached.any():
        levels[reached] = level
        reached, level = linked[:, reached].any(axis=1) & (levels < 0), level + 1
    return levels


def _heights(effort: Array) -> Array:
    """Solve h = 1 + f h by elimination: LAPACK's last bits would depend on its threads."""
    size = len(effort)
    with np.errstate(divide="ignore", invalid="ignore"):
        diet = np.nan_to_num(effort / effort.sum(axis=1, keepdims=True))
        system = np.column_stack([np.eye(size) - diet, np.arange(size) > 0])
        for row in range(size):
            pivot = system[row] / system[row, row]
            system -= np.outer(system[:, row], pivot)
            system[row] = pivot
    return system[:, -1]
