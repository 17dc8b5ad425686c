"""The pilot: a short, discarded run that settles whatever the user left open.

It explores at a fairly fine level, so that it judges the coarse levels where the true posterior
lies and not where they would lead. It never looks at how long the run will be, so an extended run
equals a long one.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from levyinfer._typing import Array
from levyinfer.checks.examination import examine_posterior, stream_of
from levyinfer.checks.lost_paths import check_domains
from levyinfer.filtering.design import LATTICE, Design, nearest_size
from levyinfer.filtering.memory import most_particles
from levyinfer.filtering.streams import Purpose, Stream
from levyinfer.model.problem import Problem
from levyinfer.sampling.candidates import Start
from levyinfer.sampling.chain import first_start
from levyinfer.sampling.epsilon import Epsilon
from levyinfer.sampling.levels import Levels
from levyinfer.sampling.segments import LONGEST
from levyinfer.sampling.settings import Findings, Plan, Settings
from levyinfer.sampling.tables import Tables
from levyinfer.tuning.allocation import Allocation, surveyed
from levyinfer.tuning.cost import filter_cost, reading_cost
from levyinfer.tuning.devices import learn_devices
from levyinfer.tuning.level_variances import LevelVariances
from levyinfer.tuning.noise import choose_devices, choose_particles
from levyinfer.tuning.outputs import (
    choose_outputs,
    keeps_survivors,
    needs_whole_paths,
    trials_for,
    wanted,
)
from levyinfer.tuning.proposal import Fitted, fit_proposal
from levyinfer.tuning.rounds import Execute, FreeJob, Job, Pause, Rounds, serially
from levyinfer.tuning.search import begin, climb
from levyinfer.tuning.state import State, spare_probes, thetas_of

_EXPLORING_LEVEL, _LONG_EXPLORING_LEVEL = 3, 1
_EPSILON = 1e-6  # as a fraction of the evidence
# Likewise. A pair that shares its base filter's lattice shares its luck, and needs less.
_CUSHION, _LATTICE_CUSHION = 0.4, 0.1
_USUAL_ACCEPTANCE = 0.5
_NOISE_PENALTY = 1.6  # the log of the estimator's variance grows by this times the filter's
_SEARCH_NOISE_PENALTY = 0.5  # a search's regression averages noise, so it bears more
_ALIKE = 0.25  # a discrepancy of two levels that puts their posteriors under 0.5 sd apart
_CLEAR_VIEW = 3.0  # the filter's variance below which a search finds the posterior itself
# Iterations between readings of the path's statistics: about the chain's autocorrelation time.
# A long series takes more, as its filters are dear and each of its readings has many paths.
_THINNING, _LONG_THINNING, _BOOKKEEPING_THINNING = 4, 12, 64
_LONG_ROWS = 1000
_SEGMENT_COST = 2e10  # operations: about the most that a kill should lose, or a run overshoot by


def run_pilot(problem: Problem, settings: Settings, execute: Execute | None = None) -> Plan:
    """Without `execute`, all of its rounds run in this process."""
    settings, stream = settings.with_preset(), Stream.of(settings.seed, 0, Purpose.PILOT)
    rounds = Rounds(problem, settings, stream, execute or serially(problem))
    plain, base = settings.method == "pmmh", settings.base_level
    level = exploring_level(problem, problem.example)
    level = min(base, level) if plain and base is not None else level
    state = _explore(rounds, begin(rounds, _first_design(problem, settings), level, 0))
    if state.noise < _CLEAR_VIEW:  # before the levels are compared, which lost paths would spoil
        central = list(thetas_of(problem.prior, state.sample[:4]))
        top = base if plain else settings.max_level
        check_domains(problem, central, base, top, stream_of(settings.seed))
    if plain and base is not None:
        best, survey = base, _survey(rounds, state)
    else:
        state, allocation = _compare_levels(rounds, state)
        best, survey = (
            allocation.plain_level() if plain else allocation.best_base(),
            allocation.survey,
        )
    base = best if base is None else base
    fitted = _fit_at(rounds, state, survey, base, too_coarse=base < min(best, state.level))
    return _plan(rounds, fitted, survey, best)


def exploring_level(problem: Problem, theta: Array) -> int:
    """Lower on a long series whose levels differ only in their steps, which are then dear."""
    driver = problem.discretisation(theta)
    same_jumps = driver.jump_rate(0) == driver.jump_rate(1)
    long = len(problem.rows) > _LONG_ROWS
    return _LONG_EXPLORING_LEVEL if long and same_jumps else _EXPLORING_LEVEL


def start_of(
    problem: Problem, settings: Settings, plan: Plan, chain: int, pause: Pause = lambda: None
) -> Start:
    """The first chain starts where the pilot ended. Each other finds its own way to a mode."""
    if chain == 0:
        return first_start(problem, plan)
    stream = Stream.of(plan.seed, chain, Purpose.WARM_UP)
    rounds = Rounds(problem, settings.with_preset(), stream, serially(problem, pause))
    state = begin(rounds, plan.design, plan.levels.base, chain)._replace(design=plan.design)
    fitted = fit_proposal(rounds, climb(rounds, state)._replace(noise=plan.pilot.noise**2))
    return Start(fitted.state.sample[0], Epsilon(plan, problem.prior).widen(fitted.proposal))


def _first_design(problem: Problem, settings: Settings) -> Design:
    rows, auto = len(problem.rows), settings.filter_kind == "auto"
    guess = (32 if rows > _LONG_ROWS else 64) if auto else int(nearest_size(max(64, rows / 8)))
    return Design(settings.particles or min(guess, _most_particles(problem)), lattice=auto)


def _most_particles(problem: Problem) -> int:
    rows = len(problem.rows)
    return max(1, min(max(1024, rows // 2, 1_000_000 // rows), most_particles(problem) // 2))


def _probes(rounds: Rounds, state: State, fewest: int, most: int) -> Array:
    count = int(fewest * spare_probes(rounds, state, most / fewest))
    points = np.resize(state.sample, (count, state.sample.shape[1]))
    return thetas_of(rounds.problem.prior, points)


def _explore(rounds: Rounds, state: State) -> State:
    """A noisy filter finds the posterior only roughly, but there it can learn to be less noisy."""
    for attempt in range(4):
        state = climb(rounds, state)
        clear, before = state.noise < _CLEAR_VIEW or attempt == 3, state
        state = _tune_filter(rounds, state, final=clear)
        if clear:
            break
        if state.noise > before.noise / 2:  # climbing again would show no more
            return _choose_particles(rounds, _choose_devices(rounds, state))
    return state


def _tune_filter(rounds: Rounds, state: State, final: bool) -> State:
    if rounds.settings.filter_kind == "bootstrap":
        return _choose_particles(rounds, state)
    centre = thetas_of(rounds.problem.prior, state.sample[:1])[0]
    state = state._replace(design=learn_devices(rounds, state.design, state.level, centre)[0])
    if not final:
        # The sample is still too wide to say what the noise will be.
        near = _choose_particles(
            rounds, state._replace(sample=state.sample[:1]), penalty=_SEARCH_NOISE_PENALTY
        )
        return near._replace(sample=state.sample)
    state = _choose_devices(rounds, state)
    return _choose_particles(rounds, state, state.noise)


def _choose_devices(rounds: Rounds, state: State) -> State:
    if not state.design.devices:
        return state
    thetas = _probes(rounds, state, 6, 32)
    cost = partial(filter_cost, rounds.problem, thetas[0], state.level)
    design, noise, gains = choose_devices(rounds, state.design, state.level, thetas, cost)
    return state._replace(design=design, noise=noise, device_gains=tuple(gains.items()))


def _choose_particles(
    rounds: Rounds, state: State, noise: float | None = None, penalty: float = _NOISE_PENALTY
) -> State:
    problem, thetas = rounds.problem, _probes(rounds, state, 8, 32)

    def log_inefficiency(design: Design, variance: float) -> float:
        cost = filter_cost(problem, thetas[0], state.level, design)
        return math.log(cost) + penalty * variance

    design, noise, rate = choose_particles(
        rounds, state.design, state.level, thetas, log_inefficiency, _most_particles(problem), noise
    )
    return state._replace(design=design, noise=noise, noise_rate=rate)


def _survey(rounds: Rounds, state: State) -> LevelVariances:
    problem, settings = rounds.problem, rounds.settings
    whole_paths = needs_whole_paths(problem, settings, state.design)
    thetas = _probes(rounds, state, 16, 64)
    return LevelVariances(problem, settings, thetas, state.design, state.noise, whole_paths)


def _is_near(survey: LevelVariances, explored: int, level: int) -> bool:
    """Whether the posterior at `level` is no further from the explored one than a step beyond."""
    alike = bool(survey.levels) and survey.discrepancy(explored + 1) < _ALIKE
    return level <= explored + 1 or alike


def _compare_levels(rounds: Rounds, state: State) -> tuple[State, Allocation]:
    """If the best base level is much finer than we explored, the posterior may lie elsewhere."""
    for attempt in range(3):
        allocate = partial(
            Allocation, particles=state.design.particles, acceptance=_USUAL_ACCEPTANCE
        )
        allocation = surveyed(rounds, _survey(rounds, state), state.level, allocate)
        best = allocation.best_base()
        if (
            best <= allocation.survey.idle + 1
            or _is_near(allocation.survey, state.level, best)
            or attempt == 2
        ):
            break
        state = _explore(rounds, state._replace(level=best))
    return state, allocation


def _fit_at(
    rounds: Rounds, state: State, survey: LevelVariances, base: int, too_coarse: bool
) -> Fitted:
    """The particles and the proposal for the base level."""
    moved = state._replace(level=base)
    if too_coarse:  # so it has a posterior of its own
        return fit_proposal(rounds, _explore(rounds, moved))
    if base < state.level or not _is_near(survey, state.level, base):
        return fit_proposal(rounds, _choose_particles(rounds, moved))
    # The explored level has the same noise and all but the same posterior, at less cost.
    chosen = _choose_particles(rounds, moved, state.noise)
    fitted = fit_proposal(rounds, chosen._replace(level=state.level))
    lift = sum(survey.log_scales(range(state.level + 1, base + 1))[-1:]) if survey.levels else 0.0
    return fitted._replace(state=fitted.state._replace(level=base), log_mass=fitted.log_mass + lift)


@dataclass(frozen=True, eq=False)
class _Examining(FreeJob):
    sample: Array
    settings: Settings
    levels: Levels

    def run(self, problem: Problem, pause: Pause) -> tuple[list[str], str]:
        return examine_posterior(problem, self.sample, self.settings, self.levels)


def _plan(rounds: Rounds, fitted: Fitted, survey: LevelVariances, best: int) -> Plan:
    problem, settings, state = rounds.problem, rounds.settings, fitted.state
    design, base, thetas = state.design, state.level, thetas_of(problem.prior, state.sample)
    allocation = Allocation(survey, design.particles, fitted.acceptance)
    levels = Levels(base=base) if settings.method == "pmmh" else allocation.levels(base)
    given = problem, settings, design, list(thetas), base, rounds.stream()
    jobs: list[Job] = [*trials_for(*given), _Examining(state.sample, settings, levels)]
    *outcomes, (warnings, lost) = rounds.run("choosing the results", jobs, keep=False)
    survivors = keeps_survivors(problem, settings)
    outputs, notes = choose_outputs(*given, survivors=survivors, outcomes=outcomes)
    thinning = _LONG_THINNING if len(problem.rows) > _LONG_ROWS else _THINNING
    thinning = _BOOKKEEPING_THINNING if outputs.only_bookkeeping else thinning
    reading = allocation.base_cost(base) + reading_cost(problem, design) * outputs.needs_history
    usual_cushion = _LATTICE_CUSHION if LATTICE in design.devices else _CUSHION
    cushion = (usual_cushion if settings.cushion is None else settings.cushion) * bool(levels.above)
    # A prior that lacks its constant could put the evidence far above any likelihood.
    log_evidence = min(fitted.log_mass, fitted.typical_log_likelihood)
    smooth, forecast = wanted(problem, settings)
    return Plan(
        seed=settings.seed,
        method=settings.method,
        filter=settings.filter_kind,
        devices=design.devices,
        particles=design.particles,
        tables=Tables.of(design=design.tables, outputs=outputs.tables),
        levels=levels,
        coupling=survey.coupling,
        resampling=settings.resampling_scheme,
        correct_every=settings.correct_every,
        log_epsilon=log_evidence + math.log(settings.epsilon or _EPSILON),
        cushion=cushion,
        log_cushion=math.log(cushion) + fitted.log_mass if cushion else None,
        start=dict(zip(problem.prior.names, thetas[0].tolist(), strict=True)),
        proposal=fitted.proposal.planned(users=bool(problem.model.proposal)),
        smooth=smooth,
        forecast=forecast,
        shapes=outputs.shapes,
        thinning=thinning,
        longest_segment=_longest_segment(allocation.iteration_cost(levels)),
        evidence=True,
        parameters=list(problem.prior.names),
        dimension=problem.dimension,
        base_cost=allocation.base_cost(base),
        correction_costs=allocation.correction_costs(levels),
        iteration_cost=allocation.iteration_cost(levels, with_paths=True) + reading / thinning,
        pilot=_findings(
            rounds, state._replace(notes=(*state.notes, *notes)), allocation, levels, best
        ).model_copy(update={"warnings": warnings, "lost_path": lost}),
    )


def _longest_segment(iteration_cost: float) -> int:
    return min(max(2 ** math.floor(math.log2(_SEGMENT_COST / iteration_cost)), 128), LONGEST)


def _findings(
    rounds: Rounds, state: State, allocation: Allocation, levels: Levels, best: int
) -> Findings:
    survey, penalty = allocation.survey, 1.0
    if levels.above and levels.base < best:
        penalty = allocation.inefficiency(levels) / allocation.inefficiency(allocation.levels(best))
    drivers = map(rounds.problem.discretisation, survey.thetas)
    return Findings(
        noise=math.sqrt(state.noise),
        noise_rate=state.noise_rate,
        device_gains=dict(state.device_gains),
        particles_wanted=math.ceil(state.noise * state.design.particles),
        best_base=best,
        base_penalty=penalty,
        level_variances={level: survey.variance(level) for level in survey.levels},
        strong_rate=survey.measured_rate(survey.coupling),
        idle_levels=survey.idle,
        weak_rate=min(survey.weak_rate, 1.0),  # a user's top may be too low for a faster one
        replaced_cumulant=max(driver.replaced_cumulant for driver in drivers),
        cost=rounds.cost,
        notes=list(state.notes),
    )
