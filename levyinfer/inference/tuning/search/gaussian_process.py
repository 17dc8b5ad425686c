"""Gaussian-process regression of log-likelihoods that come in batches.

The process is a quadratic, which is all that a normal posterior needs, plus two Matérn processes.
One has a length for each parameter, and the other for each whitened coordinate, which follows a
ridge. Most parameters need no more than the quadratic and get long lengths, so a few hundred points
suffice in ten dimensions. A batch has an unknown offset and a slight tilt of its own.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

from levyinfer.base.aliases import Array
from levyinfer.inference.sampling.mixture import sds_of

_OFFSET_VARIANCE = 10.0  # of a batch; it need only be more than a usable filter's
# The hyperparameters are log-normal around these. Amplitudes and noise are shares of the spread.
_AMPLITUDES, _LENGTHS, _NOISE, _LOG_SD = (0.2, 0.07), (5.0, 3.0), 0.015, 2.0
_LEAST_LENGTH, _LEAST_NOISE = 0.7, 0.02
_MOST_EVALUATIONS = 40  # of the marginal likelihood
_CHUNK = 256  # points that are predicted together, so that their covariances stay in the cache

_blas, _blas_lock = cache(ThreadpoolController), threading.RLock()


@contextmanager
def _one_thread() -> Iterator[None]:
    """The rounding of BLAS depends on its threads, and a seed must give the same bits anywhere."""
    with _blas_lock, _blas().limit(limits=1, user_api="blas"):
        yield


class Hyperparameters(NamedTuple):
    amplitudes: Array  # (process,)
    lengths: Array  # (process, coordinate), in the posterior's standard deviations
    noise: float  # the standard deviation of what a batch does not share

    def logs(self) -> Array:
        return np.log([*self.amplitudes, *self.lengths.ravel(), self.noise])

    @staticmethod
    def from_logs(logs: Array) -> "Hyperparameters":
        values = np.exp(logs)
        return Hyperparameters(values[:2], values[2:-1].reshape(2, -1), float(values[-1]))


class GaussianProcess:
    """Points are whitened, and `factor` is the Cholesky factor that did that.

    `spread` is the usual size of the values, and `slack` is each one's further variance.
    """

    @_one_thread()
    def __init__(
        self,
        points: Array,
        factor: Array,
        values: Array,
        batches: Array,
        spread: float,
        slack: Array,
    ) -> None:
        size = points.shape[1]
        self._axes = np.array([factor.T / sds_of(factor), np.eye(size)])
        self._points, self._values, self._spread = points, values, spread
        same_batch = batches[:, None] == batches
        self._fixed = self._quadratic(points) + _OFFSET_VARIANCE * same_batch + np.diag(slack)
        self._noise_shape = np.eye(len(points)) + same_batch * (points @ points.T) / size
        lengths = np.outer(_LENGTHS, np.ones(size))
        self._usual = Hyperparameters(spread * np.array(_AMPLITUDES), lengths, spread * _NOISE)

        self.hyperparameters = self._likeliest(self._usual)
        materns = sum(matern for matern, _ in self._materns(self.hyperparameters, points))
        self._factor = self._factorised(materns, self.hyperparameters.noise)
        self._weights = linalg.cho_solve((self._factor, True), values)

    @_one_thread()
    def predict(self, points: Array, anchor: int) -> tuple[Array, Array]:
        """Return the means, and the standard deviations of their differences from one value's."""
        amplitude = (self.hyperparameters.amplitudes**2).sum()
        at_anchor = self._covariance(self._points[[anchor]]).T
        means, variances = np.empty((2, len(points)))
        for first in range(0, len(points), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            cross = self._covariance(points[chunk]).T
            own = amplitude + (self._spread * (1 + (points[chunk] ** 2).sum(1))) ** 2
            explained = linalg.solve_triangular(
                self._factor, cross - at_anchor, lower=True, check_finite=False
            )
            means[chunk] = self._weights @ cross
            variances[chunk] = own + at_anchor[anchor] - 2 * cross[anchor] - (explained**2).sum(0)
        return means, np.sqrt(np.maximum(variances, 0))

    def _covariance(self, points: Array) -> Array:
        """Return the covariances of `points` with the known ones."""
        materns = self._materns(self.hyperparameters, points)
        return self._quadratic(points) + sum(matern for matern, _ in materns)

    def _quadratic(self, points: Array) -> Array:
        return (self._spread * (1 + points @ self._points.T)) ** 2

    def _materns(self, hyper: Hyperparameters, points: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each process's covariances, and the distances in its units times √5."""
        for amplitude, axes in zip(hyper.amplitudes, self._scaled_axes(hyper), strict=True):
            r = cdist(points @ axes, self._points @ axes)
            yield amplitude**2 * (1 + r * (1 + r / 3)) * np.exp(-r), r

    def _scaled_axes(self, hyper: Hyperparameters) -> Array:
        return self._axes * (math.sqrt(5) / hyper.lengths[:, None])

    def _factorised(self, materns: Array | int, noise: float) -> Array:
        covariance = self._fixed + materns + noise**2 * self._noise_shape
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-11  # against rounding
        return linalg.cholesky(covariance, lower=True, check_finite=False)

    def _likeliest(self, start: Hyperparameters) -> Hyperparameters:
        from scipy import optimize  # late, since most workers never fit a surrogate

        least = Hyperparameters(
            1e-3 * self._usual.amplitudes, np.full_like(start.lengths, _LEAST_LENGTH), _LEAST_NOISE
        )
        found = optimize.minimize(
            self._loss,
            start.logs(),
            method="L-BFGS-B",
            jac=True,
            bounds=optimize.Bounds(least.logs(), self._usual.logs() + 3 * _LOG_SD),
            options={"maxfun": _MOST_EVALUATIONS, "ftol": 5e-4},
        )
        return Hyperparameters.from_logs(found.x)

    def _loss(self, logs: Array) -> tuple[float, Array]:
        """Return minus the hyperparameters' log-posterior, and its gradient."""
        hyper, scores = Hyperparameters.from_logs(logs), (logs - self._usual.logs()) / _LOG_SD
        materns = list(self._materns(hyper, self._points))
        factor = self._factorised(sum(matern for matern, _ in materns), hyper.noise)
        weights = linalg.cho_solve((factor, True), self._values, check_finite=False)
        loss = (self._values @ weights + scores @ scores) / 2 + np.log(np.diag(factor)).sum()

        # A change dK of the covariance changes the loss by half the sum of `pull` times dK.
        lower = linalg.lapack.dpotri(factor, lower=True)[0]
        pull = lower + np.tril(lower, -1).T - np.outer(weights, weights)
        by_amplitude, by_length = [], []
        for (matern, r), axes in zip(materns, self._scaled_axes(hyper), strict=True):
            x, pulled = self._points @ axes, pull * matern
            by_amplitude.append(pulled.sum())
            pulled *= (1 + r) / (3 + r * (3 + r))
            by_length.extend(pulled.sum(1) @ x**2 - (pulled @ x * x).sum(0))
        by_noise = hyper.noise**2 * (pull * self._noise_shape).sum()
        return loss, np.array([*by_amplitude, *by_length, by_noise]) + scores / _LOG_SD
