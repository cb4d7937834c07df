"""One realisation in this process, with no cluster and no store."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ecosweep.models.environment import one_thread
from ecosweep.models.outputs import checked
from ecosweep.models.realisations import begin
from ecosweep.results.frames import frame_of
from ecosweep.spec import seeds
from ecosweep.spec.checks import whole_number
from ecosweep.spec.validation import validate_spec
from ecosweep.store.serialisation import point_words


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
    spec = validate_spec({"model": model, "params": params, "seed": seed, "points": points}, Path())
    point = spec.points[0]
    replicate = whole_number("replicate", replicate, 0, 2**32 - 1)
    rng = seeds.generator(spec.seed, point_words(point), replicate)
    with one_thread():
        realisation = begin(spec.model.program, spec.fixed | point, rng)
        while realisation.progress < 1:
            realisation.advance()
        output = checked(realisation.outputs(), point)
    return output.scalars | {name: frame_of(table) for name, table in output.tables.items()}
