"""Each realisation's random stream, keyed by what it is and never by when or where it ran."""

import numpy as np


def generator(seed: int, words: tuple[int, ...], replicate: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(*words, replicate))
    return np.random.Generator(np.random.PCG64(sequence))
