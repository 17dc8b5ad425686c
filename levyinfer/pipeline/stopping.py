"""When a run stops. The rule is tested at fixed iteration counts, so timing never affects it."""

import math
from collections.abc import Sequence

from levyinfer.estimates.draws import Draws, precision
from levyinfer.limits import MAX_ITERATIONS
from levyinfer.pipeline.options import Request
from levyinfer.sampling.settings import Plan
from levyinfer.storage.manifest import Goal

DEFAULT_PRECISION = 0.05
_CEILING_ITERATIONS = 100_000  # at the default precision
_SPARE_OPERATIONS = 3e10  # under a minute of one core
_CEILING_OPERATIONS = 2e11  # a few minutes of one core


def goal_for(request: Request, plan: Plan, done: int) -> Goal:
    """`done` iterations exist already, and none is thrown away."""
    chains = request.chains or 1
    if request.iterations:
        iterations = max(request.iterations, done)
        return Goal(chains=chains, floor=iterations, ceiling=iterations, precision=None)
    wanted = request.precision or DEFAULT_PRECISION
    # With few iterations, a small standard error is more likely luck. Guard more where it is cheap.
    fewest, safe = max(512, 3 / wanted**2 / chains), max(1024, 5 / wanted**2 / chains)
    least = _boundary(plan, min(max(_SPARE_OPERATIONS / plan.iteration_cost, fewest), safe))
    affordable = min(_CEILING_ITERATIONS, _CEILING_OPERATIONS / plan.iteration_cost)
    usual = _boundary(plan, max(8 * least, affordable * max(1, DEFAULT_PRECISION / wanted) ** 2))
    ceiling = max(request.max_iterations or usual, done)
    return Goal(
        chains=chains, floor=min(max(least, done), ceiling), ceiling=ceiling, precision=wanted
    )


def _boundary(plan: Plan, iterations: float) -> int:
    *_, last = plan.spans(math.ceil(min(iterations, MAX_ITERATIONS)))
    return min(last.first + last.length, MAX_ITERATIONS)


def checkpoints(goal: Goal, plan: Plan) -> list[int]:
    """Ends of segments, at least a tenth apart, and the ceiling."""
    ends = [0]
    for span in plan.spans(goal.ceiling):
        if span.end >= 1.1 * ends[-1] or span.end == goal.ceiling:
            ends.append(span.end)
    return [end for end in ends if end >= goal.floor]


def iterations_needed(goal: Goal, chains: Sequence[Draws], iterations: int) -> float:
    """A forecast of the run's length. The run stops when this is no more than `iterations`."""
    assert goal.precision
    return iterations * min(precision(chains) / goal.precision, 1e6) ** 2
