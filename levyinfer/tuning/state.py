"""What the pilot knows so far. Each of its stages takes one state and gives the next."""

import math
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import Design
from levyinfer.model.unbounded import thetas_of
from levyinfer.sampling.mixture import Mixture
from levyinfer.tuning.cost import filter_cost
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.surrogate import Probes

CHEAP, DEAR = 5e5, 4e6  # operations of one filter
LONG_ROWS = 1000  # from which a series is long, and its posterior likely to be narrow


class State(NamedTuple):
    law: Mixture  # of the next probes, on the unbounded parameters; it is wider than the posterior
    sample: Array  # unbounded points where the posterior is high, the most central first
    prior_widths: Array  # on that space, like standard deviations
    design: Design
    level: int
    variance: float = math.inf  # of the filter's log-likelihood
    variance_rate: float = 1.0  # the power of the particles at which it falls
    device_gains: tuple[tuple[str, float], ...] = ()
    probes: Probes | None = None  # those so far that a surrogate at this level can still use
    notes: tuple[str, ...] = ()


def cheapness(cost: float) -> float:
    """This is 1 for a filter that costs under half a millisecond, and 0 for a dear one.

    Every count that trades time for safety moves with it, through `between`.
    """
    return float(np.clip(math.log(DEAR / cost) / math.log(DEAR / CHEAP), 0, 1))


def between(if_dear: float, if_cheap: float, cost: float) -> float:
    return if_dear * (if_cheap / if_dear) ** cheapness(cost)


def cost_of(rounds: Rounds, state: State) -> float:
    """This is the cost of one filter at the posterior's centre."""
    theta = thetas_of(rounds.problem.prior, state.sample[:1])[0]
    return filter_cost(rounds.problem, theta, state.level, state.design)
