"""The pilot compares the levels where it has found the posterior, and moves to the best."""

from functools import partial

import numpy as np

from levyinfer.model.unbounded import thetas_of
from levyinfer.tuning.exploration import affordable_particles, explore, with_best_particles
from levyinfer.tuning.levels.allocation import surveyed
from levyinfer.tuning.levels.efficiency import Efficiency
from levyinfer.tuning.levels.variances import LevelVariances
from levyinfer.tuning.outputs import needs_whole_paths
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.state import DEAR, State, between, cost_of
from levyinfer.tuning.surrogate.search import climb

_MOST_SURVEYS = 3
_ALIKE = 0.25  # a discrepancy of two levels that puts their posteriors under 0.5 sd apart


def compare_levels(rounds: Rounds, state: State) -> tuple[State, LevelVariances, int]:
    """Find the best base level. If that is much finer, explore again there, and compare again."""
    problem, settings = rounds.problem, rounds.settings
    for attempt in range(_MOST_SURVEYS):
        count, design = round(between(16, 64, cost_of(rounds, state))), state.design
        thetas = thetas_of(problem.prior, np.resize(state.sample, (count, state.law.size)))
        whole_paths = needs_whole_paths(problem, settings, design)
        survey = LevelVariances(problem, settings, thetas, design, state.variance, whole_paths)
        if settings.only_level is not None:
            return state, survey, settings.only_level
        most = settings.particles or affordable_particles(problem)
        allocate = partial(Efficiency.expected(rounds, state).best_allocation, most=most)
        allocation = surveyed(rounds, survey, state.level, allocate)
        survey, best = allocation.survey, allocation.best_base()
        if best <= survey.idle + 1 or _is_near(survey, state.level, best):
            break
        if attempt + 1 < _MOST_SURVEYS:
            state = explore(rounds, state._replace(level=best, probes=None))
    return state, survey, allocation.plain_level() if settings.method == "pmmh" else best


def move_towards(
    rounds: Rounds, state: State, survey: LevelVariances, base: int, too_coarse: bool
) -> State:
    """Return the state from which to fit the surrogate.

    It stays at the explored level if that is cheaper, and the levels' trend covers the difference.
    """
    moved, between_them = state._replace(level=base, probes=None), range(state.level + 1, base + 1)
    if base == state.level:
        return state
    if too_coarse:  # so it has a posterior of its own
        return explore(rounds, moved)
    if base < state.level or not _is_near(survey, state.level, base):
        return climb(rounds, with_best_particles(rounds, moved, moved.design)).state
    if survey.levels and not survey.settings.preset and cost_of(rounds, moved) > DEAR:
        return state if sum(map(survey.left_over, between_them)) < _ALIKE else moved
    return moved


def _is_near(survey: LevelVariances, explored: int, level: int) -> bool:
    """Say whether the posterior at `level` is near enough to the explored one."""
    if level <= explored + 1 or not survey.levels:
        return level <= explored + 1
    # Noise moves no posterior, but much of it could hide a trend.
    discrepancy = survey.discrepancy(explored + 1)
    return min(discrepancy, max(survey.effect(explored + 1) ** 2, discrepancy / 4)) < _ALIKE
