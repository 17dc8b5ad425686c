"""The chain's proposal on the unbounded parameters: a random walk, or an independent draw.

Independent draws come from a Student distribution fitted by the pilot. Where the posterior is
near to it, they cross the whole posterior in one step. Each kind of move is reversible by itself,
so their mixture is too.

A chain makes both kinds where the posterior is far from normal, and the commonest such shape is a
funnel, in which one parameter strays far while the others do not. Its moves then have a heavy tail
in each coordinate by itself.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from levyinfer.kernels.layout import Array

_FREEDOM, _SEPARATE_FREEDOM = 5, 2
_SEPARATE_SCALE = 0.8  # leaves the middle about as wide as it is with the lighter tails
# Of those draws and steps, in spreads. Beyond lie absurd values, at which a sound model overflows.
_REACH, _LONGEST_STEP = 24.0, 12.0
_WITHIN_REACH = _REACH / math.sqrt(2 * _SEPARATE_SCALE**2 + _REACH**2)  # with 2 degrees of freedom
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

    @staticmethod
    def around(centre: Array, spread: Array) -> "Proposal":
        """Independent draws only, but with the walk that would suit a normal posterior."""
        return Proposal(centre, spread, _WALK_SCALE / math.sqrt(len(centre)) * spread, 1.0)

    def as_lists(self) -> dict[str, Any]:
        return {name: np.asarray(getattr(self, name)).tolist() for name in self.__match_args__}

    @staticmethod
    def from_lists(lists: dict[str, Any]) -> "Proposal":
        centre, spread, walk = (np.array(lists[name]) for name in ("centre", "spread", "walk"))
        return Proposal(centre, spread, walk, lists["independent_share"])

    def flat(self) -> Array:
        return np.concatenate([self.centre, *self.spread, *self.walk, [self.independent_share]])

    @staticmethod
    def from_flat(flat: Array, size: int) -> "Proposal":
        spread, walk = flat[size:-1].reshape(2, size, size)
        return Proposal(flat[:size], spread, walk, float(flat[-1]))

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(self.spread)

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.spread)).sum())

    @property
    def _mixed(self) -> bool:
        return 0 < self.independent_share < 1

    @property
    def _tails(self) -> tuple[int, int, float]:
        """The degrees of freedom, the coordinates that share one stretch, and its scale."""
        if self._mixed:
            return _SEPARATE_FREEDOM, 1, _SEPARATE_SCALE
        return _FREEDOM, len(self.centre), 1.0

    @property
    def log_constant(self) -> float:
        """What `log_density` lacks."""
        freedom, size, scale = self._tails
        gammas = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
        each = gammas - size / 2 * math.log(freedom * math.pi * scale**2)
        each -= math.log(_WITHIN_REACH) if self._mixed else 0.0
        return len(self.centre) // size * each - self.log_volume

    def distance(self, offsets: Array) -> Array:
        """Squared lengths in units of the spread."""
        return (_times(self._whitener, offsets) ** 2).sum(-1)

    def log_density(self, u: Array) -> Array:
        """Of the independent draws, up to a constant."""
        freedom, size, scale = self._tails
        squares = (_times(self._whitener, u - self.centre) / scale) ** 2
        distances = squares.reshape(*squares.shape[:-1], -1, size).sum(-1)
        if self._mixed:
            distances[distances > (1.000001 * _REACH / scale) ** 2] = math.inf
        return -(freedom + size) / 2 * np.log1p(distances / freedom).sum(-1)

    def moves(self, rng: np.random.Generator, count: int) -> Moves:
        (freedom, size, scale), parameters = self._tails, len(self.centre)
        normals = rng.standard_normal((count, parameters))
        stretch = scale * np.sqrt(freedom / rng.chisquare(freedom, (count, parameters // size)))
        independent, uniforms = rng.random(count) < self.independent_share, rng.random(count)
        draws = normals * stretch
        if self._mixed:
            while wild := np.count_nonzero(beyond := np.abs(draws) > _REACH):
                draws[beyond] = scale * rng.standard_t(freedom, wild)
            normals = draws.clip(-_LONGEST_STEP, _LONGEST_STEP)
        points = self.centre + _times(self.spread, draws)
        steps = _times(self.walk, normals)
        return Moves(independent, points, self.log_density(points), steps, uniforms)


def _times(matrix: Array, vectors: Array) -> Array:
    """Without BLAS, whose rounding depends on the processor and the number of threads."""
    return (matrix * vectors[..., None, :]).sum(-1)
