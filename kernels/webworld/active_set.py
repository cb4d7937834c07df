"""How predators divide one prey at the stable efforts, given the gain G that each must have.

The unknowns are the loads u_ij = S_ij (f_ij − f_min) N_i / N_j ≥ 0. With
d_ij = b + Φ_ij / N_j + Σ_k α_ik u_kj, they satisfy d_ij = S_ij / G_i where u_ij > 0, and are at
least that elsewhere. An active-set method solves this. 1 / G_i is the predator's `tolerance` of
crowding, which falls by its `damping` for each individual that its prey come to feed.
"""

from ecosweep.kernels import Array, jit_inline
from ecosweep.kernels.webworld.simd import (
    WIDTH,
    bits_above,
    broadcast,
    load,
    lowest_bit,
    maximum,
    store,
    total,
)
from ecosweep.kernels.webworld.web import Rules, Shares, Web

FAILED = -1.0
SMALLEST_PIVOT = 1e-9
_SLACK = 1.0 + 1e-9
_MAX_PASSES = 100


@jit_inline
def share(web: Web, rules: Rules, shares: Shares, prey: int, abundance: float) -> float:
    """Update the prey's active set and all that it feeds. Return its death rate, or `FAILED`."""
    size, inverse = web.size[0], 1.0 / abundance
    active, score, loads = shares.predator[prey], web.score[prey], shares.load
    tolerance, crowding_of = shares.tolerance, shares.crowding[prey]
    for _ in range(_MAX_PASSES):
        count = shares.active_count[prey]
        for a in range(count):
            i = active[a]
            unfed = tolerance[i] + shares.damping[i] * shares.fed[prey, a]
            loads[a] = score[i] * unfed - rules.saturation - web.floor_load[prey, i] * inverse
        if not _solve_loads(web, shares, prey, abundance):
            return FAILED
        for a in range(count - 1, -1, -1):
            if loads[a] <= 0.0:
                release(shares, prey, a)
        if shares.active_count[prey] < count:
            continue
        for a in range(count):
            feed(shares, prey, a, loads[a] * abundance / score[active[a]])
        excess = floor_deaths = broadcast(0.0)
        for i in range(0, size, WIDTH):
            crowding = load(web.floor_load[prey], i) * inverse + rules.saturation
            for a in range(count):
                crowding = crowding + load(web.overlap[active[a]], i) * loads[a]
            store(crowding_of, i, crowding)
            excess = maximum(excess, load(score, i) * load(tolerance, i) - crowding * _SLACK)
            floor_deaths = floor_deaths + load(score, i) * load(web.abundance, i) / crowding
        if not bits_above(excess, 0.0):
            deaths = total(floor_deaths) * rules.minimum_effort * inverse
            shares.floor_deaths[prey] = deaths
            for a in range(count):
                deaths += loads[a] / crowding_of[active[a]]
            return deaths
        if count == size:  # rounding has flagged a predator that is already active
            break
        active[count] = _worst_violator(score, tolerance, crowding_of, size)
        shares.fed[prey, count] = 0.0
        shares.active_count[prey] = count + 1
    return FAILED


@jit_inline
def feed(shares: Shares, prey: int, position: int, individuals: float) -> None:
    """Set how many individuals of one active predator live on this prey."""
    predator, more = shares.predator[prey, position], individuals - shares.fed[prey, position]
    shares.fed[prey, position] = individuals
    shares.target[predator] += more
    shares.tolerance[predator] -= shares.damping[predator] * more


@jit_inline
def release(shares: Shares, prey: int, position: int) -> None:
    """Take a predator out of the prey's active set."""
    feed(shares, prey, position, 0.0)
    last = shares.active_count[prey] = shares.active_count[prey] - 1
    shares.predator[prey, position] = shares.predator[prey, last]
    shares.fed[prey, position] = shares.fed[prey, last]


@jit_inline
def _worst_violator(score: Array, tolerance: Array, crowding: Array, size: int) -> int:
    best, most = 0, 0.0
    for i in range(0, size, WIDTH):
        bits = bits_above(load(score, i) * load(tolerance, i), load(crowding, i) * _SLACK)
        while bits:
            predator = i + lowest_bit(bits)
            bits &= bits - 1
            violation = score[predator] * tolerance[predator] / crowding[predator]
            if violation > most:
                best, most = predator, violation
    return best


@jit_inline
def _solve_loads(web: Web, shares: Shares, prey: int, abundance: float) -> bool:
    """Solve (α + damping) u = loads in place. α is positive semidefinite: no pivoting."""
    count, active = shares.active_count[prey], shares.predator[prey]
    system, loads = shares.system, shares.load
    for a in range(count):
        system[a, a] = 1.0 + shares.damping[active[a]] * abundance
        for b in range(a + 1, count):
            system[a, b] = web.overlap[active[a], active[b]]
    for a in range(count):
        if system[a, a] < SMALLEST_PIVOT:
            return False
        system[a, a] = 1.0 / system[a, a]
        for b in range(a + 1, count):
            factor = system[a, b] * system[a, a]
            for c in range(b, count):
                system[b, c] -= factor * system[a, c]
            loads[b] -= factor * loads[a]
    for a in range(count - 1, -1, -1):
        rest = loads[a]
        for b in range(a + 1, count):
            rest -= system[a, b] * loads[b]
        loads[a] = rest * system[a, a]
    return True
