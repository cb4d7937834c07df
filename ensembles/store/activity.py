"""A note from the writer to `status`, such as that it is waiting in a queue."""

from ecosweep.store.storage import Storage

_KEY = "_activity"


def note_activity(storage: Storage, activity: str) -> None:
    if activity:
        storage.write(_KEY, activity.encode(), durable=False)
    else:
        storage.delete(_KEY)


def noted_activity(storage: Storage) -> str:
    """Means something only while the store has a writer."""
    return (storage.read(_KEY) or b"").decode(errors="replace")
