"""One realisation in this process, with no cluster and no store."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ecosweep import seeds
from ecosweep.frames import frame_of
from ecosweep.models.builtin import BuiltinModel
from ecosweep.models.function import FunctionModel
from ecosweep.rows import checked
from ecosweep.slices import Realisation
from ecosweep.spec.checks import whole_number
from ecosweep.spec.settled import settle


def simulate(
    model: str | Callable[..., Any],
    *,
    params: Mapping[str, Any] | None = None,
    seed: int = 0,
    replicate: int = 0,
    swept: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Compute one realisation: its scalars, and its tables as polars frames.

    It is the one that `run` stores for this `seed` and `replicate`. For a run of a sweep, give
    that point's values as `swept`, since they key its random stream and `params` do not.
    """
    points = [swept] if swept else None
    spec = settle({"model": model, "params": params, "seed": seed, "points": points}, Path())
    point = spec.points[0]
    replicate = whole_number("replicate", replicate, 0, 2**32 - 1)
    rng = seeds.generator(spec.seed, seeds.point_words(point), replicate)
    if isinstance(spec.model, BuiltinModel):
        kernel = spec.model.kernel
        realisation = Realisation.begin(kernel, kernel.parameters(**spec.fixed, **point), rng)
        while not realisation.done:
            realisation.advance()
        returned = realisation.outputs()
    else:
        assert isinstance(spec.model, FunctionModel)
        returned = spec.model.function(rng, **spec.fixed, **point)
    output = checked(returned, point)
    return output.scalars | {name: frame_of(table) for name, table in output.tables.items()}
