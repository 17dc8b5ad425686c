"""Each accepted state's correction: a coupled filter at a random level (algorithm 8, part 2).

A chain without a control variate keeps only its filters' likelihoods. So its path statistics are
read here too, by running again the filter of the state that is held at every few iterations.
"""

import math
from collections.abc import Callable

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.filtering.streams import OfCorrection, Purpose, Stream
from levyinfer.inference.outputs.shapes import Outputs
from levyinfer.inference.sampling.assembly import Assembly
from levyinfer.inference.sampling.base_filter import BaseFilter, Keep
from levyinfer.inference.sampling.candidates import filter_seed
from levyinfer.inference.sampling.estimator import BASE, COARSE, FINE, Estimator
from levyinfer.inference.sampling.levels import draw_levels
from levyinfer.inference.sampling.pairs import Difference, Pairs
from levyinfer.inference.sampling.records import LOG_NEGLIGIBLE
from levyinfer.inference.sampling.segments import (
    HOLD,
    ITERATION,
    LAST_STATES,
    LOG_EPSILON,
    THETA,
    Segment,
    Span,
)
from levyinfer.inference.sampling.settings import Plan
from levyinfer.model.problem import Problem


def levels_of(plan: Plan, chain: int, states: Array) -> Array:
    stream = Stream.of(plan.seed, chain, Purpose.LEVEL)
    emphasis = plan.levels.emphasis(states[:, THETA : THETA + len(plan.parameters)])
    return draw_levels(plan.levels, stream, states[:, ITERATION] + 1, emphasis)


def read_iterations(plan: Plan, span: Span, segment: Segment) -> Array:
    """Return the iterations that each state's path statistics stand for, or 0 if none are read."""
    edges = span.first + np.append(0, np.cumsum(segment.rows[:, HOLD]))
    return plan.thinning * np.diff(np.ceil(edges / plan.thinning))


def readings_of(plan: Plan, span: Span, segment: Segment) -> Array:
    """Return the readings that fall to the corrections: none, if the chain has made its own."""
    return read_iterations(plan, span, segment) * (segment.sums.size == 0)


def uncorrected_rows(plan: Plan, count: int) -> Array:
    """Return the rows of states that drew the base level, whose correction is zero."""
    rows = np.zeros((count, LAST_STATES + 2 * plan.dimension))
    rows[:, :LAST_STATES] = plan.levels.base, -math.inf, -math.inf
    return rows


class Corrector:
    """The corrections of one chain's states.

    `keep` is called with each pair that has run. `outputs` may replace the pairs' statistics.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        chain: int,
        keep: Keep = lambda *_: None,
        outputs: Outputs | None = None,
    ) -> None:
        self._plan, self._chain, self._keep = plan, chain, keep
        self._base = BaseFilter(problem, plan)
        self._pairs = Pairs(
            problem,
            plan.design,
            plan.levels,
            plan.coupling,
            plan.resampling,
            outputs or plan.outputs,
        )
        self._stream = Stream.of(plan.seed, chain, Purpose.CORRECTION)

    def correct(
        self,
        span: Span,
        first: int,
        states: Array,
        readings: Array,
        pause: Callable[[], None] = lambda: None,
    ) -> Assembly:
        """Correct `states`, a segment's rows from `first` on. `pause` may raise to stop."""
        plan, assembly, overflows = self._plan, Assembly(), 0
        rows = uncorrected_rows(plan, len(states))
        levels = levels_of(plan, self._chain, states)
        estimator = Estimator(plan, states, levels)
        for k, level in enumerate(levels.tolist()):
            pause()
            label = int(states[k, ITERATION])
            theta = states[k, THETA:][: len(plan.parameters)].copy()
            logs, means = np.full(3, -math.inf), {}
            if readings[k]:
                seed = self.seed_of(label)
                logs[BASE] = self._base.run(theta, *seed, paths=True).log_likelihood
                means[BASE] = self._base.statistics(theta, *seed)
            if level > plan.levels.base:
                before, found = self._pairs.overflows, self.pair(theta, level, label)
                if max(found.logs) > states[k, LOG_EPSILON] + LOG_NEGLIGIBLE:
                    overflows += self._pairs.overflows - before
                rows[k] = level, *found.logs, *found.last_states.ravel()
                logs[FINE:], (means[FINE], means[COARSE]) = found.path_logs, found.statistics
            iterations = readings[k], states[k, HOLD], states[k, HOLD]
            with np.errstate(over="ignore", invalid="ignore"):  # the reduction reports such weights
                weights = estimator.coefficients(logs, k) * iterations
                value = sum(weights[term] * mean for term, mean in means.items())
            assembly.sums.add(span.block_of(states[k, ITERATION]), first + k, value)
        assembly.add_rows(first, rows, overflows)
        return assembly

    def pair(self, theta: Array, level: int, label: int) -> Difference:
        """Run the coupled filters of the state with that label."""
        shared, index = self.seed_of(label)
        own = self._stream.branch(OfCorrection.FIRST_PAIR if label < 0 else OfCorrection.PAIR)
        found = self._pairs.run(theta, level, own, index, shared)
        self._keep(theta, found.logs, found.source)
        return found

    def seed_of(self, label: int) -> tuple[Stream, int]:
        """Return the seed of the state's own filter, if its label tells, and else a fresh one."""
        if label >= 0 and self._plan.correct_every == "state":
            return filter_seed(self._plan, self._chain, label)
        return self._stream.branch(
            OfCorrection.FIRST_STATE if label < 0 else OfCorrection.STATE
        ), abs(label)
