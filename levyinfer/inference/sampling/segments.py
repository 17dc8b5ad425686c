"""A chain is cut into segments at fixed iterations. Each is computed and committed whole.

Segments start short, so that a run shows progress and can stop early, and grow, so that a long
run makes few files. A state that is held across a boundary has a row on both sides.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat

import numpy as np

from levyinfer.base.aliases import Array

FIRST, LONGEST = 128, 2048
BLOCKS = 4  # a segment's long statistics are summed in this many parts, for their standard errors
_GROWING = (*[256] * 2, *[512] * 2, *[1024] * 6)

# A row of a chain's segment: these, the parameters, then the last state's mean.
ITERATION, HOLD, LOG_LIKELIHOOD, LOG_EPSILON, THETA = range(5)
# A row of corrections: these, then the last state's mean under the fine and the coarse member.
LEVEL, LOG_FINE, LOG_COARSE, LAST_STATES = range(4)
# A segment's counts.
ACCEPTED, DEATHS, OVERFLOWS = range(3)


@dataclass(frozen=True)
class Span:
    number: int
    first: int
    end: int  # one past its last iteration
    length: int  # that it has unless the run ends within it

    def block_of(self, iteration: float) -> int:
        return max(0, int(iteration) - self.first) * BLOCKS // self.length


def spans(iterations: int, longest: int = LONGEST, shortest: int = FIRST) -> Iterator[Span]:
    """The first 128 iterations have the `shortest` segments, and later ones grow."""
    first = 0
    second = min(2 * shortest, FIRST)
    third = min(4 * shortest, FIRST)
    opening = [shortest] * (128 // shortest) + [second] * (128 // second) + [third] * (256 // third)
    for number, usual in enumerate(chain(opening, _GROWING, repeat(LONGEST))):
        length = min(usual, longest)
        if first >= iterations:
            return
        yield Span(number, first, min(first + length, iterations), length)
        first += length


@dataclass(frozen=True)
class Segment:
    """A segment holds a chain's states over one span, or their corrections."""

    end: int
    link: int  # the digest of what it was computed from: the segment before, or the one corrected
    rows: Array
    sums: Array  # (block, statistic): the numerators of the path statistics
    counts: Array
    sampler: Array = field(default_factory=lambda: np.zeros(0))  # all that the next span needs

    @property
    def digest(self) -> int:
        return zlib.crc32(self.sampler.tobytes(), zlib.crc32(self.rows.tobytes(), self.link))


Finished = tuple[Span, Segment, Segment]  # the states of a span, and their corrections
