"""The networks, the observation models and the checks of `infer`, on arrays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

from ecosweep.analysis.posterior import checks
from ecosweep.analysis.posterior.network import Network
from ecosweep.analysis.posterior.observation import Archipelago, Census, InvalidRun
from ecosweep.analysis.posterior.posterior import COMPONENTS, Posterior, choice_loss, mixture_loss


def gradient_error(size):
    """The largest gap between the gradient and central differences. Size 0 is model choice."""
    rng = np.random.default_rng(size)
    outputs = COMPONENTS * (1 + size + size * (size + 1) // 2) if size else 3
    loss = mixture_loss if size else choice_loss
    targets = rng.normal(size=(size, 6)) if size else np.eye(3)[:, rng.integers(3, size=6)]
    network, inputs = (
        Network((4, 5, 5, outputs), float),
        np.vstack([rng.normal(size=(4, 6)), np.ones(6)]),
    )
    network.weights[:] = start = rng.normal(0, 0.4, len(network.weights))
    network.backpropagate(loss(network(inputs), targets)[1])

    def moved(step):
        network.weights[:] = start + step
        return loss(network(inputs), targets)[0]

    directions = rng.normal(size=(30, len(start)))
    differences = [(moved(1e-6 * d) - moved(-1e-6 * d)) / 2e-6 for d in directions]
    return np.abs(directions @ network.gradient - differences).max()


@pytest.mark.parametrize("size", [0, 1, 3])
def test_the_gradient_matches_differences(size):
    assert gradient_error(size) < 1e-6


@pytest.mark.parametrize("training", ["short", "shipped"])
def test_a_gaussian_posterior_is_learned_with_its_correlation(monkeypatch, training):
    if training == "short":
        monkeypatch.setattr("ecosweep.analysis.posterior.network._MAX_STEPS", 300)
    # Only the sum of two standard normal parameters is seen, with a variance of 1/4.
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1900, 2))
    x = np.column_stack([z.sum(axis=1) + rng.normal(0, 0.5, len(z)), np.ones(len(z))])
    posterior = Posterior.learn(x[400:], ndtr(z[400:]), np.arange(1500), rng)
    samples = ndtri(posterior.sample(np.array([1.0, 1]), 4000, rng))
    assert samples.mean(axis=0) == pytest.approx([4 / 9, 4 / 9], abs=0.12)
    assert np.cov(samples.T) == pytest.approx(np.eye(2) - 4 / 9, abs=0.12)
    assert checks.coverage(posterior.ranks(x[:400], ndtr(z[:400]))) == pytest.approx(0.9, abs=0.05)


@settings(max_examples=10, deadline=None)
@given(st.lists(st.integers(1, 3000), min_size=2, max_size=40))
def test_a_census_has_the_summaries_that_the_manual_lists(counts):
    n = np.array(counts)
    p, logs, census = n / n.sum(), np.log(n), Census.of(n)
    hill = [len(n), np.sqrt(p).sum() ** 2, np.exp(stats.entropy(p)), 1 / (p**2).sum(), 1 / p.max()]
    octaves = [
        np.mean([c.bit_length() == k + 1 for c in counts]) for k in range(sum(counts).bit_length())
    ]
    plain = [
        *np.log(hill),
        logs.mean(),
        logs.std(),
        *np.quantile(logs, [0.1, 0.25, 0.5, 0.75, 0.9]),
    ]
    plain += [*np.log1p([counts.count(k) for k in (1, 2, 3)]), *np.sqrt(octaves)]
    assert census.summarise(census.counts) == pytest.approx(plain, abs=1e-9)
    assert len(census.names) == len(plain)


def test_counts_are_sampled_without_replacement_and_amounts_with_it():
    census, rng = Census.of(np.array([5.0, 5])), np.random.default_rng(0)
    assert census.observe(np.ones(11), True, rng).tolist() == [1] * 10
    richness = [len(census.observe(np.full(10, 0.3), False, rng)) for _ in range(300)]
    assert np.mean(richness) == pytest.approx(10 * (1 - 0.9**10), abs=0.2)
    for abundances in ([4, 5], [20, np.nan], [20, -1]):
        with pytest.raises(InvalidRun):
            census.observe(np.array(abundances, float), True, rng)


def test_islands_are_thinned_and_summarised_as_the_manual_says():
    rng, areas = np.random.default_rng(0), np.geomspace(1, 1e4, 10)
    islands = Archipelago.of(areas[::-1], np.array([40, 30, 33, 20, 9, 12, 5, 2, 3, 0.0]))
    seen = islands.observe(np.full(10, 100.0), np.full(500, 0.5), rng)
    assert seen.mean() == pytest.approx(200 * np.exp(0.125) * ndtr(-0.5), abs=1)
    y, found = np.log1p(islands.richness), islands.summarise(islands.richness)
    residuals = y - np.polyval(np.polyfit(np.log(areas), y, 2), np.log(areas))
    scatter = [np.log(0.01 + np.sqrt(np.mean(r**2))) for r in (residuals, *np.split(residuals, 2))]
    assert found[0] == pytest.approx(y.mean() * 10**0.5) and found[1] > 0 > found[2]
    assert found[3:] == pytest.approx([*scatter, *y.reshape(5, 2).mean(axis=1), 0, y.max(), 0.1])


def test_the_islands_chosen_span_the_areas_and_grow_with_their_number():
    islands = Archipelago.of(2.0 ** np.arange(17), np.arange(17.0))
    assert islands.spread_over_areas(5).richness.tolist() == [0, 4, 8, 12, 16]
    assert islands.spread_over_areas(9).richness.tolist() == list(range(0, 17, 2))
    replicated = Archipelago.of(np.repeat([1.0, 2, 4], 5), np.arange(15.0))
    assert replicated.spread_over_areas(7).areas.tolist() == [1, 1, 2, 2, 4, 4]


def test_the_misfit_test_keeps_its_level_and_sees_a_broken_correlation():
    rng, names = np.random.default_rng(0), ["a", "b", "constant"]
    pools = np.dstack(
        [rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], (400, 200)), np.ones((400, 200))]
    )
    p = np.array([checks.MisfitTest.of(pool[0], pool[1:], names).p for pool in pools])
    assert np.mean(p <= 0.05) == pytest.approx(0.05, abs=0.03)
    assert checks.MisfitTest.of(np.array([1.5, -1.5, 1]), pools[0, 1:], names).p == 0.005
    test = checks.MisfitTest.of(np.array([0, 0, 0]), pools[0, 1:], names)
    assert test.p == 0.005 and test.furthest()[0] == "constant (lower in the data)"


def test_each_shape_of_posterior_gets_its_own_note():
    rng = np.random.default_rng(0)
    narrow, other = rng.normal(0.5, 0.03, (2, 4000))

    def notes(first, second=other):
        return list(checks.posterior_notes("ab", np.column_stack([first, second]), lambda _, u: u))

    assert notes(narrow) == []
    for columns, words in [
        ([rng.random(4000)], "do not inform a"),
        ([narrow + np.repeat([-0.3, 0.3], [1000, 3000])], "25% near 0.198 and 75%"),
        ([np.abs(narrow - 0.5)], "lower end"),
        ([narrow, 1 - narrow], "combination of a and b"),
    ]:
        (note,) = notes(*columns)
        assert words in note
    ranks = np.column_stack([rng.random(400), rng.beta(0.5, 0.5, 400)])
    (note,) = checks.calibration_notes("ab", ranks)
    assert "b are too confident" in note
