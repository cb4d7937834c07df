"""A run that goes on from the end of another."""

import copy

import numpy as np
import polars as pl
import pytest

from ecosweep.kernels import Model, new_stream
from ecosweep.kernels.contract.checks import declared_outputs
from ecosweep.kernels.contract.registry import load_model
from tests.kernels import webworld_literal as literal
from tests.kernels.running import final_state, realise
from tests.kernels.webworld_trials import GrownWeb

WEBWORLD = load_model("webworld")
WEB = {"attempts": 1500, "resource": 1e4}
LATER = {"burn_in": 60, "window": 40}
# For each model: a parent, what makes it longer, and when the parent ends.
RUNS = {
    "webworld": (WEB | {"record_every": 1}, {"attempts": 2000, "snapshot_every": 400}, 1500),
    "shalom": ({"years": 30, "demographic_noise": True}, {"years": 50, "record_every": 7}, 30),
    "network": ({"individuals": 300, "immigration": 0, "burn_in": 20, "window": 30}, LATER, 50),
    "island_web": ({"burn_in": 20, "window": 30, "record_every": 2}, LATER, 50),
    "island_individuals": (
        {"burn_in": 200, "window": 300, "pool_size": 60, "plant_capacity": 150},
        {"burn_in": 600, "window": 400, "record_every": 11},
        500,
    ),
}


# What makes a branch that ends between those two, and when.
MIDDLES = {
    "webworld": ({"attempts": 1700}, 1700),
    "shalom": ({"years": 41}, 41),
    "network": ({"burn_in": 50, "window": 8}, 58),
    "island_web": ({"burn_in": 50, "window": 8}, 58),
    "island_individuals": ({"burn_in": 500, "window": 70}, 570),
}


