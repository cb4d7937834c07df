"""Objects under one prefix of an S3 bucket, with conditional writes and errors in our words."""

import contextlib
import errno
from collections.abc import Iterator
from typing import Any

import s3fs

from ecosweep.errors import InputError, StoreError

_PATIENCE = {"connect_timeout": 5, "read_timeout": 30, "retries": {"max_attempts": 1}}
_LOST_RACE = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}


class Objects:
    def __init__(self, location: str) -> None:
        self.location = location
        self._bucket, _, prefix = location.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix.strip('/')}/".lstrip("/")
        self._files = s3fs.S3FileSystem(
            use_listings_cache=False, skip_instance_cache=True, config_kwargs=_PATIENCE
        )
        self._files.retries = 3

    def get(self, key: str, limit: int | None = None) -> bytes | None:
        with self._explained(), contextlib.suppress(FileNotFoundError):
            return bytes(self._files.cat_file(f"{self._bucket}/{self._prefix}{key}", end=limit))
        return None

    def tag(self, key: str) -> str | None:
        with self._explained(), contextlib.suppress(FileNotFoundError):
            return str(self._call("head_object", Key=self._prefix + key)["ETag"])
        return None

    def put_if(self, key: str, data: bytes, tag: str | None) -> str | None:
        """Write only over the version with this tag, or over nothing. Return the new tag if so."""
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        with self._explained():
            try:
                return str(
                    self._call("put_object", Key=self._prefix + key, Body=data, **condition)["ETag"]
                )
            except OSError as error:
                if _code(error) in _LOST_RACE or error.errno == errno.EEXIST:
                    return None
                raise

    def delete(self, key: str) -> None:
        with self._explained():
            self._call("delete_object", Key=self._prefix + key)

    def keys(self, folder: str) -> Iterator[str]:
        page: dict[str, Any] = {"IsTruncated": True}
        while page["IsTruncated"]:
            token = page.get("NextContinuationToken")
            with self._explained():
                more = {"ContinuationToken": token} if token else {}
                page = self._call("list_objects_v2", Prefix=self._prefix + folder, **more)
            names = (item["Key"].removeprefix(self._prefix) for item in page.get("Contents", ()))
            yield from filter(None, names)

    def _call(self, method: str, **arguments: Any) -> Any:
        return self._files.call_s3(method, Bucket=self._bucket, **arguments)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Name only the error's kind: a service's own message may quote the access key."""
        try:
            yield
        except Exception as error:
            if _code(error) == "NoSuchBucket":
                raise InputError(f"There is no bucket {self._bucket}. Create it first.") from None
            raise StoreError(
                f"Cannot use {self.location}: {_code(error)}. What was committed is safe. Check "
                "the network, AWS_ENDPOINT_URL and your credentials, then run the same command."
            ) from None


def _code(error: BaseException) -> str:
    response = getattr(error.__cause__, "response", None) or {}
    return str(response.get("Error", {}).get("Code") or type(error).__name__)
