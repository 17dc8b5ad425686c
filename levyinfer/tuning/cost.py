"""What a filter costs, counted in operations so that a seed gives one result on any machine.

The weights are fitted to timings, and make one operation about a nanosecond on a current core.
"""

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem

_CALL = 25_000  # the Python around one filter
_ROW, _PARTICLE = 120, 5.0  # weighing and resampling
_ROUND, _STEP = 25, 0.7  # one step of a path
_JUMP, _BROWNIAN = 1.0, 0.8
_SORT = 5.0
_SUMMARY = 100_000  # the statistics of one member's paths


def path_steps(problem: Problem, theta: Array, level: int) -> float:
    """The expected number of steps in one path through the whole series."""
    gaps, step = problem.series.gaps, problem.gap * 2.0**-level
    rate = problem.discretisation(theta).jump_rate(level)
    if rate == 0:
        return float(np.ceil(gaps / step - 1e-9).sum())
    # Steps renew at each jump and grid point, and the last of an interval is cut short.
    return float(gaps.sum() * rate / -np.expm1(-rate * step) + 0.5 * np.count_nonzero(gaps))


def filter_cost(problem: Problem, theta: Array, level: int, particles: int, members: int) -> float:
    driver = problem.discretisation(theta)
    noise = _JUMP * sum(len(coordinate.sources) for coordinate in driver.coordinates)
    noise += _BROWNIAN * len(driver.coordinates) * driver.diffusive
    per_step = noise + _STEP * members * (1 + problem.dimension) / 2
    paths = path_steps(problem, theta, level) * 1.3 * (members * _ROUND + particles * per_step)
    per_particle = _PARTICLE + _SORT * problem.dimension * (members - 1)
    return _CALL + paths + members * len(problem.rows) * (_ROW + particles * per_particle)


def correction_cost(problem: Problem, theta: Array, level: int, particles: int) -> float:
    return filter_cost(problem, theta, level, particles, 2) + 2 * _SUMMARY
