import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecosweep.kernels import check_model
from ecosweep.kernels.webworld import fixed_point, realisation, stepping
from ecosweep.kernels.webworld.model import MODEL
from ecosweep.kernels.webworld.web import empty_web, scratch
from tests.kernels import webworld_literal as literal
from tests.kernels.running import realise
from tests.kernels.webworld_trials import GrownWeb, survivors

RULES = realisation.rules_of(MODEL.parameters())


def hand_built(scores):
    size = 1 + max(predator for predator, _ in scores)
    web = empty_web(8, 10)
    web.size[0] = size
    web.identity[:size, 0] = range(size)
    for (predator, prey), score in scores.items():
        web.score[prey, predator] = score
    possible = web.score > 0
    web.effort[:] = possible / np.maximum(possible.sum(axis=0), 1)
    web.overlap[:size, :size] = 0.5 + 0.5 * np.eye(size)
    web.abundance[:size] = [1e6] + [100] * (size - 1)
    return web


def at_rest(scores, method):
    web, (links, shares) = hand_built(scores), scratch(8)
    if method == "literal":
        size = web.size[0]
        score, overlap, effort = (m[:size, :size].T.copy() for m in web[2:5])
        alive = literal.equilibrate(score, overlap, effort, web.abundance[:size], 0.1, 0.005, 1e-6)
        return {i: web.abundance[i] for i in np.flatnonzero(alive)}, effort.T
    if method == "stepping":
        assert stepping.step_to_equilibrium(web, RULES, links)
    else:
        stepping.step(web, RULES, links)
        precision = getattr(fixed_point, method)
        assert (
            fixed_point.solve(web, RULES, links, shares, precision, np.inf) == fixed_point.AT_REST
        )
        stepping.remove_extinct(web, RULES, links)
    return survivors(web), web.effort


@pytest.mark.parametrize("method", ["literal", "stepping", "QUICK", "CAREFUL"])
@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ({(1, 0): 1}, {1: 95_000}),
        ({(1, 0): 1, (2, 0): 1.2}, {1: 50_000, 2: 75_000}),
        ({(1, 0): 1, (2, 0): 3}, {2: 98_333.3}),
        ({(1, 0): 1, (2, 1): 1}, {1: 46_282.05, 2: 4396.79}),
        ({(1, 0): 5, (2, 0): 1.5, (2, 1): 1}, {1: 47_709, 2: 21_683}),
        ({(1, 0): 0.04}, {}),
    ],
    ids=["alone", "coexisting", "excluded", "chain", "omnivore", "starving"],
)
def test_hand_built_webs_reach_their_fixed_points(scores, expected, method):
    abundances, effort = at_rest(scores, method)
    assert abundances == pytest.approx({0: 1e6, **expected}, rel=1e-3)
    if len(scores) == 3:
        assert effort[0, 2] == pytest.approx(0.791, abs=1e-3)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    engine=st.sampled_from(["fast", "checked", "sparse"]),
    resource=st.floats(1e2, 1e5),
    competition=st.floats(0.4, 0.9),
    features_per_species=st.integers(2, 12),
)
def test_invariants_of_a_grown_web(seed, **given):
    grown = GrownWeb(seed, attempts=300, possible_features=100, **given)
    web, params, size = grown.plain, grown.params, len(grown.plain.names)
    score, overlap = literal.scores_and_overlaps(
        web.features, grown.state["matrix"], params.competition
    )
    np.testing.assert_allclose(grown.web.score[:size, :size].T, score, atol=1e-12)
    np.testing.assert_allclose(grown.web.overlap[1:size, 1:size], overlap[1:, 1:], atol=1e-12)
    assert not (grown.web.score * grown.web.score.T)[:size, :size].any()
    assert len({frozenset(own) for own in web.features.tolist()}) == size
    assert all(len(set(own)) == len(own) for own in web.features.tolist())
    assert (web.abundance >= 1).all()
    assert ((web.effort >= 1e-6) == (score > 0)).all()
    assert (web.effort[score == 0] == 0).all()
    np.testing.assert_allclose(web.effort[1:].sum(axis=1), 1, atol=1e-3)

    floor_load = 1e-6 * overlap @ (score * grown.web.entered[:size, None])
    np.testing.assert_allclose(grown.web.floor_load[:size, 1:size].T, floor_load[1:], atol=1e-11)

    eaten = web.abundance @ literal.responses(score, overlap, web.effort, web.abundance, 0.005)
    assert web.abundance[1:].sum() + 0.9 * eaten[1:].sum() == pytest.approx(
        0.1 * eaten[0], rel=1e-3
    )

    outputs = MODEL.finish(params, grown.state)
    series = outputs["series"]
    assert (series["richness"] == 1 + series["establishments"] - series["extinctions"]).all()
    if params.engine != "sparse":
        assert sum(outputs[name] for name in ("screened", "undone", "solved", "fallback")) == 300


