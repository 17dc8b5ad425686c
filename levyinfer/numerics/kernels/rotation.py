"""The linear algebra of a solved row, for every lane of a tile.

A *vector* has a score for each of the c channels, and then one for each column's error. Column j
has the residual r_j = h_j + sd_j e_j - z_j, or h_j - z_j exp(-sd_j e_j) if its error is lognormal.
One Householder reflection for each column turns the vector into c scores that leave the linearised
residuals unmoved, and one *unknown* for each column. The rotation is continuous in the slopes, so
the members of a pair stay close.
"""

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.elementary import exp, log
from levyinfer.numerics.compiler.jit import inline, routine
from levyinfer.numerics.kernels.layout import Record


@inline
def _error_slope(column: Record) -> float:
    return column.sd * column.value if column.logarithmic else column.sd


@routine
def _reflect(solver: Record, j: int, vector: Array, width: int) -> None:
    """Swap the axis of column j's error with the opposite of that column's direction."""
    channels, mirror, overlap = solver.channels, solver.mirrors[j], solver.overlap
    own = vector[channels + j]
    slope = _error_slope(solver.columns[j])
    norms = solver.norms[j]
    for i in range(width):
        overlap[i] = (slope + norms[i]) * own[i]
    for channel in range(channels):
        for i in range(width):
            overlap[i] += mirror[channel, i] * vector[channel, i]
    for i in range(width):
        overlap[i] *= solver.mirror_scales[j, i]
        own[i] -= overlap[i] * (slope + norms[i])
    for channel in range(channels):
        for i in range(width):
            vector[channel, i] -= overlap[i] * mirror[channel, i]


@routine
def _turned_gradient(solver: Record, j: int, reflections: int, width: int) -> None:
    """Put the gradient of residual j in `solver.gradient`, and apply the first reflections."""
    channels, gradient = solver.channels, solver.gradient
    for channel in range(channels):
        for i in range(width):
            gradient[channel, i] = solver.slopes[j, channel, i]
    for k in range(solver.column_count):
        for i in range(width):
            gradient[channels + k, i] = solver.error_slopes[j, i] if k == j else 0.0
    for k in range(reflections):
        _reflect(solver, k, gradient, width)


@inline
def choose_rotation(solver: Record, width: int) -> None:
    """Make the mirrors from the present slopes."""
    for j in range(solver.column_count):
        slope, norms = _error_slope(solver.columns[j]), solver.norms[j]
        solver.error_slopes[j, :width], norms[:width] = slope, slope * slope
        _turned_gradient(solver, j, j, width)
        for channel in range(solver.channels):
            for i in range(width):
                solver.mirrors[j, channel, i] = solver.gradient[channel, i]
                norms[i] += solver.gradient[channel, i] ** 2
        for i in range(width):
            norms[i] = np.sqrt(norms[i])
            solver.mirror_scales[j, i] = 1 / (norms[i] * (norms[i] + slope))


@routine
def place_point(solver: Record, width: int) -> None:
    """Set `solver.point` to the vector that has the drawn scores and the unknowns to be tried."""
    channels, point = solver.channels, solver.point
    for channel in range(channels):
        for i in range(width):
            point[channel, i] = solver.drawn[channel, i]
    for j in range(solver.column_count):
        for i in range(width):
            point[channels + j, i] = -(solver.unknowns[j, i] + solver.moves[j, i])
    for j in range(solver.column_count - 1, -1, -1):
        _reflect(solver, j, point, width)
    for channel in range(channels):  # The model's functions never see what a lost lane holds.
        for i in range(width):
            point[channel, i] = point[channel, i] if abs(point[channel, i]) < 1e30 else 0.0


@routine
def find_residuals(solver: Record, width: int) -> None:
    """Give the residuals of the point, whose signals are known, and their slopes in the errors."""
    for j in range(solver.column_count):
        column, errors = solver.columns[j], solver.point[solver.channels + j]
        signals, sd, value = solver.signals[column.signal], column.sd, column.value
        if column.logarithmic:
            for i in range(width):
                wanted = value * exp(-sd * errors[i])
                solver.residuals[j, i], solver.error_slopes[j, i] = signals[i] - wanted, sd * wanted
        else:
            for i in range(width):
                solver.residuals[j, i] = (signals[i] - value) + sd * errors[i]


@routine
def newton(solver: Record, width: int) -> None:
    """Replace the residuals by the change in the unknowns that would undo them.

    The Jacobian starts out triangular, so elimination needs no exchange of rows.
    """
    count, matrix, right = solver.column_count, solver.jacobian, solver.residuals
    for j in range(count):
        _turned_gradient(solver, j, count, width)
        for k in range(count):  # with the sign that the reflections gave it
            for i in range(width):
                matrix[j, k, i] = solver.gradient[solver.channels + k, i]
    for j in range(count):
        for other in range(count):
            if other == j:
                continue
            for i in range(width):
                solver.overlap[i] = matrix[other, j, i] / matrix[j, j, i]
                right[other, i] -= solver.overlap[i] * right[j, i]
            for k in range(j + 1, count):
                for i in range(width):
                    matrix[other, k, i] -= solver.overlap[i] * matrix[j, k, i]
    for j in range(count):
        for i in range(width):
            right[j, i] /= matrix[j, j, i]


@routine
def find_log_weights(solver: Record, out: Array, width: int) -> None:
    """The weight is the unknowns' normal density, over the determinant that `newton` found."""
    out[:width] = -solver.column_count * (np.log(2 * np.pi) / 2)
    for j in range(solver.column_count):
        column, errors = solver.columns[j], solver.point[solver.channels + j]
        stretch = column.sd if column.logarithmic else 0.0
        for i in range(width):
            unknown = solver.unknowns[j, i] + solver.moves[j, i]
            out[i] -= (
                unknown * unknown / 2 + log(abs(solver.jacobian[j, j, i])) + stretch * errors[i]
            )
