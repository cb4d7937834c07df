"""A report claims an effect only when a test supports it, and still finds real ones."""

import re

import numpy as np
import pytest

import ecosweep
from ecosweep.report.blocks import WarningBlock
from ecosweep.report.sections import drift
from tests.ensembles.claims import CLAIM, DESIGNS, NOISES, said, share_with_claims, sweep_of
from tests.ensembles.reports import blocks, report, view_of

RUNS = [(1, 0), (3, 0), (10, 0.5)]
"""The replicates, and the share of the noise that the points have in common."""


@pytest.mark.slow
@pytest.mark.parametrize(("replicates", "shared"), RUNS)
def test_noise_seldom_gives_a_claim(replicates, shared):
    shares = [
        share_with_claims(15, design, replicates, noise, shared, seed=seed)
        for design in DESIGNS.values()
        for seed, noise in enumerate(NOISES.values())
    ]
    assert np.mean(shares) < 0.07


@pytest.mark.parametrize(("replicates", "shared"), RUNS)
@pytest.mark.parametrize(
    ("design", "response", "claim"),
    [
        ("12 points", lambda z, a: 10 * a + z, "rises"),
        ("12 points", lambda z, a: 1000**-a * np.exp(z / 5), "falls"),
        ("12 points", lambda z, a: z + 10 * np.sin(np.pi * a), "by more than chance"),
        ("3 × 3 grid", lambda z, a: 10 * a + z, "^a alone explains"),
        ("sample of 32", lambda z, a: 10 * a + z, "^a alone explains"),
        ("sample of 32", lambda z, a: a + z / 10 > 0.5, "^a alone explains"),
    ],
)
def test_real_effects_are_found(design, response, claim, replicates, shared):
    sweep = sweep_of(np.random.default_rng(0), DESIGNS[design], replicates, response, shared)
    assert re.search(claim, said(sweep))


def test_one_replicate_of_shared_noise_shows_nothing_unless_the_model_is_deterministic():
    rng, design = np.random.default_rng(0), (DESIGNS["12 points"], 1, lambda z, a: a * z**2, 1)
    assert "cannot tell" in said(sweep_of(rng, *design))
    assert "rises" in said(sweep_of(rng, *design, deterministic=True))


@pytest.mark.parametrize("replicates", [1, 10])
def test_a_threshold_lies_where_it_is_said_to(replicates):
    rng, design = np.random.default_rng(0), ({"a": 40}, replicates, lambda z, a: a + z / 8 > 0.4)
    found = [re.search(r"a = (\S+) and (\S+)\.", said(sweep_of(rng, *design))) for _ in range(60)]
    held = [float(each[1]) <= 0.4 <= float(each[2]) for each in found if each]
    assert len(held) > 50 and np.mean(held) > 0.9


def test_a_probability_that_only_reaches_a_half_has_no_threshold():
    rng, design = (
        np.random.default_rng(0),
        ({"a": 8}, 20, lambda z, a: z > np.maximum(2 - 4 * a, 0)),
    )
    assert np.mean(["½" in said(sweep_of(rng, *design)) for _ in range(60)]) < 0.12


@pytest.mark.slow
def test_stores_differ_only_if_a_test_says_so(tmp_path, client):
    def level(rng, *, a=0, shift=0.0):
        return {"y": rng.normal(shift)}

    for name, seed, shift in [("one", 1, 0), ("twin", 2, 0), ("high", 3, 4)]:
        spec = {"sweep": {"a": range(6)}, "params": {"shift": shift}, "seed": seed}
        ecosweep.run(level, **spec, store=tmp_path / name, client=client)
    assert not CLAIM.search(report(tmp_path / "one", tmp_path / "twin")[1])
    assert "is higher in high than in one" in report(tmp_path / "one", tmp_path / "high")[1]


def test_drift_is_read_from_a_series_and_chance_is_not_taken_for_it(client):
    def assembly(rng, *, growth=0.0, site=0):
        richness = 40 + growth * np.arange(20) + rng.normal(0, 5, 20)
        series = {"time": np.arange(20), "richness": richness}
        return {"mean_richness": richness[10:].mean(), "series": series}

    def warnings(replicates):
        sweep = {"growth": [0, 1], "site": range(40)}
        results = ecosweep.run(assembly, sweep=sweep, replicates=replicates, client=client)
        texts = [
            [b.text for b in blocks(drift, view_of(results, growth=g), WarningBlock)]
            for g in (0, 1)
        ]
        return ["still drifting" in " ".join(each) for each in texts]

    assert warnings(1) == warnings(6) == [False, True]
