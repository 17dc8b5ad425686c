"""Choosing the levels: the base, the top, and each correction level's probability and particles.

With r the log-ratio of a coupled pair's likelihoods, the mean square of (F - C) / likelihood is
about exp(σ²) E[2 cosh r - 2], where σ² is a filter's log-likelihood variance. The choice minimises

    (τ + A Σ v_l / p_l) (c_base + acceptance Σ p_l c_l),

the variance for each iteration times its cost, with p_l ∝ sqrt(v_l / c_l) where it is measured.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np

from levyinfer.inference.cost import correction_cost, filter_cost
from levyinfer.inference.filters import Filter, most_particles
from levyinfer.inference.settings import Levels, Settings
from levyinfer.inference.streams import Stream
from levyinfer.kernels.layout import Array
from levyinfer.limits import MAX_LEVEL, MAX_PARTICLES
from levyinfer.model.problem import Problem

_WORST_RATIO = 4.0  # a log-ratio beyond this only says that the coarse level is useless
_SURVEYED_LEVELS = 12
_LEAST_VARIANCE = 1e-12


def default_coupling(problem: Problem) -> str:
    return "sorted"


def weak_rate(problem: Problem, theta: Array) -> float:
    """How fast the bias falls by level: 1, unless a rough measure's small jumps are dropped."""
    coordinates = problem.discretisation(theta).coordinates
    dropped = [s.activity for c in coordinates if not c.replaced_variance for s in c.sources]
    activity = max([1.0, *dropped])
    return (2 - activity) / activity


def idle_levels(problem: Problem, theta: Array) -> int:
    """Up to this level, jumps that every level keeps cut the path finer than the step does.

    Those levels cost the same and hardly differ, which must not be taken for convergence.
    """
    driver = problem.discretisation(theta)
    per_gap = (2 * driver.jump_rate(0) - driver.jump_rate(1)) * problem.gap
    return min(int(math.log2(max(per_gap, 1))), MAX_LEVEL - 4)


def fitted_rate(levels: Array, variances: Array, weights: Array) -> float | None:
    """β in v_l ∝ 2^(-β l), by weighted least squares."""
    usable = (variances > _LEAST_VARIANCE) & np.isfinite(variances)
    if usable.sum() < 2:
        return None
    x, y, w = levels[usable], np.log2(variances[usable]), weights[usable]
    x = x - np.average(x, weights=w)
    return float(-(w * x * y).sum() / (w * x * x).sum())


