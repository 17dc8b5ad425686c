"""The surrogate of the log-likelihood: a Gaussian process, fitted to filters that err alike.

Filters that share their random numbers differ by far less than their noise, so a batch of them
shows the log-likelihood's shape. What each batch has in common is an unknown offset and a slight
tilt. The process is a quadratic, which is all that a normal posterior needs, plus a Matérn process.

Its arithmetic avoids BLAS, whose rounding depends on the number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.sampling.mixture import Mixture

_SHALLOW = 5  # a log-posterior counts in full down to this, plus one a parameter, below the top
_LENIENCY = 0.1  # the share of any further depth by which the fit may miss a probe
_HOPELESS = 4  # times the usual depth, from which a probe only marks a place to avoid
_OFFSET_VARIANCE = 10.0  # of a batch; it need only be more than a usable filter's
_CHUNK = 512  # points that are predicted together, so that their covariances stay in the cache


class Probes(NamedTuple):
    """These are filters at unbounded points. Those of one batch share their random numbers."""

    points: Array
    log_priors: Array
    log_likelihoods: Array
    batches: Array

    @property
    def log_posteriors(self) -> Array:
        return self.log_priors + self.log_likelihoods

    def chosen(self, which: Array | slice) -> "Probes":
        return Probes(*(part[which] for part in self))

    def joined(self, later: "Probes") -> "Probes":
        later = later._replace(batches=later.batches + self.batches.max(initial=-1) + 1)
        return Probes(*map(np.concatenate, zip(self, later, strict=True)))


class Scales(NamedTuple):
    """These are the process's hyperparameters. Lengths are in posterior standard deviations."""

    length: float
    curvature: float  # the Matérn process's standard deviation, over the length squared
    noise: float  # the standard deviation of what a batch does not share


class Prediction(NamedTuple):
    means: Array  # of the log-likelihood; -inf where the nearest probe was hopeless, or died
    doubts: Array  # the standard deviation of its difference from that at the best probe
    nearest: Array  # the log-likelihood at the nearest probe
    outlying: Array  # whether that probe is an outlier, which then gives the mean


_LEAST, _MOST = Scales(0.7, 0.01, 0.02), Scales(12.0, math.inf, math.inf)
_STEPS = Scales(1.7, 2.5, 1.8)  # factors by which the search for the likeliest scales moves


