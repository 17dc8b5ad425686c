"""One step of particle marginal Metropolis-Hastings (paper, algorithm 8, part 1)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from levyinfer.compiler.translation import describe
from levyinfer.compiler.user_calls import call
from levyinfer.errors import InputError
from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.epsilon import Epsilon, log_add
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.proposal import Proposal
from levyinfer.sampling.streams import Stream


class Point(NamedTuple):
    u: Array  # the parameters in the unbounded space
    theta: Array
    log_prior: float  # of u
    log_likelihood: float
    log_epsilon: float = -math.inf

    @property
    def log_regularised(self) -> float:
        """log(B + ε)."""
        return log_add(self.log_likelihood, self.log_epsilon)


class Move(NamedTuple):
    u: Array
    log_ratio: float  # log q(old | new) - log q(new | old)


class Target:
    """The prior times a filter's estimate of the likelihood, with any epsilon."""

    def __init__(
        self, source: Filter, level: int, stream: Stream, epsilon: Epsilon | None = None
    ) -> None:
        self.filter, self.level, self.stream = source, level, stream
        self._prior, self._epsilon = source.problem.prior, epsilon
        self.deaths = 0  # proposals whose particles all had zero weight

    def evaluate(self, u: Array, index: int) -> Point:
        values, log_jacobian = self._prior.constrain(u)
        theta, log_prior = np.array(values), self._prior.log_density(values) + log_jacobian
        if log_prior == -math.inf:
            return Point(u, theta, log_prior, -math.inf)
        log_likelihood = self.filter.run(theta, self.level, self.stream, index)[0]
        self.deaths += log_likelihood == -math.inf
        log_epsilon = self._epsilon.log_at(u, log_prior) if self._epsilon else -math.inf
        return Point(u, theta, log_prior, log_likelihood, log_epsilon)

    def log_density(self, point: Point) -> float:
        if point.log_likelihood == -math.inf:
            return -math.inf
        return point.log_prior + point.log_regularised

    def acceptance(self, old: Point, new: Point, log_ratio: float) -> float:
        if new.log_likelihood == -math.inf:
            return 0.0
        return math.exp(min(0.0, self.log_density(new) - self.log_density(old) + log_ratio))


def tuned_move(proposal: Proposal, drawn: tuple[Array, float | None], old: Point) -> Move:
    vector, log_density = drawn
    if log_density is None:
        return Move(old.u + vector, 0.0)
    return Move(vector, float(proposal.log_density(old.u)) - log_density)


def users_move(problem: Problem, rng: np.random.Generator, old: Point) -> Move:
    """The model's own proposal, which works on the parameters as the user knows them."""
    prior, function = problem.prior, problem.model.proposal
    assert function
    result = call("proposal", function, prior.named(old.theta), rng)
    pair = isinstance(result, tuple) and len(result) == 2 and not hasattr(result, "_asdict")
    values, log_ratio = result if pair else (result, 0.0)
    values = values._asdict() if hasattr(values, "_asdict") else values
    place = describe("proposal", function)
    if not isinstance(values, Mapping) or np.ndim(log_ratio) or not log_ratio < math.inf:
        raise InputError(
            f"{place} returns {result!r:.80}. Return a dict of values by name, or a pair of such a "
            "dict and a log-ratio."
        )
    theta = prior.vector(values, place)
    if not prior.inside(theta):
        return Move(old.u, -math.inf)
    u = prior.unconstrain(theta)
    return Move(u, float(log_ratio) + prior.constrain(old.u)[1] - prior.constrain(u)[1])
