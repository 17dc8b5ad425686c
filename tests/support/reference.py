"""The paper's algorithms 1 to 7 for a state of one dimension: slow, plain, one path at a time.

It shares no code with the package. Where it departs from the paper's text:

- No jump happens at the end of an interval, and an interval may have any length.
- The coarse grid follows from the coarse jumps alone, and both members see one Brownian path.
- With a Brownian part, a step is Milstein's without derivatives, and the jump comes after it.
- A filter returns the particles and weights of its last step without resampling them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import optimize, special


@dataclass(frozen=True)
class StableMeasure:
    """c |x|^(-1-alpha) dx for 0 < |x| ≤ 1."""

    c: float
    alpha: float

    def threshold(self, rate):
        """The size above which jumps arrive at this rate."""
        return (1 + self.alpha * rate / (2 * self.c)) ** (-1 / self.alpha)

    def mean_above(self, threshold):
        return 0.0

    def draw_above(self, threshold, rng):
        size = rng.uniform(1, threshold**-self.alpha) ** (-1 / self.alpha)
        return size if rng.random() < 0.5 else -size


@dataclass(frozen=True)
class GammaMeasure:
    """shape exp(-decay x) / x dx for x > 0."""

    shape: float
    decay: float

    def threshold(self, rate):
        return _inverse_exp1(rate / self.shape) / self.decay

    def mean_above(self, threshold):
        return self.shape * math.exp(-self.decay * threshold) / self.decay

    def draw_above(self, threshold, rng):
        while True:
            size = threshold + rng.exponential(1 / self.decay)
            if rng.random() < threshold / size:
                return size


@cache
def _inverse_exp1(value):
    return optimize.brentq(lambda x: special.exp1(x) - value, 1e-12, 50)


@dataclass(frozen=True)
class Equation:
    """dY = drift(Y) dt + coefficient(Y-) dX, where X(t) = mean t + sigma W(t) + jumps."""

    drift: Callable[[float], float]
    coefficient: Callable[[float], float]
    measure: StableMeasure | GammaMeasure
    mean: float = 0.0
    sigma: float = 0.0
    unit: float = 1.0  # the median gap

    def step(self, level):
        return self.unit * 2.0**-level

    def threshold(self, level):
        return self.measure.threshold(1 / self.step(level))


def jumps(equation, level, gap, rng):
    """Algorithm 1, steps 3 and 4: the size of each jump, by its time."""
    found, time = {}, rng.exponential(equation.step(level))
    while time < gap:
        found[time] = equation.measure.draw_above(equation.threshold(level), rng)
        time += rng.exponential(equation.step(level))
    return found


def grid(jump_times, step, gap):
    """Algorithm 1, step 5."""
    times = [0.0]
    for stop in [*jump_times, gap]:
        while times[-1] < stop:
            times.append(min(times[-1] + step, stop))
    return times


def brownian_path(times, rng):
    moves = np.sqrt(np.diff(times)) * rng.standard_normal(len(times) - 1)
    return dict(zip(times, [0.0, *np.cumsum(moves).tolist()], strict=True))


def solve(equation, level, y, times, sizes, w):
    """Algorithm 2, step 4."""
    a, f, sigma = equation.drift, equation.coefficient, equation.sigma
    slope = equation.mean - equation.measure.mean_above(equation.threshold(level))
    for before, now in pairwise(times):
        dt, dw, jump = now - before, w[now] - w[before], sizes.get(now, 0.0)
        if sigma == 0:
            y += a(y) * dt + f(y) * (slope * dt + jump)
            continue
        change = sigma * (f(y + sigma * f(y) * math.sqrt(dt)) - f(y)) / math.sqrt(dt)
        y += a(y) * dt + f(y) * (slope * dt + sigma * dw) + change * (dw * dw - dt) / 2
        y += f(y) * jump
    return y


def move(equation, level, y, gap, rng):
    """Algorithm 2."""
    sizes = jumps(equation, level, gap, rng)
    times = grid(sizes, equation.step(level), gap)
    return solve(equation, level, y, times, sizes, brownian_path(times, rng))


def move_pair(equation, level, pair, gap, rng):
    """Algorithms 4 and 5: the fine state, then the coarse one."""
    fine = jumps(equation, level, gap, rng)
    coarse = {t: size for t, size in fine.items() if abs(size) >= equation.threshold(level - 1)}
    fine_times = grid(fine, equation.step(level), gap)
    coarse_times = grid(coarse, equation.step(level - 1), gap)
    w = brownian_path(sorted({*fine_times, *coarse_times}), rng)
    return (
        solve(equation, level, pair[0], fine_times, fine, w),
        solve(equation, level - 1, pair[1], coarse_times, coarse, w),
    )


def _resample(weights, rng):
    return rng.choice(len(weights), len(weights), p=weights / weights.sum())


def particle_filter(equation, density, initial, data, level, particles, rng):
    """Algorithm 3 on rows of (gap, observation): the last states and their weights V."""
    y, scale = np.full(particles, initial), 1.0
    for row, (gap, z) in enumerate(data, 1):
        y = np.array([move(equation, level, one, gap, rng) for one in y.tolist()])
        weights = density(z, y)
        if row < len(data):
            y, scale = y[_resample(weights, rng)], scale * weights.mean()
    return y, scale * weights / particles


def coupled_filter(equation, density, initial, data, level, particles, rng, pool=np.mean):
    """Algorithms 6 and 7: the last states and their weights, as (particle, member)."""
    y, ratios, scale = np.full((particles, 2), initial), np.ones((particles, 2)), 1.0
    for row, (gap, z) in enumerate(data, 1):
        y = np.array([move_pair(equation, level, pair, gap, rng) for pair in y.tolist()])
        own = density(z, y)
        weights = pool(own, axis=1)
        ratios = ratios * own / weights[:, None]
        if row < len(data):
            chosen = _resample(weights, rng)
            y, ratios, scale = y[chosen], ratios[chosen], scale * weights.mean()
    return y, scale * weights[:, None] * ratios / particles
