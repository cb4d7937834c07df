"""A random stream that compiled loops inline and a checkpoint keeps as one small array.

The generator is SFC64, so `numpy.random.SFC64` in the same state gives the same words.
"""

import numpy as np

from ecosweep.kernels.contract import Array
from ecosweep.kernels.jit import inlined


def new_stream(rng: np.random.Generator) -> Array:
    """Seed a stream from a realisation's generator."""
    entropy = rng.integers(2**32, size=8).tolist()
    return np.array(np.random.SFC64(entropy).state["state"]["state"], dtype=np.uint64)


@inlined
def next_word(stream: Array) -> np.uint64:
    """Draw 64 random bits."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    word: np.uint64 = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    stream[3] = counter + np.uint64(1)
    return word


@inlined
def uniform(stream: Array) -> float:
    """Draw from [0, 1)."""
    return float(np.int64(next_word(stream) >> np.uint64(11))) * 2.0**-53


@inlined
def below(stream: Array, count: int) -> int:
    """Draw from 0 .. count - 1, with a bias of at most count / 2**53."""
    return int(uniform(stream) * count)
