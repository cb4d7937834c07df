"""Sampled designs, points from frames and files, and the order in which points were given."""

import dataclasses
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecosweep
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.call import run_spec
from ecosweep.runner.stopping_rule import replicates_wanted
from ecosweep.spec.from_manifest import spec_text
from ecosweep.spec.points import Points
from ecosweep.spec.validation import Until, validate_spec
from ecosweep.store.point_columns import json_rows, point_numbers
from ecosweep.store.serialisation import canonical, point_key, recorded, sort_key
from ecosweep.store.storage import storage_at
from tests.commands import assert_same_rows, invoke, write_spec

RANGES = {"rate": {"from": 0.01, "to": 100, "scale": "log"}, "patches": {"from": 1, "to": 3}}


def colonise(rng, *, rate=1.0, patches: int = 1, kind: str = "a", wet=False):
    return {"y": rate * patches + rng.random()}


def points_of(**keys):
    spec = validate_spec({"model": colonise, **keys}, Path())
    return pl.DataFrame(spec.points.values)[spec.points.design]


@pytest.mark.parametrize("method", ["sobol", "random", "saltelli"])
def test_a_sample_fills_its_ranges_and_begins_with_a_smaller_one(method):
    small = points_of(sample={"method": method, "size": 50, "ranges": RANGES})
    reordered = dict(reversed(RANGES.items()))
    large = points_of(sample={"method": method, "size": 1024, "ranges": reordered})
    assert set(small.rows()) == set(large.filter(pl.col("draw") < 50).select(small.columns).rows())
    assert large["rate"].log10().mean() == pytest.approx(0, abs=0.15)
    assert 0.01 <= large["rate"].min() < 0.011 < 90 < large["rate"].max() <= 100
    assert np.bincount(large["patches"]) / large.height == pytest.approx(
        [0, *[1 / 3] * 3], abs=0.05
    )
    assert not small.equals(
        points_of(seed=1, sample={"method": method, "size": 50, "ranges": RANGES})
    )


def test_saltellis_blocks_take_one_parameter_from_b():
    rows = points_of(sample={"method": "saltelli", "size": 8, "ranges": RANGES})
    a, b, rate, patches = (rows.filter(block=name) for name in ("A", "B", "rate", "patches"))
    assert rate["rate"].equals(b["rate"]) and rate["patches"].equals(a["patches"])
    assert patches["rate"].equals(a["rate"]) and patches["patches"].equals(b["patches"])
    assert not a["rate"].equals(b["rate"])


@pytest.mark.slow
def test_a_sampled_store_grows_like_any_other(tmp_path, client):
    def run(size, ranges=None, method="saltelli", **where):
        sample = {
            "method": method,
            "size": size,
            "ranges": ranges or {"patches": RANGES["patches"]},
        }
        return ecosweep.run(colonise, sample=sample, sweep={"wet": [False, True]}, **where)

    run(3, store=tmp_path, client=client)
    grown = run(5, store=tmp_path, client=client)
    # Equal values are still points of their own, and each has two replicates.
    assert grown.runs["y"].n_unique() == 5 * 3 * 2 * 2
    assert_same_rows(grown, ecosweep.run(**grown.spec, client=client))
    *labels, y = grown.runs.filter(replicate=0).row(7)[2:]
    assert ecosweep.simulate(
        colonise, swept=dict(zip(grown.runs.columns[2:], labels, strict=False))
    ) == {"y": y}
    assert tomllib.loads(spec_text(grown._reader.snapshot))["sample"]["size"] == 5
    with pytest.raises(ecosweep.InputError, match='sampling method is "saltelli", not "sobol"'):
        run(5, method="sobol", store=tmp_path)
    with pytest.raises(ecosweep.InputError, match="its range of patches is"):
        run(5, {"patches": {"from": 1, "to": 4}}, store=tmp_path)


@pytest.mark.parametrize(
    ("ranges", "keys", "expected"),
    [
        ({}, {}, "is empty"),
        ({"resource": {"from": 5, "to": 5}}, {}, "is empty"),
        ({"resource": {"from": 9, "to": 5}}, {}, "is reversed"),
        ({"resource": {"from": -1, "to": 5, "scale": "log"}}, {}, "must be a positive number"),
        ({"resource": [2, 5]}, {}, "must be a table"),
        ({"resorce": {"from": 2, "to": 5}}, {}, "Did you mean 'resource'"),
        ({"competition": {"from": 0, "to": 2}}, {}, "is not allowed"),
        ({"attempts": {"from": 1.2, "to": 1.8}}, {}, "holds none"),
        ({"resource": {"from": 2, "to": 5}}, {"params": {"resource": 3}}, "under both"),
        ({"resource": {"from": 2, "to": 5}}, {"sweep": {"resource": [3]}}, "under both"),
        ({"resource": {"from": 2, "to": 5}}, {"points": [{"attempts": 3}]}, "not both"),
        ({"resource": {"from": 2, "to": 5}}, {"replicates": 10**8}, "the limit is"),
    ],
)
def test_a_bad_sample_is_refused_before_anything_runs(tmp_path, ranges, keys, expected):
    spec = write_spec(tmp_path, "webworld", sample={"size": 8, "ranges": ranges}, **keys)
    done = invoke("run", spec, "--store", tmp_path / "s")
    assert (done.exit_code, expected in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "s").exists()


