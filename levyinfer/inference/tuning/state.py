"""What the pilot knows so far. Each of its stages takes one state and gives the next."""

import math
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import resampled
from levyinfer.inference.filtering.design import Design
from levyinfer.inference.sampling.bends import bent, unbent
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.cost import filter_cost
from levyinfer.inference.tuning.devices.selection import Measured
from levyinfer.inference.tuning.search.population import Population, Smoothed, leverages
from levyinfer.inference.tuning.search.scales import Scales
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import thetas_of

_LONG_ROWS = 1000  # from which a series is long, and its posterior likely to be narrow
_SAMPLE_BITS = 6
USABLE_VARIANCE = 3.0  # of a filter's log-likelihood; a noisier one cannot find the posterior


class Place(NamedTuple):
    """Where a search has been: its power, and the mean of its unbounded points."""

    power: float
    mean: Array


class State(NamedTuple):
    population: Population
    law: Mixture  # of the latest round that followed the target
    design: Design
    level: int
    scales: Scales  # on which laws are fitted to the population
    power: float = 1.0  # of the likelihood, up to which the population has closed in
    variance: float = math.inf  # of the filter's log-likelihood
    adapted_at: Place | None = None  # where the filter was last adapted
    first_alike: int = 0  # the first probe that had the present filter
    smoothed: Smoothed | None = None  # where filters are dear
    swept_at: float = -math.inf  # the log evidence before the last sweep

    @property
    def measured(self) -> Measured:
        return Measured(self.design, self.variance)

    def with_filter(self, measured: Measured) -> "State":
        return self._replace(design=measured.design, variance=measured.variance)

    @property
    def weights(self) -> Array:
        return self.population.capped_weights(self.power)

    @property
    def place(self) -> Place:
        return Place(self.power, np.einsum("n,ni->i", self.weights, self.population.points))

    def distance_from(self, place: Place) -> float:
        """Return the most that any parameter's mean has moved, in its standard deviations."""
        mean = self.place.mean
        variances = np.einsum("n,ni->i", self.weights, (self.population.points - mean) ** 2)
        return float(np.max(np.abs(mean - place.mean) / np.sqrt(variances + 1e-300)))

    def sample(self) -> Array:
        """Return unbounded points by their weights. The first is central, and as high as most."""
        points, logs = self.population.points, self.population.probes.log_posteriors
        weights = self.weights
        chosen = resampled(weights, 2**_SAMPLE_BITS)
        high = np.flatnonzero(logs >= np.median(logs[chosen]))
        central = high[leverages(points, weights)[high].argmin()]
        # In bit-reversed order, so that any first few are spread through them all.
        order = np.argsort([int(f"{k:0{_SAMPLE_BITS}b}"[::-1], 2) for k in range(len(chosen))])
        return points[[central, *chosen[order[1:]]]]

    def centre(self, problem: Problem) -> Array:
        """Return parameters near the mean of the central mode, which no one point need be."""
        sample = self.sample()
        values, _ = bent(sample, self.scales.bends)
        distances = (((values - values[0]) / (values.std(0) + 1e-300)) ** 2).sum(1)
        nearest = values[np.argsort(distances, kind="stable")[: len(values) // 3]]
        middle = unbent(nearest.mean(0, keepdims=True), self.scales.bends)
        mean, point = thetas_of(problem.prior, np.vstack([middle, sample[0]]))
        return mean if problem.prior.log_density(mean.tolist()) > -math.inf else point

    def cost(self, problem: Problem) -> float:
        """Return the cost of one filter at the centre."""
        return filter_cost(problem, self.centre(problem), self.level, self.design)


def is_long(problem: Problem) -> bool:
    return len(problem.rows) > _LONG_ROWS
