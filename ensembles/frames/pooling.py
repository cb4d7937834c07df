"""Which stores share random numbers, and how their replicates become those of one ensemble."""

from collections.abc import Iterable, Mapping

import polars as pl

from ecosweep.analysis.common.roles import RUN
from ecosweep.errors import InputError
from ecosweep.frames.reader import StoreReader
from ecosweep.store.point_columns import point_keys


def check_poolable(stores: Mapping[str, StoreReader]) -> None:
    (first, model), *others = stores.items()
    for name, store in others:
        ours, theirs = model.manifest.identity, store.manifest.identity
        if ours.model != theirs.model:
            reason = f"their models are {ours.model} and {theirs.model}"
        elif model.manifest.codes() != store.manifest.codes():
            reason = "they were made by different versions of the model's code"
        elif model.derived != store.derived:
            reason = "their derived outputs differ (derive after pooling)"
        elif bool(ours.parent) != bool(theirs.parent):
            reason = "only one of them starts from another ensemble"
        elif ours.parent != theirs.parent and _history(model) != _history(store):
            reason = "they start from ensembles that differ in more than their seed"
        elif ours.sample != theirs.sample or (ours.sample and ours.seed != theirs.seed):
            reason = "their points are different samples"
        else:
            continue
        raise InputError(
            f"{first} and {name} cannot be pooled, because {reason}. Without pooling, they are "
            "shown side by side."
        )


def _history(store: StoreReader) -> list[object]:
    """How its ancestors were made, as far as its own parameters do not show that."""
    shown = store.manifest.identity.fixed
    history: list[object] = []
    for ancestor in store.ancestors:
        identity = ancestor.identity
        hidden = {n: v for n, v in identity.fixed.items() if n not in shown or shown[n] != v}
        sample = (identity.sample, identity.seed) if identity.sample else None
        history.append((identity.model, ancestor.codes, hidden, sample))
    return history


def streams(store: StoreReader) -> pl.Series:
    """For each point, what decides the random numbers of its replicates."""
    identity, count = store.manifest.identity, store.points.height
    records = {} if identity.common_random_numbers else store.records()
    seed = f"{identity.seed} ".encode()
    names = pl.Series("stream", [seed + key for key in point_keys(records).tolist()], pl.Binary)
    return names if records else names.gather([0] * count)


def _ties(stores: Mapping[str, StoreReader]) -> dict[str, set[str]]:
    """Stores with one of these in common may have related runs under the same replicate."""
    parents = {store.manifest.identity.parent for store in stores.values()}
    ties = {}
    for name, store in stores.items():
        identity = store.manifest.identity
        keyed_by = () if identity.common_random_numbers else sorted(identity.swept)
        ties[name] = {repr((identity.seed, identity.parent, *keyed_by))}
        if identity.parent:
            ties[name].add(identity.parent)
        if identity.parent and len(parents) > 1:  # they may still descend from the same runs
            ties[name].add(f"founded with {store.ancestors[-1].identity.seed}")
    return ties


def replicate_shifts(stores: Mapping[str, StoreReader]) -> dict[str, int]:
    """Related stores keep their replicates in step, and the others are numbered on."""
    families: list[set[str]] = []
    ties_of = _ties(stores)
    for ties in ties_of.values():
        related = [family for family in families if family & ties]
        place = families.index(related[0]) if related else len(families)
        families = [family for family in families if family not in related]
        families.insert(place, ties.union(*related))
    shifts: dict[str, int] = {}
    first = 0
    for family in families:
        members = {name: store for name, store in stores.items() if ties_of[name] & family}
        shifts |= dict.fromkeys(members, first)
        first += _replicates(members.values())
    return shifts


def _replicates(stores: Iterable[StoreReader]) -> int:
    numbers = (frame["replicate"] for store in stores for frame in (store.runs, store.failures))
    return int(pl.concat(numbers).to_numpy().max(initial=-1)) + 1


def repeated_runs(
    stores: Mapping[str, StoreReader], placed: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """The `store`, `point` and `replicate` of each run that an earlier store holds too.

    `placed` has each store's finished runs, under their new numbers.
    """
    parts = []
    for name, ties in _ties(stores).items():
        origin = repr(sorted(ties))
        parts.append(placed[name].select(*RUN, store=pl.lit(name), origin=pl.lit(origin)))
    runs = pl.concat(parts)
    if runs.n_unique(RUN) < runs.n_unique([*RUN, "origin"]):
        raise InputError(
            "These stores cannot be pooled, because different runs at one point share an ancestor "
            "or their random numbers, and so are not independent replicates."
        )
    return runs.filter(~pl.struct(RUN).is_first_distinct()).drop("origin")