@pytest.mark.parametrize("through_a_branch", [False, True])
@pytest.mark.parametrize("name", RUNS)
def test_with_its_parents_stream_a_branch_is_the_end_of_one_long_run(name, through_a_branch):
    model, (given, longer, parent_end) = load_model(name), RUNS[name]
    parent, params = model.parameters(**given), model.parameters(**given | longer)
    model.check_branch(parent, params)
    ended = final_state(model, parent)
    if through_a_branch:
        changes, parent_end = MIDDLES[name]
        middle = model.parameters(**given | changes)
        stream = ended["stream"]
        ended = model.branch(parent, middle, ended, np.random.default_rng(2)) | {"stream": stream}
        assert model.advance(middle, ended, 2**40) == 1
        parent = middle
    kept = copy.deepcopy(ended)
    state = model.branch(parent, params, ended, np.random.default_rng(1))
    assert (state["stream"] != ended["stream"]).any()
    state["stream"] = ended["stream"].copy()
    assert model.advance(params, state, 2**40) == 1
    np.testing.assert_equal(ended, kept)

    found, expected = model.finish(params, state), realise(model, **given | longer)
    series = pl.DataFrame(expected["series"])
    if name == "webworld":
        expected["mean_richness"] = series["richness"][(parent_end + 2000) // 2 + 1 :].mean()
        parent_end -= 1  # its series begins with the web that it was given
    since = {"series": "time", "snapshots": "time", "lifetimes": "end"}
    for output, value in expected.items():
        if output in since:
            time = value[since[output]]
            own = time >= parent_end if output == "lifetimes" else time > parent_end
            value = {column: values[own] for column, values in value.items()}
        np.testing.assert_equal(found[output], value, output)


@pytest.mark.parametrize("name", RUNS)
def test_a_branch_may_not_be_shorter_than_its_parent(name):
    model, (given, longer, _) = load_model(name), RUNS[name]
    with pytest.raises(ValueError, match="the parent's"):
        model.check_branch(model.parameters(**given | longer), model.parameters(**given))


@pytest.mark.parametrize(
    ("name", "parent", "changed", "message"),
    [
        ("neutral", {}, {}, "cannot go on"),
        ("area_glv", {}, {}, "cannot go on"),
        ("webworld", {}, {"competition": 0.4}, "competition differs.*only attempts, remove"),
        ("webworld", {"minimum_effort": "scaled"}, {"resource": 1e6}, "the minimum effort"),
        ("webworld", {}, {"remove": 3, "remove_count": 2}, "needs a rule"),
        ("webworld", {"attempts": 10}, {"remove": 99}, "no such species"),
        ("webworld", None, {"remove": "random"}, "needs a grown web"),
    ],
)
def test_refusals(name, parent, changed, message):
    with pytest.raises(ValueError, match=message):
        realise(load_model(name), parent=parent, **changed)


def test_by_default_only_the_random_numbers_are_new():
    def branched(seed):
        return Model.branch(WEBWORLD, None, None, state, np.random.default_rng(seed))

    rng = np.random.default_rng(0)
    state = {"rng": rng, "stream": new_stream(rng), "size": 5}
    one, again, other = branched(1), branched(1), branched(2)
    assert one["size"] == 5
    assert one["rng"].random() == again["rng"].random() != other["rng"].random()
    assert one["stream"][0] == again["stream"][0] != other["stream"][0]


@pytest.mark.parametrize("immigration", [2, 40])
def test_an_island_web_takes_up_a_new_rate_of_immigration_with_new_names(immigration):
    model, (given, longer, _) = load_model("island_web"), RUNS["island_web"]
    stays = realise(model, parent=given, **longer, immigration=immigration)["lifetimes"]
    new = pl.DataFrame(stays).filter(pl.col("arrival") >= 50).sort("arrival")
    np.testing.assert_allclose(new["arrival"], np.arange(50 * immigration) / immigration + 50)
    assert new["species"].to_list() == list(range(501, 501 + new.height))


def test_a_network_takes_up_immigration_that_its_parent_lacked():
    model, (given, longer, _) = load_model("network"), RUNS["network"]
    outputs = realise(model, parent=given, **longer, immigration=1)
    # Each of 300 individuals is then a random one of 300 species.
    assert outputs["mean_richness"] == pytest.approx(300 * (1 - (299 / 300) ** 300), rel=0.03)


def test_a_web_settles_to_a_new_resource():
    poorer = realise(WEBWORLD, parent=WEB, resource=1e3)
    assert poorer["total_abundance"] < 1e3 < realise(WEBWORLD, **WEB)["total_abundance"]
    assert poorer["mean_richness"] == poorer["richness"]


def test_a_removal_leaves_the_survivors_of_the_literal_rules():
    cascades = 0
    for seed in range(3):
        grown = GrownWeb(seed, **WEB)
        web = grown.plain
        for slot in range(1, len(web.names), 2):
            kept = np.arange(len(web.names)) != slot
            matrices = literal.scores_and_overlaps(web.features[kept], grown.state["matrix"], 0.5)
            effort = web.effort[np.ix_(kept, kept)]
            alive = literal.equilibrate(*matrices, effort, web.abundance[kept], 0.1, 0.005, 1e-6)
            outputs = realise(WEBWORLD, seed, parent=WEB, remove=int(web.names[slot]))
            losses = outputs["losses"]
            assert set(losses["species"][losses["secondary"]]) == set(web.names[kept][~alive])
            assert outputs["removals"]["species"] == [web.names[slot]]
            cascades += outputs["secondary_extinctions"] > 0
    assert cascades > 5


@pytest.mark.parametrize("end", ["most", "least"])
def test_a_rule_chooses_by_the_parents_tables(end):
    parent, extreme = realise(WEBWORLD, **WEB), max if end == "most" else min
    links = pl.DataFrame(parent["links"]).filter(pl.col("prey") > 0)
    ends = [*links["predator"], *links["prey"]]
    names = parent["species"]["species"]
    measures = {
        "connected": {name: ends.count(name) for name in names},
        "abundant": dict(zip(names, parent["species"]["abundance"], strict=True)),
    }
    for kind, measure in measures.items():
        (removed,) = realise(WEBWORLD, parent=WEB, remove=f"{end}_{kind}")["removals"]["species"]
        assert measure[removed] == extreme(measure.values())


def test_removing_all_in_turn_accounts_for_every_species_whatever_the_slices():
    given = {"parent": WEB, "remove": "random", "remove_count": "all"}
    outputs, names = realise(WEBWORLD, **given), realise(WEBWORLD, **WEB)["species"]["species"]
    np.testing.assert_equal(realise(WEBWORLD, slices=(1,), reload=True, **given), outputs)
    assert sorted(outputs["losses"]["species"]) == sorted(names)
    removals = pl.DataFrame(outputs["removals"])
    assert removals.height + outputs["secondary_extinctions"] == len(names)
    halved = removals.filter(pl.col("removed_share") + pl.col("secondary_share") >= 0.5)
    assert outputs["robustness"] == halved["removed_share"][0] < 0.5


def test_only_a_branch_has_the_outputs_of_removals():
    plain = declared_outputs(WEBWORLD, realise(WEBWORLD, **WEB))
    control = declared_outputs(WEBWORLD, realise(WEBWORLD, parent=WEB))
    assert control.keys() - plain.keys() == set(WEBWORLD.branch_outputs)
    assert control["secondary_extinctions"] == len(control["removals"]["species"]) == 0
    assert np.isnan(control["robustness"])
