"""A store in an S3 bucket: an upload queue, a lease in place of a lock, and retries."""

import contextlib
import errno
import functools
import json
import math
import os
import random
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import botocore.exceptions
import s3fs

from ecosweep.errors import InputError, StoreError
from ecosweep.store.backends.base import Storage
from ecosweep.store.manifest import ROOT

_RETRY_SECONDS = 300.0
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 0.2, 15.0
_FIRST_CONTACT_TRIES = 3
_MAX_QUEUED_BYTES = 256_000_000
_CONFIG = {"connect_timeout": 5, "read_timeout": 30, "retries": {"total_max_attempts": 1}}
_CHECKSUM_SETTINGS = ("request_checksum_calculation", "response_checksum_validation")
_CONNECTION_ERRORS = (
    *s3fs.core.S3_RETRYABLE_ERRORS,
    botocore.exceptions.ConnectionError,
    botocore.exceptions.IncompleteReadError,
    ConnectionError,
    TimeoutError,
)
_TRANSIENT_CODES = {"SlowDown", "RequestTimeout"}
_PERMANENT_SERVER_ERRORS = {501, 505, 507}  # not implemented, wrong version of HTTP, disk full
_CONFLICT_CODES = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}
_LEASE_ATTRIBUTE = "writer"
_LEASE_SETTING = "ECOSWEEP_LEASE_SECONDS"
_RENEWALS_PER_LEASE = 6


class S3Storage(Storage):
    """One thread makes the changes in order, so that a slow service does not hold up the runs."""

    def __init__(self, location: str) -> None:
        self.location = location.rstrip("/")
        self._client = _Client(self.location)
        self._lease = _Lease(self._client)
        self._tags: dict[str, str] = {}
        self._queue: deque[tuple[Callable[[], None], int]] = deque()
        self._queued_bytes = 0
        self._progress = threading.Condition()
        self._error: Exception | None = None
        self._committed = threading.Event()

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        self._wait_until(lambda: not self._queue)
        return self._client.get(key, limit)

    def keys(self, folder: str) -> list[str]:
        self._wait_until(lambda: not self._queue)
        return list(self._client.keys(folder))

    def is_vacant(self) -> bool:
        return next(self._client.keys(""), None) is None

    def has_writer(self) -> bool:
        lease = _lease_in(self.read(ROOT))
        return lease is not None and time.time() < lease["time"] + lease["seconds"]

    def acquire(self, first_root: dict[str, Any] | None) -> None:
        self._lease, self._tags = _Lease(self._client), {}
        if not self._lease.take(first_root):
            raise self._second_writer_error()

    def release(self) -> None:
        self._client.patient = False  # an interrupted writer must not wait out an outage
        with self._progress:
            while len(self._queue) > 1:  # the first is under way
                self._queued_bytes -= self._queue.pop()[1]
            self._progress.wait_for(lambda: not self._queue)
        self._lease.release()
        self._client.patient, self._error = True, None

    def write(self, key: str, data: bytes, *, durable: bool = True) -> None:
        self._enqueue(functools.partial(self._put, key, data), len(data))

    def publish(self, root: dict[str, Any]) -> None:
        self._committed = threading.Event()
        self._enqueue(lambda: self._require(self._lease.publish(root)))
        self._enqueue(self._committed.set)

    def delete(self, key: str) -> None:
        self._enqueue(functools.partial(self._delete, key))

    def flush(self) -> None:
        self._enqueue(lambda: None)
        self._wait_until(lambda: not self._queue)

    def is_committing(self) -> bool:
        return bool(self._queue) and not self._committed.is_set()

    def _enqueue(self, change: Callable[[], None], size: int = 0) -> None:
        with self._progress:
            self._wait_until(lambda: self._queued_bytes < _MAX_QUEUED_BYTES)
            if not self._queue:
                # The store may have been replaced since the last change.
                self._queue.append((lambda: self._require(self._lease.is_held()), 0))
                threading.Thread(target=self._upload, daemon=True).start()
            self._queue.append((change, size))
            self._queued_bytes += size

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        with self._progress:
            self._progress.wait_for(condition)
            if self._error:
                raise self._error

    def _upload(self) -> None:
        while True:
            try:
                if not self._error:  # nothing may follow a change that failed
                    self._queue[0][0]()
            except Exception as error:
                self._error = error
            with self._progress:
                self._queued_bytes -= self._queue.popleft()[1]
                self._progress.notify_all()
                if not self._queue:
                    return

    def _put(self, key: str, data: bytes) -> None:
        """Conditional too, or a writer woken from a pause could overwrite its successor's chunk."""
        self._require(self._lease.renew(unless_fresh=True))
        tag = self._tags.get(key)
        for _ in range(3):
            if written := self._client.put_if(key, data, tag):
                self._tags[key] = written
                return
            tag = self._client.tag(key)
            self._require(self._lease.is_held())  # so the tag just read is not a successor's
        raise StoreError(
            f"Another program keeps changing {self.location}/{key}. Stop it, then run the same "
            "command again."
        )

    def _delete(self, key: str) -> None:
        self._require(self._lease.renew(unless_fresh=True))
        self._client.delete(key)
        self._tags.pop(key, None)

    def _require(self, still_the_writer: bool) -> None:
        if not still_the_writer:
            raise self._replaced_error()


