"""Where a store's bytes live: a folder or a bucket."""

import os
import re
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, require


class Storage(ABC):
    """Keys and bytes. A reader sees the whole old value of a key or the whole new one."""

    location: str

    @abstractmethod
    def read(self, key: str, limit: int | None = None) -> bytes | None:
        """The value, or its first `limit` bytes. None if there is no such key."""

    @abstractmethod
    def keys(self, folder: str) -> list[str]:
        """Every key below `folder`, which ends in a slash."""

    @abstractmethod
    def is_vacant(self) -> bool:
        """Whether a new store may be made here."""

    @abstractmethod
    def has_writer(self) -> bool: ...

    @abstractmethod
    def acquire(self, first_root: dict[str, Any] | None) -> None:
        """Become the only writer, or raise. A vacant place gets `first_root`."""

    @abstractmethod
    def release(self) -> None: ...

    @abstractmethod
    def write(self, key: str, data: bytes, *, durable: bool = True) -> None: ...

    @abstractmethod
    def publish(self, root: dict[str, Any]) -> None:
        """Replace the root. This is the commit."""

    @abstractmethod
    def delete(self, key: str) -> None: ...

    def second_writer(self) -> InputError:
        return InputError(
            f"Another process is writing to {self.location}. Wait for it or stop it; "
            "`ecosweep status` shows how far it is."
        )


def storage_at(location: str | os.PathLike[str]) -> Storage:
    from ecosweep.store.backends.local import LocalStorage

    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"store must be a path such as 'webs.zarr', not {location!r}.")
    scheme, is_url, rest = os.fspath(location).partition("://")
    if not is_url:
        return LocalStorage(Path(location).expanduser())
    if scheme != "s3":
        raise InputError(f"A store is a folder or an s3:// address; {scheme}:// is neither.")
    if not re.fullmatch(r"[\w.-]+(/[^?@]*)?", rest):  # not echoed, as it may hold a secret
        raise InputError(
            "An S3 store's address is s3://BUCKET/NAME and no more. Give credentials in "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or an AWS profile."
        )
    require("s3", "A store on S3")

    from ecosweep.store.backends.s3 import S3Storage

    return S3Storage(os.fspath(location))
