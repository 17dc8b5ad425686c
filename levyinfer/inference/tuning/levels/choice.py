"""The pilot compares the levels where it has found the posterior."""

from functools import partial

from levyinfer.inference.tuning.adaptation import affordable_particles
from levyinfer.inference.tuning.cost import DEAR, between
from levyinfer.inference.tuning.levels.allocation import surveyed
from levyinfer.inference.tuning.levels.efficiency import Efficiency
from levyinfer.inference.tuning.levels.variances import LevelVariances
from levyinfer.inference.tuning.outputs import needs_whole_paths
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.state import State
from levyinfer.model.unbounded import thetas_of

_SAME = 0.1  # posterior standard deviations, by which two levels may differ and count as one
_ALIKE = 0.25  # a discrepancy of two levels that puts their posteriors under 0.5 sd apart


def compare_levels(rounds: Rounds, state: State) -> tuple[LevelVariances, int]:
    """Survey the levels, and return the best one for the chain."""
    problem, settings, design = rounds.problem, rounds.settings, state.design
    thetas = thetas_of(problem.prior, state.sample()[: round(between(16, 32, state.cost(problem)))])
    whole_paths = needs_whole_paths(problem, settings, design)
    survey = LevelVariances(problem, settings, thetas, design, state.variance, whole_paths)
    if settings.only_level is not None:
        return survey, settings.only_level
    most = settings.particles or affordable_particles(problem)
    allocate = partial(Efficiency.expected(rounds, state).best_allocation, most=most)
    allocation = surveyed(rounds, survey, state.level, allocate)
    best = allocation.plain_level() if settings.method == "pmmh" else allocation.best_base()
    return allocation.survey, best


def is_near(survey: LevelVariances, searched: int, level: int) -> bool:
    """Say whether a search at one level would have seen all of the posterior at another."""
    if level <= max(searched, survey.idle) + 1 or not survey.levels:
        return True
    # Noise moves no posterior, but much of it could hide a trend.
    discrepancy = survey.discrepancy(searched + 1)
    return min(discrepancy, max(survey.effect(searched + 1) ** 2, discrepancy / 4)) < _ALIKE


def trend_will_do(rounds: Rounds, state: State, survey: LevelVariances, base: int) -> bool:
    """Say whether what was found at the searched level can stand in for a search at the base."""
    if base == state.level or not survey.levels:
        return base == state.level
    low, high = sorted([base, state.level])
    between_them = range(low + 1, high + 1)
    if sum(map(survey.effect, between_them)) < _SAME:
        return True
    is_dear = state._replace(level=base).cost(rounds.problem) > DEAR
    has_trend = base > state.level and not rounds.settings.preset
    return has_trend and is_dear and sum(map(survey.left_over, between_them)) < _ALIKE
