"""Writing a file or a folder that the user named: whole, or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from ecosweep.errors import InputError, StoreError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft's path, and put the draft in place of `path` if all goes well."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    _check_outside_stores(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another path.") from None
    try:
        yield draft
        draft.replace(path)
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """Give a draft's path, and move its contents into a new or empty folder if all goes well."""
    _check_outside_stores(folder)
    is_new = not os.path.lexists(folder)
    draft = folder / f".draft-{os.getpid()}"
    try:
        if not is_new and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} is already in use. Give a new folder, or an empty one.")
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Give another path.") from None
    try:
        yield draft
        if list(folder.iterdir()) != [draft]:
            raise InputError(f"Something else has written to {folder}. Give another folder.")
        for path in list(draft.iterdir()):
            path.rename(folder / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _check_outside_stores(path: Path) -> None:
    if any((folder / "zarr.json").exists() for folder in path.absolute().parents):
        raise InputError(f"{path} is inside a store. Write it somewhere else.")


class _OnlyTrying(Exception):
    pass


def check_writable(*paths: Path | None) -> None:
    """Refuse a place that cannot be written before the work, not after it."""
    for path in filter(None, paths):
        with contextlib.suppress(_OnlyTrying), replacing(path):
            raise _OnlyTrying


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
