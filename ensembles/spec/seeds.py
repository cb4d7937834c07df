"""Each run's random numbers, keyed by what the run is and never by when or where it ran."""

import hashlib
import struct
from typing import NamedTuple, Protocol

import numpy as np

from ecosweep.store.serialisation import point_key

_MASK = 2**31 - 1
_COMMON_KEY = point_key("{}")


class Seeds(NamedTuple):
    """One run's sources of randomness. Stored results depend on these, so they can never change."""

    seed: int
    point: bytes
    """The point's key. It is always 16 bytes, since keys of other lengths could collide."""
    replicate: int

    def generator(self) -> np.random.Generator:
        """The stream of `SeedSequence(seed, spawn_key=(*point's four words, replicate))`."""
        # These are the words that NumPy would assemble from those, several times more slowly.
        seed = self.seed.to_bytes(16 if self.seed < 2**128 else 20, "little")
        words = np.frombuffer(seed + self.point, "<u4")
        sequence = np.random.SeedSequence(words, spawn_key=(self.replicate,))
        return np.random.Generator(np.random.PCG64(sequence))

    def entropy(self, purpose: str) -> bytes:
        """64 random bytes, independent of the generator's and of those for any other purpose."""
        return self._hash(f"{self.replicate} {purpose}")

    def integer_seed(self) -> int:
        """From 1 to 2**31 - 1. Replicates are shuffled over that range, so no two share a seed."""
        keys, number = struct.unpack("<16I", self._hash("integer seed")), 1 + self.replicate % _MASK
        while True:
            for key in keys[:4]:  # each step can be undone, so this is a permutation
                number = ((number ^ key) * 0x2C1B3C6D) & _MASK
                number ^= number >> 15
            if number:  # some generators take 0 to mean the time of day
                return int(number)

    def for_stage(self, stage: str) -> "Seeds":
        """Independent sources, for a later stage of the same run."""
        return self._replace(point=self._hash(f"stage {stage}")[:16])

    def _hash(self, purpose: str) -> bytes:
        return hashlib.blake2b(self.point + f"{self.seed} {purpose}".encode()).digest()


class Seeding(Protocol):
    @property
    def seed(self) -> int: ...

    @property
    def common_random_numbers(self) -> bool: ...


def seeds_for(ensemble: Seeding, point: bytes, replicate: int, parent: str | None) -> Seeds:
    """`parent` is the digest of the ensemble that this one starts from, if any."""
    key = _COMMON_KEY if ensemble.common_random_numbers else point
    seeds = Seeds(ensemble.seed, key, replicate)
    return seeds.for_stage(parent) if parent else seeds
