"""Scales on which a parameter is more nearly logarithmic than on its unbounded one, u.

Parameters mostly act as factors. Where the data fix only a product, the posterior is a curved
ridge, which logarithms straighten. A parameter that is only positive has its logarithm already.
Any other may get a *bend*, whose curvature c is 0 for none at all.

With c > 0, for a parameter of either sign, the scale is linear near an origin:

    v = asinh(c (u - origin)) / c.

With c < 0, for a parameter that lies a share x of the way between two bounds, it is

    v = log x - log(1 - x^k) / k,    where k = -c.

That is the logit u itself for k = 1, and stays a logarithm until nearer the upper bound as k grows.

An array of *bends* has the origins and the curvatures along its last axis but one, and the
parameters along its last.
"""

import numpy as np
from scipy.special import log_expit

from levyinfer.base.aliases import Array

ORIGIN, CURVATURE = 0, 1
_FURTHEST = 50.0  # of c v, so that squares of the points stay finite


def straight(size: int) -> Array:
    """Return the bends that leave so many parameters as they are."""
    return np.zeros((2, size))


def bent(points: Array, bends: Array) -> tuple[Array, Array]:
    """Return the points on the bent scales, and the log of the Jacobian at each."""
    values, log_jacobians = points - bends[ORIGIN], np.zeros(len(points))
    for j in np.flatnonzero(bends[CURVATURE]):
        curvature = bends[CURVATURE, j]
        bend = _asinh if curvature > 0 else _logarithm_below_bound
        values[:, j], log_slopes = bend(values[:, j], abs(curvature))
        log_jacobians += log_slopes
    return values, log_jacobians


def unbent(values: Array, bends: Array) -> Array:
    """Return the points that have these values on the bent scales."""
    offsets = values.copy()
    for j in np.flatnonzero(bends[CURVATURE]):
        curvature = bends[CURVATURE, j]
        if curvature > 0:
            angles = (curvature * values[:, j]).clip(-_FURTHEST, _FURTHEST)
            offsets[:, j] = np.sinh(angles) / curvature
        else:
            offsets[:, j] = _logit_of_power(-curvature * values[:, j], -1 / curvature)
    return bends[ORIGIN] + offsets


def slopes_of_unbent(values: Array, curvatures: Array) -> Array:
    """Return du / dv at each of these values, which each have their own curvature."""
    slopes, bounded = np.cosh(np.maximum(curvatures, 0) * values), curvatures < 0
    k = -curvatures[bounded]
    logits = _logit_of_power(k * values[bounded], 1 / k)
    slopes[bounded] = np.exp(-_logarithm_below_bound(logits, k)[1])
    return slopes


def _asinh(offsets: Array, curvature: float) -> tuple[Array, Array]:
    scaled = curvature * offsets
    return np.arcsinh(scaled) / curvature, -np.log1p(scaled**2) / 2


def _logarithm_below_bound(logits: Array, k: Array | float) -> tuple[Array, Array]:
    scaled = _logit_of_power(logits, k)
    return scaled / k, log_expit(-logits) - log_expit(-scaled)


def _logit_of_power(logits: Array, power: Array | float) -> Array:
    """Return logit(x^power) from logit(x). Very near x = 1 the two differ only by a constant."""
    logs = power * log_expit(np.minimum(logits, _FURTHEST))
    return logs - np.log(-np.expm1(logs)) + np.maximum(logits - _FURTHEST, 0)
