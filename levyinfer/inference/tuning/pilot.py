"""The pilot: a short, discarded run that settles whatever the user left open.

`_plan_from` lists its stages. It searches at a fairly fine level, so that it judges the coarse
levels where the true posterior lies and not where they would lead. It never looks at how long the
run will be, so an extended run equals a long one.
"""

from functools import partial

from levyinfer.inference.checks.examination import stream_of
from levyinfer.inference.checks.lost_paths import check_domains
from levyinfer.inference.filtering.streams import Purpose, Stream
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.sampling.settings import Plan, Settings
from levyinfer.inference.tuning.adaptation import with_best_particles
from levyinfer.inference.tuning.levels.choice import compare_levels, is_near, trend_will_do
from levyinfer.inference.tuning.levels.efficiency import Efficiency
from levyinfer.inference.tuning.levels.variances import LevelVariances
from levyinfer.inference.tuning.mending import (
    Outset,
    diagnosed,
    first_outset,
    outset_after,
    with_more_levels,
)
from levyinfer.inference.tuning.plan import make_plan
from levyinfer.inference.tuning.rounds import Execute, Rounds, serially
from levyinfer.inference.tuning.search.closing_in import search
from levyinfer.inference.tuning.search.proposal import Fitted, fit_proposal, watching_law
from levyinfer.inference.tuning.setback import Cause, Setback
from levyinfer.inference.tuning.state import USABLE_VARIANCE, State
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import thetas_of

_MOST_SEARCHES = 3  # of the whole prior, each at a finer level


def run_pilot(
    problem: Problem,
    settings: Settings,
    execute: Execute | None = None,
    setback: Setback | None = None,
) -> Plan:
    """Make a run's plan, or a better one after a `setback`.

    Without `execute`, all of the rounds run in this process.
    """
    setbacks = setback.plan.setbacks + 1 if setback else 0
    stream = Stream.of(settings.seed, setbacks, Purpose.PILOT)
    execute = execute or serially(problem)
    rounds = Rounds(problem, settings.with_preset(), stream, execute, effort=1 + setbacks)
    if setback is None:
        return _plan_from(rounds, first_outset(rounds))
    setback = diagnosed(rounds, setback)
    if setback.cause is Cause.TOP:
        plan = with_more_levels(setback.plan, setback.more_levels)
    else:
        plan = _plan_from(rounds, outset_after(rounds, setback))
    # The new plan was fitted to the old draws, so it must not draw the same numbers.
    mends = [*setback.plan.mends, setback.note()]
    return plan.model_copy(update={"seed": rounds.stream().key, "mends": mends})


def _plan_from(rounds: Rounds, outset: Outset) -> Plan:
    state, survey, best = _explore(rounds, outset)
    watching, given = watching_law(rounds, state), rounds.settings.base_level
    base = max(best, outset.least_base) if given is None else given
    if not trend_will_do(rounds, state, survey, base):
        state = _searched_at(rounds, state, watching, base)
    fitted = _fit_with_trend(rounds, state, watching, survey, base)

    efficiency = Efficiency.found(rounds, fitted)
    badness = partial(efficiency.log_inefficiency, survey, base)
    state = with_best_particles(rounds, state, state.design, badness)._replace(level=base)
    if state.design.particles < outset.least_particles:
        state = state.with_filter(state.measured.at(outset.least_particles))
    plan = make_plan(rounds, fitted._replace(state=state), efficiency, survey, best)
    return with_more_levels(plan, outset.least_top - plan.levels.top)


def _explore(rounds: Rounds, outset: Outset) -> tuple[State, LevelVariances, int]:
    """Find the posterior and the best base level. If that differs much, search nearer to it."""
    level = outset.level
    for _ in range(_MOST_SEARCHES):
        state = search(rounds, outset.law, outset.design, level)
        _check_domains(rounds, state)  # before lost paths can spoil the comparison of levels
        survey, best = compare_levels(rounds, state)
        if is_near(survey, level, best):
            break
        level = next(finer for finer in range(level, best) if is_near(survey, finer, best))
    return state, survey, best


def _check_domains(rounds: Rounds, state: State) -> None:
    problem, settings = rounds.problem, rounds.settings
    if state.variance < USABLE_VARIANCE:
        central, base = list(thetas_of(problem.prior, state.sample()[:4])), settings.base_level
        top = base if settings.method == "pmmh" else settings.max_level
        check_domains(problem, central, base, top, stream_of(settings.seed))


def _searched_at(rounds: Rounds, state: State, watching: Mixture, level: int) -> State:
    """Follow the posterior to another level, from what is known of it."""
    found = Mixture.of([(9, state.law), (1, watching)])
    return search(rounds, found, state.design, level, state.adapted_at)


def _fit_with_trend(
    rounds: Rounds, state: State, watching: Mixture, survey: LevelVariances, base: int
) -> Fitted:
    settings = rounds.settings
    top = base if settings.method == "pmmh" else survey.deepest + 1
    top = max(base, top if settings.max_level is None else min(top, settings.max_level))
    fitted = fit_proposal(rounds, state, watching, survey.trend(state.level, top))
    to_base = survey.trend(state.level, base).log_top_scale
    return fitted._replace(log_evidence=fitted.log_evidence + to_base)
