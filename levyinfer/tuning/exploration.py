"""The pilot finds the posterior and adapts the filter in turns, since each needs the other.

A noisy filter finds the posterior only roughly. There it can learn its steering and look-ahead,
and with those the search goes further.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import STEERING, Design, nearest_size
from levyinfer.filtering.memory import most_particles
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import thetas_of
from levyinfer.sampling.settings import Settings
from levyinfer.tuning.cost import filter_cost
from levyinfer.tuning.devices.learning import learn_devices
from levyinfer.tuning.devices.noise import choose_devices, variances
from levyinfer.tuning.devices.particles import choose_particles
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.state import USABLE_VARIANCE, State, between, cost_of, is_long
from levyinfer.tuning.surrogate.search import climb
from levyinfer.tuning.surrogate.weights import leverages, resampled

_EXPLORING_LEVEL, _LONG_EXPLORING_LEVEL = 3, 1
_MOST_CLIMBS = 6
_STALE = 2.5  # times its variance where it was adapted, at which a filter must be adapted again
_PROBES_FLOOR = 0.3  # a variance of the filter below which a surrogate gains little
_QUIET_PROBES = 0.4  # their own standard deviation, below which they outlive their filter


def exploring_level(problem: Problem, theta: Array) -> int:
    """The level is lower on a long series whose levels differ only in their dear steps."""
    driver = problem.discretisation(theta)
    same_jumps = driver.jump_rate(0) == driver.jump_rate(1)
    return _LONG_EXPLORING_LEVEL if is_long(problem) and same_jumps else _EXPLORING_LEVEL


def first_level(problem: Problem, settings: Settings) -> int:
    level, fixed = exploring_level(problem, problem.example), settings.only_level
    return level if fixed is None else min(level, fixed)


def first_design(problem: Problem, settings: Settings) -> Design:
    rows, auto = len(problem.rows), settings.filter_kind == "auto"
    guess = (32 if is_long(problem) else 64) if auto else int(nearest_size(max(64, rows / 8)))
    return Design(settings.particles or min(guess, affordable_particles(problem)), lattice=auto)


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
        has_found = adapted_at is not None and fit.has_arrived and _still_suits(rounds, state)
        state, adapted_at = _adapted(rounds, state), state.sample[:1]
        if not has_found or fit.surrogate.hyperparameters.noise > _QUIET_PROBES:
            state = state._replace(probes=None)
        if has_found:
            break
    return with_best_particles(rounds, *_with_useful_devices(rounds, state))


def _still_suits(rounds: Rounds, state: State) -> bool:
    """Say whether the filter suits the centre, which has moved since it was adapted.

    One that is steered for other parameters misses likelihood, and so holds the search back.
    """
    if state.variance >= USABLE_VARIANCE or STEERING not in state.design.devices:
        return state.variance < USABLE_VARIANCE
    centre = thetas_of(rounds.problem.prior, state.sample[:1]).repeat(3, 0)
    (now,) = variances(rounds, "trying the filter", [state.design], state.level, centre)
    return now < _STALE * max(state.variance, _PROBES_FLOOR)


def _adapted(rounds: Rounds, state: State) -> State:
    """The filter learns its variance reductions at the centre, and gets the particles for it."""
    if rounds.settings.filter_kind == "auto":
        centre = thetas_of(rounds.problem.prior, state.sample[:1])[0]
        state = state._replace(design=learn_devices(rounds, state.design, state.level, centre)[0])
    # The sample may still be too wide to say what the variance will be.
    at_centre = with_best_particles(rounds, state._replace(sample=state.sample[:1]), few=True)
    return at_centre._replace(sample=state.sample)


def _with_useful_devices(rounds: Rounds, state: State) -> tuple[State, float | None]:
    """Drop the devices that do not pay, and return the variance too if it was measured."""
    if not state.design.devices:
        return state, None
    # To try each device alone would cost a long series more than it could save.
    if is_long(rounds.problem) and state.variance < USABLE_VARIANCE:
        return state, state.variance
    thetas = _telling_thetas(rounds, state, 5, 16)
    cost = partial(filter_cost, rounds.problem, thetas[0], state.level)
    design, variance, gains = choose_devices(rounds, state.design, state.level, thetas, cost)
    return state._replace(design=design, device_gains=tuple(gains.items())), variance


def with_best_particles(
    rounds: Rounds,
    state: State,
    variance: float | None = None,
    log_inefficiency: Callable[[int, float], float] | None = None,
    few: bool = False,
) -> State:
    """Choose the particles for the surrogate's probes, or for a run with `log_inefficiency`."""
    problem, thetas = rounds.problem, _telling_thetas(rounds, state, *((3, 4) if few else (6, 24)))

    def log_badness(design: Design, variance: float) -> float:
        if log_inefficiency:
            return log_inefficiency(design.particles, variance)
        cost = filter_cost(problem, thetas[0], state.level, design)
        return math.log(cost * (variance + _PROBES_FLOOR))

    most, reach = affordable_particles(problem), between(4, 2, cost_of(rounds, state))
    design, variance, rate = choose_particles(
        rounds, state.design, state.level, thetas, log_badness, most, variance, reach
    )
    return state._replace(design=design, variance=variance, variance_rate=rate)


def _telling_thetas(rounds: Rounds, state: State, if_long: int, if_short: int) -> Array:
    """Favour far points, where a filter's variance harms a mean most and is often largest."""
    sample, count = state.sample, if_long if is_long(rounds.problem) else if_short
    pulls = leverages(sample, np.full(len(sample), 1 / len(sample)))
    order = np.argsort(pulls, kind="stable")
    chosen = order[resampled(pulls[order] / pulls.sum(), count)]
    return thetas_of(rounds.problem.prior, sample[chosen])
