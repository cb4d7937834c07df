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


def assert_keeps_contract(model, **given):
    """Outputs are as declared, and neither slicing nor checkpoints change a bit of them."""
    whole = realise(model, **given)
    np.testing.assert_equal(realise(model, slices=(1, 7, 3, 101), reload=True, **given), whole)
    assert set(model.scalars) <= set(whole) <= {*model.scalars, *model.tables}
    for name, table in model.tables.items():
        if name in whole:
            assert set(whole[name]) == set(table.columns)
            assert len({len(column) for column in whole[name].values()}) == 1
    columns = {*model.scalars, *(c for table in model.tables.values() for c in table.columns)}
    fields = model.parameters.model_fields
    sweepable = {name for name in fields if "InputTable" not in str(fields[name].annotation)}
    assert not columns & {*sweepable, "point", "point_id", "replicate"}
