"""What a store records of a spec. `from_manifest` is the way back."""

import dataclasses
import datetime
import platform
from pathlib import Path

import numpy as np

from ecosweep.models.base import digest
from ecosweep.models.environment import versions
from ecosweep.spec.locations import portable, recorded_location
from ecosweep.spec.settings import Settings
from ecosweep.spec.validation import Spec
from ecosweep.store.manifest import Identity, Manifest, Request, Software
from ecosweep.store.serialisation import recorded
from ecosweep.store.storage import Storage


def manifest_of(spec: Spec, location: str = "") -> Manifest:
    model, fingerprint = spec.model, spec.model.fingerprint()
    settings = {
        name: value
        for name, value in dataclasses.asdict(spec.settings).items()
        if name not in Identity.model_fields and value != getattr(Settings, name)
    }
    until = dataclasses.asdict(spec.until) if spec.until else {}
    return Manifest(
        identity=Identity(
            model=model.name,
            seed=spec.seed,
            common_random_numbers=spec.settings.common_random_numbers,
            fixed=recorded(spec.fixed),
            swept=spec.swept,
            sample=spec.sample.identity() if spec.sample else None,
            parent=spec.parent.digest if spec.parent else None,
        ),
        request=Request(
            **recorded_location(model, location),
            builtin=not model.is_own,
            replicates=spec.replicates,
            until={name: value for name, value in until.items() if value is not None} or None,
            settings=settings,
            sample_size=spec.sample.size if spec.sample else None,
            kept_tables=spec.kept_tables,
            passes_seed=model.has_random_source,
            arrays=[n for n, v in (spec.fixed | spec.points[0]).items() if type(v) is np.ndarray],
            design=f"_inputs/design-{digest(_design(spec))}" if spec.swept else None,
            start_from=_parent_place(spec, location),
            shard=spec.shard,
            planned=len(spec.points) * spec.replicates // (spec.shard[1] if spec.shard else 1),
        ),
        history=[
            Software(
                date=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
                first_run=0,
                code=model.code_digest(),
                versions=versions(),
                platform=f"{platform.system()} {platform.machine()}",
                parts=fingerprint.parts,
                fingerprint_version=fingerprint.version,
                libraries=fingerprint.libraries,
                repeatable=not model.is_own,
            )
        ],
    )


def _parent_place(spec: Spec, store: str) -> str | None:
    if spec.parent is None:
        return None
    if "://" in spec.parent.where:
        return spec.parent.where
    if "://" in store:
        return Path(spec.parent.where).name
    return portable(Path(spec.parent.where), Path(store))


def _design(spec: Spec) -> bytes:
    return bytes(spec.points.keys[spec.points.design].tobytes())


def record_request(spec: Spec, new: Manifest, stored: Manifest, storage: Storage) -> None:
    if new.request.design:
        storage.write(new.request.design, _design(spec))
    stored.request = new.request
