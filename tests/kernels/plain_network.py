"""The network model written plainly: once with a generator call per draw, once on given draws."""

import math

import numba
import numpy as np


def draw_matrix(rng, size, connectance, pairing):
    """Ω itself, as the paper describes it."""
    linked = rng.random((size, size)) < connectance
    if pairing == "symmetric":
        linked = np.triu(linked) | np.triu(linked).T
    return (1 - rng.random((size, size))) * linked * ~np.eye(size, dtype=bool)


@numba.njit
def richness_series(matrix, individuals, immigration, steps, rng):
    size = len(matrix)
    members, population = np.zeros(individuals, np.int64), np.zeros(size, np.int64)
    for place in range(individuals):
        members[place] = rng.integers(0, size)
        population[members[place]] += 1
    richness = np.zeros(steps, np.int64)
    for step in range(steps):
        for _ in range(individuals):
            first = rng.integers(0, individuals)
            if rng.random() < immigration:
                place, winner = first, rng.integers(0, size)
            else:
                second = rng.integers(0, individuals - 1)
                second += second >= first
                one, other = members[first], members[second]
                if matrix[one, other] > matrix[other, one]:
                    place, winner = second, one
                elif matrix[other, one] > matrix[one, other]:
                    place, winner = first, other
                else:
                    continue
            population[members[place]] -= 1
            population[winner] += 1
            members[place] = winner
        richness[step] = np.count_nonzero(population)
    return richness


def replay(params, matrix, members, first_immigration, rng):
    """The members after each step, and every (species, birth, death) in updates."""
    size, members = params.individuals, members.tolist()
    steps, born, lives, due = [], dict.fromkeys(members, -1), [], first_immigration
    for update in range((params.burn_in + params.window) * size):
        if update == due:
            place = int(rng.random() * size)
            members[place] = int(rng.random() * len(matrix))
            due += 1 + int(math.log(1 - rng.random()) / math.log1p(-params.immigration))
        else:
            high, low = divmod(int(rng.bit_generator.random_raw()), 2**32)
            first = high * size >> 32
            second = [place for place in range(size) if place != first][low * (size - 1) >> 32]
            one, other = members[first], members[second]
            if matrix[one, other] > matrix[other, one]:
                members[second] = one
            elif matrix[other, one] > matrix[one, other] and params.contest == "both":
                members[first] = other
        lives += [(kind, born.pop(kind), update) for kind in set(born) - set(members)]
        born |= dict.fromkeys(set(members) - set(born), update)
        if (update + 1) % size == 0:
            steps.append(list(members))
    return steps, lives + [(kind, birth, len(steps) * size) for kind, birth in born.items()]
