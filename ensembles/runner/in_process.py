"""A spec's runs in the caller's own process, with no cluster and no store."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ecosweep.models.environment import one_thread
from ecosweep.models.function.generators import generators_restored
from ecosweep.runner.job import batch_of, recipe_of, with_parents
from ecosweep.runner.realise import realise, seeds_of
from ecosweep.spec.validation import Spec


@contextlib.contextmanager
def in_process(spec: Spec) -> Iterator[Callable[..., Any]]:
    """Gives `realise` as a function of a point, a replicate and any `pause`. No limits apply."""
    spec.check_effort()
    unlimited = dataclasses.replace(spec.settings, time_limit=None)
    recipe = dataclasses.replace(recipe_of(spec), settings=unlimited)
    program = spec.model.program()

    def compute(point: int, replicate: int, **pause: Any) -> Any:
        seeds = seeds_of(recipe, spec.points.keys[point].tobytes(), replicate)
        batch = batch_of(spec.points, np.array([point]), np.array([replicate]), None)
        parents = with_parents(spec, batch).parents
        parent = parents[0] if parents else None
        try:
            return realise(program, recipe, spec.points[point], seeds, parent, **pause)
        finally:
            program.confirm()

    with one_thread(), generators_restored(getattr(program, "generators", {})):
        yield compute
