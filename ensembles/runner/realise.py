"""The one function that computes a run, for workers, `simulate`, `plan` and the nightly checks."""

from collections.abc import Callable

from ecosweep.models.realisations import Program, Realisation, TimeLimit
from ecosweep.outputs.conversion import Output, checked
from ecosweep.runner.messages import Recipe
from ecosweep.spec.seeds import Seeds
from ecosweep.store.point_columns import point_keys
from ecosweep.store.serialisation import Values

_COMMON_KEY = point_keys({}).tobytes()


def seeds_of(recipe: Recipe, key: bytes, replicate: int) -> Seeds:
    settings = recipe.settings
    return Seeds(settings.seed, _COMMON_KEY if settings.common_random_numbers else key, replicate)


def arguments_of(recipe: Recipe, swept: Values) -> Values:
    return recipe.fixed | {name: v for name, v in swept.items() if name not in recipe.labels}


def realise(
    program: Program,
    recipe: Recipe,
    swept: Values,
    seeds: Seeds,
    resumed: Realisation | None = None,
    pause: Callable[[Realisation], bool] = lambda run: False,
) -> Output | None:
    """Compute a run to its end, or return None as soon as `pause` says so between two slices."""
    limit = recipe.settings.time_limit
    try:
        run = resumed or program.begin(arguments_of(recipe, swept), seeds, limit)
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
