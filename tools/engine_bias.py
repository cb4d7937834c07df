"""Measure the bias of Webworld's `unchecked` engine, for the table in docs/models/webworld.md.

Run `python -m tools.engine_bias [ROW ...]`, with rows numbered from 1. Each takes a few minutes.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecosweep.kernels.webworld.model import MODEL
from ecosweep.studies.estimates import mean
from tests.kernels.running import final_state
from tools.tables import markdown_table


class Setting(NamedTuple):
    given: dict[str, Any]
    webs: int
    grown: int
    """The attempts that `unchecked` makes before the engines part."""
    continued: int


SETTINGS = [
    Setting({}, 100, 30_000, 20_000),
    Setting({"competition": 0.2}, 10, 3_000, 1_200),
    Setting({"resource": 1e6}, 10, 4_000, 1_200),
]
REPEATS = 8
"""Of `unchecked` from each web. They cost little, and remove nearly half of the variance."""


def later_richness(setting: Setting, seed: int, engine: str, repeats: int) -> float:
    """One web's mean richness in the second half of its continuations."""
    parent = MODEL.parameters(**setting.given, attempts=setting.grown, engine="unchecked")
    attempts = setting.grown + setting.continued
    params = MODEL.parameters(**setting.given, attempts=attempts, engine=engine)
    web, richness = final_state(MODEL, parent, seed), []
    for repeat in range(1, repeats + 1):
        state = MODEL.branch(parent, params, web, np.random.default_rng([seed, repeat]))
        MODEL.advance(params, state, attempts)
        richness.append(MODEL.finish(params, state)["mean_richness"])
    return float(np.mean(richness))


def row(setting: Setting) -> dict[str, str]:
    seeds = range(setting.webs)
    checked = np.array([later_richness(setting, seed, "checked", 1) for seed in seeds])
    unchecked = np.array([later_richness(setting, seed, "unchecked", REPEATS) for seed in seeds])
    given = ", ".join(f"`{name}` {value}" for name, value in setting.given.items())
    return {
        "setting": given or "the defaults",
        "webs": str(setting.webs),
        "attempts": f"{setting.grown:,} + {setting.continued:,}",
        "richness": f"{checked.mean():.1f}",
        "bias of `unchecked`, %": str(mean(100 * (unchecked - checked) / checked.mean())),
    }


if __name__ == "__main__":
    chosen = [SETTINGS[int(number) - 1] for number in sys.argv[1:]] or SETTINGS
    print(markdown_table(pl.DataFrame([row(setting) for setting in chosen])))
