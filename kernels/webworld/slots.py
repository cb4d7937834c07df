"""Keeping a web's arrays in step as species come and go."""

from ecosweep.kernels import Array, jit_inline, jit_no_alloc
from ecosweep.kernels.webworld.simd import WIDTH, broadcast, load, store
from ecosweep.kernels.webworld.web import Rules, Web

FLOOR_TOLERANCE = 0.01
_NEGLIGIBLE = 0.004  # of b: `fast` ignores a smaller change in f_min N, by default 20 individuals


@jit_no_alloc
def enter_floor_load(web: Web, rules: Rules, found: Array, species: int, abundance: float) -> None:
    """Bring one predator's term of Φ up to date."""
    size = web.size[0]
    change = rules.minimum_effort * (abundance - web.entered[species])
    if change == 0.0:
        return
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


@jit_no_alloc
def refresh_floor_load(web: Web, rules: Rules, found: Array) -> None:
    """Enter the abundances that have moved enough to matter."""
    negligible = _NEGLIGIBLE * rules.saturation / rules.minimum_effort if rules.fast else 0.0
    for species in range(1, web.size[0]):
        abundance, entered = web.abundance[species], web.entered[species]
        if abs(abundance - entered) > max(FLOOR_TOLERANCE * entered, negligible):
            enter_floor_load(web, rules, found, species, abundance)


@jit_no_alloc
def delete(web: Web, rules: Rules, found: Array, species: int) -> None:
    """Remove a species, and move the last into its slot."""
    enter_floor_load(web, rules, found, species, 0.0)
    last = web.size[0] - 1
    for matrix in (web.score, web.overlap, web.effort, web.floor_load):
        copy_row(matrix[last], matrix[species], last + 1)
        for row in range(last):
            matrix[row, species] = matrix[row, last]
            matrix[row, last] = 0.0
    for vector in (web.abundance, web.entered, web.gain):
        vector[species] = vector[last]
        vector[last] = 0.0
    for column in range(web.identity.shape[1]):
        web.identity[species, column] = web.identity[last, column]
    web.size[0] = last


@jit_no_alloc
def copy_dynamics(source: Web, target: Web, size: int) -> None:
    """Copy what stepping changes, but for Φ, which stays in step with `entered` by itself."""
    for row in range(size):
        copy_row(source.effort[row], target.effort[row], size)
    copy_row(source.abundance, target.abundance, size)
    copy_row(source.gain, target.gain, size)


@jit_inline
def clear(row: Array, width: int) -> None:
    for i in range(0, width, WIDTH):
        store(row, i, broadcast(0.0))


@jit_inline
def copy_row(source: Array, target: Array, width: int) -> None:
    for i in range(0, width, WIDTH):
        store(target, i, load(source, i))
