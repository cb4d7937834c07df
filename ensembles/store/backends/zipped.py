"""A store in a zip file, for reading. Nothing is unpacked, and the zip may come from anyone."""

import zipfile
import zlib
from pathlib import Path
from typing import Any, NoReturn

from ecosweep.errors import InputError, StoreError
from ecosweep.store.backends.base import Storage
from ecosweep.store.manifest import ROOT

_MAX_BYTES = 2**30
_ALWAYS_READ_BYTES = 2**24
_MAX_RATIO = 200
"""A larger zip that was packed more tightly than this is taken to be meant to fill the memory."""
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
"""Python unpacks the other methods with no limit on the result's size."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class ZipStorage(Storage):
    def __init__(self, path: Path) -> None:
        self.location = str(path)
        try:
            self._zip = zipfile.ZipFile(path)
        except _DAMAGE as error:
            raise InputError(f"{path} cannot be read as a zip file: {error}.") from None
        entries = self._zip.infolist()
        most = max(_ALWAYS_READ_BYTES, _MAX_RATIO * path.stat().st_size)
        unsafe = (e.file_size > _MAX_BYTES or e.compress_type not in _BOUNDED for e in entries)
        if any(unsafe) or sum(entry.file_size for entry in entries) > most:
            raise InputError(
                f"{path} cannot be read safely as a zip: it unpacks to very large files, or was "
                "packed by an unusual method. If you trust it, unpack it and give the folder."
            )
        files = {}
        for entry in entries:
            name = entry.filename.replace("\\", "/").removeprefix("./")  # as Windows and tar write
            if not {"", ".", ".."} & set(name.split("/")):
                files[name] = entry
        tops = [name.removesuffix(ROOT) for name in files if name.partition("/")[2] == ROOT]
        if ROOT in files or not tops:
            tops = [""]
        if tops[1:]:
            raise InputError(f"{path} holds {len(tops)} stores. Unpack it, and give one of them.")
        top = tops[0]
        self._files = {n.removeprefix(top): e for n, e in files.items() if n.startswith(top)}

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        if (entry := self._files.get(key)) is None:
            return None
        try:
            with self._zip.open(entry) as file:
                return file.read(entry.file_size if limit is None else limit)
        except _DAMAGE as error:
            raise StoreError(f"Cannot read {self.location}/{key}: {error}.") from None

    def keys(self, folder: str) -> list[str]:
        return [name for name in self._files if name.startswith(folder)]

    def is_vacant(self) -> bool:
        return False

    def has_writer(self) -> bool:
        return False

    def release(self) -> None:
        pass

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(f"{self.location} is a zip, which can only be read. Unpack it first.")

    acquire = write = publish = delete = flush = _refuse
