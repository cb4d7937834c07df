"""Food-web statistics, against webs solved by hand and against a plain listing of chains."""

import numpy as np
import polars as pl
import pytest

from ecosweep import analysis


def web(text, **options):
    """`text` has links such as `ab`, for a eats b."""
    links = {"predator": [w[0] for w in text.split()], "prey": [w[1] for w in text.split()]}
    return analysis.food_web(links, **options).row(0, named=True)


def test_a_web_solved_by_hand():
    # The levels are 1, 1, 2, 2.5 and 3.5, and the chains are phfe, qhfe and pfe.
    assert web("hp hq fh fp ff ef ef") == pytest.approx(
        {
            "web_species": 5,
            "web_links": 6,
            "connectance": 6 / 25,
            "basal": 0.4,
            "intermediate": 0.4,
            "top": 0.2,
            "omnivory": 0.2,
            "cannibals": 0.2,
            "chain_length": 8 / 3,
            "mean_trophic_level": 2,
            "max_trophic_level": 3.5,
        }
    )


def test_a_cannibal_can_be_top_and_a_loop_that_nothing_feeds_has_no_levels():
    assert web("hp hh")["top"] == 0.5
    assert web("hp ab ba")["mean_trophic_level"] is None
    assert web("ap ab ba")["max_trophic_level"] == pytest.approx(5)


def test_the_environment_is_no_species():
    assert web("pE hp", environment="E") == web("hp")
    links = pl.DataFrame({"predator": [1, 2, 3], "prey": [0, 1, 0]})
    with pytest.raises(analysis.DataError, match="environment=0"):
        analysis.food_web(links)
    assert analysis.food_web(links, environment=None)["web_species"][0] == 4
    webworld = links.with_columns(effort=pl.Series([1, 1, 0]), score=1, flow=1)
    assert analysis.food_web(webworld).row(0, named=True) == web("hp")
    assert analysis.food_web(webworld.clear())["web_species", "top"].row(0) == (0, None)


def chains(eats, chain):
    onward = [p for p in np.flatnonzero(eats[:, chain[-1]]) if p not in chain]
    return [c for p in onward for c in chains(eats, [*chain, p])] or [chain]


def test_many_webs_with_loops_agree_with_a_listing_of_their_chains():
    random = np.random.default_rng(1)
    matrices = [random.random((9, 9)) < 0.25 for _ in range(30)]
    rows = []
    for replicate, eats in enumerate(matrices):
        eats[:2] = False
        eats[np.arange(2, 9), random.integers(0, np.arange(2, 9))] = True
        rows += [(0, replicate, 0.25, a + 1, b + 1) for a, b in np.argwhere(eats).tolist()]
    links = pl.DataFrame(rows, ["point", "replicate", "fill", "predator", "prey"], orient="row")
    found = analysis.food_web(links.lazy())
    assert found.columns[:4] == ["point", "replicate", "fill", "web_species"]
    listed = [[len(c) - 1 for s in (0, 1) for c in chains(m, [s]) if c[1:]] for m in matrices]
    assert found["chain_length"].to_list() == pytest.approx([np.mean(each) for each in listed])
