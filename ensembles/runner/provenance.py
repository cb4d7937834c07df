"""What a store records of the software that made its runs, and when it refuses other software."""

import contextlib
import os
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from ecosweep import system
from ecosweep.errors import InputError
from ecosweep.models import base
from ecosweep.models.description import Description
from ecosweep.runner.comparison import ALLOW, SOURCE, Comparison, library_changes
from ecosweep.spec.locations import UNKNOWN_FOLDER, portable
from ecosweep.spec.to_manifest import record_request
from ecosweep.store.columns import Array
from ecosweep.store.manifest import RUNS, Manifest, Software
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.writer import Writer

_MAX_INPUTS = 100
_FACTS = {"code", "versions", "platform", "libraries"}


class Provenance:
    """For one call. Nothing is written until `record`, so a refusal leaves the store as it was."""

    def __init__(
        self, comparison: Comparison, writer: Writer, allow: bool, say: Callable[[str], None]
    ) -> None:
        self._spec, self._new, self._stored = comparison.spec, comparison.new, comparison.stored
        self._writer, self._allow, self._say = writer, allow, say
        self._now = self._new.history[-1]
        self.is_recorded = False
        self._processors: set[str] = set()
        change, _ = comparison.code_change  # which the user has allowed, if there is one
        if change:
            writer.allow_new_outputs()
        self.before = comparison.before if self._spec.model.is_own and not change else None
        """What made the runs that new ones must agree with, if there are any."""
        if self.before:
            self._now.code = self.before.code  # however it is now hashed, it is the same code
        else:
            self.record()

    def runs_to_replay(self, count: int) -> tuple[Snapshot, Array]:
        """The first and the last come first, as slow runs leave no time for the others."""
        assert self.before
        rows = np.linspace(self.before.first_run, self._stored.manifest.rows(RUNS) - 1, count)
        spread = rows.round().astype(int).tolist()
        return self._stored, np.array(list(dict.fromkeys([spread[0], *reversed(spread)])))

    def note_replay(self, difference: str, processor: str) -> None:
        """A stored run has come out differently. Raises, unless that is allowed or explained."""
        if self.before is None:  # a change has been allowed already
            return
        cause = self._excuse(self.before, processor)
        said = f"A run in {self._stored.storage.location} was computed again, and {difference}"
        if cause:
            self._say(f"Note. {said}. The model's files are the same, but {cause}.")
            self._note_difference(f"the stored runs cannot be repeated, as {cause}")
            return
        self._refuse_unless_allowed(
            f"{said}. Something that the model uses has changed, such as a data file, an "
            "environment variable or a file that it imports as it runs.",
            "a stored run came out differently",
        )

    def _excuse(self, before: Software, processor: str) -> str:
        """Why a model that is known to be the same could still differ, if it is chaotic."""
        if before.parts != self._now.parts:
            return ""
        used = {
            *before.libraries,
            *(("python", "numpy") if self._spec.model.shows_generators else ()),
        }
        if cause := library_changes(before, self._now, used):
            return cause
        if before.processors and before.processors != [processor]:
            return "the runs are computed on more than one kind of processor"
        return ""

    def note_inputs(self, digests: dict[str, str]) -> None:
        """Raises if the stored runs read another version of one of these files."""
        code = self._spec.model.fingerprint().files
        for path, digest in digests.items():
            is_program = system.is_executable(path) and Path(path).suffix.lower() in ("", ".exe")
            if path in code or is_program:
                continue  # the fingerprint has its code, and other programs count as libraries
            name = portable(Path(path), self._spec.model.folder)
            if name.startswith(UNKNOWN_FOLDER):  # two such files may have one name
                name += f" {base.digest(os.fsencode(path))}"
            if self.before and self.before.inputs.get(name, digest) != digest:
                self._refuse_unless_allowed(
                    f"The model reads {path}, which has changed since the runs in "
                    f"{self._stored.storage.location} were made.",
                    f"{name} had changed",
                )
            if len(self._now.inputs) < _MAX_INPUTS:
                self._now.inputs[name] = digest

    def note_processor(self, processor: str) -> None:
        self._processors.add(processor)
        if processor not in self._now.processors and self.is_recorded:
            self._now.processors = sorted({*self._now.processors, *self._processors})

    def note_repeats(self, varying: Collection[str]) -> None:
        self._now.varying = sorted({*self._now.varying, *varying})
        self._now.repeatable = not self._now.varying

    def _refuse_unless_allowed(self, problem: str, record: str) -> None:
        if not self._allow:
            raise InputError(f"{problem} {ALLOW}")
        self._say(f"Note. {problem}")
        self._note_difference(record)

    def _note_difference(self, record: str) -> None:
        self.before = None
        self._now = self._now.model_copy(update={"differs": record}, deep=True)
        if self.is_recorded:
            self._add_to_history()

    def record(self) -> None:
        storage, model = self._writer.storage, self._spec.model
        if model.is_own and model.declared:
            description = Description.read(storage) if self.before else Description()
            description.add(model, self._spec.fixed, self._spec.swept_parameters)
            description.write(storage)
        self.is_recorded = True
        record_request(self._spec, self._new, self._writer.manifest, storage)
        self._now.processors = sorted(self._processors)
        self._add_to_history()
        folder, sources = f"{SOURCE}{self._now.code}/", self._spec.model.fingerprint().sources
        for name in sources.keys() - {key.removeprefix(folder) for key in storage.keys(folder)}:
            with contextlib.suppress(UnicodeError):
                storage.write(folder + name, sources[name])

    def _add_to_history(self) -> None:
        self._now = add_to_history(self._writer.manifest, self._now, self._writer.rows(RUNS))


def add_to_history(manifest: Manifest, now: Software, first_run: int) -> Software:
    """Returns the entry that describes the runs from this row on, which may be the last one."""
    now.first_run = first_run
    manifest.history = [each for each in manifest.history if each.first_run < first_run]
    if not manifest.history or not _is_same(manifest.history[-1], now):
        manifest.history.append(now)
        return now
    last = manifest.history[-1]
    last.inputs |= now.inputs
    last.processors = sorted({*last.processors, *now.processors})
    last.varying = sorted({*last.varying, *now.varying})
    last.repeatable &= not last.varying
    return last


def _is_same(earlier: Software, now: Software) -> bool:
    facts = _FACTS | {"parts", "fingerprint_version"} if now.parts else _FACTS
    return not now.differs and earlier.model_dump(include=facts) == now.model_dump(include=facts)
