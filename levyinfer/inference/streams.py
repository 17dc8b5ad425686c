"""Random streams. Each comes from (seed, chain, purpose, index), and from nothing else.

So a result depends on no worker count, batch size or interruption.
"""

from enum import IntEnum
from functools import cached_property
from dataclasses import dataclass

import numpy as np


class Purpose(IntEnum):
    """The numbers are part of every result: add new ones at the end."""

    PILOT = 0
    WARM_UP = 1
    CHAIN = 2
    LEVEL = 3
    CORRECTION = 4
    FILTER = 5
    SIMULATION = 6
    REPLICATE = 7
    RESAMPLE = 8


@dataclass(frozen=True)
class Stream:
    path: tuple[int, ...]

    @staticmethod
    def of(seed: int, chain: int, purpose: Purpose) -> "Stream":
        return Stream((seed, chain, int(purpose)))

    def branch(self, number: int) -> "Stream":
        return Stream((*self.path, number))

    @cached_property
    def key(self) -> int:
        """What the kernels' generators are seeded with, along with an index."""
        sequence = np.random.SeedSequence(self.path[0], spawn_key=self.path[1:])
        return int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1))

    def generator(self, index: int = 0) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self.key << 64 | index))
