"""Runs that failed or were censored leave no confident, biased estimate."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import ecosweep
from ecosweep import analysis
from tests.commands import invoke
from tests.ensembles.reports import report, view_of


def brittle(rng, *, area=1.0):
    """No run fails at the areas 1 and 10, about 2% do at 100, and about 30% at 1000."""
    if rng.random() < {100: 0.02, 1000: 0.3}.get(area, 0):
        raise OverflowError("too many species")
    richness = rng.poisson(5 * area**0.25)
    return {"richness": richness, "kind": "odd" if richness % 2 else "even", "t": {"x": [1.0]}}


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    store, sweep = tmp_path_factory.mktemp("failed") / "store", {"area": [1, 10, 100, 1000]}
    with pytest.warns(match="failed"):
        ecosweep.run(brittle, sweep=sweep, replicates=200, store=store, client=client)
    return store


@pytest.mark.parametrize("output", ["richness", "kind"])
def test_a_summary_is_withheld_where_many_runs_failed(store, output, recwarn):
    results = ecosweep.open(store)
    conditional = results.summary(output, failed="drop")
    assert not recwarn and not conditional["mean"].has_nulls()
    with pytest.warns(match='withheld at 1 point.*failed="drop"'):
        summary = results.summary(output)
    assert (summary["n"] + summary["n_failed"] == 200).all()
    assert summary.filter(area=100)["n_failed"][0] > 0
    for column in ("mean", "low", "high"):
        assert (summary[column].is_null() == (summary["area"] == 1000)).all()
    with pytest.raises(ecosweep.InputError, match='"withhold" or "drop"'):
        results.summary(failed="keep")


def test_plots_and_reports_withhold_the_same_points(store):
    results = ecosweep.open(store)
    with pytest.warns(match="withheld"):
        means = results.plot(axes=Figure().subplots()).lines[0].get_ydata()
        results.plot("kind", axes=Figure().subplots())
    assert np.isnan(means).tolist() == [False, False, False, True]
    assert np.isfinite(
        results.plot(axes=Figure().subplots(), failed="drop").lines[0].get_ydata()
    ).all()
    assert view_of(results).runs["area"].max() == 100
    page, printed = report(store)
    assert "withheld at 1 point" in printed and "1,000" not in page.opening.partition("<figure")[0]
    assert "conditional on a run's success" in report(store, "--failed", "drop")[1]
    assert "Nothing is concluded about richness" in report(store, "--where", "area=1000")[1]


def test_every_way_of_reading_says_that_runs_failed(store, tmp_path):
    results = ecosweep.open(store)
    both = ecosweep.concat({"a": results, "b": results})
    for read in (
        lambda: results.runs,
        lambda: both.runs,
        lambda: results.scan("t"),
        results.to_xarray,
    ):
        with pytest.warns(match="runs failed.*too many species"):
            read()
    assert "that failed" in repr(results) and "failed runs" in results._repr_html_()
    assert "runs failed" in invoke("export", store, "t", "-o", tmp_path / "t.csv").stderr


@pytest.mark.slow
def test_a_sample_that_lost_a_region_has_no_indices_and_no_curve_there(tmp_path, client):
    def response(rng, *, a=0.0, b=0.0):
        if a > 0.6:
            raise OverflowError("unstable")
        return {"y": 2 * a + b + rng.normal(0, 0.1)}

    ranges = {name: {"from": 0, "to": 1} for name in "ab"}
    sample = {"method": "saltelli", "size": 128, "ranges": ranges}
    with pytest.warns(match="failed"):
        results = ecosweep.run(
            response, sample=sample, replicates=2, store=tmp_path / "s", client=client
        )
        runs, (along_a, along_b) = results.runs, results.plot()
    assert "40% of the runs failed" in analysis.sensitivity(runs, value="y").reason
    conditional = analysis.sensitivity(runs, value="y", failed="drop")
    assert conditional.n + conditional.dropped > 120 and not conditional.reason
    x, y = along_a.lines[1].get_data()
    assert np.isfinite(y[x < 0.5]).all() and np.isnan(y[x > 0.6]).all()
    assert np.isnan(along_b.lines[1].get_ydata()).all()
    assert "depends most" not in report(tmp_path / "s")[1]
    assert "depends most" in report(tmp_path / "s", "--failed", "drop")[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lifetime", "generations"])
def test_a_censored_output_has_only_a_lower_limit(tmp_path, client, name):
    def persistence(rng, *, scale=1.0):
        time = rng.exponential(scale)
        return {name: min(time, 300), "censored": time > 300, "size": rng.random() * (time > 300)}

    spec = {"sweep": {"scale": [10, 657]}, "replicates": 100, "store": tmp_path / "s"}
    results = ecosweep.run(persistence, **spec, client=client)
    with pytest.warns(match="censored in"):
        whole, cut = results.summary(name).to_dicts()
    assert whole["low"] < 10 < whole["high"]
    assert (cut["mean"], cut["high"]) == (None, None) and 200 < cut["low"] < 300
    assert not results.summary("size")["mean"].has_nulls()
    assert f"mean {name} is at least 2" in report(tmp_path / "s", "--where", "scale=657")[1]
