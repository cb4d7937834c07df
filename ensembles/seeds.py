"""Each realisation's random stream, keyed by what it is and never by when or where it ran."""

import hashlib

import numpy as np

from ecosweep.values import Values, canonical, recorded


def point_words(swept: Values) -> tuple[int, ...]:
    """Always four words below 2**32: keys of other lengths or sizes could collide."""
    digest = hashlib.sha256(canonical(recorded(swept)).encode()).digest()
    return tuple(int.from_bytes(digest[i : i + 4], "little") for i in range(0, 16, 4))


def generator(seed: int, words: tuple[int, ...], replicate: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(*words, replicate))
    return np.random.Generator(np.random.PCG64(sequence))
