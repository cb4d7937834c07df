"""The report's sections on drift, trajectories, tails and trophic levels, on real stores."""

import numpy as np
import pytest

import ecosweep
from ecosweep import analysis
from ecosweep.report.blocks import FigureBlock, TableBlock, WarningBlock
from ecosweep.report.sections import drift, tails, trajectories, trophic
from ecosweep.report.view import View
from tests.ensembles.reports import blocks, words

DRIFTS = {"plain": (0, 0.01), "slight": (0.01, 0.001), "rising $x$": (0.1, 0.01), "noisy": (0, 9)}


@ecosweep.model
def island(rng, *, kind: str = "plain"):
    lifetime = 1 + rng.pareto(1.5, 3000 if kind == "plain" else 40)
    level, population = np.repeat([-1, 1, 2], [2, 12, 6]), np.arange(16.0)
    if kind == "odd":
        lifetime, population = np.array([0, np.nan, np.inf, 2]), np.full(16, np.nan)
        level = np.array([-1])
    if kind == "empty":
        lifetime, level, population = lifetime[:0], level[:0], population[:0]
    rows = np.arange(len(population))
    return {
        "drift": rng.normal(*DRIFTS.get(kind, (np.nan, 1))),
        "stays": {"lifetime": np.minimum(lifetime, 20), "censored": lifetime > 20},
        "web": {"level": level, "abundance": np.ones(len(level))},
        "paths": {"time": rows // 8, "species": rows % 8, "abundance": population},
    }


@pytest.fixture(scope="module")
def run(tmp_path_factory, client):
    def view_of(model, **spec):
        store = tmp_path_factory.mktemp("assembly") / "store.zarr"
        return View(ecosweep.run(model, store=store, client=client, progress=False, **spec)._reader)

    return view_of


@pytest.fixture(scope="module")
def own(run):
    return run(island, sweep={"kind": [*DRIFTS, "odd", "empty"]}, replicates=10)


def only(view, *kinds):
    return View(view.reader, view.sweep.where({"kind": kinds}))


def estimate(text):
    return float(text.split()[0])


def test_drift_is_flagged_only_where_it_is_both_clear_and_large(own):
    certain, doubtful = blocks(drift, own, WarningBlock)
    assert "still drifting at kind = rising $x$, so" in certain.text.replace("'", "")
    assert "noisy" in doubtful.text
    assert not blocks(drift, only(own, "plain", "slight"), WarningBlock)
    assert not [*drift.sections(only(own, "odd"))]


def test_censored_lifetimes_do_not_bias_the_tail(own):
    (table,) = blocks(tails, only(own, "plain"), TableBlock)
    assert estimate(table.frame["α"][0]) == pytest.approx(2.5, abs=0.05)
    assert table.frame["range"][0].startswith("from")


def test_levels_are_counted_per_realisation(own):
    (table,) = blocks(trophic, only(own, "plain"), TableBlock)
    assert table.frame.row(0)[1:] == (pytest.approx(4 / 3), 2, pytest.approx(0.1))
    (picture,) = blocks(trophic, only(own, "plain"), FigureBlock)
    assert picture.figure.axes[0].lines[0].get_ydata().tolist() == [12, 6]


def test_the_most_abundant_species_are_traced(own):
    (picture,) = blocks(trajectories, only(own, "plain"), FigureBlock)
    traced = [line.get_ydata().tolist() for line in picture.figure.axes[0].lines]
    assert traced == [[species, species + 8] for species in range(2, 8)]


def test_odd_and_empty_tables_give_no_false_numbers(own):
    view = only(own, "odd", "empty")
    assert not blocks(tails, view, TableBlock)
    assert "No exponent is given" in words(tails, view)
    assert blocks(trophic, view, TableBlock)[0].frame["share with no path"].to_list() == [1]
    assert len(blocks(trajectories, view, FigureBlock)) == 1
    for section in (tails, trophic, trajectories):
        assert not [*section.sections(only(own, "empty"))]


@pytest.mark.slow
def test_an_island_web_has_one_verdict_on_its_lifetimes_through_every_interface(run):
    view = run("island_web", params={"burn_in": 500, "window": 1500}, replicates=4)
    abundance, rows = (block.frame for block in blocks(tails, view, TableBlock))
    assert abundance["range"][0] == "from 0.0001 to 0.01"
    fit = analysis.fit_tail(view.reader.scan("lifetimes"))
    assert fit.rejected and fit.verdict.local_slopes[1] - fit.verdict.local_slopes[0] > 1
    assert rows["values", "α", "fits"].row(0) == (fit.n_tail, None, "no")
    assert f"For lifetimes, a power law {fit.verdict.predicate()}." in words(tails, view)
    (picture,) = blocks(trophic, view, FigureBlock)
    assert sum(sum(line.get_ydata()) for line in picture.figure.axes[0].lines) == pytest.approx(1)


def test_one_short_run_from_an_empty_island_is_doubted(run):
    view = run("island_web", params={"burn_in": 0, "window": 3})
    assert "may be drifting" in blocks(drift, view, WarningBlock)[0].text
    assert blocks(tails, view, FigureBlock)


def test_a_network_is_drawn_beside_its_mean_field(run):
    params = {"individuals": 300, "pool_size": 100, "immigration": 0.02, "window": 500}
    view = run("network", params=params | {"disorder": "annealed", "keep_lifetimes": False})
    dots, _, theory = blocks(tails, view, FigureBlock)[0].figure.axes[0].lines
    assert theory.get_label() == "mean field"
    np.testing.assert_allclose(dots.get_ydata()[:3], theory.get_ydata()[:3], rtol=0.25)
