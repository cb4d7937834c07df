"""Whether a spec may add to a store, and what the store records of it."""

import dataclasses
import datetime
import platform
from typing import Any

import numpy as np

from ecosweep.analysis.common.formatting import listed
from ecosweep.errors import InputError
from ecosweep.kernels.contract.declaration import Change
from ecosweep.models.base import digest
from ecosweep.models.environment import versions
from ecosweep.models.function.kept_source import edited_names
from ecosweep.models.kernel import BuiltinModel
from ecosweep.runner.backlog import Backlog
from ecosweep.spec.locations import recorded_location
from ecosweep.spec.points import Points
from ecosweep.spec.settings import Settings
from ecosweep.spec.validation import Spec
from ecosweep.store.manifest import RUNS, Identity, Manifest, Request, Software
from ecosweep.store.point_columns import taken
from ecosweep.store.serialisation import canonical, recordable, recorded
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage

SOURCE = "_source/"
ALLOW = (
    "Give a new store, or, if old and new runs may be mixed, pass --allow-code-change "
    "(allow_code_change=True in Python); the store will record it."
)


def manifest_of(spec: Spec, location: str = "") -> Manifest:
    model, fingerprint = spec.model, spec.model.fingerprint()
    settings = {
        name: value
        for name, value in dataclasses.asdict(spec.settings).items()
        if name not in Identity.model_fields and value != getattr(Settings, name)
    }
    until = dataclasses.asdict(spec.until) if spec.until else {}
    builtin = isinstance(model, BuiltinModel)
    return Manifest(
        identity=Identity(
            model=model.name,
            seed=spec.seed,
            common_random_numbers=spec.settings.common_random_numbers,
            fixed=recorded(spec.fixed),
            swept=spec.swept,
            sample=spec.sample.identity() if spec.sample else None,
        ),
        request=Request(
            **recorded_location(model, location),
            builtin=builtin,
            replicates=spec.replicates,
            until={name: value for name, value in until.items() if value is not None} or None,
            settings=settings,
            sample_size=spec.sample.size if spec.sample else None,
            kept_tables=spec.kept_tables,
            passes_seed=model.has_random_source,
            arrays=[n for n, v in (spec.fixed | spec.points[0]).items() if type(v) is np.ndarray],
            design=f"_inputs/design-{digest(_design(spec))}" if spec.swept else None,
            planned=len(spec.points) * spec.replicates,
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
                repeatable=builtin,
            )
        ],
    )


def _design(spec: Spec) -> bytes:
    return bytes(spec.points.keys[spec.points.design].tobytes())


def check_same_ensemble(spec: Spec, new: Manifest, stored: Manifest, where: str) -> None:
    """Refuse a spec whose runs would not belong with those stored."""
    if differences := ensemble_differences(spec, new, stored):
        raise InputError(
            f"{where} holds another ensemble: {'; '.join(differences)}. Use the stored settings, "
            "or give a new store."
        )


def check_code(
    spec: Spec, new: Manifest, stored: Manifest, storage: Storage, *, allow: bool, finished: bool
) -> list[str]:
    """Refuse to mix runs of different code. Returns what the user should be told of any change."""
    before, now, model = latest_software(stored), new.history[-1], spec.model
    if before is None:
        return []
    if isinstance(model, BuiltinModel):
        defaults = model.corrected_defaults(stored.history[0].code, spec.fixed, spec.points.values)
        change, harmless = _builtin_change(model, before, defaults, storage.location)
        harmless |= finished
    else:
        change = own_code_change(spec, now, before, storage)
        harmless = finished and before.fingerprint_version != now.fingerprint_version
    if change and not (harmless or allow):
        raise InputError(f"{change} {ALLOW}")
    notes = [change] if change else []
    if not finished and (upgrades := library_changes(before, now)):
        notes.append(f"Since the stored runs were made, {upgrades}. The store records this.")
    return notes


def with_old_defaults(spec: Spec, stored: Snapshot) -> Spec | None:
    """Where only some points set a parameter, an older store has its old default at the others."""
    model, code = spec.model, stored.manifest.history[0].code
    if not isinstance(model, BuiltinModel):
        return None
    defaults = {name: v for name, v in model.old_defaults(code).items() if name in spec.swept}
    if not defaults:
        return None
    given = taken(spec.points.values, spec.points.design)
    for name, old in defaults.items():
        given[name] = [old if value is None else value for value in given[name]]
    earlier = dataclasses.replace(spec, points=Points(given))
    if not model.corrected_defaults(code, spec.fixed, spec.points.values):
        return earlier
    rows = stored.point_rows(earlier.points.keys)
    return earlier if rows.min() >= 0 and not Backlog(earlier, stored, rows).total else None