@dataclass
class Survey:
    """Level differences measured at several values of the parameters."""

    problem: Problem
    settings: Settings
    thetas: list[Array]
    particles: int
    noise_variance: float
    acceptance: float
    ratios: dict[int, Array] = field(default_factory=dict)
    cost: float = 0.0
    chain_variance: float = 1.0  # τ / A

    def __post_init__(self) -> None:
        self.chain_particles = self.particles  # the pilot may refit them after the survey
        typical = self.thetas[len(self.thetas) // 2]
        self.weak_rate = weak_rate(self.problem, typical)
        self.idle = int(np.quantile([idle_levels(self.problem, t) for t in self.thetas], 0.75))
        self.correction_cost: Callable[[int, int], float] = cache(
            lambda level, particles: correction_cost(self.problem, typical, level, particles)
        )
        self.base_cost: Callable[[int, int], float] = cache(
            lambda level, particles: filter_cost(self.problem, typical, level, particles, 1)
        )

    def measure(self, stream: Stream, indices: Iterator[int]) -> None:
        """Go deeper until two measured levels lie above the base level, whichever that will be."""
        pair = Filter(
            self.problem,
            self.particles,
            coupling=self.settings.coupling or default_coupling(self.problem),
            resampling=self.settings.resampling or "systematic",
        )
        first = max(1, self.idle - 1)
        for level in range(first, min(first + _SURVEYED_LEVELS, MAX_LEVEL + 1)):
            # Deep levels cost most and matter least.
            settled = level > first and self.variance(level - 1) < 0.05
            thetas = self.thetas[:: 2 if settled else 1]
            logs = np.array([pair.run(theta, level, stream, next(indices)) for theta in thetas])
            with np.errstate(invalid="ignore"):
                ratios = np.nan_to_num(logs[:, 0] - logs[:, 1], nan=_WORST_RATIO)
            self.ratios[level] = ratios.clip(-_WORST_RATIO, _WORST_RATIO)
            self.cost += len(thetas) * filter_cost(
                self.problem, thetas[0], level, self.particles, 2
            )
            bar = self.variance(level) / self._noise_factor(self.particles)
            if level >= max(4, self.idle + 3, self.best_base() + 2) and (
                bar < 0.25 or level >= first + 7
            ):
                return

    def _noise_factor(self, particles: int) -> float:
        return math.exp(min(self.noise_variance * self.particles / particles, 6.0))

    @property
    def strong_rate(self) -> float | None:
        levels = np.array(sorted(self.ratios)[-3:], int)
        variances = np.array([self.variance(level) for level in levels])
        return fitted_rate(levels, variances, np.ones(len(levels)))

    def _planning_rate(self) -> float:
        """Three noisy levels say little, so lean on theory, and never expect more than 2."""
        sources = [
            s for c in self.problem.discretisation(self.thetas[0]).coordinates for s in c.sources
        ]
        dropped = [s.activity for s in sources if 0 < s.activity < 1]
        theory = (
            min([2.0, *((2 - y) / y for y in dropped)]) if self.weak_rate == 1 else self.weak_rate
        )
        theory = min(theory, 1.0) if self.problem.dimension > 1 else theory
        measured = self.strong_rate
        return (
            theory
            if measured is None
            else float(np.clip((theory + measured) / 2, theory / 2, theory))
        )

    def variance(self, level: int, particles: int | None = None) -> float:
        """v_l; beyond the survey, it falls at the planning rate."""
        particles, deepest = particles or self.particles, max(self.ratios)
        if level > deepest:
            rate = self._planning_rate()
            a, b = (
                self.variance(k, particles) * 2 ** (rate * (k - level))
                for k in (deepest - 1, deepest)
            )
            return max(math.sqrt(a * b), _LEAST_VARIANCE)
        ratios = self.ratios[max(level, min(self.ratios))]
        scaled = ratios.mean() + (ratios - ratios.mean()) * math.sqrt(self.particles / particles)
        square = float(np.mean(2 * np.cosh(scaled) - 2))
        return max(square * self._noise_factor(particles), _LEAST_VARIANCE)

    def _top(self, base: int) -> int:
        given = self.settings
        for listed in (given.level_probabilities, given.level_particles):
            if isinstance(listed, list) and base == given.base_level:
                return base + len(listed)
        if given.max_level is not None:
            return max(given.max_level, base)
        # A level moves a posterior mean by at most the root of v_l, in standard deviations.
        fast = self._planning_rate() > 1.3
        busy = max(base, self.idle)
        bound = math.sqrt(self.variance(busy + 1) / self._noise_factor(self.particles))
        needed = math.log2(max(bound / (0.001 if fast else 0.005), 1)) / self.weak_rate
        return min(busy + int(np.clip(math.ceil(needed) + 1, 4, 12 if fast else 8)), MAX_LEVEL)

    def _levels(self, base: int, first_share: float, deep_share: float) -> Levels:
        given, above = self.settings, np.arange(base + 1, self._top(base) + 1)
        own = base == given.base_level or given.base_level is None
        most = min(MAX_PARTICLES, most_particles(self.problem))
        if isinstance(given.level_particles, list) and own:
            particles = given.level_particles
        elif isinstance(given.level_particles, int):
            particles = [given.level_particles] * len(above)
        elif given.rho:
            particles = [min(2**level, most) for level in above.tolist()]
        else:
            shares = [first_share if level == base + 1 else deep_share for level in above]
            particles = [min(max(int(self.chain_particles * share), 16), most) for share in shares]

        if given.level_probabilities and own:
            weights = np.array(given.level_probabilities)
        elif given.level_decay is not None or given.rho:
            decay = given.rho * self._planning_rate() if given.rho else given.level_decay
            weights = 2.0 ** (-float(decay or 0) * (above - base))
        else:
            pairs = zip(above.tolist(), particles, strict=True)
            weights = np.sqrt(
                [self.variance(*pair) / self.correction_cost(*pair) for pair in pairs]
            )
            # A variance measured too low would starve its level, and make rare, huge weights.
            for k in range(1, len(weights)):
                weights[k] = np.clip(weights[k], weights[k - 1] * 2**-1.5, weights[k - 1])
        return Levels(
            base=base, probabilities=(weights / weights.sum()).tolist(), particles=particles
        )

    def iteration_cost(self, levels: Levels) -> float:
        each = zip(levels.above, levels.particles, levels.probabilities, strict=True)
        share = 1.0 if self.settings.correct_every == "iteration" else self.acceptance
        return self.base_cost(levels.base, self.chain_particles) + share * sum(
            p * self.correction_cost(level, n) for level, n, p in each
        )

    def inefficiency(self, levels: Levels) -> float:
        """Variance times cost."""
        each = zip(levels.above, levels.particles, levels.probabilities, strict=True)
        added = sum(self.variance(level, n) / p for level, n, p in each)
        # Both τ and A are near 3 / acceptance. Corrections count threefold, for their heavy tails.
        return (self.chain_variance + 3 * added) * self.iteration_cost(levels)

    def levels(self, base: int) -> Levels:
        quiet = self._noise_factor(self.chain_particles) < 1.2
        # With noisy filters, fewer particles make far heavier tails than the survey can see.
        shares = product((0.5, 1, 2) if quiet else (1, 2, 4), repeat=2)
        return min((self._levels(base, *pair) for pair in shares), key=self.inefficiency)

    def best_base(self) -> int:
        top = self.settings.max_level
        highest = max(0, min(max(self.ratios), (MAX_LEVEL if top is None else top) - 1))
        bases = range(min(min(self.ratios) - 1, highest), highest + 1)
        return min(bases, key=lambda base: self.inefficiency(self._levels(base, 1, 1)))

    def plain_level(self) -> int:
        """A level for PMMH alone, whose bias is below about 0.03 posterior standard deviations."""
        noise = self._noise_factor(self.particles)
        top = MAX_LEVEL if self.settings.max_level is None else self.settings.max_level
        fine = (
            level
            for level in range(max(2, self.idle), top)
            if self.variance(level + 1) / noise < 0.03**2
        )
        return next(fine, top)
