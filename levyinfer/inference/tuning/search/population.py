"""All of the points that a search has filtered, weighed as one importance sample.

This is adaptive multiple importance sampling, with tempering. No point is ever dropped. Each is
divided by the sum of all the laws that were drawn from, so a region that one law neglected still
gets its right weight. The tempered target goes from the first law, at the power 0, to the
posterior, at the power 1. A round may have any *credit*, a factor on both its points and its law.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import effective_size, resampled
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.model.prior import Prior
from levyinfer.model.unbounded import thetas_of

_CAPPED = 8  # The largest weights are cut down to the least of so many.
_BISECTIONS = 16
_CENTRAL_LEVERAGE = 0.3
_FURTHEST_SCORE = 6.0  # standard deviations, so that a tail without a variance cannot take over


class Probes(NamedTuple):
    """The results of filters at some unbounded points."""

    points: Array
    log_priors: Array
    log_likelihoods: Array
    crowding: Array  # NaN where the filter died
    batches: Array  # a number that those with the same random numbers share

    @property
    def log_posteriors(self) -> Array:
        return self.log_priors + self.log_likelihoods


@dataclass(frozen=True, eq=False)
class Population:
    probes: Probes
    laws: tuple[tuple[Mixture, float], ...]  # each round's, with its draws times their credit
    log_first: Array  # the first law's density at each point
    log_intensities: Array  # the sum of the laws' densities, each times that number
    log_credits: Array

    @staticmethod
    def of(law: Mixture, probes: Probes) -> "Population":
        count, logs = len(probes.points), law.log_density(probes.points)
        return Population(probes, ((law, count),), logs, logs + math.log(count), np.zeros(count))

    def extended(self, law: Mixture, fresh: Probes) -> "Population":
        """Add a round of draws from `law`."""
        fresh = fresh._replace(batches=fresh.batches + self.probes.batches[-1] + 1)
        laws = (*self.laws, (law, len(fresh.points)))
        by_law = [one.log_density(fresh.points) + math.log(count) for one, count in laws]
        added = law.log_density(self.points) + math.log(len(fresh.points))
        return Population(
            Probes(*map(np.concatenate, zip(self.probes, fresh, strict=True))),
            laws,
            np.append(self.log_first, self.first_law.log_density(fresh.points)),
            np.append(np.logaddexp(self.log_intensities, added), np.logaddexp.reduce(by_law)),
            np.pad(self.log_credits, (0, len(fresh.points))),
        )

    def discounted(self, log_credit: float) -> "Population":
        """Let these probes give way to those of a quieter filter, wherever both are drawn."""
        return replace(
            self,
            laws=tuple((law, count * math.exp(log_credit)) for law, count in self.laws),
            log_intensities=self.log_intensities + log_credit,
            log_credits=self.log_credits + log_credit,
        )

    @property
    def log_volumes(self) -> Array:
        """Return the part of the parameters' space that each point stands for."""
        return self.log_credits - self.log_intensities

    @property
    def points(self) -> Array:
        return self.probes.points

    @property
    def best(self) -> Array:
        """Return the point with the highest log-posterior."""
        return self.points[self.probes.log_posteriors.argmax()]

    @property
    def first_law(self) -> Mixture:
        return self.laws[0][0]

    @property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce(self.probes.log_posteriors + self.log_volumes))

    def log_targets(self, power: float) -> Array:
        return power * self.probes.log_posteriors + (1 - power) * self.log_first

    def _log_weights(self, power: float, tilts: Array | float) -> Array:
        return self.log_targets(power) + tilts + self.log_volumes

    def weights(self, power: float, tilts: Array | float = 0.0) -> Array:
        """Return the weights of the tempered target, times exp(`tilts`). They add up to 1."""
        logs = self._log_weights(power, tilts)
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def capped_weights(self, power: float, tilts: Array | float = 0.0) -> Array:
        """Return weights of which no few can decide a fit."""
        logs = self._log_weights(power, tilts)
        cap = np.sort(logs[logs > -math.inf])[-_CAPPED:][0]
        weights = np.exp(np.minimum(logs, cap) - cap)
        return weights / weights.sum()

    def highest_power(self, size: float) -> float:
        """Return the highest power, up to 1, that leaves so many effective points."""
        size = min(size, np.count_nonzero(self.probes.log_posteriors > -math.inf) / 2)
        if effective_size(self.capped_weights(1.0)) >= size:
            return 1.0
        low, high = -700.0, 0.0  # of the power's logarithm
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if effective_size(self.capped_weights(math.exp(middle))) >= size:
                low = middle
            else:
                high = middle
        return math.exp(low)


class Smoothed(NamedTuple):
    """A regression's predictions of many more probes than could have been filtered."""

    population: Population
    doubts: Array  # the standard deviation of each prediction
    error: float  # their variance, on average over the target


def sample_of(weights: Array, size: int) -> tuple[Array, Array]:
    """Return at most so many indices, with all of the heavier ones, and their own weights."""
    chosen = np.unique(resampled(weights, size))
    masses = np.maximum(weights[chosen], 1 / size)
    return chosen, masses / masses.sum()


def leverages(points: Array, weights: Array) -> Array:
    """Say how much an error at each point moves the posterior's means, as a variance."""
    return _CENTRAL_LEVERAGE + _squared_scores(points, weights).mean(1)


def outwards(prior: Prior, points: Array, weights: Array) -> Array:
    """Give far points more weight, as they move a mean most, and a standard deviation even more.

    A point counts as far on either scale: the unbounded one, or the one that results are given on.
    A skewed parameter's tail looks ordinary in its logarithm, but decides its standard deviation.
    """
    as_reported = squares_as_reported(prior, points, weights)
    squares = np.maximum(_squared_scores(points, weights), as_reported)
    weights = weights * np.sqrt(_CENTRAL_LEVERAGE + (squares + squares**2 / 4).mean(1))
    return weights / weights.sum()


def squares_as_reported(prior: Prior, points: Array, weights: Array) -> Array:
    """Return the squared standard score of each parameter, on its own scale and capped."""
    thetas = np.where(weights[:, None] > 0, thetas_of(prior, points), 0.0).clip(-1e100, 1e100)
    return np.minimum(_squared_scores(thetas, weights), _FURTHEST_SCORE**2)


def _squared_scores(values: Array, weights: Array) -> Array:
    offsets = values - np.einsum("n,ni->i", weights, values)
    variances = np.einsum("n,ni->i", weights, offsets**2)
    # One point may hold all of the weight, which leaves no variance.
    return offsets**2 / np.maximum(variances + 1e-300, 1e-100 * offsets**2)
