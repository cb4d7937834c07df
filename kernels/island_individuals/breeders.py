"""The plants that have the energy to breed, as a list that is written only where it is read.

On a full island nearly every plant can breed and few find room. Flagging and counting them is done
many at a time, which listing them cannot be.
"""

from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, jit_inline

_BLOCK = 64
_WORDS = _BLOCK // 8
_EVERY_BYTE = 0x0101010101010101


class Breeders(NamedTuple):
    flags: Array
    """A byte for each place in the group of plants: 1 if it can breed."""
    words: Array
    """The same memory, eight flags at a time."""
    before: Array
    """By block of places, and after the last: how many earlier plants can breed."""
    listed: Array
    """By block: whether its part of `places` is written."""
    places: Array


def new_breeders(capacity: int) -> Breeders:
    blocks = capacity // _BLOCK + 1
    flags = np.empty(blocks * _BLOCK, np.uint8)
    return Breeders(
        flags=flags,
        words=flags.view(np.int64),
        before=np.zeros(blocks + 1, np.int64),
        listed=np.empty(blocks, np.bool_),
        places=np.empty(capacity, np.uint32),
    )


@jit_inline
def count_breeders(breeders: Breeders, plants: int) -> int:
    """Start a new list from the flags of this many plants."""
    blocks, count = plants // _BLOCK + 1, 0
    for place in range(plants, blocks * _BLOCK):
        breeders.flags[np.uint64(place)] = 0
    for block in range(blocks):
        sums = 0
        for word in range(_WORDS):
            sums += breeders.words[np.uint64(block * _WORDS + word)]
        count += (sums * _EVERY_BYTE) >> 56  # the top byte gathers the sum of all eight
        breeders.before[block + 1], breeders.listed[block] = count, False
    return count


@jit_inline
def breeder_place(breeders: Breeders, plants: int, entry: int) -> int:
    """Read one entry of `places`, writing its block's part first if need be."""
    block, span = 0, plants // _BLOCK + 1
    while span > 1:
        half = span >> 1
        block += half * (breeders.before[np.uint64(block + half)] <= entry)
        span -= half
    if not breeders.listed[block]:
        breeders.listed[block] = True
        found, place, end = breeders.before[block], block * _BLOCK, breeders.before[block + 1]
        while found < end:
            breeders.places[np.uint64(found)] = place
            found += breeders.flags[np.uint64(place)]
            place += 1
    return int(breeders.places[entry])
