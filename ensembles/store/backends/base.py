"""What a store needs from the place where it is kept."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError, StoreError

_ACTIVITY = "_activity"


class Storage(ABC):
    """Keys and bytes. A reader sees the whole old value of a key or the whole new one.

    `write`, `publish` and `delete` take effect in the order of their calls, but perhaps only by
    the next `flush`.
    """

    location: str
    path: Path | None = None
    """The folder, if it is one."""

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

    @abstractmethod
    def flush(self) -> None:
        """Return once every change has been made to the store that was acquired, or raise."""

    def is_committing(self) -> bool:
        """Whether the last root that was published has yet to arrive."""
        return False

    def activity(self) -> str:
        """The writer's note for `status`, such as that it is waiting in a queue."""
        return (self.read(_ACTIVITY) or b"").decode(errors="replace")

    def set_activity(self, activity: str) -> None:
        if activity:
            self.write(_ACTIVITY, activity.encode(), durable=False)
        else:
            self.delete(_ACTIVITY)

    def _second_writer_error(self) -> InputError:
        return InputError(
            f"Another process is writing to {self.location}. Wait for it to finish, or stop it. "
            "`ecosweep status` shows how far it has got."
        )

    def _replaced_error(self) -> StoreError:
        return StoreError(
            f"{self.location} was moved, deleted, replaced or taken over by another writer during "
            "the run, so this run has stopped. The results that were already saved are safe. If "
            "you moved the store, run the same command again with its new path."
        )