def test_raw_scores_of_unrelated_species_are_standard():
    rng = np.random.default_rng(1)
    matrix = realisation.draw_matrix(rng, 500)
    webs = [realisation.found_web(rng, matrix, 10, 1e9, RULES) for _ in range(500)]
    # Founders are the positive half, less those below b / λ = 0.05: mean square 1.04.
    assert np.mean([web.score[0, 1] ** 2 for web in webs]) == pytest.approx(1.04, abs=0.2)
    features = np.array([rng.choice(500, 10, replace=False) for _ in range(200)])
    score, _ = literal.scores_and_overlaps(features, matrix, 0.5)
    raw = (score - score.T)[1:, 1:][np.triu_indices(199, 1)]
    assert (raw.mean(), raw.var()) == pytest.approx((0, 1), abs=0.05)


def test_engines_leave_the_survivors_of_the_literal_rules():
    alike, changed, trials = {"fast": 0, "checked": 0, "sparse": 0}, 0, 0
    errors = []
    for seed in range(16):  # many, as one slow species sets the error in all trials of its web
        grown = GrownWeb(seed, attempts=3000, resource=1e4)
        for mutation in grown.mutations(40):
            expected = grown.by_literal(mutation)
            changed += set(expected) != set(grown.plain.names)
            trials += 1
            for engine in alike:
                found = grown.by_engine(engine, mutation)
                if set(found) == set(expected):
                    alike[engine] += 1
                    errors.append(max(abs(found[name] / expected[name] - 1) for name in found))
    assert changed > 0.08 * trials  # or rejecting every mutant would pass
    # Stepping stops short of the fixed point, so a slow rare species can be some way off.
    assert np.quantile(errors, 0.95) < 0.02
    assert alike["sparse"] >= 0.99 * trials
    assert alike["checked"] >= 0.99 * trials
    assert alike["fast"] >= 0.975 * trials


def test_rich_webs_are_solved_and_mostly_as_stepping_leaves_them():
    """Efforts at the minimum kill so many of a rare species here that plain iteration diverges."""
    alike, changed, trials = 0, 0, 0
    for seed in range(3):
        grown = GrownWeb(seed, attempts=1500, resource=1e6, engine="unchecked")
        outputs = MODEL.finish(grown.params, grown.state)
        assert outputs["fallback"] < 0.01 * outputs["solved"]
        for mutation in grown.mutations(60):
            expected = set(grown.by_engine("sparse", mutation))
            alike += set(grown.by_engine("unchecked", mutation)) == expected
            changed += expected != set(grown.plain.names)
            trials += 1
    assert changed > 0.25 * trials
    assert alike >= 0.92 * trials


@pytest.mark.slow
def test_in_crowded_webs_the_default_leaves_the_survivors_of_stepping():
    wrong = {"fast": 0, "unchecked": 0}
    for seed in range(4):
        grown = GrownWeb(seed, attempts=1200, competition=0.2, engine="unchecked")
        for mutation in grown.mutations(60):
            expected = set(grown.by_engine("sparse", mutation))
            for engine in wrong:
                wrong[engine] += set(grown.by_engine(engine, mutation)) != expected
    assert wrong["fast"] <= 3 < wrong["unchecked"]


