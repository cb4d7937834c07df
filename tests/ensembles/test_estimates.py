"""Differences, quantiles, several outputs and tables through time, in `summary` and `plot`."""

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from polars.testing import assert_frame_equal
from scipy import stats

import ecosweep


def pond(rng, *, depth=1.0, food="none"):
    size = rng.normal(depth, 3) + rng.normal(0.5, 0.1) * (food == "some")
    steps = 2 if depth == 4 and size < 4 else 4
    return {
        "size": size,
        "large": size > 2,
        "kind": "a",
        "wait_time": min(size, 5),
        "censored": size > 5,
        "series": {"time": np.arange(steps), "mass": size + np.arange(steps) * rng.normal(1, 0.1)},
        "catch": {"time": [0, 0], "mass": [1, 2]},
        "events": {"time": rng.random(3), "mass": [1, 2, 3]},
    }


@pytest.fixture(scope="module")
def ponds(client):
    spec = {"sweep": {"depth": [1, 2, 4], "food": ["none", "some"]}, "replicates": 30}
    return {
        shared: ecosweep.run(pond, **spec, common_random_numbers=shared, client=client)
        for shared in (False, True)
    }


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(("shared", "test"), [(True, stats.ttest_rel), (False, stats.ttest_ind)])
def test_a_difference_is_paired_only_where_numbers_are_shared(ponds, shared, test):
    found = ponds[shared].summary("size", versus={"food": "none"})
    assert found["depth", "food", "paired"].rows() == [(d, "some", shared) for d in (1, 2, 4)]
    some, none = (ponds[shared].runs.filter(depth=2, food=f)["size"] for f in ("some", "none"))
    low, high = test(some, none).confidence_interval()
    assert found["difference"][1] == pytest.approx(some.mean() - none.mean())
    assert found["low", "high"].row(1) == pytest.approx((low, high), abs=0.1 * (high - low))


def test_stores_of_one_seed_are_paired(client):
    stores = {
        f: ecosweep.run(pond, params={"food": f, "depth": -9}, replicates=9, client=client)
        for f in ("none", "some")
    }
    for results, versus in [
        (ecosweep.concat(stores), {"store": "none"}),
        (ecosweep.concat(stores), {"food": "none"}),
        (ecosweep.concat(stores, pool=True), {"food": "none"}),
    ]:
        paired, low, high = results.summary("size", versus=versus)["paired", "low", "high"].row(0)
        assert paired and 0.3 < low < high < 0.7


def test_quantiles_are_order_statistics_and_allow_for_censoring(ponds):
    results = ponds[False]
    found = results.summary("size", quantile=[0.5, 0.95])
    values = results.runs.filter(point=0)["size"].to_numpy()
    ends = stats.quantile_test(values, p=0.5).confidence_interval()
    assert found["estimate", "low", "high"].row(0) == pytest.approx((np.median(values), *ends))
    assert found.filter(quantile=0.95)["high"].is_null().all()
    cut = results.summary("wait_time", quantile=[0.5, 0.95])
    assert cut.row(0) == found.row(0)
    assert cut["estimate"][-1] is None
    with pytest.warns(UserWarning, match="censored"):
        assert results.summary("wait_time", versus={"depth": 4})["difference"].is_null().all()
    with pytest.raises(ecosweep.InputError, match="wait_time is censored"):
        results.derive(rate=1 / pl.col("wait_time"))


def test_several_outputs_are_those_of_separate_calls(ponds):
    found = ponds[False].summary(["size", "large"])
    assert_frame_equal(found.filter(output="large").drop("output"), ponds[False].summary("large"))


def test_a_table_through_time_withholds_the_mean_of_survivors(ponds):
    results = ponds[False]
    with pytest.warns(UserWarning, match="no row at some values of time"):
        found = results.summary("mass", table="series")
    assert_frame_equal(found.filter(time=0).drop("time"), results.summary("size"))
    assert found.filter(pl.col("mean").is_null())["depth", "time"].rows() == [(4, 2), (4, 3)] * 2
    growth = results.summary(table="series", versus={"time": 0}, failed="drop").filter(time=1)
    assert growth["paired"].all() and (growth["high"] - growth["low"] < 0.2).all()


def test_plots_draw_what_summary_gives(ponds):
    results = ponds[True]
    axes = results.plot("size", versus={"food": "none"}, where={"food": "some"})
    expected = results.summary("size", versus={"food": "none"})["difference"]
    assert list(axes.lines[0].get_ydata()) == expected.to_list()
    assert "difference in mean size" in axes.get_ylabel()
    axes = results.plot(["size", "large"], where={"food": "none"})
    assert {line.get_label() for line in axes.lines} == {"output = size", "output = large"}
    axes = results.plot("mass", table="series", where={"depth": 1}, quantile=0.5)
    assert (axes.get_xlabel(), axes.get_ylabel(), len(axes.lines)) == ("time", "median of mass", 2)
    axes = results.plot("size", versus={"depth": 2}, x="depth", y="food")
    assert axes.collections[0].get_array().mask.tolist() == [[False, True, False]] * 2
    axes = results.plot("large", x="size")
    means = np.column_stack([results.summary(name)["mean"] for name in ("size", "large")])
    assert np.allclose(axes.collections[1].get_offsets(), means)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"versus": {"food": "all"}}, "No point has food = all"),
        ({"versus": {"fod": "none"}}, "Unknown swept parameter"),
        ({"versus": {"depth": [1, 2]}}, "Several references"),
        ({"versus": "none"}, "must name a reference"),
        ({"versus": {"depth": 1}, "quantile": 0.5}, "compares means"),
        ({"quantile": 50}, "between 0 and 1"),
        ({"output": "kind", "quantile": 0.5}, "is text"),
        ({"table": "catch"}, "several rows at one time"),
        ({"table": "events"}, "do not share"),
        ({"table": "series", "along": "year"}, "Unknown column"),
    ],
)
def test_bad_input_is_refused(ponds, given, message):
    for method in (ponds[False].summary, ponds[False].plot):
        with pytest.raises(ecosweep.InputError, match=message):
            method(**given)
