"""What every part needs to do with weighted draws."""

import math

import numpy as np

from levyinfer.base.aliases import Array


def effective_size(weights: Array) -> Array:
    """Return Kish's effective sample size along the first axis, or 0 if the total is negative."""
    return np.maximum(weights.sum(0), 0) ** 2 / np.maximum((weights**2).sum(0), 1e-300)


def resampled(weights: Array, size: int, shift: float = 0.5) -> Array:
    """Resample systematically from weights that add up to 1. The indices keep their order."""
    places = np.searchsorted(np.cumsum(weights), (np.arange(size) + shift) / size)
    return np.minimum(places, np.flatnonzero(weights)[-1])


def batch_error(residuals: Array, axis: int = 0) -> Array:
    """Return the standard error of a sum of independent batches, from their residuals."""
    count = residuals.shape[axis]
    return np.sqrt((residuals**2).sum(axis) * (count / (count - 1) if count > 1 else math.nan))
