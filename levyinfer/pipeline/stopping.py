"""When a run stops. The rule is tested at fixed iteration counts, so timing never affects it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from levyinfer.estimates.draws import Draws
from levyinfer.estimates.weighted import precision
from levyinfer.limits import DEFAULT_PRECISION, FEWEST_ITERATIONS, MAX_ITERATIONS
from levyinfer.pipeline.options import Request
from levyinfer.sampling.settings import Plan
from levyinfer.storage.manifest import Goal

_CEILING_ITERATIONS = 100_000  # at the default precision
_CEILING_OPERATIONS = 4e11  # about ten minutes of one core


class _Floors(NamedTuple):
    """A floor is a count of iterations, or a multiple of 1 / precision², whichever is more."""

    dear: tuple[int, float]
    cheap: tuple[int, float]
    spare: float  # operations that are not worth saving, which place a run between the two


_CONTROLLED = _Floors((FEWEST_ITERATIONS, 0.1), (512, 1.25), 4e9)
_UNCONTROLLED = _Floors((512, 3), (1024, 5), 3e10)


def goal_for(request: Request, plan: Plan, done: int) -> Goal:
    """`done` iterations exist already, and none is thrown away."""
    chains = request.chains or 1
    if request.iterations:
        iterations = max(request.iterations, done)
        return Goal(chains=chains, floor=iterations, ceiling=iterations, precision=None)
    wanted = request.precision or DEFAULT_PRECISION
    # With few iterations, a small standard error is more likely luck. Guard more where it is cheap.
    floors = _CONTROLLED if plan.controlled else _UNCONTROLLED
    fewest, safe = (max(count, share / wanted**2 / chains) for count, share in floors[:2])
    least = _boundary(plan, min(max(floors.spare / plan.iteration_cost, fewest), safe))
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
    """The checkpoints are ends of segments, at least a tenth apart, and the ceiling."""
    ends = [0]
    for span in plan.spans(goal.ceiling):
        if span.end >= 1.1 * ends[-1] or span.end == goal.ceiling:
            ends.append(span.end)
    return [end for end in ends if end >= goal.floor]


def iterations_needed(goal: Goal, chains: Sequence[Draws], iterations: int) -> float:
    """Forecast the run's length. The run stops when it is no more than `iterations`."""
    assert goal.precision
    return iterations * min(precision(chains) / goal.precision, 1e6) ** 2