def latest_software(stored: Manifest) -> Software | None:
    """What computed the last of the stored runs."""
    used = [software for software in stored.history if software.first_run < stored.rows(RUNS)]
    return used[-1] if used else None


def library_changes(before: Software, now: Software, only: set[str] | None = None) -> str:
    old, new = before.versions | before.libraries, now.versions | now.libraries
    names = old.keys() - {"ecosweep"} if only is None else old.keys() & only
    changed = sorted(name for name in names if new.get(name, old[name]) != old[name])
    return ", and ".join(f"{name} has gone from {old[name]} to {new[name]}" for name in changed)


def own_code_change(spec: Spec, now: Software, before: Software, storage: Storage) -> str:
    """What is known to differ between a user's model and the one that made the stored runs."""
    fingerprint, folder = spec.model.fingerprint(), f"{SOURCE}{before.code}/"
    old, new = before.parts or {}, fingerprint.parts
    names = [name for name in new | old if new.get(name) != old.get(name)]
    is_comparable = before.fingerprint_version == now.fingerprint_version
    # A library's objects, such as a spline, may be hashed differently after it is upgraded.
    if names and fingerprint.used and (not is_comparable or library_changes(before, now)):
        kept = (storage.read(key) or b"" for key in storage.keys(folder))
        names = edited_names(fingerprint, kept)
    if not names:
        return ""
    return (
        f"The code of {spec.model.name} has changed since the runs in {storage.location} were "
        f"made. The changes are in: {listed(names, 8)}. The earlier source is kept in "
        f"{storage.location}/{folder[:-1]}, and ecosweep.open gives the earlier results."
    )


def _builtin_change(
    model: BuiltinModel, before: Software, defaults: list[Change], where: str
) -> tuple[str, bool]:
    """What a release has changed, and whether the runs still have the same distribution."""
    changes = model.changes_since(before.code)
    if changes is None:
        return (
            f"The runs in {where} were made by a version of the code of {model.name} that this "
            "release does not know, perhaps a newer one.",
            False,
        )
    changes = [change for change in changes if change.affects is None] + defaults
    harmless = all(change.same_distribution for change in changes)
    how = "draws other random numbers, with the same distribution" if harmless else "was corrected"
    reasons = " ".join(change.description for change in changes)
    said = f"Since the runs in {where} were made, {model.name} {how}: {reasons}"
    return said if changes else "", harmless


def record_request(spec: Spec, new: Manifest, stored: Manifest, storage: Storage) -> None:
    if new.request.design:
        storage.write(new.request.design, _design(spec))
    stored.request = new.request


def ensemble_differences(spec: Spec, manifest: Manifest, stored_manifest: Manifest) -> list[str]:
    new, stored = manifest.identity, stored_manifest.identity
    if new.model != stored.model:
        return [f"its model is {stored.model}, not {new.model}"]
    before, now = (each.sample or {"method": "none", "ranges": {}} for each in (stored, new))
    pairs: dict[str, Any] = {
        "seed": (stored.seed, new.seed),
        "common_random_numbers": (stored.common_random_numbers, new.common_random_numbers),
        "sampling method": (before["method"], now["method"]),
        "list of swept parameters": (sorted(stored.swept), sorted(new.swept)),
    }
    kept = (each.request.kept_tables for each in (stored_manifest, manifest))
    pairs["choice of tables to keep"] = tuple("all" if k is None else list(k) for k in kept)
    for name in before["ranges"] | now["ranges"]:
        pairs[f"range of {name}"] = (before["ranges"].get(name), now["ranges"].get(name))
    parameters = spec.model.parameters
    same_code = stored_manifest.history[-1].parts == manifest.history[-1].parts != {}
    for name in stored.fixed | new.fixed:
        # A parameter that the model has gained was at its default. One that it lost is no matter.
        if name not in stored.swept + new.swept and (name in parameters or same_code):
            default = parameters[name].default if name in parameters else None
            default = recorded(default) if recordable(default) else None
            pairs[name] = (stored.fixed.get(name, default), new.fixed.get(name, default))
    if isinstance(spec.model, BuiltinModel):  # `check_code` says if a corrected default matters
        for name, old in spec.model.old_defaults(stored_manifest.history[0].code).items():
            if pairs.get(name) == (old, None):
                del pairs[name]
    # A large matrix is slow to write out, and is nearly always equal.
    unsure = {n: (a, b) for n, (a, b) in pairs.items() if not isinstance(a, list) or a != b}
    texts = {name: [canonical(value) for value in pair] for name, pair in unsure.items()}
    found = [f"its {name} is {a[:80]}, not {b[:80]}" for name, (a, b) in texts.items() if a != b]
    if not found and before.get("sequence") != now.get("sequence"):
        return ["its sample came from another version of NumPy or SciPy, which drew other points"]
    return found