@pytest.mark.parametrize(
    ("given", "like", "unlike"),
    [
        ({"attempts": 1500, "competition": 0.45}, "unchecked", "checked"),
        (
            {"attempts": 1000, "minimum_effort": 1e-7, "competition": 0.25},
            "checked",
            "unchecked",
        ),
    ],
    ids=["few species", "many species"],
)
def test_the_default_is_checked_only_in_a_crowded_web(given, like, unlike):
    grown = GrownWeb(0, engine="unchecked", **given)
    found = {
        engine: [grown.by_engine(engine, mutation) for mutation in grown.mutations(20)]
        for engine in ("fast", like, unlike)
    }
    assert found["fast"] == found[like] != found[unlike]


def test_a_small_web_is_crowded_if_minimum_efforts_kill_many():
    given = {"attempts": 300, "resource": 1e4, "minimum_effort": 1e-4, "competition": 0.1}
    fast, unchecked = (realise(MODEL, engine=name, **given) for name in ("fast", "unchecked"))
    assert unchecked["series"]["richness"].max() < 60
    assert fast["total_abundance"] != unchecked["total_abundance"]


@pytest.mark.parametrize(
    ("given", "corrected"),
    [
        ({}, False),
        ({"resource": 1e4, "competition": 0.7, "minimum_effort": "scaled"}, False),
        ({"competition": 0.2, "engine": "sparse"}, False),
        ({"competition": 0.2}, True),
        ({"resource": 1e6}, True),
        ({"minimum_effort": 1e-8}, True),
    ],
)
def test_the_correction_covers_the_runs_that_can_switch(given, corrected):
    params = MODEL.parameters(**given)
    assert MODEL.changes[1].affects(params) == corrected
    assert np.isfinite(params.crowding_limits).all() == corrected


def test_a_tighter_tolerance_leaves_the_efforts_nearer_their_balance():
    errors, abundance = [], np.array([1e6, 47_709, 21_683])
    for tolerance in (0.5, 0.001):
        web = hand_built({(1, 0): 5, (2, 0): 1.5, (2, 1): 1})
        web.abundance[:3] = abundance
        rules = realisation.rules_of(MODEL.parameters(effort_tolerance=tolerance))
        stepping.step(web, rules, scratch(8)[0])
        plain = (matrix[:3, :3].T.copy() for matrix in (web.score, web.overlap, web.effort))
        eaten = literal.responses(*plain, abundance, 0.005)[2]
        errors.append(abs(eaten[0] / eaten.sum() / web.effort[0, 2] - 1))
    assert 10 * errors[1] < errors[0] < 0.1


def test_a_solved_web_is_at_rest_by_the_literal_rules():
    for seed in range(3):
        grown = GrownWeb(seed, attempts=2000)
        web = grown.plain
        score, overlap = literal.scores_and_overlaps(web.features, grown.state["matrix"], 0.5)
        response = literal.responses(score, overlap, web.effort, web.abundance, 0.005)
        growth = 0.1 * response.sum(axis=1) - 1 - web.abundance @ response / web.abundance
        assert np.abs(growth[1:]).max() < 0.01


