"""The two Student laws of a proposal's moves, in units of its spread."""

import math
from dataclasses import dataclass

import numpy as np

from levyinfer._typing import Array
from levyinfer.sampling.settings import Tails

_SEPARATE_FREEDOM = 2  # the mass within reach has a closed form for this alone


def _log_constant(freedom: int, size: int, scale: float) -> float:
    gammas = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
    return gammas - size / 2 * math.log(freedom * math.pi * scale**2)


@dataclass(frozen=True)
class JointTails:
    """All the coordinates share one stretch, and steps are normal."""

    size: int
    given: Tails

    @property
    def log_constant(self) -> float:
        return _log_constant(self.given.freedom, self.size, 1.0)

    def log_density(self, z: Array) -> Array:
        return -(self.given.freedom + self.size) / 2 * np.log1p((z**2).sum(-1) / self.given.freedom)

    def stretches(self, rng: np.random.Generator, count: int) -> Array:
        return np.sqrt(self.given.freedom / rng.chisquare(self.given.freedom, (count, 1)))

    def draws_and_steps(
        self, rng: np.random.Generator, stretched: Array, normals: Array
    ) -> tuple[Array, Array]:
        return stretched, normals


@dataclass(frozen=True)
class SeparateTails:
    """Each coordinate has a heavy tail by itself, which is cut off far out. So have steps."""

    size: int
    given: Tails

    @property
    def log_constant(self) -> float:
        scale, reach = self.given.separate_scale, self.given.reach
        within_reach = reach / math.sqrt(2 * scale**2 + reach**2)
        each = _log_constant(_SEPARATE_FREEDOM, 1, scale) - math.log(within_reach)
        return self.size * each

    def log_density(self, z: Array) -> Array:
        squares = (z / self.given.separate_scale) ** 2
        squares[squares > (1.000001 * self.given.reach / self.given.separate_scale) ** 2] = math.inf
        return -(_SEPARATE_FREEDOM + 1) / 2 * np.log1p(squares / _SEPARATE_FREEDOM).sum(-1)

    def stretches(self, rng: np.random.Generator, count: int) -> Array:
        squares = rng.chisquare(_SEPARATE_FREEDOM, (count, self.size))
        return self.given.separate_scale * np.sqrt(_SEPARATE_FREEDOM / squares)

    def draws_and_steps(
        self, rng: np.random.Generator, stretched: Array, normals: Array
    ) -> tuple[Array, Array]:
        draws = stretched.copy()
        while wild := np.count_nonzero(beyond := np.abs(draws) > self.given.reach):
            draws[beyond] = self.given.separate_scale * rng.standard_t(_SEPARATE_FREEDOM, wild)
        return draws, draws.clip(-self.given.longest_step, self.given.longest_step)
