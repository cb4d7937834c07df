"""Run a model by its contract alone, with no runner."""

import io
import itertools

import numpy as np


def final_state(model, params, seed=0):
    state = model.start(params, np.random.default_rng(seed))
    while model.advance(params, state, 2**40) < 1:
        pass
    return state


def realise(model, seed=0, slices=(2**40,), reload=False, parent=None, **given):
    """One realisation's outputs. `slices` repeat; `reload` checkpoints between them.

    With `parent`, it is a branch of the run that has those values, and `given` are the changes.
    """
    params = model.parameters(**(parent or {}) | given)
    if parent is None:
        state = model.start(params, np.random.default_rng(seed))
    else:
        before = model.parameters(**parent)
        model.check_branch(before, params)
        rng = np.random.default_rng([seed, 1])
        state = model.branch(before, params, final_state(model, before, seed), rng)
    for work in itertools.cycle(slices):
        if model.advance(params, state, work) >= 1:
            return model.finish(params, state)
        if reload:
            buffer = io.BytesIO()
            np.savez(buffer, **state)
            buffer.seek(0)
            state = dict(np.load(buffer))
    raise ValueError("no slices given")
