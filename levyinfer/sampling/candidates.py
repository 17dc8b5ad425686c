"""A chain's independent draws, and their filters.

Neither depends on the chain's state, so any worker can run them ahead of it, with the same result.
Accepted or not, each is also an importance sample of the evidence.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.particle_filter import Filter
from levyinfer.filtering.streams import Purpose, Stream
from levyinfer.model.problem import Problem
from levyinfer.sampling.proposal import Moves, Proposal
from levyinfer.sampling.segments import Span
from levyinfer.sampling.settings import Plan


class Start(NamedTuple):
    """What a chain is handed."""

    u: Array
    proposal: Proposal


class Filtered(NamedTuple):
    """What the chain needs to know of a filter's run."""

    log_likelihood: float
    overflows: int
    last_state: list[float]


def iterations_of(plan: Plan, span: Span) -> range:
    """The first span begins with the burn-in, whose numbers are negative."""
    return range(span.first or -plan.burn_in, span.end)


def filter_seed(plan: Plan, chain: int, iteration: int) -> tuple[Stream, int]:
    """Of the filter of an iteration's proposal."""
    stream = Stream.of(plan.seed, chain, Purpose.CHAIN)
    return (stream, iteration) if iteration >= 0 else (stream.branch(2), -iteration)


class Candidates:
    """The moves of one chain over one span."""

    def __init__(self, plan: Plan, chain: int, start: Start, span: Span) -> None:
        self._plan, self._chain, self._first = plan, chain, iterations_of(plan, span).start
        self.rng = Stream.of(plan.seed, chain, Purpose.CHAIN).branch(0).generator(span.number)
        numbers = np.arange(self._first, span.first + span.length)
        self._moves = moves = start.proposal.moves(self.rng, len(numbers))
        if plan.proposal.users:
            moves.independent[:] = False
        if self._first < 0:
            moves.points[0], moves.independent[0] = start.u, True
        rare = plan.proposal.users or start.proposal.independent_share < 1 / plan.evidence_every
        extra = (numbers >= 0) & (numbers % plan.evidence_every == 0) & bool(rare and plan.evidence)
        self.drawn: list[int] = numbers[(moves.independent | extra) & (numbers < span.end)].tolist()

    def move(self, iteration: int) -> Moves:
        return Moves(*(part[iteration - self._first] for part in self._moves))

    def filter(
        self, source: Filter, iterations: Iterable[int], pause: Callable[[], None]
    ) -> dict[int, Filtered]:
        """Of some of the iterations in `drawn`."""
        found = {}
        for iteration in iterations:
            pause()
            move = self.move(iteration)
            stream, index = filter_seed(self._plan, self._chain, iteration)
            stream = stream if move.independent else stream.branch(3)
            found[iteration] = filter_at(source, self._plan, move.points, stream, index)
        return found


def base_filter(problem: Problem, plan: Plan) -> Filter:
    return Filter(problem, plan.design, resampling=plan.resampling)


def filter_at(source: Filter, plan: Plan, u: Array, stream: Stream, index: int) -> Filtered:
    prior = source.problem.prior
    theta, _ = prior.constrain(u)
    if prior.log_density(theta) == -math.inf:
        return Filtered(-math.inf, 0, [])
    before = source.overflows
    (log_likelihood,) = source.run(np.array(theta), plan.levels.base, stream, index)
    last = source.last_mean() if log_likelihood > -math.inf else []
    return Filtered(log_likelihood, source.overflows - before, last)
