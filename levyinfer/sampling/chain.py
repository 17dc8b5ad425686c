"""The kept iterations of PMMH, one segment at a time.

A segment is a function of the one before it, so a continued chain equals an unbroken one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levyinfer.errors import RunError
from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.epsilon import Epsilon
from levyinfer.sampling.metropolis import Move, Point, Target, tuned_move, users_move
from levyinfer.sampling.outputs import Outputs, size_of
from levyinfer.sampling.path_statistics import Statistics
from levyinfer.sampling.proposal import Proposal
from levyinfer.sampling.segments import BLOCKS, HOLD, Segment, Span
from levyinfer.sampling.settings import Plan, Settings
from levyinfer.sampling.streams import Purpose, Stream
from levyinfer.tuning.warmup import WarmUp

_BURN_IN = 64  # exact iterations between the warm-up, which is not exact, and the kept ones


class _Held(NamedTuple):
    """An accepted state, and what its filter says of the path."""

    iteration: int
    point: Point
    last_state: Array
    statistics: Array


class Chain:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        plan: Plan,
        number: int,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        """`pause` is called between iterations, and may raise to stop the work."""
        self._pause = pause
        self._problem, self._settings, self._plan, self._number = problem, settings, plan, number
        outputs = Outputs(plan.shapes)
        self._filter = outputs.filter(problem, plan.particles, resampling=plan.resampling)
        self._statistics = Statistics(self._filter, outputs)
        stream = Stream.of(plan.seed, number, Purpose.CHAIN)
        self._moves, self._forecasts, self._burn_in = map(stream.branch, range(3))
        self._stream, self._epsilon = stream, Epsilon(plan, problem.prior)

    def _target(self, stream: Stream) -> Target:
        return Target(self._filter, self._plan.levels.base, stream, self._epsilon)

    def _hold(self, iteration: int, point: Point) -> _Held:
        """Called just after the point's filter has run."""
        level = self._plan.levels.base
        last, statistics = self._statistics.read(point.theta, level, self._forecasts, iteration + 1)
        return _Held(iteration, point, last[0], statistics[0])

    def _walk(
        self, target: Target, proposal: Proposal, rng: np.random.Generator, length: int
    ) -> Callable[[Point, int, int], Point]:
        """A function that takes step `k` of `length`, with the filter's `index`, from a point."""
        drawn, uniforms = proposal.moves(rng, length), rng.random(length).tolist()

        def step(old: Point, k: int, index: int) -> Point:
            move: Move
            if self._problem.model.proposal:
                move = users_move(self._problem, rng, old)
            else:
                move = tuned_move(proposal, drawn[k], old)
            if move.log_ratio == -math.inf:
                return old
            new = target.evaluate(move.u, index)
            return new if uniforms[k] < target.acceptance(old, new, move.log_ratio) else old

        return step

    def _begin(self) -> tuple[_Held, Proposal]:
        """The first chain starts where the pilot ended; each other finds its own way there."""
        plan, prior = self._plan, self._problem.prior
        if self._number == 0:
            u = prior.unconstrain(prior.vector(plan.start, "start"))
            proposal = Proposal.from_lists(plan.proposal)
        else:
            stream = Stream.of(plan.seed, self._number, Purpose.WARM_UP)
            warm_up = WarmUp(self._problem, self._settings.with_preset(), stream, self._pause)
            warm_up.use(plan.particles, plan.levels.base)
            warm_up.find_start(self._number)
            warm_up.use(plan.particles, plan.levels.base)
            warm_up.climb()
            proposal, u = warm_up.refine(), warm_up.point.u
        target, proposal = self._target(self._burn_in), self._epsilon.widen(proposal)
        step = self._walk(target, proposal, self._burn_in.branch(0).generator(), 16 * _BURN_IN)
        point, held = target.evaluate(u, 0), None
        for k in range(16 * _BURN_IN):
            if point.log_likelihood > -math.inf and (held is None or point is not held.point):
                held = self._hold(-1, point)
            if held and k >= _BURN_IN:
                return held, proposal
            point = step(point, k, k + 1)
        raise RunError(
            f"Every particle died in each of {16 * _BURN_IN} filters at level {plan.levels.base}. "
            "Raise --particles or --base-level."
        )

    def advance(self, before: Segment | None, span: Span) -> Segment:
        """The segment after `before`."""
        held, proposal = self._unpack(before.sampler) if before else self._begin()
        target, self._filter.overflows = self._target(self._stream), 0
        step = self._walk(target, proposal, self._moves.generator(span.number), span.length)
        every_iteration = self._plan.correct_every == "iteration"
        rows: list[list[float]] = []
        sums, accepted = np.zeros((BLOCKS, size_of(self._plan.shapes))), 0

        def close_row() -> None:
            share = math.exp(held.point.log_likelihood - held.point.log_regularised)
            sums[span.block_of(rows[-1][0])] += rows[-1][HOLD] * share * held.statistics

        for iteration in range(span.first, span.end):
            self._pause()
            point = step(held.point, iteration - span.first, iteration)
            moved = point is not held.point
            if moved or every_iteration or not rows:
                if rows:
                    close_row()
                held = self._hold(iteration, point) if moved else held
                label = iteration if every_iteration else held.iteration
                logs = point.log_likelihood, point.log_epsilon
                rows.append([label, 0, *logs, *point.theta, *held.last_state])
            rows[-1][HOLD] += 1
            accepted += moved
        close_row()
        counts = np.array([accepted, target.deaths, self._filter.overflows], float)
        link = before.digest if before else 0
        return Segment(span.end, link, np.array(rows), sums, counts, self._pack(held, proposal))

    @staticmethod
    def _pack(held: _Held, proposal: Proposal) -> Array:
        point = held.point
        numbers = [held.iteration, point.log_prior, point.log_likelihood, point.log_epsilon]
        return np.concatenate(
            [numbers, point.u, point.theta, held.last_state, held.statistics, proposal.flat()]
        )

    def _unpack(self, sampler: Array) -> tuple[_Held, Proposal]:
        size = len(self._plan.parameters)
        lengths = [4, size, size, self._plan.dimension, size_of(self._plan.shapes)]
        numbers, u, theta, last, statistics, proposal = np.split(sampler.copy(), np.cumsum(lengths))
        iteration, *logs = numbers.tolist()
        held = _Held(int(iteration), Point(u, theta, *logs), last, statistics)
        return held, Proposal.from_flat(proposal, size)


def sampler_size(plan: Plan) -> int:
    size = len(plan.parameters)
    return 5 + 3 * size + 2 * size**2 + plan.dimension + size_of(plan.shapes)
