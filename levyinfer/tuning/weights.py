"""Importance weights of the pilot's points."""

import math

import numpy as np

from levyinfer._typing import Array


def normalised(log_weights: Array, power: float = 1.0) -> Array:
    alive = log_weights > -math.inf
    weights = np.zeros(len(log_weights))
    weights[alive] = np.exp(power * (log_weights[alive] - log_weights.max()))
    return weights / weights.sum()


def effective_size(weights: Array) -> float:
    return float(1 / (weights**2).sum())


def tempering(log_weights: Array, size: float) -> float:
    """The highest power, up to 1, at which the weights keep that effective size."""
    if effective_size(normalised(log_weights)) >= size:
        return 1.0
    low, high = -700.0, 0.0  # of its logarithm
    for _ in range(20):
        middle = (low + high) / 2
        enough = effective_size(normalised(log_weights, math.exp(middle))) >= size
        low, high = (middle, high) if enough else (low, middle)
    return math.exp(low)


def resampled(weights: Array, size: int) -> Array:
    """Indices, spread evenly through the weights."""
    places = np.searchsorted(np.cumsum(weights), (np.arange(size) + 0.5) / size)
    return np.minimum(places, np.flatnonzero(weights)[-1])


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    mean = (weights[:, None] * points).sum(0)
    return mean, np.einsum("i,ij,ik->jk", weights, points - mean, points - mean)
