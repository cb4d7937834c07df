"""Keeping a web's arrays in step as species come and go."""

from ecosweep.kernels.contract import Array
from ecosweep.kernels.jit import inlined, tight
from ecosweep.kernels.webworld.lanes import WIDTH, load, spread, store
from ecosweep.kernels.webworld.web import Rules, Web

FLOOR_TOLERANCE = 0.01


@tight
def enter_floor_load(web: Web, rules: Rules, found: Array, species: int, abundance: float) -> None:
    """Bring one predator's term of Φ up to date."""
    size = web.size[0]
    change = rules.minimum_effort * (abundance - web.entered[species])
    web.entered[species] = abundance
    count = 0
    for prey in range(size):  # listed first, as a branch on the score cannot be predicted
        found[count] = prey
        count += web.score[prey, species] > 0.0
    overlap = web.overlap[species]
    for position in range(count):
        row = web.floor_load[found[position]]
        weight = change * web.score[found[position], species]
        for i in range(0, size, WIDTH):
            store(row, i, load(row, i) + load(overlap, i) * weight)


@tight
def refresh_floor_load(web: Web, rules: Rules, found: Array) -> None:
    for species in range(1, web.size[0]):
        abundance, entered = web.abundance[species], web.entered[species]
        if abs(abundance - entered) > FLOOR_TOLERANCE * entered:
            enter_floor_load(web, rules, found, species, abundance)


@tight
def delete(web: Web, rules: Rules, found: Array, species: int) -> None:
    """Remove a species, and move the last into its slot."""
    enter_floor_load(web, rules, found, species, 0.0)
    last = web.size[0] - 1
    for matrix in (web.score, web.overlap, web.effort, web.floor_load):
        _copy_row(matrix[last], matrix[species], last + 1)
        for row in range(last):
            matrix[row, species] = matrix[row, last]
            matrix[row, last] = 0.0
    for vector in (web.abundance, web.entered, web.gain):
        vector[species] = vector[last]
        vector[last] = 0.0
    for column in range(web.identity.shape[1]):
        web.identity[species, column] = web.identity[last, column]
    web.size[0] = last


@tight
def copy_dynamics(source: Web, target: Web, width: int) -> None:
    """Copy what stepping changes. `width` covers any slot that either web has used."""
    target.size[0] = source.size[0]
    for row in range(source.size[0]):
        _copy_row(source.effort[row], target.effort[row], width)
        _copy_row(source.floor_load[row], target.floor_load[row], width)
    _copy_row(source.abundance, target.abundance, width)
    _copy_row(source.entered, target.entered, width)
    _copy_row(source.gain, target.gain, width)


@tight
def copy_web(source: Web, target: Web) -> None:
    size = source.size[0]
    copy_dynamics(source, target, size)
    for row in range(size):
        _copy_row(source.score[row], target.score[row], size)
        _copy_row(source.overlap[row], target.overlap[row], size)
        for column in range(source.identity.shape[1]):
            target.identity[row, column] = source.identity[row, column]


@inlined
def clear(row: Array, width: int) -> None:
    for i in range(0, width, WIDTH):
        store(row, i, spread(0.0))


@inlined
def _copy_row(source: Array, target: Array, width: int) -> None:
    for i in range(0, width, WIDTH):
        store(target, i, load(source, i))