def test_points_from_frames_and_files_keep_their_order_and_repeats(tmp_path, client):
    columns = {"rate": [2.5, 1.0, 2.5], "kind": ["07", "b", "07"], "wet": [True, False, True]}
    pd.DataFrame(columns).to_csv(tmp_path / "pandas.csv")
    (tmp_path / "excel.csv").write_text(
        "rate;kind;wet\r\n2,5;07;TRUE\r\n1;b;FALSE\r\n2,5;07;TRUE\r\n"
    )
    for points in (pd.DataFrame(columns), tmp_path / "pandas.csv", str(tmp_path / "excel.csv")):
        assert points_of(points=points).to_dict(as_series=False) == columns
    ecosweep.run(colonise, points=pl.DataFrame(columns), store=tmp_path / "s", client=client)
    results = ecosweep.open(tmp_path / "s")
    assert results.design.to_dict(as_series=False) == {"point": [0, 1, 0], **columns}
    assert (results.runs.height, results.params) == (2, {"patches": 1})
    ecosweep.run(colonise, points=pl.DataFrame(columns)[1:], store=tmp_path / "s")
    assert ecosweep.open(tmp_path / "s").design["point"].to_list() == [1, 0]
    assert points_of(points=[{"rate": 1}, {"rate": 2}], sweep={"patches": [3, 4]}).height == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rate,patches\n1,\n", "row 2, has no value"),
        ("rate;wet\n1,500;true\n", "is ambiguous"),
        ("rate\n", "needs a header"),
    ],
)
def test_a_doubtful_file_of_points_is_refused(tmp_path, text, expected):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(ecosweep.InputError, match=expected):
        points_of(points=tmp_path / "points.csv")


VALUES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=2),
    st.lists(st.floats(), max_size=2),
)


@settings(max_examples=80)
@given(st.data())
def test_points_as_columns_agree_with_each_point_taken_alone(data):
    kinds = st.sampled_from([VALUES, st.integers(), st.floats(), st.sampled_from([1, True, 1.0])])
    row = st.fixed_dictionaries({name: data.draw(kinds) for name in ("b", "é%s", "a")})
    rows = data.draw(st.lists(row, min_size=1, max_size=5))
    points = Points({name: [row[name] for row in rows] for name in rows[0]})
    keys = [point_key(canonical(recorded(row))) for row in rows]
    assert points.keys[points.design].tolist() == keys
    assert len(points) == len(set(keys))
    records = [recorded(point) for point in points]
    assert json_rows(points.records) == list(map(json.dumps, records))
    ranked = [[sort_key(record[name]) for name in sorted(record)] for record in records]
    assert ranked == sorted(ranked)
    assert point_numbers(points.records).tolist() == list(range(len(points)))


def test_until_does_not_trust_twenty_survivals_in_a_row():
    done, survived = np.ones(2000, bool), np.ones(2000)
    assert replicates_wanted(Until("x", 0.01, 2000), 20, survived, done, whole=True) > 180
    near, far = np.arange(2000.0) % 2, np.zeros(2000)
    wanted = [
        replicates_wanted(Until("x", None, 2000, 0.05), 20, v, done, True) for v in (near, far)
    ]
    assert 380 < wanted[0] < 480 and 35 <= wanted[1] <= 44


@pytest.mark.parametrize(("value", "whole"), [(0, True), (0, False), (1, False), (7, True)])
def test_until_never_takes_equal_values_for_precision(value, whole):
    values, done = np.full(300, float(value)), np.ones(300, bool)
    assert replicates_wanted(Until("x", 0.2, 300), 20, values, done, whole) == 300


def test_a_log_range_may_be_wholly_negative_and_draws_know_their_quantiles():
    ranges = {
        "rate": {"from": -100, "to": -0.01, "scale": "log"},
        "patches": {"from": -3, "to": -1, "scale": "log"},
    }
    keys = {"sample": {"method": "random", "size": 200, "ranges": ranges}}
    points = points_of(**keys)
    quantiles = validate_spec({"model": colonise, **keys}, Path()).sample.quantiles()
    np.testing.assert_allclose(points["rate"], -(10 ** (2 - 4 * quantiles["rate"])))
    np.testing.assert_equal(points["patches"].to_numpy(), -(4 ** (1 - quantiles["patches"]) // 1))
    with pytest.raises(ecosweep.InputError, match="must be a positive number"):
        points_of(sweep={"rate": {"from": -1, "to": 1, "num": 3, "scale": "log"}})


def mostly_failing(rng, *, size=0):
    if size != 5:
        raise ValueError("extinct")
    return {"kept": rng.random(2), "unwanted": rng.random(2)}


def test_a_spec_may_keep_one_table_and_leave_failures_as_they_are(tmp_path, client):
    plain = validate_spec({"model": mostly_failing, "sweep": {"size": range(100)}}, Path())
    spec = dataclasses.replace(plain, kept_tables=("kept",), retry_failures=False, fail_fast=False)
    where = storage_at(tmp_path / "store"), BackendOptions(client=client), False, False
    assert [run_spec(spec, *where).failed for _ in range(2)] == [99, 0]
    assert ecosweep.open(tmp_path / "store").tables == ["kept"]
    assert ecosweep.replay(tmp_path / "store", model=mostly_failing)["same"].to_list() == [True]
    with pytest.raises(ecosweep.InputError, match="tables to keep"):
        run_spec(plain, *where)
