"""CheckpointManager realisations, one object each. They are a cache: losing one costs only time."""

import re

from ecosweep.store.serialisation import Values, point_words
from ecosweep.store.storage import Storage

FOLDER = "_checkpoints/"
_KEY = re.compile(rf"{FOLDER}([0-9a-f]{{32}})-(\d+)\.npz")


def point_name(swept: Values) -> str:
    """By values, since a repair may renumber the points."""
    return "".join(f"{word:08x}" for word in point_words(swept))


def checkpoint_key(swept: Values, replicate: int) -> str:
    return f"{FOLDER}{point_name(swept)}-{replicate}.npz"


def saved_runs(storage: Storage) -> list[tuple[str, int]]:
    """The point's name and the replicate of each checkpoint."""
    matches = filter(None, map(_KEY.fullmatch, storage.keys(FOLDER)))
    return sorted((match[1], int(match[2])) for match in matches)
