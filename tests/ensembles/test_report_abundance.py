"""The report's abundance section, on real stores."""

import io

import numpy as np
import pytest

import ecosweep
from ecosweep.report.blocks import FigureBlock, TableBlock, Text, WarningBlock
from ecosweep.report.sections import abundance
from ecosweep.report.view import View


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
def view(tmp_path_factory):
    sweep = {"kind": ["levels", "counts", "humps", "odd", "dead"]}
    store = tmp_path_factory.mktemp("abundance") / "store.zarr"
    return View(
        ecosweep.run(
            community, sweep=sweep, replicates=12, seed=1, store=store, workers=1, progress=False
        )
    )


def blocks(view, *kinds):
    view.points = [point for point in view.all_points if point.swept["kind"] in kinds]
    found = [block for section in abundance.sections(view) for block in section.blocks]
    for block in found:
        if type(block) is FigureBlock:
            block.figure.savefig(io.BytesIO(), dpi=20)
    return found


def headlines(found):
    return [block.frame for block in found if type(block) is TableBlock and block.headline]


def words(found):
    return " ".join(block.text for block in found if type(block) in (Text, WarningBlock))


def test_levels_are_ranked_apart_with_their_tails(view):
    found = blocks(view, "levels")
    laws, tails = headlines(found)
    assert laws["species"].to_list() == ["level 1"] * 3 + ["level 2"] * 3 + ["all species"] * 3
    assert laws["law"][0] == "power-law normal" and " to " in laws["shape"][0]
    assert tails.columns == ["species", "low tail", "high tail"] and tails.height == 3
    assert "For kind = levels, all species: none of these" in words(found)
    assert "level 1: none" not in words(found)
    assert "1,440 species from 12 realisations" in words(found)


def test_counts_get_discrete_laws(view):
    (laws,) = headlines(blocks(view, "counts"))
    assert laws["law"][0] == "log-series" and laws.height == 4
    assert laws["fits"][0].startswith("plausibly")


def test_it_says_when_no_distribution_fits(view):
    found = blocks(view, "humps")
    assert "none of these distributions fits" in words(found)
    assert headlines(found)[0]["fits"].str.starts_with("no (p").all()


def test_points_stay_apart_and_odd_values_are_counted(view):
    found = blocks(view, "levels", "odd", "dead")
    assert headlines(found)[0]["point"].n_unique() == 2
    assert "Left out: 36 rows" in words(found) and "No abundance is positive at kind" in words(
        found
    )


def test_nothing_to_fit_is_said(view):
    assert "No abundance is positive" in words(blocks(view, "dead"))
    assert "no law can be fitted" in words(blocks(view, "odd"))
