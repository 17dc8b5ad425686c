"""The kept iterations of PMMH, one segment at a time (paper, algorithm 8, part 1).

A segment is a function of the one before it, so a continued chain equals an unbroken one.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.errors import RunError
from levyinfer.model.problem import Problem
from levyinfer.outputs.shapes import size_of
from levyinfer.sampling.candidates import (
    Candidates,
    Filtered,
    Start,
    base_filter,
    filter_at,
    filter_seed,
    iterations_of,
)
from levyinfer.sampling.epsilon import Epsilon
from levyinfer.sampling.metropolis import Move, Point, acceptance, users_move
from levyinfer.sampling.proposal import Proposal
from levyinfer.sampling.segments import (
    ACCEPTED,
    BLOCKS,
    DEATHS,
    HOLD,
    ITERATION,
    LOG_EPSILON,
    LOG_LIKELIHOOD,
    LONGEST,
    OVERFLOWS,
    Segment,
    Span,
)
from levyinfer.sampling.settings import Plan

_MOST_RESTARTS = 1024


class _Held(NamedTuple):
    iteration: int  # that accepted it, or -1 for the burn-in
    point: Point
    last_state: list[float]


class Chain:
    def __init__(
        self, problem: Problem, plan: Plan, number: int, pause: Callable[[], None] = lambda: None
    ) -> None:
        """`pause` is called between filters, and may raise to stop the work."""
        self._problem, self._plan, self._number, self._pause = problem, plan, number, pause
        self._filter, self._epsilon = base_filter(problem, plan), Epsilon(plan, problem.prior)

    def advance(
        self, before: Segment | Start, span: Span, given: Mapping[int, Filtered] | None = None
    ) -> Segment:
        """The segment after `before`. Filters that were run ahead are `given`, by iteration."""
        start = before if isinstance(before, Start) else start_after(self._plan, before)
        held = None if isinstance(before, Start) else _held_after(self._plan, before)
        candidates, given = Candidates(self._plan, self._number, start, span), given or {}
        missing = [iteration for iteration in candidates.drawn if iteration not in given]
        filtered = {**given, **candidates.filter(self._filter, missing, self._pause)}
        drawn = {k: self._at(k, candidates.move(k).points, filtered[k]) for k in candidates.drawn}
        rows: list[list[float]] = []
        counts: Counter[int] = Counter()
        every_iteration = self._plan.correct_every == "iteration"
        for iteration in iterations_of(self._plan, span):
            if iteration == 0:
                held, counts = self._alive(held, start), Counter()
            new = self._step(held, iteration, candidates, start.proposal, filtered, drawn, counts)
            if iteration >= 0 and (new is not held or every_iteration or not rows):
                label = iteration if every_iteration else new.iteration
                logs = new.point.log_likelihood, new.point.log_epsilon
                rows.append([label, 0, *logs, *new.point.theta, *new.last_state])
            if iteration >= 0:
                rows[-1][HOLD] += 1
            held = new
        assert held
        importance = self._importance(span, candidates, start.proposal, drawn)
        return Segment(
            span.end,
            0 if isinstance(before, Start) else before.digest,
            np.array(rows),
            np.zeros((BLOCKS, 0)),
            np.array([counts[ACCEPTED], counts[DEATHS], counts[OVERFLOWS]], float),
            _pack(held, importance, start.proposal),
        )

    def _at(self, iteration: int, u: Array, filtered: Filtered) -> _Held:
        prior = self._problem.prior
        theta, log_jacobian = prior.constrain(u)
        log_prior = prior.log_density(theta) + log_jacobian
        log_epsilon = self._epsilon.log_at(u, log_prior) if log_prior > -math.inf else -math.inf
        point = Point(u, np.array(theta), log_prior, filtered.log_likelihood, log_epsilon)
        return _Held(max(iteration, -1), point, filtered.last_state)

    def _filtered(self, iteration: int, u: Array) -> Filtered:
        self._pause()
        seed = filter_seed(self._plan, self._number, iteration)
        return filter_at(self._filter, self._plan, u, *seed)

    def _step(
        self,
        held: _Held | None,
        iteration: int,
        candidates: Candidates,
        proposal: Proposal,
        filtered: Mapping[int, Filtered],
        drawn: Mapping[int, _Held],
        counts: Counter[int],
    ) -> _Held:
        """One Metropolis-Hastings step, which it counts."""
        if held is None:
            return drawn[iteration]
        move = candidates.move(iteration)
        if move.independent:
            found, new = filtered[iteration], drawn[iteration]
            log_ratio = float(proposal.log_density(held.point.u) - move.log_densities)
        else:
            u, log_ratio = Move(held.point.u + move.steps, 0.0)
            if self._problem.model.proposal:
                u, log_ratio = users_move(self._problem, candidates.rng, held.point)
            if log_ratio == -math.inf:
                return held
            found = self._filtered(iteration, u)
            new = self._at(iteration, u, found)
        accepted = move.uniforms < acceptance(held.point, new.point, log_ratio)
        counts[ACCEPTED] += int(accepted)
        counts[DEATHS] += new.point.log_prior > -math.inf and found.log_likelihood == -math.inf
        counts[OVERFLOWS] += found.overflows
        return new if accepted else held

    def _alive(self, held: _Held | None, start: Start) -> _Held:
        """If every filter of the burn-in died, try the start again."""
        for attempt in range(_MOST_RESTARTS):
            if held and held.point.log_likelihood > -math.inf:
                return held
            held = self._at(-1, start.u, self._filtered(-self._plan.burn_in - 1 - attempt, start.u))
        raise RunError(
            f"Every particle died in each of {_MOST_RESTARTS} filters at level "
            f"{self._plan.levels.base}. Raise --particles or --base-level."
        )

    def _importance(
        self, span: Span, candidates: Candidates, proposal: Proposal, drawn: Mapping[int, _Held]
    ) -> Array:
        """By iteration: log(prior B / q) of its independent draw, or NaN if it had none."""
        logs = np.full(span.end - span.first if self._plan.evidence else 0, math.nan)
        constant = proposal.log_constant
        for iteration, (_, point, _) in drawn.items():
            if iteration >= 0 and self._plan.evidence:
                log_q = candidates.move(iteration).log_densities + constant
                logs[iteration - span.first] = point.log_prior + point.log_likelihood - log_q
        return logs


def first_start(problem: Problem, plan: Plan) -> Start:
    """The first chain starts where the pilot ended."""
    u = problem.prior.unconstrain(problem.prior.vector(plan.start, "start"))
    return Start(u, Epsilon(plan, problem.prior).widen(Proposal.of(plan.proposal)))


# A sampler's state is the held state, the span's importance weights, then the proposal.


def _pack(held: _Held, importance: Array, proposal: Proposal) -> Array:
    point = held.point
    numbers = [held.iteration, point.log_prior, point.log_likelihood, point.log_epsilon]
    parts: list[Any] = [numbers, point.u, point.theta, held.last_state, importance, proposal.flat()]
    return np.concatenate(parts)


def _sizes(plan: Plan) -> tuple[int, int]:
    """Of the first part and the last."""
    size = len(plan.parameters)
    return 4 + 2 * size + plan.dimension, 1 + size + 2 * size**2


def _held_after(plan: Plan, segment: Segment) -> _Held:
    size, words = len(plan.parameters), segment.sampler[: _sizes(plan)[0]].copy()
    numbers, u, theta, last = np.split(words, np.cumsum([4, size, size]))
    iteration, *logs = numbers.tolist()
    return _Held(int(iteration), Point(u, theta, *logs), last.tolist())


def start_after(plan: Plan, segment: Segment) -> Start:
    flat = segment.sampler[-_sizes(plan)[1] :].copy()
    return Start(
        _held_after(plan, segment).point.u,
        Proposal.from_flat(flat, len(plan.parameters), plan.proposal.tails),
    )


def _by_iteration(plan: Plan, segment: Segment) -> Array:
    first, last = _sizes(plan)
    return segment.sampler[first:-last] if plan.evidence else np.zeros(0)


def log_importance(plan: Plan, segment: Segment) -> Array:
    """Of the segment's independent draws."""
    logs = _by_iteration(plan, segment)
    return logs[~np.isnan(logs)]


def log_weights_of_states(plan: Plan, span: Span, segment: Segment) -> Array:
    """log(prior (B + ε) / q) of those that the span accepted, if all its moves are independent."""
    states, logs = segment.rows, np.full(len(segment.rows), math.nan)
    usual = plan.evidence and plan.correct_every == "state" and not plan.proposal.users
    if usual and start_after(plan, segment).proposal.independent_share == 1:
        new = (states[:, ITERATION] >= span.first) & (states[:, LOG_LIKELIHOOD] > -math.inf)
        places = states[new, ITERATION].astype(int) - span.first
        added = np.logaddexp(0, states[new, LOG_EPSILON] - states[new, LOG_LIKELIHOOD])
        logs[new] = _by_iteration(plan, segment)[places] + added
    return logs


def sampler_size(plan: Plan) -> int:
    """At most. In format 1, the held state's statistics stood in place of importance weights."""
    return sum(_sizes(plan)) + (LONGEST if plan.evidence else size_of(plan.shapes))
