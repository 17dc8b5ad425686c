"""A filter's design: its particles, and which devices lower its variance.

None of those can bias a likelihood estimate, as long as it is fixed before the filter runs. The
stride does change each level's likelihood, but not their limit.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_PARTICLES
from levyinfer.inference.filtering.crowding import COLUMNS, particle_factors
from levyinfer.numerics.kernels.layout import CHANCE, LAW_WIDTH, LOOK_AHEAD_WIDTH, VECTOR

# Whole vectors, in steps of about √2, so that few lattices need building.
SIZES = np.array(sorted({VECTOR * m << k for m in (1, 2, 3) for k in range(17)}))
SIZES = SIZES[SIZES <= MAX_PARTICLES]
LATTICE, LOOK_AHEAD, BY_ROW = "lattice noise", "look-ahead", "particles by row"
STEERING = "steering"
ARRAYS = ("need", "directions", "look_aheads", "cuts", "steering", "crowding")


def nearest_size(particles: Array | float) -> Array:
    return SIZES[np.searchsorted(np.sqrt(SIZES[1:] * SIZES[:-1]), particles)]


@dataclass(frozen=True, eq=False)
class Design:
    """An empty array leaves its device out, so `Design(n)` is the bootstrap filter."""

    particles: int  # the mean over the rows
    lattice: bool = False
    need: Array = field(default_factory=lambda: np.zeros(0, np.float32))  # of each row, relative
    # (row, coordinate): along which particles are sorted and looked ahead from.
    directions: Array = field(default_factory=lambda: np.zeros((0, 0)))
    look_aheads: Array = field(default_factory=lambda: np.zeros((0, LOOK_AHEAD_WIDTH), np.float32))
    # Rows so far apart that the state at one says next to nothing of that at the next.
    cuts: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    # (row, draw, word): the laws that particles draw their noise from. It needs the lattice.
    steering: Array = field(default_factory=lambda: np.zeros((0, 0, LAW_WIDTH), np.float32))
    # (parameter, word): at which parameters the particles are multiplied.
    crowding: Array = field(default_factory=lambda: np.zeros((0, COLUMNS)))
    stride: float = 1.0  # the longest step, over the level's usual one

    def particles_at(self, thetas: Array) -> Array:
        """Return the particles that a filter should have at each of these parameters."""
        return np.minimum(self.particles * particle_factors(self.crowding, thetas), MAX_PARTICLES)

    def with_particles(self, particles: int) -> "Design":
        return self if particles == self.particles else replace(self, particles=particles)

    def without(self, device: str) -> "Design":
        changes: dict[str, dict[str, Any]] = {
            LATTICE: {"lattice": False, "steering": self.steering[:0]},
            STEERING: {"steering": self.steering[:0]},
            LOOK_AHEAD: {"look_aheads": self.look_aheads[:0]},
            BY_ROW: {"need": self.need[:0]},
        }
        return replace(self, **changes[device])

    def counts(self, rows: int) -> Array:
        """The particles of each row."""
        if len(self.need) and self.particles > VECTOR:
            return self._allocated
        return np.full(rows, self.particles)

    @cached_property
    def _allocated(self) -> Array:
        """Rounding and the least size shift the mean, so the scale is found by bisection."""
        low = 0.0
        high = 2.0 * self.particles
        shares = self.need / self.need.mean(dtype=float)
        for _ in range(12):
            middle = (low + high) / 2
            fits = nearest_size(middle * shares).mean() <= self.particles
            low, high = (middle, high) if fits else (low, middle)
        return nearest_size(low * shares)

    @cached_property
    def counted_sources(self) -> float:
        """So many sources of jumps are steered by their counts, on average over the rows."""
        return np.count_nonzero(self.steering[..., CHANCE]) / max(len(self.steering), 1)

    @property
    def devices(self) -> list[str]:
        used = {LATTICE: self.lattice, LOOK_AHEAD: len(self.look_aheads), BY_ROW: len(self.need)}
        used[STEERING] = len(self.steering)
        return [name for name, present in used.items() if present]

    @property
    def tables(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ARRAYS if len(getattr(self, name))}
