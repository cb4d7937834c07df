import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from ecosweep.kernels import check_model
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.network.matrices import read_signs
from ecosweep.kernels.network.model import MODEL
from ecosweep.kernels.network.updates import NEXT_IMMIGRATION
from tests.kernels import plain_network
from tests.kernels.running import realise
from tests.kernels.same_draws import generator_like

SMALL = {"individuals": 200, "pool_size": 30, "immigration": 0.02, "burn_in": 100, "window": 300}
CYCLE = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
HIERARCHY = np.triu(np.ones((3, 3)), 1)


def matrix_file(rows):
    return InputTable("matrix.csv", rows)


def exact_mean_richness(matrix, contest, size=6, immigration=0.1):
    """From the stationary law of the chain over all ways to share the individuals."""
    states = [state for state in itertools.product(range(size + 1), repeat=3) if sum(state) == size]
    rates, unit = np.zeros((len(states), len(states))), np.eye(3, dtype=int)
    for (row, state), (loser, winner) in itertools.product(
        enumerate(states), itertools.permutations(range(3), 2)
    ):
        if state[loser]:
            orders = (matrix[winner, loser] > matrix[loser, winner]) * (1 + (contest == "both"))
            replaced = immigration / 3 + (1 - immigration) * orders * state[winner] / (size - 1)
            after = states.index(tuple(state + unit[winner] - unit[loser]))
            rates[row, after] = state[loser] / size * replaced
    law = linalg.null_space((rates - np.diag(rates.sum(axis=1))).T)[:, 0]
    return law @ np.count_nonzero(states, axis=1) / law.sum()


@pytest.mark.parametrize(
    "given",
    [
        {"tracked_species": [3, 0]},
        {"disorder": "annealed", "start": "single", "keep_lifetimes": False},
        {"immigration": 1, "pool_size": 500},
    ],
)
def test_keeps_the_contract(given):
    check_model(MODEL, **SMALL | given)


@pytest.mark.parametrize("contest", ["both", "first"])
def test_repeats_the_plain_version_on_the_same_draws(contest):
    matrix = plain_network.draw_matrix(np.random.default_rng(1), 9, 0.5, "directed")
    given = {"individuals": 20, "immigration": 0.1, "burn_in": 20, "window": 200, "sample_every": 7}
    given |= {"interactions": matrix_file(matrix), "contest": contest, "tracked_species": [4, 2]}
    params = MODEL.parameters(**given)
    state = MODEL.start(params, np.random.default_rng(0))
    due, rng = state["counts"][NEXT_IMMIGRATION], generator_like(state["stream"])
    steps, lives = plain_network.replay(params, matrix, state["members"], due, rng)
    populations = np.array([np.bincount(members, minlength=9) for members in steps[20:]])

    run = realise(MODEL, **given)
    np.testing.assert_array_equal(run["series"]["richness"], np.count_nonzero(populations, axis=1))
    np.testing.assert_array_equal(run["trajectories"]["abundance"], populations.T[[4, 2]].ravel())
    seen, counts = np.unique(populations[::-7], return_counts=True)
    np.testing.assert_equal(
        run["abundance_histogram"], {"low": seen, "high": seen + 1, "count": counts}
    )
    table = run["lifetimes"]
    found = zip(
        table["species"], *(np.rint(20 * table[c]) for c in ("arrival", "end")), strict=True
    )
    assert sorted(found) == sorted(life for life in lives if life[1] >= 400)
    np.testing.assert_array_equal(table["censored"], table["end"] == 220)
    presence = sum(max(0, death - max(birth, 400)) for _, birth, death in lives)
    assert run["mean_richness"] == pytest.approx(presence / 4000)


@pytest.mark.parametrize("pairing", ["directed", "symmetric"])
def test_drawn_matrices_give_the_richness_of_the_papers_construction(pairing):
    rng = np.random.default_rng(0)
    fast = [realise(MODEL, seed, pairing=pairing, **SMALL)["mean_richness"] for seed in range(60)]
    matrices = [plain_network.draw_matrix(rng, 30, 0.5, pairing) for _ in range(60)]
    plain = [plain_network.richness_series(m, 200, 0.02, 400, rng)[100:].mean() for m in matrices]
    assert stats.sem(plain) < 0.02 * np.mean(plain)
    assert stats.ttest_ind(fast, plain).pvalue > 0.002


@pytest.mark.parametrize(("pairing", "linked"), [("directed", 0.51), ("symmetric", 0.3)])
def test_the_share_of_linked_pairs(pairing, linked):
    run = realise(MODEL, connectance=0.3, pairing=pairing, burn_in=0, window=1)
    assert run["linked_share"] == pytest.approx(linked, abs=0.01)


@pytest.mark.parametrize(
    ("matrix", "contest", "expected"),
    [
        (CYCLE, "both", 1.448948),
        (CYCLE, "first", 1.746842),
        (HIERARCHY, "both", 1.206724),
        (HIERARCHY, "first", 1.385515),
    ],
)
def test_six_individuals_follow_the_exact_chain(matrix, contest, expected):
    assert exact_mean_richness(matrix, contest) == pytest.approx(expected, abs=1e-6)
    given = {"individuals": 6, "immigration": 0.1, "window": 10**6, "keep_lifetimes": False}
    run = realise(MODEL, interactions=matrix_file(matrix), contest=contest, **given)
    assert run["mean_richness"] == pytest.approx(expected, abs=0.004)


