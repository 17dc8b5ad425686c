"""The surrogate of the log-likelihood: a Gaussian process, fitted to filters that err alike.

Filters that share their random numbers differ by far less than their noise, so a batch of them
shows the log-likelihood's shape.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from levyinfer._typing import Array
from levyinfer.sampling.mixture import Mixture
from levyinfer.tuning.surrogate.gaussian_process import GaussianProcess, Hyperparameters
from levyinfer.tuning.surrogate.probes import Probes

_SHALLOW = 5  # a log-posterior counts in full down to this, plus one a parameter, below the top
_LENIENCY = 0.1  # the share of any further depth by which the fit may miss a probe
_HOPELESS = 4  # times the usual depth, from which a probe only marks a place to avoid


class Prediction(NamedTuple):
    means: Array  # of the log-likelihood; -inf where the nearest probe was hopeless, or died
    doubts: Array  # the standard deviation of its difference from that at the best probe
    outlying: Array  # whether the nearest probe is an outlier, which then gives the mean


class Surrogate:
    """`frame` is a rough fit to the posterior, and sets the units. Some probe must be alive.

    A likelihood that is high far from the posterior's bulk, as in the mouth of a funnel, would bend
    the process everywhere. So probes beyond `radius` are outliers, which speak only for the points
    that are nearest to them.
    """

    def __init__(
        self,
        probes: Probes,
        frame: Mixture,
        radius: float = math.inf,
        guess: Hyperparameters | None = None,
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
        is_inner = hopeful & (lengths <= max(radius, np.median(lengths[hopeful]), lengths[best]))

        inner, beyond = probes.chosen(is_inner), beyond[is_inner]
        self.top, self._best = float(inner.log_likelihoods.max()), inner.log_posteriors.argmax()
        values, slack = inner.log_likelihoods - self.top, _LENIENCY * beyond * (1 + beyond / usual)
        self._process = GaussianProcess(
            z[is_inner], frame.factor, values, inner.batches, usual, slack**2, guess
        )
        self.hyperparameters = self._process.hyperparameters

        offsets = self._process.offsets(probes.batches.max() + 1)[probes.batches]
        self.log_likelihoods = np.where(hopeful, probes.log_likelihoods - offsets, -math.inf)
        self.points, self._is_outlier = probes.points, ~is_inner
        self._places = KDTree(_compressed(z), leafsize=64)

    def predict(self, points: Array) -> Prediction:
        z = self._frame.whitened(points)
        means, doubts = self._process.predict(z, int(self._best))
        means += self.top
        distances, nearest = self._places.query(_compressed(z))
        logs, outlying = self.log_likelihoods[nearest], self._is_outlier[nearest]
        outlying &= (doubts > 1) | (np.abs(logs - means) > 5)
        return Prediction(np.where(outlying, logs - distances**2, means), doubts, outlying)


def quadratic_terms(size: int) -> int:
    return (size + 1) * (size + 2) // 2


def _compressed(z: Array) -> Array:
    """On this scale, neighbours differ in each coordinate by a share of its own size."""
    return 2 * np.arcsinh(z / 2)
