"""What the runs of one call have read and written, to tell if a file joins one run to another."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ecosweep.errors import RunError
from ecosweep.models.function.file_use import FileUse, file_digest
from ecosweep.runner.messages import Batch


class FileLedger:
    def __init__(self, code: Iterable[str]) -> None:
        """`code` lists files whose contents the runs must find as they are now."""
        self._versions: dict[str, set[str]] = defaultdict(set)
        self._read: set[str] = set()
        self._writers: dict[str, Any] = {}
        self._first_writers: set[Any] = set()
        for path in code:
            with contextlib.suppress(OSError):
                self._versions[path] = {file_digest(path)}

    @property
    def writes_apart(self) -> bool:
        """Whether two runs have each written a file that no other had."""
        return len(self._first_writers) > 1

    def scratch_file(self, batch: Batch, use: FileUse) -> str | None:
        """Note the writing. Returns a file in which two runs have put different things."""
        found = use.rewritten.copy()
        for position, path, digest in use.written:
            run = batch.keys[position].tobytes(), int(batch.replicates[position])
            if path not in self._writers and not self.writes_apart:
                self._first_writers.add(run)
            self._versions[path].add(digest)
            is_shared = self._writers.setdefault(path, run) != run
            if is_shared and position >= 0 and (len(self._versions[path]) > 1 or not digest):
                found.append(path)
        return found[0] if found else None

    def inputs(self, use: FileUse) -> dict[str, str]:
        """Note the reading. Returns the digests of new inputs, or raises if one has changed."""
        new = {path: digest for path, digest in use.read if path not in self._read}
        self._read |= new.keys()
        for path, digest in use.read:
            self._versions[path].add(digest)
        for path in {path for path, _ in use.read} | {path for _, path, _ in use.written}:
            if path in self._read and len(self._versions[path]) > 1:
                raise RunError(
                    f"Stopped: the runs read {path}, and it has changed since the first of them "
                    "began. No run that saw the new version was stored. If you edited it, put it "
                    "back and run again, or give a new store. If the model writes it, have each "
                    "run use a folder of its own, from tempfile.TemporaryDirectory()."
                )
        return {path: digest for path, digest in new.items() if path not in self._writers}
