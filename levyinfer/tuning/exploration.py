"""The pilot finds the posterior and adapts the filter in turns, since each needs the other.

A noisy filter finds the posterior only roughly. There it can learn its steering and look-ahead,
and with those the search goes further.
"""

import math
from collections.abc import Callable

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import Design, nearest_size
from levyinfer.filtering.memory import most_particles
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import thetas_of
from levyinfer.sampling.settings import Settings
from levyinfer.tuning.cost import filter_cost
from levyinfer.tuning.devices.learning import learn_devices
from levyinfer.tuning.devices.selection import Measured, choose_devices, choose_particles
from levyinfer.tuning.levels.theory import keeps_more_jumps
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.state import USABLE_VARIANCE, State, between, cost_of, is_long
from levyinfer.tuning.surrogate.search import climb
from levyinfer.tuning.surrogate.weights import leverages, resampled

_EXPLORING_LEVEL, _LONG_EXPLORING_LEVEL = 3, 1
_LONG_STRIDE = 4.0  # at which 2% of the steps end without a jump, and not 37%
_MOST_CLIMBS = 6
_PROBES_FLOOR = 1.0, 0.3  # a dear and a cheap filter's variance, below which probes gain little
# Fewer particles save little time. Unless they are this quiet, they fail away from the centre.
_FEWEST_PROBE_PARTICLES, _QUIET_PROBES = 64, 0.1


def exploring_level(problem: Problem, theta: Array) -> int:
    """The level is lower on a long series whose levels differ only in their dear steps."""
    is_coarse = is_long(problem) and not keeps_more_jumps(problem, theta)
    return _LONG_EXPLORING_LEVEL if is_coarse else _EXPLORING_LEVEL


def first_level(problem: Problem, settings: Settings) -> int:
    level, fixed = exploring_level(problem, problem.example), settings.only_level
    return level if fixed is None else min(level, fixed)


def first_design(problem: Problem, settings: Settings) -> Design:
    rows, auto = len(problem.rows), settings.filter_kind == "auto"
    guess = (32 if is_long(problem) else 64) if auto else int(nearest_size(max(64, rows / 8)))
    particles = settings.particles or min(guess, affordable_particles(problem))
    # Jumps that double with each level refine the steps too. A user's levels keep their meaning.
    is_free = settings.method != "pmmh" and {settings.base_level, settings.max_level} == {None}
    strides = auto and is_free and is_long(problem) and keeps_more_jumps(problem, problem.example)
    return Design(particles, lattice=auto, stride=_LONG_STRIDE if strides else 1.0)


def affordable_particles(problem: Problem) -> int:
    rows = len(problem.rows)
    return max(1, min(max(1024, rows // 2, 1_000_000 // rows), most_particles(problem) // 2))


def explore(rounds: Rounds, state: State) -> State:
    """Climb and adapt, until the posterior is found where the filter was last adapted."""
    adapted_at = None
    for _ in range(_MOST_CLIMBS):
        fit = climb(rounds, state, roughly=adapted_at is None)
        state = fit.state
        if adapted_at is not None and np.mean(state.law.whitened(adapted_at) ** 2) < 0.5:
            break
        # A filter that is steered for other parameters is noisy, and holds the search back.
        has_found = adapted_at is not None and fit.has_arrived and not fit.is_noisy
        state, adapted_at = _adapted(rounds, state), state.sample[:1]
        if has_found:
            break
        state = state._replace(probes=None)
    # To try each device alone would cost a long series more than it could save.
    if is_long(rounds.problem) and state.variance < USABLE_VARIANCE:
        return state
    if not state.design.devices:
        return with_best_particles(rounds, state, state.design)
    thetas = _telling_thetas(rounds, state, 5, 16)
    found, gains = choose_devices(rounds, state.design, state.level, thetas)
    return with_best_particles(rounds, state._replace(device_gains=tuple(gains.items())), found)


def _adapted(rounds: Rounds, state: State) -> State:
    """The filter learns its variance reductions at the centre, and gets the particles for it."""
    centre = thetas_of(rounds.problem.prior, state.sample[:1])
    known: Design | Measured = state.design
    if rounds.settings.filter_kind == "auto":
        known = learn_devices(rounds, state.design, state.level, centre[0]).measured
    # The sample may still be too wide to say what the variance will be.
    return with_best_particles(rounds, state, known, thetas=centre.repeat(4, 0))


def with_best_particles(
    rounds: Rounds,
    state: State,
    known: Design | Measured,
    badness: Callable[[Measured], float] | None = None,
    thetas: Array | None = None,
) -> State:
    """Choose the particles for the surrogate's probes, or for whatever has that `badness`."""
    problem, cost = rounds.problem, cost_of(rounds, state)
    thetas = _telling_thetas(rounds, state, 6, 24) if thetas is None else thetas

    def for_probes(one: Measured) -> float:
        if one.design.particles < _FEWEST_PROBE_PARTICLES and one.variance > _QUIET_PROBES:
            return math.inf
        variance = one.variance + between(*_PROBES_FLOOR, cost)
        return variance * filter_cost(problem, thetas[0], state.level, one.design)

    most, reach = affordable_particles(problem), between(8, 2, cost)
    return state.with_filter(
        choose_particles(rounds, known, state.level, thetas, badness or for_probes, most, reach)
    )


def _telling_thetas(rounds: Rounds, state: State, if_long: int, if_short: int) -> Array:
    """Favour far points, where a filter's variance harms a mean most and is often largest."""
    sample, count = state.sample, if_long if is_long(rounds.problem) else if_short
    pulls = leverages(sample, np.full(len(sample), 1 / len(sample)))
    order = np.argsort(pulls, kind="stable")
    chosen = order[resampled(pulls[order] / pulls.sum(), count)]
    return thetas_of(rounds.problem.prior, sample[chosen])
