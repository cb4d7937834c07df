"""Run a model by its contract alone, with no runner."""

import io
import itertools

import numpy as np


def realise(model, seed=0, slices=(2**40,), reload=False, **given):
    """One realisation's outputs. `slices` repeat; `reload` checkpoints between them."""
    params = model.parameters(**given)
    state = model.start(params, np.random.default_rng(seed))
    for work in itertools.cycle(slices):
        if model.advance(params, state, work) >= 1:
            return model.finish(params, state)
        if reload:
            buffer = io.BytesIO()
            np.savez(buffer, **state)
            buffer.seek(0)
            state = dict(np.load(buffer))
    raise ValueError("no slices given")
