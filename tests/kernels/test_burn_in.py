"""With `burn_in` unset, a model measures its steady state."""

from pathlib import Path

import numpy as np
import pytest

import ecosweep
from ecosweep.kernels.contract.registry import load_model
from ecosweep.spec.validation import validate_spec
from tests.kernels.running import realise


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "params", "short", "long"),
    [
        ("island_individuals", {"immigration": 0.1}, 10_000, 1_000_000),
        (
            "island_web",
            {"dissipation": 0.01, "max_strength": 0.02, "self_damping": 0.01, "immigration": 0.3},
            0,
            30_000,
        ),
        (
            "network",
            {"immigration": 2e-4, "connectance": 0.002, "window": 500, "start": "single"},
            0,
            30_000,
        ),
    ],
)
def test_the_default_agrees_with_a_much_longer_burn_in(name, params, short, long):
    def richness(burn_in):
        given = params | {"burn_in": burn_in, "keep_lifetimes": False}
        return np.mean([realise(load_model(name), s, **given)["mean_richness"] for s in range(8)])

    settled = richness(long)
    assert richness(None) == pytest.approx(settled, rel=0.08)
    assert richness(short) != pytest.approx(settled, rel=0.15)


@pytest.mark.parametrize("name", ["island_individuals", "island_web", "network"])
def test_a_very_long_burn_in_must_be_asked_for(name):
    with pytest.raises(ecosweep.InputError, match=r"set burn_in = \d+ to wait"):
        ecosweep.simulate(name, params={"immigration": 1e-9})
    validate_spec(
        {"model": name, "params": {"immigration": 1e-9, "burn_in": 100}}, Path()
    ).check_effort()
