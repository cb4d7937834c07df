"""Rest points by Newton's method, and their stability.

With h = r + B·x/A, a rest point obeys x = φ(x) = (h + q)/(2d), where q = √(h² + 4·d·m). Without
immigration φ is max(h, 0)/d, and Newton's method on x − φ(x) is an active-set method.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgesv

from ecosweep.kernels import Array, jit_no_alloc
from ecosweep.kernels.area_glv.active_species import ActiveSpecies, add_effects, new_active_species
from ecosweep.kernels.area_glv.pool import Island

MAX_ITERATIONS = 40
TOLERANCE = 1e-11
"""On d·|x − φ|, which is a rate, relative to the species' own rates."""
RESPONSIVE = 1e-4
"""A species with d·φ/q below this hardly responds to the others, and is simply set to φ."""
DECOUPLED = 1e-12
MAX_MEAN_FIELD_STEPS = 60
PROMISING = 0.01

Equations = tuple[Array, Array, Array, float, float]
"""An `Island` as a plain tuple, which Numba takes in a fraction of the time."""


def find_root_quickly(island: Island, start: Array, mean_effect: float) -> Array | None:
    """As `find_root`, but first by steps that need no matrix to be factorised."""
    size = len(start)
    abundance, target, slope = start.copy(), np.empty(size), np.empty(size)
    error = _mean_field_steps(
        island[:], mean_effect, new_active_species(size), abundance, target, slope
    )
    if error <= TOLERANCE:
        return target
    return find_root(island, abundance if error < PROMISING else start)


def find_root(island: Island, start: Array) -> Array | None:
    """The rest point that Newton's method reaches from `start`, if it reaches one."""
    size = len(start)
    abundance, target, slope = start.copy(), np.empty(size), np.empty(size)
    responsive, gap, cells = np.empty(size, np.uint32), np.empty(size), np.empty(size * size)
    active = new_active_species(size)
    for _ in range(MAX_ITERATIONS):
        error = _respond(island[:], active, abundance, target, slope)
        if error <= TOLERANCE:
            return target
        if not math.isfinite(error):
            return None
        count = _linearise(*island[1:4], abundance, target, slope, responsive, gap, cells)
        if count:
            jacobian = cells[: count * count].reshape((count, count), order="F")
            *_, change, singular = dgesv(jacobian, gap[:count], overwrite_a=True)
            if singular:
                return None
            abundance[responsive[:count]] += change
    return None


def is_stable(island: Island, root: Array) -> bool:
    """Whether every eigenvalue of the dynamics' Jacobian at `root` has a negative real part."""
    diagonal = island.growth + root @ island.effects / island.area - 2 * island.crowding * root
    # The row of an absent species holds only its diagonal, which is then an eigenvalue.
    coupling = root * np.abs(island.effects).sum(axis=0) / island.area
    coupled = coupling > DECOUPLED * np.abs(diagonal)
    if (diagonal[~coupled] >= 0).any():
        return False
    jacobian = island.effects[np.ix_(coupled, coupled)] * (root[coupled] / island.area)
    np.fill_diagonal(jacobian, diagonal[coupled])
    return bool((np.linalg.eigvals(jacobian).real < 0).all())


@jit_no_alloc
def _respond(
    island: Equations, active: ActiveSpecies, abundance: Array, target: Array, slope: Array
) -> float:
    """Fill `target` with φ and `slope` with dφ/dh, and return the largest relative residual."""
    growth, crowding, effects, area, inflow = island
    count = 0
    for i in range(len(growth)):
        target[i] = growth[i]
        active[0][count], active[1][count] = i, abundance[i] * (1 / area)
        count += abundance[i] != 0
    add_effects(effects, active, count, target)
    for i in range(len(growth)):
        h = target[i]
        q = math.sqrt(h * h + 4 * crowding[i] * inflow)
        # The second form avoids cancellation.
        target[i] = (h + q if h >= 0 else 2 * inflow) / (2 * crowding[i] if h >= 0 else q - h)
        slope[i] = target[i] / q if q > 0 else 0.0
    worst = 0.0
    for i in range(len(growth)):
        residual = crowding[i] * abs(abundance[i] - target[i])
        scale = growth[i] + crowding[i] * target[i]
        if not residual <= worst * scale:
            worst = residual / scale
            if not worst < math.inf:
                return math.inf
    return worst


@jit_no_alloc
def _mean_field_steps(
    island: Equations,
    mean_effect: float,
    active: ActiveSpecies,
    abundance: Array,
    target: Array,
    slope: Array,
) -> float:
    """Newton's steps with every interaction in the Jacobian replaced by their mean.

    That matrix is diagonal plus rank one, so a step costs one product. The residual is the true
    one, so the root is too. It converges where interactions vary little beside self-limitation.
    """
    effect, error = mean_effect / island[3], math.inf
    for _ in range(MAX_MEAN_FIELD_STEPS):
        error = _respond(island, active, abundance, target, slope)
        if not TOLERANCE < error < math.inf:
            break
        for i in range(len(slope)):
            damping = 1 / (1 + slope[i] * effect)
            target[i] = (target[i] - abundance[i]) * damping
            slope[i] *= effect * damping
        alone, feedback = 0.0, 0.0
        for i in range(len(slope)):
            alone += target[i]
            feedback += slope[i]
        total_change = alone / (1 - feedback)
        for i in range(len(slope)):
            abundance[i] += target[i] + slope[i] * total_change
    return error


@jit_no_alloc
def _linearise(
    crowding: Array,
    effects: Array,
    area: float,
    abundance: Array,
    target: Array,
    slope: Array,
    responsive: Array,
    gap: Array,
    cells: Array,
) -> int:
    """Set unresponsive species to φ, and write the Newton system of the rest, column by column."""
    count = 0
    for i in range(len(crowding)):
        if crowding[i] * slope[i] > RESPONSIVE:
            responsive[count] = i
            gap[count] = target[i] - abundance[i]
            count += 1
    column = 0
    for j in range(len(crowding)):
        if crowding[j] * slope[j] > RESPONSIVE:
            entries = cells[column * count :]
            for row in range(count):
                entries[row] = slope[responsive[row]] * effects[j, responsive[row]] * (-1 / area)
            entries[column] = 1.0
            column += 1
        elif abundance[j] != target[j]:
            shift = (target[j] - abundance[j]) / area
            abundance[j] = target[j]
            for row in range(count):
                gap[row] += slope[responsive[row]] * effects[j, responsive[row]] * shift
    return count