def test_short_runs_agree_with_an_independent_literal_ensemble():
    """Means and standard errors of 60 realisations of another program's literal engine."""
    expected = {
        "richness": (20.74, 0.34),
        "level_1": (5.55, 0.1),
        "links": (1.770, 0.010),
        "height": (1.932, 0.005),
        "log_abundance": (3.857, 0.023),
        "filled": (0.707, 0.004),
        "established": (0.201, 0.003),
    }
    rows = []
    for seed in range(40):
        outputs = realise(MODEL, seed, attempts=4000, resource=1e4, snapshot_every=200)
        late = pl.DataFrame(outputs["snapshots"]).filter(pl.col("time") > 2000)
        each = late.group_by("time").agg(
            richness=pl.len(),
            level_1=(pl.col("level") == 1).sum(),
            links=pl.col("prey_count").mean(),
            height=pl.col("height").mean(),
            log_abundance=pl.col("abundance").log().mean(),
            filled=pl.col("abundance").sum() / 1e4,
        )
        halfway = outputs["series"]["establishments"][50]
        established = (outputs["establishments"] - halfway) / 2000
        rows.append(each.mean().with_columns(established=established))
    ours = pl.concat(rows)
    for name, (mean, error) in expected.items():
        joint = np.hypot(error, ours[name].std() / np.sqrt(ours.height))
        assert abs(ours[name].mean() - mean) < 3.3 * joint, name


@pytest.mark.parametrize(
    ("engine", "attempts"), [("fast", 1501), ("checked", 401), ("sparse", 401)]
)
def test_slices_and_checkpoints_change_nothing(engine, attempts):
    given = {"engine": engine, "attempts": attempts, "competition": 0.35, "snapshot_every": 100}
    check_model(MODEL, **given)
    assert realise(MODEL, **given)["series"]["richness"].max() > 24  # so the arrays had to grow


def test_recording_changes_nothing_and_mean_richness_is_exact():
    plain = realise(MODEL, attempts=801)
    recorded = realise(MODEL, attempts=801, record_every=1, snapshot_every=89)
    np.testing.assert_equal(recorded["species"], plain["species"])
    assert plain["mean_richness"] == pytest.approx(recorded["series"]["richness"][401:].mean())
    last = recorded["snapshots"]["time"] == 801
    np.testing.assert_equal(recorded["snapshots"]["abundance"][last], plain["species"]["abundance"])


def test_tables_describe_the_web():
    outputs = realise(MODEL, attempts=3000)
    species, links = pl.DataFrame(outputs["species"]), pl.DataFrame(outputs["links"])
    level = {0: 0, **dict(species.select("species", "level").iter_rows())}
    height = {0: 0, **dict(species.select("species", "height").iter_rows())}
    for row in species.iter_rows(named=True):
        diet = links.filter(predator=row["species"])
        assert diet.height == row["prey_count"]
        assert row["level"] == 1 + min(level[prey] for prey in diet["prey"])
        below = sum(f * height[prey] for prey, f in diet.select("prey", "effort").iter_rows())
        assert row["height"] == pytest.approx(1 + below, abs=0.1)
        assert row["parent"] < row["species"]
    supply = 0.1 * links.filter(prey=0)["flow"].sum()
    spent = species["abundance"].sum() + 0.9 * links.filter(pl.col("prey") > 0)["flow"].sum()
    assert spent == pytest.approx(supply, rel=0.01)


def test_the_number_of_features_need_not_fill_whole_vectors():
    grown = GrownWeb(0, attempts=300, possible_features=37, features_per_species=3)
    score, _ = literal.scores_and_overlaps(grown.plain.features, grown.state["matrix"], 0.5)
    np.testing.assert_allclose(grown.web.score[: len(score), : len(score)].T, score, atol=1e-12)
    assert 32 <= grown.plain.features.max() < 37


def test_webs_wider_than_a_machine_word():
    outputs = realise(MODEL, attempts=400, competition=0.1, resource=1e6)
    assert outputs["richness"] > 64
    assert outputs["species"]["abundance"].min() >= 1


def test_hopeless_worlds_end_with_a_status():
    barren = realise(MODEL, attempts=10, saturation=50.0)
    assert (barren["status"], barren["richness"], barren["mean_richness"]) == ("no_founder", 0, 0)
    poor = [realise(MODEL, seed, attempts=200, resource=1.3) for seed in range(5)]
    assert "emptied" in {outputs["status"] for outputs in poor}
    crowded = realise(MODEL, attempts=20, possible_features=2, features_per_species=1, seed=3)
    assert crowded["establishments"] == 0