class Surrogate:
    """It works in the units of `frame`, a rough fit to the posterior. Some probe must be alive.

    A likelihood that is high far from the posterior's bulk, as in the mouth of a funnel, would bend
    the process everywhere. So probes beyond `radius` are outliers, which speak only for the points
    that are nearest to them.
    """

    def __init__(
        self, probes: Probes, frame: Mixture, radius: float = math.inf, guess: Scales | None = None
    ) -> None:
        probes = probes.chosen(probes.log_priors > -math.inf)
        size, self._frame, z = frame.size, frame, frame.whitened(probes.points)
        best = int(probes.log_posteriors.argmax())
        depths = np.minimum(  # a high likelihood counts even where the prior is low
            probes.log_posteriors[best] - probes.log_posteriors,
            probes.log_likelihoods[best] - probes.log_likelihoods,
        )
        ranked = np.sort(depths[depths < math.inf])
        usual = max(ranked[min(2 * quadratic_terms(size), len(ranked) * 2 // 3)], _SHALLOW + size)
        beyond = np.maximum(depths - _SHALLOW - size, 0)
        hopeful, lengths = beyond < _HOPELESS * usual, np.sqrt((z**2).sum(1))
        inner = hopeful & (lengths <= max(radius, np.median(lengths[hopeful]), lengths[best]))
        self._fit(probes.chosen(inner), z[inner], beyond[inner], usual, guess)

        offsets = np.bincount(probes.batches[inner], self._weights, probes.batches.max() + 1)
        logs = probes.log_likelihoods - _OFFSET_VARIANCE * offsets[probes.batches]
        self.log_likelihoods, self._is_outlier = np.where(hopeful, logs, -math.inf), ~inner
        self.points = probes.points
        self._places = _compressed(np.ascontiguousarray(z.T))

    def _fit(
        self, probes: Probes, z: Array, beyond: Array, usual: float, guess: Scales | None
    ) -> None:
        self._z, self._best = np.ascontiguousarray(z.T), int(probes.log_posteriors.argmax())
        self.top = float(probes.log_likelihoods.max())
        self._values, self._quadratic_variance = probes.log_likelihoods - self.top, usual**2
        self._leniency = (_LENIENCY * beyond * (1 + beyond / usual)) ** 2
        self._same_batch = probes.batches[:, None] == probes.batches
        self._products, self._distances = _geometry(self._z, self._z)
        self.scales = self._likeliest(guess or Scales(3.0, 0.004 * usual, 0.02 * usual))
        factor, whitened = self._factorised(self.scales)
        self._inverse = _lower_inverse(factor)
        self._weights = np.einsum("ij,i->j", self._inverse, whitened)

    def _covariance(self, scales: Scales, products: Array, distances: Array) -> Array:
        r = distances * (math.sqrt(5) / scales.length)
        matern = (1 + r * (1 + r / 3)) * np.exp(-r)
        amplitude = scales.curvature * scales.length**2
        return amplitude**2 * matern + self._quadratic_variance * (1 + products) ** 2

    def _factorised(self, scales: Scales) -> tuple[Array, Array]:
        """This gives the Cholesky factor of the probes' covariance, and their whitened values."""
        noise = scales.noise**2
        covariance = self._covariance(scales, self._products, self._distances)
        covariance += self._same_batch * (_OFFSET_VARIANCE + noise * self._products / len(self._z))
        diagonal = np.einsum("ii->i", covariance)
        diagonal += noise + self._leniency + 1e-12 * diagonal
        both = _cholesky(np.vstack([covariance, self._values]))
        return both[:-1], both[-1]

    def _likeliest(self, scales: Scales) -> Scales:
        """This climbs the marginal likelihood, one scale at a time."""
        known: dict[tuple[float, ...], float] = {}

        def misfit(scales: Scales) -> float:
            if (key := tuple(np.log(scales).round(6))) not in known:
                factor, whitened = self._factorised(scales)
                known[key] = (whitened**2).sum() / 2 + np.log(np.diag(factor)).sum()
            return known[key]

        before = None
        while scales != before:
            before = scales
            for name, step, least, most in zip(Scales._fields, _STEPS, _LEAST, _MOST, strict=True):
                for factor in (1 / step, step):
                    while least <= (value := getattr(scales, name) * factor) <= most:
                        moved = scales._replace(**{name: value})
                        if not misfit(moved) < misfit(scales) - 0.3:
                            break
                        scales = moved
        return scales

    def predict(self, points: Array) -> Prediction:
        z = self._frame.whitened(points).T
        parts = [self._predict(z[:, k : k + _CHUNK].copy()) for k in range(0, len(points), _CHUNK)]
        return Prediction(*map(np.concatenate, zip(*parts, strict=True)))

    def _predict(self, z: Array) -> Prediction:
        scales, best = self.scales, self._best
        products, distances = _geometry(self._z, z)
        cross = self._covariance(scales, products, distances)
        means = self.top + np.einsum("i,ij->j", self._weights, cross)
        at_best = self._covariance(scales, self._products[best], self._distances[best])
        own = self._covariance(scales, (z**2).sum(0), np.zeros(z.shape[1]))
        explained = (_lower_times(self._inverse, cross - at_best[:, None]) ** 2).sum(0)
        variances = own + at_best[best] - 2 * cross[best] - explained
        doubts = np.sqrt(np.maximum(variances, 0))

        distances = _geometry(self._places, _compressed(z))[1]
        nearest = distances.argmin(0)
        logs, outlying = self.log_likelihoods[nearest], self._is_outlier[nearest]
        faded = logs - distances.min(0) ** 2
        means = np.where(outlying & ((doubts > 1) | (np.abs(logs - means) > 5)), faded, means)
        return Prediction(means, doubts, logs, outlying & (means == faded))


def quadratic_terms(size: int) -> int:
    return (size + 1) * (size + 2) // 2


def _compressed(z: Array) -> Array:
    """On this scale, neighbours differ in each coordinate by a share of its own size."""
    return 2 * np.arcsinh(z / 2)


def _geometry(a: Array, b: Array) -> tuple[Array, Array]:
    """This gives the inner products and the distances between the columns of two arrays."""
    products = np.einsum("di,dj->ij", a, b)
    squares = (a**2).sum(0)[:, None] + (b**2).sum(0) - 2 * products
    return products, np.sqrt(np.maximum(squares, 0))


def _cholesky(matrix: Array) -> Array:
    """This is the lower factor. Rows below the square come out solved by it."""
    factor = np.zeros_like(matrix)
    for j in range(matrix.shape[1]):
        column = matrix[j:, j] - np.einsum("ik,k->i", factor[j:, :j], factor[j, :j])
        column[0] = max(column[0], 1e-13 * matrix[j, j])
        factor[j:, j] = column / math.sqrt(column[0])
    return factor


def _lower_inverse(factor: Array) -> Array:
    inverse = np.diag(1 / np.diag(factor))
    for j in range(1, len(factor)):
        inverse[j, :j] = np.einsum("k,km->m", factor[j, :j], inverse[:j, :j]) / -factor[j, j]
    return inverse


def _lower_times(lower: Array, matrix: Array) -> Array:
    """This multiplies in bands of rows, which skip most of the zeros."""
    ends = range(32, len(lower) + 32, 32)
    return np.vstack([np.einsum("ik,km->im", lower[k - 32 : k, :k], matrix[:k]) for k in ends])
