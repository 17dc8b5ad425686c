"""What the pilot knows so far. Each of its steps takes one state and gives the next."""

import math
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import Design
from levyinfer.model.prior import Prior
from levyinfer.tuning.cost import filter_cost
from levyinfer.tuning.rounds import FINE_LOG, Rounds

_CHEAP = 1e6  # operations of a filter, below which more probes cost less than starting a cluster


class Normal(NamedTuple):
    """A distribution on the unbounded parameters."""

    centre: Array
    spread: Array  # the lower Cholesky factor of its covariance


class State(NamedTuple):
    fit: Normal  # to the posterior
    sample: Array  # unbounded points where the posterior is high, the most central first
    design: Design
    level: int
    noise: float = math.inf  # the variance of the filter's log-likelihood
    noise_rate: float = 1.0
    device_gains: tuple[tuple[str, float], ...] = ()
    notes: tuple[str, ...] = ()


def thetas_of(prior: Prior, points: Array) -> Array:
    return np.array([prior.constrain(u)[0] for u in points]).reshape(np.shape(points))


def spare_probes(rounds: Rounds, state: State, most: float) -> float:
    """A factor from 1 to `most` on a round's size, which is high where filters are cheap."""
    theta = thetas_of(rounds.problem.prior, state.sample[:1])[0]
    cost = filter_cost(rounds.problem, theta, state.level, state.design)
    return min(max(most * _CHEAP / cost, 1.0), most)


class Heights(NamedTuple):
    log_priors: Array  # of the unbounded points
    log_likelihoods: Array
    rows: Array  # of the filters that ran, where the prior allows

    @property
    def log_posteriors(self) -> Array:
        return self.log_priors + self.log_likelihoods


def heights(rounds: Rounds, purpose: str, design: Design, level: int, points: Array) -> Heights:
    """One round, with a filter at each point."""
    prior = rounds.problem.prior
    pairs = [prior.constrain(u) for u in points]
    log_priors = np.array([prior.log_density(theta) + log_slope for theta, log_slope in pairs])
    possible, thetas = log_priors > -math.inf, np.array([theta for theta, _ in pairs])
    [[rows]] = rounds.run(purpose, [rounds.filters(design, level, thetas[possible])])
    log_likelihoods = np.full(len(points), -math.inf)
    log_likelihoods[possible] = rows[:, FINE_LOG]
    return Heights(log_priors, log_likelihoods, rows)
