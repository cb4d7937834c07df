"""The report's abundance section, on real stores."""

import numpy as np
import pytest

import ecosweep
from ecosweep.report.blocks import TableBlock, Text, WarningBlock
from ecosweep.report.sections import abundance
from tests.cores import helped, with_one_helper
from tests.ensembles import reports


@ecosweep.model
def community(rng, *, kind: str = "levels"):
    first = 500 * (1 + 0.5 * rng.normal(0, 0.45, 60)) ** 2 + 1
    species = {
        "levels": {
            "abundance": np.append(first, 1 + rng.lognormal(2, 0.7, 60)),
            "level": np.repeat([1, 2], 60),
        },
        "counts": {"abundance": rng.logseries(0.99, 120).astype(float), "level": np.ones(120, int)},
        "humps": {"abundance": 1.0 + rng.poisson([3, 300], (60, 2)).ravel(), "level": [1] * 120},
        "odd": {"abundance": np.array([0, np.nan, np.inf, 2.5]), "level": np.array([1, 1, 2, -1])},
        "dead": {"abundance": np.zeros(3), "level": np.ones(3, int)},
    }[kind]
    return {"series": {"time": np.arange(3), "abundance": np.ones(3)}, "stock": species}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sweep = {"kind": ["levels", "counts", "humps", "odd", "dead"]}
    store = tmp_path_factory.mktemp("abundance") / "store.zarr"
    return ecosweep.run(
        community, sweep=sweep, replicates=12, seed=1, store=store, workers=1, progress=False
    )


def blocks(results, *kinds):
    return reports.blocks(abundance, reports.view_of(results, kind=kinds), object)


def headlines(found):
    return [block.frame for block in found if type(block) is TableBlock and block.headline]


def words(found):
    return " ".join(block.text for block in found if type(block) in (Text, WarningBlock))


@pytest.mark.slow
def test_levels_are_ranked_apart_with_their_tails(results):
    found = blocks(results, "levels")
    laws, tails = headlines(found)
    assert laws["species"].to_list() == ["level 1"] * 3 + ["level 2"] * 3 + ["all species"] * 3
    assert laws["distribution"][0] == "power-law normal" and " to " in laws["shape"][0]
    assert tails.columns == ["species", "low tail", "high tail"] and tails.height == 3
    assert "For all species: none of these" in words(found)
    assert "level 1: none" not in words(found)
    assert "1,440 species from 12 runs" in words(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "sentence"),
    [(6, "cannot tell which distribution"), (400, "best is the power-law normal")],
)
def test_a_winner_is_named_only_if_it_nearly_always_wins(species, sentence):
    def skewed(rng, size=1):
        return {"stock": {"abundance": 500 * (1 + 0.5 * rng.normal(0, 0.45, size)) ** 2 + 1}}

    def said(seed):
        spec = {"params": {"size": species}, "replicates": 12, "seed": seed}
        results = ecosweep.run(skewed, **spec, progress=False)
        return reports.words(abundance, reports.view_of(results))

    # Even the true distribution fails its test one time in twenty.
    assert sum(sentence in said(seed) for seed in range(8)) > 4


def test_counts_get_discrete_distributions(results):
    (laws,) = headlines(blocks(results, "counts"))
    assert laws["distribution"][0] == "log-series" and laws.height == 4
    assert laws["fits"][0].startswith("plausibly")


def test_it_says_when_no_distribution_fits(results):
    found = blocks(results, "humps")
    assert "none of these distributions fits" in words(found)
    assert headlines(found)[0]["wins"].is_null().all()
    assert headlines(found)[0]["fits"].str.starts_with("no (p").all()


def test_points_stay_apart_and_odd_values_are_counted(results):
    found = blocks(results, "levels", "odd", "dead")
    assert headlines(found)[0]["point"].n_unique() == 2
    assert "Left out: 36 rows" in words(found) and "No abundance is positive at kind" in words(
        found
    )


def test_nothing_to_fit_is_said(results):
    assert "No abundance is positive" in words(blocks(results, "dead"))
    assert "no distribution can be fitted" in words(blocks(results, "odd"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["counts", "densities", "lifetimes"])
def test_a_page_is_the_same_on_one_core_and_on_several(kind, tmp_path, monkeypatch):
    def sizes(rng, *, shape=1.0):
        values = 1 + rng.pareto(shape, 60)
        column = "lifetime" if kind == "lifetimes" else "abundance"
        return {"species": {column: np.floor(values) if kind == "counts" else values}}

    keys = {"replicates": 6, "seed": 1, "workers": 1, "progress": False}
    results = ecosweep.run(sizes, sweep={"shape": [1, 1.5, 2]}, store=tmp_path / "s.zarr", **keys)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = results.report(tmp_path / "alone.html", sections=["all"])
    works = with_one_helper(monkeypatch)
    spread = results.report(tmp_path / "spread.html", sections=["all"])
    assert helped(works) == 2 and spread.read_text() == alone.read_text()
