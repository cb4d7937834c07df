"""How predators divide one prey at the stable efforts, given every predator's gain G.

The unknowns are the loads u_ij = S_ij (f_ij − f_min) N_i / N_j ≥ 0. With
d_ij = b + Φ_ij / N_j + Σ_k α_ik u_kj, they satisfy S_ij / d_ij = G_i where u_ij > 0, and ≤ G_i
elsewhere. An active-set method solves this.
"""

from ecosweep.kernels.jit import inlined
from ecosweep.kernels.webworld.lanes import (
    WIDTH,
    bits_above,
    load,
    spread,
    store,
    total,
)
from ecosweep.kernels.webworld.web import Rules, Shares, Web

FAILED = -1.0
_SLACK = 1.0 + 1e-9
_SMALLEST_PIVOT = 1e-9
_MAX_PASSES = 100


@inlined
def share(web: Web, rules: Rules, shares: Shares, prey: int, abundance: float) -> float:
    """Update the prey's active set and loads, and return its death rate, or `FAILED`."""
    size, inverse = web.size[0], 1.0 / abundance
    active, loads, score = shares.predator[prey], shares.load[prey], web.score[prey]
    crowding_of = shares.system[0]
    for _ in range(_MAX_PASSES):
        count = shares.active_count[prey]
        for a in range(count):
            i = active[a]
            loads[a] = score[i] / web.gain[i] - rules.saturation - web.floor_load[prey, i] * inverse
        if count > 1 and not _solve_loads(web, shares, prey):
            return FAILED
        lowest = 0
        for a in range(1, count):
            lowest = a if loads[a] < loads[lowest] else lowest
        if count and loads[lowest] <= 0.0:
            active[lowest] = active[count - 1]
            shares.active_count[prey] = count - 1
            continue
        tempted, floor_deaths = 0, spread(0.0)
        for i in range(0, size, WIDTH):
            crowding = load(web.floor_load[prey], i) * inverse + rules.saturation
            for a in range(count):
                crowding = crowding + load(web.overlap[active[a]], i) * loads[a]
            store(crowding_of, i, crowding)
            tempted |= bits_above(load(score, i), load(web.gain, i) * crowding * _SLACK)
            floor_deaths = floor_deaths + load(score, i) * load(web.abundance, i) / crowding
        if not tempted:
            deaths = total(floor_deaths) * rules.minimum_effort * inverse
            for a in range(count):
                deaths += loads[a] / crowding_of[active[a]]
            return deaths
        best, most = 0, 0.0
        for i in range(1, size):
            temptation = score[i] / (web.gain[i] * crowding_of[i])
            if temptation > most:
                best, most = i, temptation
        active[count] = best
        shares.active_count[prey] = count + 1
    return FAILED


@inlined
def _solve_loads(web: Web, shares: Shares, prey: int) -> bool:
    """Solve α u = loads in place. α is positive semidefinite, so rows need no exchanging."""
    count, active, loads = shares.active_count[prey], shares.predator[prey], shares.load[prey]
    system = shares.system
    for a in range(count):
        for b in range(a, count):
            system[a, b] = web.overlap[active[a], active[b]]
    for a in range(count):
        if system[a, a] < _SMALLEST_PIVOT:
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
