"""The urn against its plain twin, against births and deaths, and against the exact formula."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from ecosweep.kernels import check_model
from ecosweep.kernels.neutral.model import MODEL
from tests.kernels import plain_neutral
from tests.kernels.running import realise


def partitions(total, largest):
    if not total:
        yield ()
    for first in range(min(total, largest), 0, -1):
        yield from ((first, *rest) for rest in partitions(total - first, first))


def kernel(rng, individuals, biodiversity, immigration):
    given = {"individuals": individuals, "biodiversity": biodiversity, "immigration": immigration}
    return sorted(realise(MODEL, rng, **given)["species"]["abundance"].tolist(), reverse=True)


def agreement_with_the_formula(draw, runs, immigration=0.2):
    """The p of a χ² test over the 15 possible censuses of 7 individuals, at θ = 3."""
    rng, censuses = np.random.default_rng(1), list(partitions(7, 7))
    seen = Counter(tuple(draw(rng, 7, 3, immigration)) for _ in range(runs))
    exact = np.exp([plain_neutral.log_likelihood(c, 3, immigration) for c in censuses])
    assert len(exact) == 15 and exact.sum() == pytest.approx(1)
    return stats.chisquare([seen[census] for census in censuses], runs * exact).pvalue


@pytest.mark.parametrize("immigration", [0.2, 1])
@pytest.mark.parametrize("draw", [kernel, plain_neutral.urn])
def test_small_censuses_follow_the_sampling_formula(draw, immigration):
    assert agreement_with_the_formula(draw, 1500, immigration) > 0.001


def test_births_and_deaths_lead_to_the_same_censuses():
    def draw(*arguments):
        return plain_neutral.births_and_deaths(*arguments, deaths=150)

    assert agreement_with_the_formula(draw, 400) > 0.001


def test_larger_communities_match_the_plain_urn():
    rng = np.random.default_rng(2)
    fast, plain = (
        [draw(rng, 300, 20, 0.1) for _ in range(200)] for draw in (kernel, plain_neutral.urn)
    )
    for statistic in (len, max):
        assert (
            stats.ttest_ind(*(list(map(statistic, runs)) for runs in (fast, plain))).pvalue > 0.001
        )


@pytest.mark.parametrize(
    ("given", "abundances", "ancestors"),
    [
        ({"individuals": 1}, [1], 1),
        ({"individuals": 50, "immigration": 0}, [50], 1),
        ({"individuals": 50, "immigration": 1, "biodiversity": 1e-300}, [50], 50),
        ({"individuals": 50, "immigration": 1, "biodiversity": 1e300}, [1] * 50, 50),
    ],
)
def test_the_limits_that_can_be_solved_by_hand(given, abundances, ancestors):
    run = realise(MODEL, **given)
    assert run["species"]["abundance"].tolist() == abundances
    assert (run["richness"], run["ancestors"]) == (len(abundances), ancestors)


def test_it_keeps_the_contract():
    check_model(MODEL, individuals=60_000)
