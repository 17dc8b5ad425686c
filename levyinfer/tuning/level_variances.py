"""Measuring how far neighbouring levels differ, at several values of the parameters.

With r the log-ratio of a coupled pair's likelihoods and σ² the variance of one filter's
log-likelihood, the level variance v_l, the mean square of (F - C) / likelihood, is about
exp(σ²) E[2 cosh r - 2].
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.limits import MAX_LEVEL
from levyinfer.model.problem import Problem
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.settings import Settings
from levyinfer.sampling.streams import Stream
from levyinfer.tuning.cost import filter_cost

_WORST_RATIO = 4.0  # a log-ratio beyond this only says that the coarse level is useless
_LEAST_VARIANCE = 1e-12
_SAFE_FOR_AVERAGE = 0.03  # above this, the average coupling's tails are too heavy to measure
_SAFE_FOR_PATHS = 0.3  # what it replaces there has a variance near 2 at every level


def default_coupling(problem: Problem) -> str:
    """A Hilbert order is so sensitive to small changes that its level variances do not fall."""
    return "sorted" if problem.dimension == 1 else "index"


def fitted_rate(levels: Array, variances: Array, weights: Array) -> float | None:
    """β in v_l ∝ 2^(-β l), by weighted least squares."""
    usable = (variances > _LEAST_VARIANCE) & np.isfinite(variances)
    if usable.sum() < 2:
        return None
    x, y, w = levels[usable], np.log2(variances[usable]), weights[usable]
    x = x - np.average(x, weights=w)
    return float(-(w * x * y).sum() / (w * x * x).sum())


def small_jump_rate(problem: Problem, theta: Array) -> float:
    """How fast the variance of the jumps that a level drops falls with the level."""
    coordinates = problem.discretisation(theta).coordinates
    dropped = [s.activity for c in coordinates if not c.replaced_variance for s in c.sources]
    return min(((2 - y) / y for y in dropped if y > 0), default=math.inf)


def idle_levels(problem: Problem, theta: Array) -> int:
    """Up to this level, jumps that every level keeps cut the path finer than the step does.

    Those levels cost the same and hardly differ, which must not be taken for convergence.
    """
    driver = problem.discretisation(theta)
    per_gap = (2 * driver.jump_rate(0) - driver.jump_rate(1)) * problem.gap
    return min(int(math.log2(max(per_gap, 1))), MAX_LEVEL - 4)


class LevelVariances:
    """Where it may be of use, it also tries the paper's average coupling.

    That is far worse at coarse levels. But its variance falls twice as fast as that of coupled
    indices, and its two members share one ancestry, which the statistics of a path need.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        thetas: list[Array],
        particles: int,
        noise_variance: float,
        paths: bool,
    ) -> None:
        self.problem, self.settings, self.thetas = problem, settings, thetas
        self.particles, self.noise_variance = particles, noise_variance
        self.typical = thetas[len(thetas) // 2]
        self.small_jump_rate = small_jump_rate(problem, self.typical)
        self.weak_rate = min(1.0, self.small_jump_rate)
        self.idle = int(np.quantile([idle_levels(problem, theta) for theta in thetas], 0.75))
        self.first = max(1, self.idle - 1)
        self.deepest = self.first - 1
        self.coupling = settings.coupling or default_coupling(problem)
        self._may_switch = problem.dimension > 1 and not settings.coupling
        self._paths = paths and self.coupling in ("sorted", "index")
        rivals = ["average"] * (self._may_switch or self._paths)
        self._ratios: dict[str, dict[int, Array]] = {name: {} for name in (self.coupling, *rivals)}
        self._rates: dict[str, float] = {}
        self.average_from: int | None = None
        self.paths_from: int | None = None
        self.cost = 0.0

    @property
    def levels(self) -> range:
        return range(self.first, self.deepest + 1)

    def deepen(self, stream: Stream, indices: Iterator[int]) -> None:
        """Measure one more level. Deep levels cost most and matter least, so they get less."""
        settled = self.levels and self.variance(self.deepest) < 0.05
        level, thetas = self.deepest + 1, self.thetas[:: 2 if settled else 1]
        resampling = self.settings.resampling_scheme
        numbers = [next(indices) for _ in thetas]  # so that trying a rival changes nothing else
        for coupling, ratios in self._ratios.items():
            if coupling != self.coupling and not self._may_switch:
                thetas = thetas[:: max(1, len(thetas) // 16)]
            pair = Filter(self.problem, self.particles, coupling=coupling, resampling=resampling)
            logs = np.array(
                [
                    pair.run(theta, level, stream, k)
                    for theta, k in zip(thetas, numbers, strict=False)
                ]
            )
            with np.errstate(invalid="ignore"):
                measured = np.nan_to_num(logs[:, 0] - logs[:, 1], nan=_WORST_RATIO)
            ratios[level] = measured.clip(-_WORST_RATIO, _WORST_RATIO)
            self.cost += len(thetas) * filter_cost(
                self.problem, self.typical, level, self.particles, 2
            )
        self.deepest = level
        self._rates = {coupling: self._planning_rate(coupling) for coupling in self._ratios}
        if self._may_switch:
            self.average_from = self._first_average_level(
                lambda k: min(
                    self._discrepancy(self.coupling, k, self.particles), _SAFE_FOR_AVERAGE
                )
            )
        if self._paths:
            self.paths_from = self._first_average_level(lambda _: _SAFE_FOR_PATHS)

    def measured_rate(self, coupling: str) -> float | None:
        levels = self.levels[-3:]
        squares = [self._discrepancy(coupling, level, self.particles) for level in levels]
        return fitted_rate(np.array(levels), np.array(squares), np.ones(len(levels)))

    def _planning_rate(self, coupling: str) -> float:
        """Three noisy levels say little, so lean on theory, and never expect more."""
        theory = min(2.0, self.small_jump_rate) / (2 if coupling == "index" else 1)
        measured = self.measured_rate(coupling)
        return theory if measured is None else min(max((theory + measured) / 2, theory / 2), theory)

    @property
    def rate(self) -> float:
        """β at the deepest levels."""
        return self._rates["average" if self.average_from else self.coupling]

    def _discrepancy(self, coupling: str, level: int, particles: int) -> float:
        if level > self.deepest:
            last = self.levels[-2:]
            logs = [
                math.log2(self._discrepancy(coupling, k, particles))
                + self._rates[coupling] * (k - level)
                for k in last
            ]
            return max(2 ** (sum(logs) / len(last)), _LEAST_VARIANCE)
        ratios = self._ratios[coupling][max(level, self.first)]
        scaled = ratios.mean() + (ratios - ratios.mean()) * math.sqrt(self.particles / particles)
        return max(float(np.mean(2 * np.cosh(scaled) - 2)), _LEAST_VARIANCE)

    def _first_average_level(self, bar: Callable[[int], float]) -> int | None:
        """The level from which the average coupling stays below `bar` at every level."""
        found = None
        for level in range(MAX_LEVEL, 0, -1):
            if self._discrepancy("average", level, self.particles) > bar(level):
                break
            found = level
        return found

    def discrepancy(self, level: int, particles: int | None = None) -> float:
        """E[2 cosh r - 2]. Its root bounds a level's effect on a mean, in posterior sds."""
        switch = self.average_from
        coupling = "average" if switch and level >= switch else self.coupling
        return self._discrepancy(coupling, level, particles or self.particles)

    def noise_factor(self, particles: int) -> float:
        return math.exp(min(self.noise_variance * self.particles / particles, 6.0))

    def variance(self, level: int, particles: int | None = None) -> float:
        return self.discrepancy(level, particles) * self.noise_factor(particles or self.particles)
