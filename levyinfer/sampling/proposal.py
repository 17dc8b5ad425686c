"""The chain's proposal on the unbounded parameters: a random walk, or an independent draw.

Independent draws come from a Student distribution fitted by the pilot. Where the posterior is
near to it, they cross the whole posterior in one step. Each kind of move is reversible by itself,
so their mixture is too.

A chain makes both kinds where the posterior is far from normal, and the commonest such shape is a
funnel, in which one parameter strays far while the others do not. Its moves then have a heavy tail
in each coordinate by itself.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.sampling.settings import PlannedProposal, Tails
from levyinfer.sampling.tails import JointTails, SeparateTails

_WALK_SCALE = 2.4  # over the root of the dimension


class Moves(NamedTuple):
    """By iteration: which kind of move it makes, one of each kind, and a draw to accept by."""

    independent: Array
    points: Array
    log_densities: Array
    steps: Array
    uniforms: Array


@dataclass(frozen=True)
class Proposal:
    centre: Array
    spread: Array  # a square root of the independent draws' scale matrix
    walk: Array  # a square root of the random walk's covariance
    independent_share: float
    tails: Tails = field(default_factory=Tails)

    @staticmethod
    def around(centre: Array, spread: Array) -> "Proposal":
        """Independent draws only, but with the walk that would suit a normal posterior."""
        return Proposal(centre, spread, _WALK_SCALE / math.sqrt(len(centre)) * spread, 1.0)

    def planned(self, users: bool) -> PlannedProposal:
        return PlannedProposal(
            centre=self.centre.tolist(),
            spread=self.spread.tolist(),
            walk=self.walk.tolist(),
            independent_share=self.independent_share,
            users=users,
        )

    @staticmethod
    def of(planned: PlannedProposal) -> "Proposal":
        centre, spread, walk = map(np.array, (planned.centre, planned.spread, planned.walk))
        return Proposal(centre, spread, walk, planned.independent_share, planned.tails)

    def flat(self) -> Array:
        return np.concatenate([self.centre, *self.spread, *self.walk, [self.independent_share]])

    @staticmethod
    def from_flat(flat: Array, size: int, tails: Tails) -> "Proposal":
        spread, walk = flat[size:-1].reshape(2, size, size)
        return Proposal(flat[:size], spread, walk, float(flat[-1]), tails)

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(self.spread)

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.spread)).sum())

    @property
    def _tails(self) -> JointTails | SeparateTails:
        kind = SeparateTails if 0 < self.independent_share < 1 else JointTails
        return kind(len(self.centre), self.tails)

    @property
    def log_constant(self) -> float:
        """What `log_density` lacks."""
        return self._tails.log_constant - self.log_volume

    def distance(self, offsets: Array) -> Array:
        """Squared lengths in units of the spread."""
        return (_times(self._whitener, offsets) ** 2).sum(-1)

    def log_density(self, u: Array) -> Array:
        """Of the independent draws, up to a constant."""
        return self._tails.log_density(_times(self._whitener, u - self.centre))

    def moves(self, rng: np.random.Generator, count: int) -> Moves:
        normals = rng.standard_normal((count, len(self.centre)))
        draws = normals * self._tails.stretches(rng, count)
        independent, uniforms = rng.random(count) < self.independent_share, rng.random(count)
        draws, steps = self._tails.draws_and_steps(rng, draws, normals)
        points, steps = self.centre + _times(self.spread, draws), _times(self.walk, steps)
        return Moves(independent, points, self.log_density(points), steps, uniforms)


def _times(matrix: Array, vectors: Array) -> Array:
    """Without BLAS, whose rounding depends on the processor and the number of threads."""
    return (matrix * vectors[..., None, :]).sum(-1)
