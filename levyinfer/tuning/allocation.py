"""Choosing the levels: the base, the top, and each correction level's probability and particles.

The choice minimises the variance of an iteration times its cost,

    (τ + A Σ v_l / p_l) (c_base + acceptance Σ p_l c_l),    with p_l ∝ sqrt(v_l / c_l).

For a chain, both τ and A are near 3 / acceptance. The corrections' term then counts threefold,
because its tails are heavier than a short survey shows.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import TypeVar

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.limits import MAX_LEVEL, MAX_PARTICLES
from levyinfer.sampling.particle_filter import most_particles
from levyinfer.sampling.settings import Levels
from levyinfer.sampling.streams import Stream
from levyinfer.tuning.cost import correction_cost, filter_cost
from levyinfer.tuning.level_variances import LevelVariances

Number = TypeVar("Number", int, float)

_CAUTION = 3
_HOPELESS_NOISE = 3.0  # a variance of the log-likelihood that no choice of levels can mend
_PLAIN_BIAS = 0.03  # posterior standard deviations


class Allocation:
    """`base_variance` is τ / A, and `acceptance` the corrections for each base filter."""

    def __init__(
        self, survey: LevelVariances, particles: int, acceptance: float, base_variance: float = 1.0
    ) -> None:
        self._survey, self._given, self._particles = survey, survey.settings, particles
        self._base_variance = base_variance
        self._corrections = 1.0 if self._given.correct_every == "iteration" else acceptance
        self._pair_cost: Callable[[int, int], float] = cache(
            partial(correction_cost, survey.problem, survey.typical)
        )

    def complete_survey(self, stream: Stream, indices: Iterator[int]) -> None:
        """Measure until two levels lie above the best base level, and they have begun to agree."""
        survey = self._survey
        least = max(4, survey.idle + 3)
        most = least if survey.noise_variance > _HOPELESS_NOISE else min(least + 8, MAX_LEVEL)
        while survey.deepest < least:
            survey.deepen(stream, indices)
        while survey.deepest < most and (
            survey.deepest < self.best_base() + 2
            or (survey.discrepancy(survey.deepest) > 0.25 and survey.deepest < least + 4)
        ):
            survey.deepen(stream, indices)

    def best_base(self) -> int:
        top = MAX_LEVEL if self._given.max_level is None else self._given.max_level
        highest = max(0, min(self._survey.deepest, top) - 1)
        bases = range(min(self._survey.first - 1, highest), highest + 1)
        return min(bases, key=lambda base: self.inefficiency(self._levels(base, 1, 1)))

    def plain_level(self) -> int:
        """A level for PMMH alone, whose bias is small beside the posterior's width."""
        top = MAX_LEVEL if self._given.max_level is None else self._given.max_level
        levels = range(max(2, self._survey.idle), top)
        return next((k for k in levels if self._survey.discrepancy(k + 1) < _PLAIN_BIAS**2), top)

    def levels(self, base: int) -> Levels:
        # With noisy filters, fewer particles make far heavier tails than the survey can see.
        quiet = self._survey.noise_factor(self._particles) < 1.2
        shares = product((0.5, 1, 2) if quiet else (1, 2, 4), repeat=2)
        return min((self._levels(base, *pair) for pair in shares), key=self.inefficiency)

    def correction_costs(self, levels: Levels, with_paths: bool = True) -> list[float]:
        return [
            self._pair_cost(level, n) * (2 if with_paths and levels.second_pair(level) else 1)
            for level, n in zip(levels.above, levels.particles, strict=True)
        ]

    def iteration_cost(self, levels: Levels, with_paths: bool = False) -> float:
        """Choices ignore the cost of paths, so asking for them changes no parameter's estimate."""
        survey, costs = self._survey, self.correction_costs(levels, with_paths)
        corrections = sum(p * cost for p, cost in zip(levels.probabilities, costs, strict=True))
        base = filter_cost(survey.problem, survey.typical, levels.base, self._particles, 1)
        return base + self._corrections * corrections

    def inefficiency(self, levels: Levels) -> float:
        each = zip(levels.above, levels.particles, levels.probabilities, strict=True)
        added = sum(self._survey.variance(level, n) / p for level, n, p in each)
        return (self._base_variance + _CAUTION * added) * self.iteration_cost(levels)

    def _listed(self, base: int, value: list[Number] | int | None) -> list[Number] | None:
        """A user's list by level holds only for the user's base level."""
        return value if isinstance(value, list) and base == self._given.base_level else None

    def _top(self, base: int) -> int:
        given, survey = self._given, self._survey
        probabilities = self._listed(base, given.level_probabilities)
        particles = self._listed(base, given.level_particles)
        if listed := probabilities or particles:
            return base + len(listed)
        if given.max_level is not None:
            return max(given.max_level, base)
        # Where variances fall slowly, each further level costs as much as the first.
        tolerance, most = (0.001, 12) if survey.rate > 1.3 else (0.005, 8)
        busy = max(base, survey.idle)
        halvings = math.log2(max(math.sqrt(survey.discrepancy(busy + 1)) / tolerance, 1))
        return min(busy + min(max(math.ceil(halvings / survey.weak_rate) + 1, 4), most), MAX_LEVEL)

    def _level_particles(
        self, base: int, above: range, first_share: float, deep_share: float
    ) -> list[int]:
        given, most = self._given, min(MAX_PARTICLES, most_particles(self._survey.problem))
        if listed := self._listed(base, given.level_particles):
            return listed
        if isinstance(given.level_particles, int):
            return [given.level_particles] * len(above)
        if given.rho:
            return [min(2**level, most) for level in above]
        shares = [first_share if level == base + 1 else deep_share for level in above]
        return [min(max(int(self._particles * share), 16), most) for share in shares]

    def _weights(self, base: int, above: range, particles: list[int]) -> Array:
        given = self._given
        if listed := self._listed(base, given.level_probabilities):
            return np.array(listed)
        decay = given.rho * self._survey.rate if given.rho else given.level_decay
        if decay is not None:
            return 2.0 ** (-decay * np.arange(len(above)))
        pairs = zip(above, particles, strict=True)
        weights = np.sqrt([self._survey.variance(*pair) / self._pair_cost(*pair) for pair in pairs])
        # A variance measured too low would starve its level, and make rare, huge weights.
        for k in range(1, len(weights)):
            weights[k] = np.clip(weights[k], weights[k - 1] * 2**-1.5, weights[k - 1])
        return weights

    def _levels(self, base: int, first_share: float, deep_share: float) -> Levels:
        above = range(base + 1, self._top(base) + 1)
        particles = self._level_particles(base, above, first_share, deep_share)
        weights = self._weights(base, above, particles)
        return Levels(
            base=base,
            probabilities=(weights / weights.sum()).tolist(),
            particles=particles,
            average_from=self._survey.average_from,
            paths_from=self._survey.paths_from,
        )
