"""Whether a spec may add to a store."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ecosweep.analysis.common.formatting import listed
from ecosweep.errors import InputError
from ecosweep.kernels import Change
from ecosweep.models.base import AnyModel
from ecosweep.models.function.kept_source import edited_names
from ecosweep.runner.backlog import Backlog
from ecosweep.spec.points import Points
from ecosweep.spec.to_manifest import manifest_of
from ecosweep.spec.validation import Spec
from ecosweep.store.checkpoints import saved_runs
from ecosweep.store.columns import Array
from ecosweep.store.manifest import FAILURES, POINTS, RUNS, Manifest, Software
from ecosweep.store.point_columns import taken
from ecosweep.store.serialisation import canonical, recordable, recorded
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage

SOURCE = "_source/"
ALLOW = (
    "Give a new store, or, if old and new runs may be mixed, pass --allow-code-change "
    "(allow_code_change=True in Python); the store will record it."
)


class Comparison:
    """A spec beside one commit of a store. Each question is worked out once, and only reads."""

    def __init__(self, spec: Spec, stored: Snapshot) -> None:
        self.spec, self.stored = spec, stored
        self._where = stored.storage.location
        self.new = manifest_of(spec, self._where)
        self.before = latest_software(stored.manifest)

    @functools.cached_property
    def differences(self) -> list[str]:
        """Why the spec's runs would not belong with those stored."""
        return _differences(self.spec, self.new, self.stored.manifest)

    @property
    def replaces(self) -> bool:
        """A store in which no run has got anywhere may be given a corrected spec."""
        if self.stored.manifest.rows(RUNS) or saved_runs(self.stored.storage):
            return False
        return bool(self.differences)

    def check_ensemble(self) -> None:
        if not self.differences:
            return
        advice = "Use the stored settings, or give a new store."
        stored = self.stored.manifest.identity
        poolable = tuple(
            f"its {n} is " for n in ["seed", "list of swept parameters", *stored.fixed]
        )
        if not stored.sample and all(each.startswith(poolable) for each in self.differences):
            advice += (
                " The two can then be read as one ensemble, with "
                'ecosweep.concat({"old": OLD, "new": NEW}, pool=True) or '
                "ecosweep report OLD NEW --pool."
            )
        raise InputError(
            f"{self._where} holds another ensemble: {'; '.join(self.differences)}. {advice}"
        )

    @functools.cached_property
    def is_finished(self) -> bool:
        spec, held = self.spec, self.stored.manifest.rows(RUNS)
        if spec.retry_failures and not spec.shard and held < len(spec.points) * spec.replicates:
            return False
        return _holds_all(self.stored, spec)

    @property
    def has_news(self) -> bool:
        """Whether the store has yet to record this spec as its latest."""
        planned = {"planned": self.stored.manifest.rows(RUNS)}
        return self.stored.manifest.request != self.new.request.model_copy(update=planned)

    @functools.cached_property
    def code_change(self) -> tuple[str, bool]:
        """How the model has changed, if it has, and whether old and new runs may be mixed."""
        spec, before = self.spec, self.before
        if before is None:
            return "", True
        if spec.model.is_own:
            return _own_code_change(spec, self.new.history[-1], before, self.stored.storage), False
        first = self.stored.manifest.history[0].code
        defaults = spec.model.corrected_defaults(first, spec.fixed, spec.points.values)
        return _release_change(spec.model, before, defaults, self._where)

    def check_code(self, *, allow: bool, finished: bool) -> list[str]:
        """Refuse to mix runs of different code. Returns what to tell the user of any change."""
        before, now = self.before, self.new.history[-1]
        if before is None:
            return []
        change, harmless = self.code_change
        is_our_doing = before.fingerprint_version != now.fingerprint_version
        if finished and (is_our_doing or not self.spec.model.is_own):
            harmless = True
        if change and not (harmless or allow):
            raise InputError(f"{change} {ALLOW}")
        notes = [change] if change else []
        if not finished and (upgrades := library_changes(before, now)):
            notes.append(f"Since the stored runs were made, {upgrades}. The store records this.")
        return notes


def _holds_all(stored: Snapshot, spec: Spec) -> bool:
    rows = stored.point_rows(spec.points.keys)
    return bool(rows.min() >= 0) and not Backlog(spec, stored, rows).total


