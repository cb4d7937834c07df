"""Standard normal draws from a stream, by Marsaglia and Tsang's ziggurat of 256 layers."""

import math

import numpy as np

from ecosweep.kernels.contract import Array
from ecosweep.kernels.jit import inlined, tight
from ecosweep.kernels.stream import next_word, uniform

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


@inlined
def normal(stream: Array) -> float:
    while True:
        word = next_word(stream)
        layer = np.int64(word & np.uint64(255))
        x: float = (np.int64(word) >> 11) * 2.0**-52 * _WIDTH[layer]
        if abs(x) < _WIDTH[layer + 1]:
            return x
        if layer == 0:
            return math.copysign(_tail(stream), x)
        height = _HEIGHT[layer] + uniform(stream) * (_HEIGHT[layer + 1] - _HEIGHT[layer])
        if height < math.exp(-x * x / 2):
            return x


@tight
def _tail(stream: Array) -> float:
    while True:
        beyond = -math.log(1 - uniform(stream)) / TAIL_START
        if -2 * math.log(1 - uniform(stream)) > beyond * beyond:
            return TAIL_START + beyond
