"""A NumPy generator that repeats a kernel's draws, for the plain implementations."""

import numpy as np


def generator_like(stream):
    bits = np.random.SFC64()
    bits.state = {**bits.state, "state": {"state": stream.copy()}}
    return np.random.Generator(bits)