def wanted_runs(stored: Snapshot, spec: Spec) -> Array | None:
    """How many replicates the spec asks for at each stored point. None if that is all there are."""
    spec = matched_to(stored, spec)
    rows = stored.point_rows(spec.points.keys)
    counts = (
        Backlog(spec, stored, rows).wanted if spec.until else np.full(len(rows), spec.replicates)
    )
    wanted = np.zeros(stored.manifest.rows(POINTS), np.int64)
    wanted[rows[rows >= 0]] = counts[rows >= 0]
    for group in (RUNS, FAILURES):
        if (stored.column(group, "replicate") >= wanted[stored.column(group, "point_id")]).any():
            return wanted
    return None if wanted.all() else wanted


def matched_to(stored: Snapshot, spec: Spec) -> Spec:
    """The spec with its points as the store has them, where they mean the same."""
    if stored.manifest.identity.swept and not spec.sample:
        spec = dataclasses.replace(spec, points=spec.points.matched_to(stored.points))
    # Where only some points set a parameter, an older store has its old default at the others.
    model, code = spec.model, stored.manifest.history[0].code
    defaults = {name: v for name, v in model.old_defaults(code).items() if name in spec.swept}
    if not defaults:
        return spec
    given = taken(spec.points.values, spec.points.design)
    for name, old in defaults.items():
        given[name] = [old if value is None else value for value in given[name]]
    earlier = dataclasses.replace(spec, points=Points(given))
    if not model.corrected_defaults(code, spec.fixed, spec.points.values):
        return earlier
    return earlier if _holds_all(stored, earlier) else spec


def latest_software(stored: Manifest) -> Software | None:
    """What computed the last of the stored runs."""
    used = stored.stretches()
    return used[-1][0] if used else None


def library_changes(before: Software, now: Software, only: set[str] | None = None) -> str:
    old, new = before.versions | before.libraries, now.versions | now.libraries
    names = old.keys() - {"ecosweep"} if only is None else old.keys() & only
    changed = sorted(name for name in names if new.get(name, old[name]) != old[name])
    return ", and ".join(f"{name} has gone from {old[name]} to {new[name]}" for name in changed)


def _own_code_change(spec: Spec, now: Software, before: Software, storage: Storage) -> str:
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


def _release_change(
    model: AnyModel, before: Software, defaults: list[Change], where: str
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


def _differences(spec: Spec, manifest: Manifest, stored_manifest: Manifest) -> list[str]:
    new, stored = manifest.identity, stored_manifest.identity
    parameters, pairs = spec.model.parameters, {}
    same_code = stored_manifest.history[-1].parts == manifest.history[-1].parts != {}
    for name in stored.fixed | new.fixed:
        # A parameter that the model has gained was at its default. One that it lost is no matter.
        if name not in stored.swept + new.swept and (name in parameters or same_code):
            default = parameters[name].default if name in parameters else None
            default = recorded(default) if recordable(default) else None
            pairs[name] = (stored.fixed.get(name, default), new.fixed.get(name, default))
    for name, old in spec.model.old_defaults(stored_manifest.history[0].code).items():
        if pairs.get(name) == (old, None):  # `check_code` says if a corrected default matters
            del pairs[name]
    return identity_differences(manifest, stored_manifest, pairs)


def identity_differences(
    manifest: Manifest, stored_manifest: Manifest, fixed: dict[str, Any] | None = None
) -> list[str]:
    """`fixed` has the stored and the new value of each parameter, if not as the two record them."""
    new, stored = manifest.identity, stored_manifest.identity
    if new.model != stored.model:
        return [f"its model is {stored.model}, not {new.model}"]
    if new.parent != stored.parent:
        return ["its runs start from another parent, or from none, or that parent has changed"]
    if fixed is None:
        fixed = {n: (stored.fixed.get(n), new.fixed.get(n)) for n in stored.fixed | new.fixed}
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
    found = []
    for name, (old, given) in [*pairs.items(), *fixed.items()]:
        if isinstance(old, list) and old == given:  # a large matrix is slow to write out
            continue
        if canonical(old) != canonical(given):
            found.append(f"its {name} is {canonical(old)[:80]}, not {canonical(given)[:80]}")
    if not found and before.get("sequence") != now.get("sequence"):
        return ["its sample came from another version of NumPy or SciPy, which drew other points"]
    return found