class _Lease:
    """One writer at a time on object storage, which has no locks: the root itself is the lease.

    The writer rewrites the root every few seconds, each time only over its own last version.
    Another may take over once the root has stood still for the lease's length. From then on the
    first can commit nothing, however long it was merely paused.
    """

    def __init__(self, client: "_Client") -> None:
        self._client, self._token = client, uuid.uuid4().hex
        self._seconds = _lease_seconds()
        self._root: dict[str, Any] = {}
        self._tag: str | None = None
        self._renewed = 0.0
        self._mutex, self._released = threading.RLock(), threading.Event()

    def take(self, first_root: dict[str, Any] | None) -> bool:
        """False if another writer is alive."""
        self._tag = self._client.tag(ROOT)
        stored = self._client.get(ROOT)
        if (other := _lease_in(stored)) and not self._outlasts(other["seconds"]):
            return False
        if not self.publish(json.loads(stored) if stored else first_root or {}):
            return False
        if not self.renew():  # the right tag must pass, before the test that a wrong one fails
            return False
        threading.Thread(target=self._keep_renewing, daemon=True).start()
        with self._mutex:
            if tag := self._client.put_if(ROOT, self._encoded(self._root, held=True), '"0"'):
                self._tag = tag
                raise _unsafe_service(self._client.location, "ignores")
        return True

    def publish(self, root: dict[str, Any], *, held: bool = True) -> bool:
        """Like `renew` and `is_held`, this returns whether we are still the writer."""
        with self._mutex:
            began, data = time.monotonic(), self._encoded(root, held=held)
            tag = self._client.put_if(ROOT, data, self._tag)
            for _ in range(5):
                if tag is not None:
                    break
                # An earlier write of ours may have arrived although its answer did not.
                current = self._client.tag(ROOT)
                if (_lease_in(self._client.get(ROOT)) or {}).get("token") != self._token:
                    break
                tag = self._client.put_if(ROOT, data, current)
            if tag is not None:
                self._root, self._tag, self._renewed = root, tag, began
            return tag is not None

    def renew(self, *, unless_fresh: bool = False) -> bool:
        with self._mutex:
            fresh = time.monotonic() - self._renewed < self._seconds / 2
            return (unless_fresh and fresh) or self.publish(self._root)

    def is_held(self) -> bool:
        with self._mutex:
            return self._client.tag(ROOT) == self._tag or self.renew()

    def release(self) -> None:
        self._released.set()
        with self._mutex, contextlib.suppress(StoreError, InputError):  # or the lease runs out
            if self._renewed:
                self.publish(self._root, held=False)

    def _outlasts(self, seconds: float) -> bool:
        print(
            f"Another process has been writing to this store. Waiting up to {seconds:g} seconds "
            "to see whether it is still running.",
            file=sys.stderr,
        )
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(min(1.0, seconds / 10))
            if self._client.tag(ROOT) != self._tag:
                return False
        return True

    def _encoded(self, root: dict[str, Any], *, held: bool) -> bytes:
        attributes = {k: v for k, v in root["attributes"].items() if k != _LEASE_ATTRIBUTE}
        if held:  # the time makes each version's bytes, and so its tag, new
            lease = {"token": self._token, "time": time.time(), "seconds": self._seconds}
            attributes[_LEASE_ATTRIBUTE] = lease
        return json.dumps(root | {"attributes": attributes}).encode()

    def _keep_renewing(self) -> None:
        while not self._released.wait(self._seconds / _RENEWALS_PER_LEASE):
            with self._mutex, contextlib.suppress(StoreError, InputError):  # the next write tells
                if not self._released.is_set():
                    self.renew()


