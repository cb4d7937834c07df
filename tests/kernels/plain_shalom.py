"""SHALOM's rules as plain loops over patches, species and resources, with nothing skipped."""

import math
from dataclasses import dataclass

import numpy as np

from ecosweep.kernels.compiler.stream import new_stream, normal, randint, uniform


@dataclass
class PlainWorld:
    grid: list  # rows of habitat names; "" belongs to no patch
    productivity: dict
    shares: dict  # habitat -> resource -> share
    masses: list
    diets: list  # for each species, resource -> use
    match: dict  # habitat -> a match for each species
    cell_area: float


def flood_patches(grid):
    """Each patch as a set of cells, and each patch's neighbours."""
    patches = []
    land = {(r, c): name for r, row in enumerate(grid) for c, name in enumerate(row) if name}
    for cell, name in land.items():
        if not any(cell in patch for patch in patches):
            patch = {cell}
            while more := {near for near in beside(patch) - patch if land.get(near) == name}:
                patch |= more
            patches.append(patch)
    return patches, [
        [q for q, other in enumerate(patches) if other is not patch and other & beside(patch)]
        for patch in patches
    ]


def beside(cells):
    return {(r + dr, c + dc) for r, c in cells for dr, dc in [(0, 1), (1, 0), (0, -1), (-1, 0)]}


def simulate(world, params, seed):
    """The abundances at the end, and the number of catastrophes."""
    stream = new_stream(np.random.default_rng(seed))
    patches, neighbours = flood_patches(world.grid)
    abundance = np.full((len(patches), len(world.masses)), params.initial)
    catastrophes = 0

    def rates(abundance):
        pairs = zip(patches, abundance, strict=True)
        return np.transpose([rates_in(world, params, *pair) for pair in pairs], (2, 0, 1))

    for _ in range(params.years):
        for _ in range(params.steps_per_year):
            births, deaths = rates(abundance)
            if params.integrator == "runge_kutta":
                abundance = runge_kutta(params, abundance, rates, stream)
            else:
                abundance = grown(params, abundance, births, deaths, stream)
            arrivals = disperse(params, abundance, births - deaths, neighbours)
            spared = (arrivals > 0) & params.keep_colonists
            abundance[(abundance < params.threshold) & ~spared] = 0
        if params.catastrophes and uniform(stream) < params.catastrophe_probability:
            catastrophes += 1
            strike(params, abundance, stream)
            abundance[(abundance < params.threshold) & ~spared] = 0
    return np.where(abundance >= params.threshold, abundance, 0), catastrophes


def rates_in(world, params, patch, abundance):
    row, column = min(patch)
    habitat = world.grid[row][column]
    shares, supply = world.shares[habitat], world.productivity[habitat] * len(patch)
    diets = [{k: use for k, use in diet.items() if shares.get(k)} for diet in world.diets]
    rank = [sorted(world.masses).index(mass) for mass in world.masses]
    reach = 1 if params.competitors == "closest_in_size" else math.inf
    rates = []
    for i, mass in enumerate(world.masses):
        saturation = 0.0
        for k in diets[i]:
            for other, diet in enumerate(diets):
                if k in diet and abs(rank[other] - rank[i]) <= (reach if params.competition else 0):
                    need = params.energy_coefficient * world.masses[other] ** 0.81
                    use = diet[k] / sum(diet.values())
                    saturation += need * use * abundance[other] / shares[k]
        saturation /= supply * world.cell_area
        match = world.match[habitat][i] if diets[i] else 0.0
        rates.append((mass**-0.33 * match * max(0, 1 - saturation), mass**-0.56 * (1 + saturation)))
    return rates


def grown(params, abundance, births, deaths, stream):
    step, after = 1 / params.steps_per_year, abundance.copy()
    for where, before in np.ndenumerate(abundance):
        after[where] = before * math.exp(step * (births[where] - deaths[where]))
        if params.demographic_noise and before >= params.threshold:
            sd = math.sqrt(step * before * (births[where] ** 2 + deaths[where] ** 2))
            after[where] = max(0, after[where] + params.noise_strength * sd * normal(stream))
    return after


def runge_kutta(params, abundance, rates, stream):
    """Equation 2, Z = z ± ε·0.5·z/(γ√N), as a factor on each rate; then equation 3."""
    factors = np.ones((2, *abundance.shape))
    for where, size in np.ndenumerate(abundance):
        for factor in factors if params.demographic_noise and size >= params.threshold else ():
            while abs(error := normal(stream)) > 2:
                pass
            factor[where] = max(0, 1 + error * 0.5 / (params.noise_coefficient * math.sqrt(size)))

    def slope(sizes):
        births, deaths = rates(sizes) * factors
        return sizes * (births - deaths)

    step = 1 / params.steps_per_year
    k1 = slope(abundance)
    k2 = slope(abundance + step / 2 * k1)
    k3 = slope(abundance + step / 2 * k2)
    k4 = slope(abundance + step * k3)
    return abundance + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def disperse(params, abundance, growth, neighbours):
    arrivals = np.zeros(abundance.shape)
    for (p, i), size in np.ndenumerate(abundance.copy()):
        gains = {q: max(0, growth[q, i] - growth[p, i]) for q in neighbours[p]}
        total = sum(gains.values())
        if params.dispersal and size >= params.threshold and total > 0:
            rate = params.dispersal_coefficient * total
            leaving = size * (1 - math.exp(-rate / params.steps_per_year))
            abundance[p, i] -= leaving
            for q, gain in gains.items():
                arrivals[q, i] += leaving * gain / total
    abundance += arrivals
    return arrivals


def strike(params, abundance, stream):
    count = 1 + randint(stream, max(1, math.floor(params.catastrophe_extent * len(abundance))))
    loss = params.catastrophe_loss * uniform(stream)
    order = list(range(len(abundance)))
    for k in range(count):
        pick = k + randint(stream, len(order) - k)
        order[k], order[pick] = order[pick], order[k]
    abundance[order[:count]] *= 1 - loss
