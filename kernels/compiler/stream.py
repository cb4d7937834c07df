"""A random stream that compiled loops inline and a checkpoint keeps as one small array.

The generator is SFC64, so `numpy.random.SFC64` in the same state gives the same words.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecosweep.kernels.compiler.decorators import jit_inline, jit_no_alloc

Array = NDArray[Any]


def new_stream(rng: np.random.Generator) -> Array:
    """Seed a stream for `uniform`, `randint` and `normal`, to be kept in the state.

    In an inner loop these are faster than the generator's own methods.

    Parameters
    ----------
    rng : numpy.random.Generator
        The generator that `start` was given.

    Returns
    -------
    numpy.ndarray
        The stream, which each draw changes in place.

    Examples
    --------
    >>> from numpy.random import default_rng
    >>> from ecosweep.kernels import new_stream, randint
    >>> randint(new_stream(default_rng(1)), 6) in range(6)
    True
    """
    entropy = rng.integers(2**32, size=8).tolist()
    return np.array(np.random.SFC64(entropy).state["state"]["state"], dtype=np.uint64)


@jit_inline
def next_word(stream: Array) -> np.uint64:
    """Draw 64 random bits."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    word: np.uint64 = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    stream[3] = counter + np.uint64(1)
    return word


@jit_inline
def uniform(stream: Array) -> float:
    """Draw from [0, 1)."""
    return float(np.int64(next_word(stream) >> np.uint64(11))) * 2.0**-53


@jit_inline
def randint(stream: Array, count: int) -> int:
    """Draw from 0 .. count - 1, with a bias of at most count / 2**53."""
    return int(uniform(stream) * count)


TAIL_START = 3.6541528853610088


def _layer_widths() -> Array:
    """From the base up, for layers of equal area under exp(−x²/2). The base includes the tail."""
    height = math.exp(-(TAIL_START**2) / 2)
    area = TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(TAIL_START / math.sqrt(2))
    widths = [area / height, TAIL_START]
    for _ in range(254):
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTH = _layer_widths()
_HEIGHT = np.array([math.exp(-width * width / 2) for width in _WIDTH])


@jit_inline
def normal(stream: Array) -> float:
    """Draw a standard normal number, by Marsaglia and Tsang's ziggurat of 256 layers."""
    while True:
        word = next_word(stream)
        layer = np.int64(word & np.uint64(255))
        x: float = (np.int64(word) >> 11) * 2.0**-52 * _WIDTH[layer]
        if abs(x) < _WIDTH[layer + 1]:
            return x
        if layer == 0:
            return math.copysign(_normal_tail(stream), x)
        height = _HEIGHT[layer] + uniform(stream) * (_HEIGHT[layer + 1] - _HEIGHT[layer])
        if height < math.exp(-x * x / 2):
            return x


@jit_no_alloc
def _normal_tail(stream: Array) -> float:
    while True:
        beyond = -math.log(1 - uniform(stream)) / TAIL_START
        if -2 * math.log(1 - uniform(stream)) > beyond * beyond:
            return TAIL_START + beyond