def _unsafe_service(location: str, verb: str) -> InputError:
    return InputError(
        f"The service behind {location} {verb} the If-Match header, which keeps two runs from "
        "writing to a store at once and damaging it. Run into a folder, then copy that folder to "
        "the bucket."
    )


def _lease_in(root: bytes | None) -> dict[str, Any] | None:
    with contextlib.suppress(ValueError, KeyError, TypeError):  # `parse_manifest` names the damage
        return dict(json.loads(root or b"")["attributes"][_LEASE_ATTRIBUTE])
    return None


def _lease_seconds() -> float:
    given = os.environ.get(_LEASE_SETTING, "30")
    with contextlib.suppress(ValueError):
        if 0 < float(given) < math.inf:
            return float(given)
    raise InputError(f"{_LEASE_SETTING} must be a positive number, not {given!r}.")


class _Client:
    """The objects under one prefix of a bucket, with conditional writes and retries."""

    def __init__(self, location: str) -> None:
        self.location = location
        self.patient = True
        """Whether to retry at all."""
        self._bucket, _, prefix = location.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix.strip('/')}/".lstrip("/")
        # Many services reject botocore's newer checksums, and each chunk has its own.
        checksums = {
            name: os.environ.get(f"AWS_{name.upper()}", "when_required")
            for name in _CHECKSUM_SETTINGS
        }
        self._files = s3fs.S3FileSystem(
            use_listings_cache=False,
            skip_instance_cache=True,
            max_concurrency=1,  # or s3fs reads a large object in parts, which a commit could tear
            config_kwargs=_CONFIG | checksums,
        )
        self._files.retries = 1  # s3fs retries few kinds of error, and not 502 or a plain 503
        self._ever_answered = False
        self._quote: str | None = None
        """What the service wants around a tag, once known. Some, such as Ceph, want nothing."""
        self._outage_began: float | None = None

    def get(self, key: str, limit: int | None = None) -> bytes | None:
        path = f"{self._bucket}/{self._prefix}{key}"
        data = self._retried(lambda: self._files.cat_file(path, end=limit), _is_absence)
        return None if data is None else bytes(data)

    def tag(self, key: str) -> str | None:
        reply = self._call("head_object", _is_absence, Key=self._prefix + key)
        return str(reply["ETag"]) if reply else None

    def put_if(self, key: str, data: bytes, tag: str | None) -> str | None:
        """Write only over the version with this tag, or over nothing. Return the new tag if so."""
        if not tag:
            return self._put(key, data, IfNoneMatch="*")
        bare = tag.strip('"')
        if self._quote is not None:
            return self._put(key, data, IfMatch=f"{self._quote}{bare}{self._quote}")
        for quote in ('"', ""):
            if written := self._put(key, data, IfMatch=f"{quote}{bare}{quote}"):
                self._quote = quote
                return written
            if self.tag(key) != tag:  # a true conflict, which says nothing of the form
                return None
        raise _unsafe_service(self.location, "rejects")

    def _put(self, key: str, data: bytes, **match: str) -> str | None:
        reply = self._call("put_object", _is_conflict, Key=self._prefix + key, Body=data, **match)
        return str(reply["ETag"]) if reply else None

    def delete(self, key: str) -> None:
        self._call("delete_object", None, Key=self._prefix + key)

    def keys(self, folder: str) -> Iterator[str]:
        page: dict[str, Any] = {"IsTruncated": True}
        while page["IsTruncated"]:
            token = page.get("NextContinuationToken")
            more = {"ContinuationToken": token} if token else {}
            page = self._call("list_objects_v2", None, Prefix=self._prefix + folder, **more)
            names = (item["Key"].removeprefix(self._prefix) for item in page.get("Contents", ()))
            yield from filter(None, names)

    def _call(self, method: str, expected: Callable[[Exception], bool] | None, **given: Any) -> Any:
        request = functools.partial(self._files.call_s3, method, Bucket=self._bucket, **given)
        return self._retried(request, expected)

    def _retried(
        self, request: Callable[[], Any], expected: Callable[[Exception], bool] | None
    ) -> Any:
        """The reply, or None for an `expected` error."""
        wait, tries = _FIRST_WAIT_SECONDS, 0
        began = self._outage_began or time.monotonic()  # two threads share one outage
        while True:
            try:
                reply = request()
            except Exception as error:
                tries += 1
                self._ever_answered |= bool(_response(error))
                if not (expected and expected(error)):
                    self._raise_unless_retrying(error, tries, began)
                    self._sleep(wait * random.SystemRandom().uniform(0.5, 1))
                    wait = min(2 * wait, _LONGEST_WAIT_SECONDS)
                    continue
                reply = None
            self._ever_answered, self._outage_began = True, None
            return reply

    def _sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.patient and time.monotonic() < deadline:
            time.sleep(0.1)

    def _raise_unless_retrying(self, error: Exception, tries: int, began: float) -> None:
        """Name only the error's kind: a service's own message may quote the access key."""
        code, waited = _code(error), time.monotonic() - began
        if code == "NoSuchBucket":
            raise InputError(f"There is no bucket {self._bucket}. Create it first.") from None
        # A service that has never answered is more likely a wrong address than an outage.
        hopeful = self.patient and (self._ever_answered or tries < _FIRST_CONTACT_TRIES)
        if not (_is_transient(error) and hopeful and waited < _RETRY_SECONDS):
            tried = f", after trying for {waited:.0f} seconds" if waited >= _RETRY_SECONDS else ""
            raise StoreError(
                f"Cannot use {self.location}{tried}: {code}. The results that were already saved "
                "are safe. Check the network, AWS_ENDPOINT_URL and your credentials, then run the "
                "same command again."
            ) from None
        if tries >= _FIRST_CONTACT_TRIES and self._outage_began is None:
            self._outage_began = began
            print(
                f"The service behind {self.location} is failing ({code}). Trying again for up to "
                f"{_RETRY_SECONDS / 60:g} minutes.",
                file=sys.stderr,
            )


def _response(error: Exception) -> dict[str, Any]:
    """s3fs turns the service's answer into an `OSError`, with botocore's error as its cause."""
    return getattr(error.__cause__, "response", None) or {}


def _code(error: Exception) -> str:
    return str(_response(error).get("Error", {}).get("Code") or type(error).__name__)


def _is_absence(error: Exception) -> bool:
    return isinstance(error, FileNotFoundError)


def _is_conflict(error: Exception) -> bool:
    return _code(error) in _CONFLICT_CODES or getattr(error, "errno", None) == errno.EEXIST


def _is_transient(error: Exception) -> bool:
    status = _response(error).get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    if not status:
        return isinstance(error, _CONNECTION_ERRORS)
    if status >= 500:
        return status not in _PERMANENT_SERVER_ERRORS
    return status in (408, 429) or _code(error) in _TRANSIENT_CODES
