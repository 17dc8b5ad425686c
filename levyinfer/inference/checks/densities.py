"""The compiled observation density, read at values other than the data's."""

import math
from collections.abc import Callable

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.faults.by_address import WEIGH
from levyinfer.model.problem import Problem
from levyinfer.numerics.compiler.raised import quietly
from levyinfer.numerics.kernels.layout import FIRST_VALUE

Curve = Callable[[Array], Array]  # a log-density, at each of some values

_OCTAVES = 2.0 ** np.arange(-40, 41)
_ZOOMS, _ZOOM_POINTS = 12, 17  # each narrows the bracket eightfold


def log_densities(
    problem: Problem, theta: Array, states: Array, row: Array, column: int, values: Array
) -> Array:
    """Return the log-densities as (value in the column, state), and -inf where undefined."""
    weigh = WEIGH(problem.weigh)
    p = problem.prior.complete(theta)
    cells = row.copy()
    logs = np.empty((len(values), states.shape[1]))
    pointers = [np.ascontiguousarray(states), cells, p]
    addresses, first = [one.ctypes.data for one in pointers], logs.ctypes.data
    with quietly():
        for k, value in enumerate(values.tolist()):
            cells[FIRST_VALUE + column] = value
            if not weigh(*addresses, first + k * logs.strides[0], states.shape[1]):
                logs[k] = math.nan
    return np.where(np.isnan(logs), -math.inf, logs)


def curve_of(problem: Problem, theta: Array, state: Array, row: Array, column: int) -> Curve:
    """Return the log-density at one state, as a function of the value in one column."""
    return lambda values: log_densities(problem, theta, state[:, None], row, column, values)[:, 0]


def peak_of(curve: Curve, near: float) -> tuple[float, float]:
    """Return the place and the height of a curve's top, at any distance and scale."""
    reach = _OCTAVES * (abs(near) or 1.0)
    points = np.unique(np.r_[near - reach, near, near + reach, -reach, 0.0, reach])
    for _ in range(_ZOOMS):
        logs = curve(points)
        best = int(logs.argmax())
        place, height = float(points[best]), float(logs[best])
        low, high = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
        points = np.unique(np.r_[np.linspace(low, high, _ZOOM_POINTS), place])
    return place, height