def test_the_annealed_process_has_the_beta_binomial_law():
    given = {"individuals": 50, "pool_size": 10, "immigration": 0.05, "disorder": "annealed"}
    run = realise(MODEL, window=400_000, sample_every=100, keep_lifetimes=False, **given)
    assert run["mean_richness"] == pytest.approx(6.365695, abs=0.02)
    shape = 0.05 * 49 / (0.95 * 10 * 0.75)
    law = stats.betabinom(50, shape, 9 * shape).pmf(np.arange(51))
    histogram = run["abundance_histogram"]
    counts = np.bincount(histogram["low"].clip(max=35), histogram["count"])
    assert stats.chisquare(counts, 40_000 * np.append(law[:35], law[35:].sum())).pvalue > 0.001

    guidance = MODEL.guidance(MODEL.parameters(**given))
    assert guidance.predictions["mean_richness"] == ("mean field", pytest.approx(6.365695))
    np.testing.assert_allclose(guidance.distributions["abundance"].y, law[1:] / law[1:].sum())


@pytest.mark.parametrize("given", [{"connectance": 0, "immigration": 0.3}, {"immigration": 1}])
def test_without_contests_individuals_are_independent_draws(given):
    run = realise(MODEL, individuals=50, pool_size=30, window=40_000, **given)
    assert run["mean_richness"] == pytest.approx(24.49245, abs=0.07)


def test_without_immigration_the_top_of_a_hierarchy_takes_over():
    hierarchy = matrix_file(np.triu(np.ones((8, 8))))
    run = realise(
        MODEL, interactions=hierarchy, individuals=200, immigration=0, burn_in=0, window=100
    )
    assert run["series"]["richness"][0] > 4
    assert (np.diff(run["series"]["richness"]) <= 0).all()
    np.testing.assert_equal(run["species"], {"species": [0], "abundance": [200]})
    assert len(run["lifetimes"]["lifetime"]) == len(run["lifetime_histogram"]["count"]) == 0


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    individuals=st.integers(2, 80),
    pool_size=st.sampled_from([2, 7, 300]),
    connectance=st.sampled_from([0, 0.4, 1]),
    immigration=st.sampled_from([0, 1e-300, 0.05, 1]),
    disorder=st.sampled_from(["quenched", "annealed"]),
    start=st.sampled_from(["uniform", "single"]),
)
def test_invariants(**given):
    params = MODEL.parameters(burn_in=5, window=45, **given)
    state = MODEL.start(params, np.random.default_rng(0))
    MODEL.advance(params, state, 2**40)
    counted = np.bincount(state["members"], minlength=params.pool_size)
    np.testing.assert_array_equal(counted, state["population"])
    run = MODEL.finish(params, state)
    assert run["richness"] == run["series"]["richness"][-1] == np.count_nonzero(counted)
    histogram = run["abundance_histogram"]
    assert histogram["count"].sum() == 5 * params.pool_size
    assert histogram["count"] @ histogram["low"] == 5 * params.individuals
    assert (run["lifetimes"]["lifetime"] > 0).all()


def test_abundances_get_a_fit_range_only_where_they_have_no_hump():
    assert MODEL.guidance(MODEL.parameters()).fit_ranges["abundance"] == (1, 30)
    assert "abundance" not in MODEL.guidance(MODEL.parameters(connectance=0.01)).fit_ranges


def test_a_short_burn_in_carries_a_caveat():
    assert not MODEL.guidance(MODEL.parameters()).caveats
    assert "burn-in" in MODEL.guidance(MODEL.parameters(burn_in=300)).caveats[0]


@pytest.mark.parametrize(
    "rows",
    [
        [[9, 0.2], [-0.1, 0]],
        [["a", "b"], [0, 1], [0, 0]],
        [["", "1", "2"], ["1", 0, 1], ["2", 0, 0]],
        [["", 0, 1], ["a", 0, 1], ["b", 0, 0]],
        [["a", 0, 1], ["b", 0, 0]],
        [["species", "a", "b"], ["a", 0, 1], [], ["b", 0, 0, ""]],
    ],
)
def test_a_matrix_may_carry_names(rows):
    assert read_signs(matrix_file(rows)).tolist() == [[0, 1], [-1, 0]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"interactions": matrix_file([[0, 1, 1], [0, 0, 1]])},
            "must be square.*2 rows.*3 columns",
        ),
        ({"interactions": matrix_file([[0, 1], [0, 0], [1, 1]])}, "must be square"),
        ({"interactions": matrix_file([[0, 1], [0, "nan"]])}, "row 2, column 2: expected a finite"),
        ({"interactions": matrix_file([["x", 1], [0, 0]])}, "row 1, column 1: expected a finite"),
        (
            {"interactions": matrix_file([["", "a", "b"], ["b", 0, 1], ["a", 0, 0]])},
            "the same order",
        ),
        ({"interactions": matrix_file([["", 1, 2], [3, 0, 4], [5, 6, 0]])}, "an empty cell"),
        ({"interactions": matrix_file([[1]])}, "at least 2 rows"),
        ({"interactions": matrix_file([])}, "is empty"),
        ({"interactions": matrix_file(CYCLE), "pool_size": 4}, "here of 3 species"),
        (
            {"interactions": matrix_file(CYCLE), "disorder": "annealed"},
            "cannot be given with a matrix",
        ),
        ({"pool_size": 50_000}, "the limit is 1 GiB: use at most 32767 species"),
        ({"tracked_species": [300]}, "numbered 0 to 299"),
        ({"tracked_species": [1, 1]}, "list each once"),
        ({"immigration": 1, "window": 10**5}, "keep_lifetimes = false"),
        ({"connectance": 1.5}, "less than or equal to 1"),
    ],
)
def test_bad_parameters_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        MODEL.parameters(**given)
