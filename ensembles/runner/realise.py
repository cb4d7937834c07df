"""The one function that computes a run, for workers, `simulate`, `plan` and the nightly checks."""

from collections.abc import Callable

from ecosweep.models.realisations import PARENT, ParentRun, Program, Realisation, TimeLimit
from ecosweep.outputs.conversion import Output, checked
from ecosweep.runner.messages import Recipe
from ecosweep.spec.seeds import Seeds, seeds_for
from ecosweep.store.serialisation import Values


def seeds_of(recipe: Recipe, key: bytes, replicate: int) -> Seeds:
    return seeds_for(recipe.settings, key, replicate, recipe.parent)


def arguments_of(recipe: Recipe, swept: Values, parent: ParentRun | None) -> Values:
    values = recipe.fixed | {name: v for name, v in swept.items() if name not in recipe.labels}
    if parent and parent.seeds:
        values[PARENT] = parent
    elif parent:
        from ecosweep.frames.columns import frame_of  # late, as polars is slow to load

        values[PARENT] = parent.scalars | {name: frame_of(t) for name, t in parent.tables.items()}
    return values


def realise(
    program: Program,
    recipe: Recipe,
    swept: Values,
    seeds: Seeds,
    parent: ParentRun | None = None,
    resumed: Realisation | None = None,
    pause: Callable[[Realisation], bool] = lambda run: False,
) -> Output | None:
    """Compute a run to its end, or return None as soon as `pause` says so between two slices."""
    limit = recipe.settings.time_limit
    try:
        run = resumed or program.begin(arguments_of(recipe, swept, parent), seeds, limit)
        while run.progress < 1:
            if limit is not None and run.seconds > limit:
                raise TimeLimit(limit)
            if pause(run):
                return None
            run.advance()
        output = checked(run.outputs(), swept | {"replicate": seeds.replicate}, recipe.columns)
    finally:
        program.end_run()
    if recipe.kept_tables is not None:
        for name in output.tables.keys() - set(recipe.kept_tables):
            del output.tables[name]
    return output
