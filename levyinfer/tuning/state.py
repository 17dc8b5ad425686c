"""What the pilot knows so far. Each of its stages takes one state and gives the next."""

import math
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import Design
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import thetas_of
from levyinfer.sampling.mixture import Mixture
from levyinfer.tuning.cost import filter_cost
from levyinfer.tuning.devices.selection import Measured
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.surrogate.probes import Probes

_CHEAP, DEAR = 5e5, 4e6  # operations of one filter
_LONG_ROWS = 1000  # from which a series is long, and its posterior likely to be narrow
USABLE_VARIANCE = 3.0  # of a filter's log-likelihood; a noisier one cannot find the posterior


class State(NamedTuple):
    law: Mixture  # of the next probes, on the unbounded parameters; it is wider than the posterior
    sample: Array  # unbounded points where the posterior is high, the most central first
    prior_widths: Array  # on that space, like standard deviations
    design: Design
    level: int
    variance: float = math.inf  # of the filter's log-likelihood
    misfit: float = math.inf  # the variance that the surrogate's errors would add to an iteration
    device_gains: tuple[tuple[str, float], ...] = ()
    probes: Probes | None = None  # those so far that a surrogate at this level can still use
    notes: tuple[str, ...] = ()

    @property
    def measured(self) -> Measured:
        return Measured(self.design, self.variance)

    def with_filter(self, measured: Measured) -> "State":
        return self._replace(design=measured.design, variance=measured.variance)


def is_long(problem: Problem) -> bool:
    return len(problem.rows) > _LONG_ROWS


def between(if_dear: float, if_cheap: float, cost: float) -> float:
    """Interpolate a count that trades time for safety, by the cost of one filter."""
    cheapness = float(np.clip(math.log(DEAR / cost) / math.log(DEAR / _CHEAP), 0, 1))
    return if_dear * (if_cheap / if_dear) ** cheapness


def cost_of(rounds: Rounds, state: State) -> float:
    """Return the cost of one filter at the posterior's centre."""
    theta = thetas_of(rounds.problem.prior, state.sample[:1])[0]
    return filter_cost(rounds.problem, theta, state.level, state.design)
