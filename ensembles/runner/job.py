"""From a spec to what its workers are sent."""

import dataclasses
import hashlib
import pickle
from pathlib import Path

from ecosweep.models.base import AnyModel
from ecosweep.runner.messages import Batch, Job, Recipe
from ecosweep.runner.shelf import Shelf
from ecosweep.spec.points import Points
from ecosweep.spec.validation import Spec
from ecosweep.store.columns import Array
from ecosweep.store.manifest import Manifest
from ecosweep.store.point_columns import taken
from ecosweep.store.serialisation import canonical


def recipe_of(spec: Spec) -> Recipe:
    parent = spec.parent.digest if spec.parent else ""
    return Recipe(spec.fixed, spec.labels, spec.settings, spec.kept_tables, parent=parent)


def pickled_job(spec: Spec, program: bytes, stored: Manifest, shelf: Shelf | None = None) -> bytes:
    model, recipe = spec.model, recipe_of(spec)
    digest = _checkpoint_identity(model, stored) if model.declared else ""
    if any(software.parts is None for software in stored.history):
        columns = {name: list(stored.groups[name].kinds) for name in stored.tables}
        recipe = dataclasses.replace(recipe, columns=columns)
    job = Job(program, recipe, digest, str(Path.cwd()), model.is_own, shelf, model.uses_numba)
    return pickle.dumps(job)


def _checkpoint_identity(model: AnyModel, stored: Manifest) -> str:
    """Checkpoints of earlier releases carry this digest, so its form must not change."""
    shared = stored.identity.model_dump(include={"model", "seed", "common_random_numbers", "fixed"})
    identity: list[object] = [shared, stored.history[-1].code]
    if model.state_version > 1:
        identity.append(model.state_version)
    if stored.identity.parent:
        identity.append(stored.identity.parent)
    return hashlib.sha256(canonical(identity).encode()).hexdigest()


def batch_of(design: Points, points: Array, replicates: Array, checkpoint: bytes | None) -> Batch:
    return Batch(points, replicates, design.keys[points], taken(design.values, points), checkpoint)


def with_parents(spec: Spec, batch: Batch) -> Batch:
    if spec.parent is None:
        return batch
    parents = spec.parent.runs(batch.swept, batch.replicates, for_kernel=bool(spec.model.declared))
    return dataclasses.replace(batch, parents=parents)
