"""The two Student laws of a proposal's moves, in units of its spread."""

import math
from dataclasses import dataclass

import numpy as np

from levyinfer._typing import Array

_FREEDOM, _SEPARATE_FREEDOM = 5, 2
_SEPARATE_SCALE = 0.8  # leaves the middle about as wide as it is with the lighter tails
# Of the separate draws and steps. Beyond lie absurd values, at which a sound model overflows.
_REACH, _LONGEST_STEP = 24.0, 12.0
_WITHIN_REACH = _REACH / math.sqrt(2 * _SEPARATE_SCALE**2 + _REACH**2)  # with 2 degrees of freedom


def _log_constant(freedom: int, size: int, scale: float) -> float:
    gammas = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
    return gammas - size / 2 * math.log(freedom * math.pi * scale**2)


@dataclass(frozen=True)
class JointTails:
    """All the coordinates share one stretch, and steps are normal."""

    size: int

    @property
    def log_constant(self) -> float:
        return _log_constant(_FREEDOM, self.size, 1.0)

    def log_density(self, z: Array) -> Array:
        return -(_FREEDOM + self.size) / 2 * np.log1p((z**2).sum(-1) / _FREEDOM)

    def stretches(self, rng: np.random.Generator, count: int) -> Array:
        return np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))

    def draws_and_steps(
        self, rng: np.random.Generator, stretched: Array, normals: Array
    ) -> tuple[Array, Array]:
        return stretched, normals


@dataclass(frozen=True)
class SeparateTails:
    """Each coordinate has a heavy tail by itself, which is cut off far out. So have steps."""

    size: int

    @property
    def log_constant(self) -> float:
        each = _log_constant(_SEPARATE_FREEDOM, 1, _SEPARATE_SCALE) - math.log(_WITHIN_REACH)
        return self.size * each

    def log_density(self, z: Array) -> Array:
        squares = (z / _SEPARATE_SCALE) ** 2
        squares[squares > (1.000001 * _REACH / _SEPARATE_SCALE) ** 2] = math.inf
        return -(_SEPARATE_FREEDOM + 1) / 2 * np.log1p(squares / _SEPARATE_FREEDOM).sum(-1)

    def stretches(self, rng: np.random.Generator, count: int) -> Array:
        squares = rng.chisquare(_SEPARATE_FREEDOM, (count, self.size))
        return _SEPARATE_SCALE * np.sqrt(_SEPARATE_FREEDOM / squares)

    def draws_and_steps(
        self, rng: np.random.Generator, stretched: Array, normals: Array
    ) -> tuple[Array, Array]:
        draws = stretched.copy()
        while wild := np.count_nonzero(beyond := np.abs(draws) > _REACH):
            draws[beyond] = _SEPARATE_SCALE * rng.standard_t(_SEPARATE_FREEDOM, wild)
        return draws, draws.clip(-_LONGEST_STEP, _LONGEST_STEP)
