"""From a store's address to its backend: a folder, a zip or a bucket."""

import os
import re
from pathlib import Path

from ecosweep.errors import InputError, require
from ecosweep.store.backends.base import Storage
from ecosweep.store.backends.local import LocalStorage

__all__ = ["Storage", "storage_at"]


def storage_at(location: str | os.PathLike[str]) -> Storage:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"store must be a path such as 'webs.zarr', not {location!r}.")
    scheme, is_url, rest = os.fspath(location).partition("://")
    if not is_url:
        path = Path(location).expanduser()
        if path.suffix.lower() == ".zip" and path.is_file():
            from ecosweep.store.backends.zipped import ZipStorage

            return ZipStorage(path)
        return LocalStorage(path)
    if scheme != "s3":
        raise InputError(f"A store is a folder or an s3:// address; {scheme}:// is neither.")
    if not re.fullmatch(r"[\w.-]+(/[^?@]*)?", rest):  # not echoed, as it may hold a secret
        raise InputError(
            "The address of a store on S3 must have the form s3://BUCKET/NAME. Give credentials "
            "separately, in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or in an AWS profile."
        )
    require("s3", "A store on S3")

    from ecosweep.store.backends.s3 import S3Storage

    return S3Storage(os.fspath(location))
