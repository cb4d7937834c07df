"""A mutant: drawn, scored and added to the web.

Until it is added it waits in the first free slot, where its own rows may be written but no column:
its scores as a predator are kept apart, in `Links.diet`.
"""

from ecosweep.kernels import Array, jit_inline, jit_no_alloc, randint
from ecosweep.kernels.webworld.simd import WIDTH, broadcast, if_above, load, store, total
from ecosweep.kernels.webworld.slots import clear
from ecosweep.kernels.webworld.web import FEATURES, SPECIES, FeaturePool, Links, Rules, Web

_MAX_DRAWS = 1000


@jit_no_alloc
def draw_mutant(
    web: Web, rules: Rules, links: Links, pool: FeaturePool, stream: Array, parent: int
) -> bool:
    """Draw until the mutant is new. False if, with very few features, none seems to be left."""
    columns = web.identity.shape[1]
    for _ in range(_MAX_DRAWS):
        position = randint(stream, columns - FEATURES)
        gained, taken = 0, True
        while taken:
            gained, taken = randint(stream, pool.matrix.shape[0]), False
            for column in range(FEATURES, columns):
                taken |= web.identity[parent, column] == gained
        if place_mutant(web, rules, links, pool, parent, position, gained):
            return True
    return False


@jit_no_alloc
def place_mutant(
    web: Web, rules: Rules, links: Links, pool: FeaturePool, parent: int, position: int, gained: int
) -> bool:
    """Score a mutant from its parent's scores and the one changed feature. False if not new."""
    mutant, length = web.size[0], web.identity.shape[1] - FEATURES
    diet, lost = links.diet, web.identity[parent, FEATURES + position]
    for column in range(FEATURES, FEATURES + length):
        web.identity[mutant, column] = web.identity[parent, column]
    web.identity[mutant, FEATURES + position] = gained
    for row in (web.score[mutant], web.overlap[mutant], diet):
        clear(row, mutant + 1)
    per_feature = (1.0 - rules.competition) / length
    for other in range(mutant):
        if pool.tabled[other] != web.identity[other, SPECIES]:
            _tabulate(web, pool, other)
        feature_scores, owns = pool.feature_scores[other], pool.owns[other]
        shared = int((web.overlap[parent, other] - rules.competition) * (1.0 / per_feature) + 0.5)
        shared += owns[gained] - owns[lost]
        if shared == length:
            return False
        raw = (
            web.score[other, parent]
            - web.score[parent, other]
            + feature_scores[gained]
            - feature_scores[lost]
        )
        diet[other], web.score[mutant, other] = max(raw, 0.0), max(-raw, 0.0)
        web.overlap[mutant, other] = rules.competition + shared * per_feature
    # The environment never eats, so a negative score on it is not kept to be inherited.
    raw = 0.0
    for column in range(FEATURES, FEATURES + length):
        raw += pool.feature_scores[0, web.identity[mutant, column]]
    diet[0], web.score[mutant, 0] = max(raw, 0.0), 0.0
    web.overlap[mutant, mutant] = 1.0
    return True


@jit_no_alloc
def _tabulate(web: Web, pool: FeaturePool, slot: int) -> None:
    feature_scores, owns = pool.feature_scores[slot], pool.owns[slot]
    columns, possible = web.identity.shape[1], pool.matrix.shape[0]
    for x in range(possible):
        feature_scores[x], owns[x] = 0.0, 0
    weight, whole = 1.0 / (columns - FEATURES), possible // WIDTH * WIDTH
    for column in range(FEATURES, columns):
        feature = web.identity[slot, column]
        owns[feature], against = 1, pool.matrix[feature]
        for x in range(0, whole, WIDTH):
            store(feature_scores, x, load(feature_scores, x) - load(against, x) * weight)
        for x in range(whole, possible):  # these rows are not padded
            feature_scores[x] -= against[x] * weight
    pool.tabled[slot] = web.identity[slot, SPECIES]


@jit_no_alloc
def fill_floor_load(web: Web, rules: Rules, links: Links) -> None:
    """Φ on the mutant as prey."""
    mutant, count = web.size[0], 0
    row, predators, weight = web.floor_load[mutant], links.slots, links.loss
    for k in range(1, mutant):  # listed first, as a branch on the score cannot be predicted
        predators[count] = k
        weight[count] = rules.minimum_effort * web.score[mutant, k] * web.entered[k]
        count += web.score[mutant, k] > 0.0
    for i in range(0, mutant + 1, WIDTH):
        rivals = broadcast(0.0)
        for position in range(count):
            rivals = rivals + load(web.overlap[predators[position]], i) * weight[position]
        store(row, i, rivals)


@jit_inline
def floor_load_on(web: Web, rules: Rules, prey: int) -> float:
    """Φ of the mutant as a predator of this prey."""
    mutant, rivals = web.size[0], broadcast(0.0)
    for i in range(0, mutant, WIDTH):
        pressure = load(web.score[prey], i) * load(web.entered, i)
        rivals = rivals + pressure * load(web.overlap[mutant], i)
    return rules.minimum_effort * total(rivals)


@jit_no_alloc
def add_mutant(web: Web, rules: Rules, links: Links, parent: int) -> None:
    mutant, floor, diet = web.size[0], rules.minimum_effort, links.diet
    for i in range(0, mutant + 1, WIDTH):
        store(web.effort[mutant], i, if_above(load(web.score[mutant], i), 0.0, floor, 0.0))
    for prey in range(mutant + 1):
        web.floor_load[prey, mutant] = floor_load_on(web, rules, prey)
    for other in range(mutant):
        web.score[other, mutant] = diet[other]
        web.overlap[other, mutant] = web.overlap[mutant, other]
        web.effort[other, mutant] = max(web.effort[other, parent], floor) * (diet[other] > 0.0)
    web.size[0] = mutant + 1
    web.abundance[parent] -= 1.0
    web.abundance[mutant] = 1.0
