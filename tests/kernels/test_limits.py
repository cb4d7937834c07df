"""Every table that can grow has a stated limit, which is enforced before memory runs out."""

import re

import numpy as np
import pytest

from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.contract.registry import load_model, model_names
from ecosweep.kernels.island_individuals import parameters as island_individuals
from ecosweep.kernels.island_web import realisation as island_web
from ecosweep.kernels.webworld import realisation as webworld
from tests.kernels.running import realise


def stated_limit(name, table):
    return re.search(r"at most ([\d,]+) rows", load_model(name).tables[table].meaning)[1]


@pytest.mark.parametrize("name", model_names())
def test_every_table_but_a_histogram_states_its_limit(name):
    tables = [table for table in load_model(name).tables if not table.endswith("_histogram")]
    assert all(stated_limit(name, table) for table in tables)


@pytest.mark.parametrize(
    ("name", "table", "given"),
    [
        ("island_web", "series", {"record_every": 1e-5}),
        ("island_web", "lifetimes", {"immigration": 1e5}),
        ("island_web", "species", {"immigration": 1e9, "engine": "batched", "immigration_stop": 1}),
        ("island_individuals", "series", {"window": 10**8, "record_every": 1}),
        ("network", "trajectories", {"window": 10**7, "tracked_species": list(range(6))}),
        ("network", "lifetimes", {"window": 10**7}),
        ("shalom", "series", {"years": 10**6, "record_every": 1}),
    ],
)
def test_what_can_be_foreseen_is_refused_before_the_run(name, table, given):
    with pytest.raises(ValueError, match=f"the limit is {stated_limit(name, table)}"):
        load_model(name).parameters(**given)


@pytest.mark.parametrize("limit", ["MAX_SPECIES", "MAX_LINKS"])
def test_a_pool_file_cannot_be_of_any_size(limit, monkeypatch):
    monkeypatch.setattr(island_individuals, limit, 1)
    pool = InputTable("pool.csv", [["predator", "prey", "energy"], ["a", "b", 1], ["b", "c", 1]])
    with pytest.raises(ValueError, match=r"the limit is 1: shorten pool\.csv"):
        load_model("island_individuals").parameters(pool=pool)


def test_too_many_snapshots_for_any_web_are_refused():
    with pytest.raises(ValueError, match=r"snapshot_every = 1 .* the limit is 200,000"):
        load_model("webworld").parameters(attempts=10**6, snapshot_every=1)


@pytest.mark.parametrize(
    ("name", "table", "given"),
    [
        ("webworld", "snapshots", {"snapshot_every": 1}),
        ("island_individuals", "lifetimes", {"area": 32, "window": 10**9}),
    ],
)
def test_a_run_that_is_heading_past_a_limit_stops_early(name, table, given):
    model = load_model(name)
    params = model.parameters(**given)
    state = model.start(params, np.random.default_rng(0))
    with pytest.raises(ValueError, match=f"`{table}`.* the limit is {stated_limit(name, table)}"):
        while model.advance(params, state, 100) < 0.05:
            pass


@pytest.mark.parametrize(("name", "module"), [("webworld", webworld), ("island_web", island_web)])
def test_a_web_cannot_grow_without_limit(name, module, monkeypatch):
    monkeypatch.setattr(module, "MAX_SPECIES", 10)
    with pytest.raises(ValueError, match=r"`species`.* the limit is 10: lower"):
        realise(load_model(name))
