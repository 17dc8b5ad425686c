"""A chain's accepted states with their corrections and weights, gathered from its segments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyinfer._typing import Array
from levyinfer.estimates.holding import expected_holds
from levyinfer.estimates.ratio import Estimate, is_determined, ratio, weighted_sd
from levyinfer.sampling.chain import log_weights_of_states
from levyinfer.sampling.corrections import uncorrected_rows
from levyinfer.sampling.segments import (
    HOLD,
    ITERATION,
    LAST_STATES,
    LEVEL,
    LOG_COARSE,
    LOG_EPSILON,
    LOG_FINE,
    LOG_LIKELIHOOD,
    THETA,
    Segment,
    Span,
)
from levyinfer.sampling.settings import Plan


@dataclass(frozen=True)
class Draws:
    """`base` is B / (B + ε). `lifted`, `fine` and `coarse` are B, F and C so, and rescaled."""

    plan: Plan
    states: Array
    corrections: Array
    log_weights: Array  # in the chain's target over its proposal; NaN unless all are independent
    worth: Array  # in iterations: the holding time, or where it is known, its expectation

    @staticmethod
    def of_segment(plan: Plan, span: Span, segment: Segment, corrected: Segment | None) -> "Draws":
        states = segment.rows
        corrections = corrected.rows if corrected else uncorrected_rows(plan, len(states))
        log_weights = log_weights_of_states(plan, span, segment)
        return Draws(plan, states, corrections, log_weights, states[:, HOLD])

    @staticmethod
    def pool(parts: Sequence["Draws"]) -> "Draws":
        """All of their rows, as they are."""
        arrays = ((one.states, one.corrections, one.log_weights, one.worth) for one in parts)
        return Draws(parts[0].plan, *map(np.concatenate, zip(*arrays, strict=True)))

    @staticmethod
    def join(parts: Sequence["Draws"]) -> "Draws":
        """A chain's segments, with one row for a state that was held across a boundary."""
        whole = Draws.pool(parts)
        firsts = np.flatnonzero(np.diff(whole.states[:, ITERATION], prepend=-2))
        merged, log_weights = whole.states[firsts], whole.log_weights[firsts]
        merged[:, HOLD] = np.add.reduceat(whole.hold, firsts)
        worth = expected_holds(merged[:, HOLD], log_weights, whole.plan.fewest_states)
        return Draws(whole.plan, merged, whole.corrections[firsts], log_weights, worth)

    @property
    def hold(self) -> Array:
        return self.states[:, HOLD]

    @property
    def theta(self) -> Array:
        return self.states[:, THETA : THETA + len(self.plan.parameters)]

    @property
    def level(self) -> Array:
        return self.corrections[:, LEVEL].astype(np.int64)

    @cached_property
    def probability(self) -> Array:
        return self.plan.levels.chances(self.theta, self.level)

    def _over_regularised(self, logs: Array) -> Array:
        regularised = np.logaddexp(self.states[:, LOG_LIKELIHOOD], self.states[:, LOG_EPSILON])
        return np.exp(logs - regularised)

    @cached_property
    def base(self) -> Array:
        return self._over_regularised(self.states[:, LOG_LIKELIHOOD])

    @cached_property
    def _log_factors(self) -> Array:
        return self.plan.levels.log_factors(self.theta, self.level)

    @cached_property
    def trend_steps(self) -> Array:
        """As (state, level above the base): what that level adds to the log-weight by its trend."""
        return np.diff(self.plan.levels.tilts(self.theta))

    @cached_property
    def lifted(self) -> Array:
        return self._over_regularised(self.states[:, LOG_LIKELIHOOD] + self._log_factors[0])

    @cached_property
    def fine(self) -> Array:
        return self._over_regularised(self.corrections[:, LOG_FINE] + self._log_factors[1])

    @cached_property
    def coarse(self) -> Array:
        return self._over_regularised(self.corrections[:, LOG_COARSE] + self._log_factors[2])

    @cached_property
    def weight(self) -> Array:
        """D ξ(1)."""
        return self.worth * (self.lifted + (self.fine - self.coarse) / self.probability)

    @property
    def last_states(self) -> tuple[Array, Array, Array]:
        """The last state's mean under the base, the fine and the coarse filter."""
        fine, coarse = np.split(self.corrections[:, LAST_STATES:], 2, axis=1)
        return self.states[:, -self.plan.dimension :], fine, coarse

    def last_state_numerator(self, k: int) -> Array:
        base, fine, coarse = (states[:, k] for states in self.last_states)
        difference = (self.fine * fine - self.coarse * coarse) / self.probability
        return self.worth * (self.lifted * base + difference)


def mean_weight(chains: Sequence[Draws]) -> Estimate:
    """The estimator's denominator: the true evidence over the mass of the chain's target."""
    return ratio([c.weight for c in chains], [c.worth for c in chains])


def parameter_mean(chains: Sequence[Draws], j: int) -> Estimate:
    return ratio([c.weight * c.theta[:, j] for c in chains], [c.weight for c in chains])


def parameter_sd(chains: Sequence[Draws], j: int) -> float:
    values = np.concatenate([c.theta[:, j] for c in chains])
    return weighted_sd(values, np.concatenate([c.weight for c in chains]))


def precision(chains: Sequence[Draws]) -> float:
    """The worst parameter's standard error over its posterior standard deviation."""
    with np.errstate(all="ignore"):
        if not is_determined(mean_weight(chains)):
            return math.inf
        ratios = [
            np.float64(parameter_mean(chains, j).se) / parameter_sd(chains, j)
            for j in range(chains[0].theta.shape[1])
        ]
    return float(np.nan_to_num(ratios, nan=math.inf, posinf=math.inf).max())
