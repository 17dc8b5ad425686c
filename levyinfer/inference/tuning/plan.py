"""The pilot's last stage, which turns all that it has found into a plan."""

import math
from dataclasses import dataclass

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding
from levyinfer.inference.checks.examination import examine_posterior
from levyinfer.inference.filtering.design import LATTICE
from levyinfer.inference.sampling.levels import Levels
from levyinfer.inference.sampling.segments import FIRST, LONGEST
from levyinfer.inference.sampling.settings import Measurements, Plan, Settings
from levyinfer.inference.sampling.tables import Tables
from levyinfer.inference.tuning.cost import between, reading_cost
from levyinfer.inference.tuning.levels.allocation import Allocation
from levyinfer.inference.tuning.levels.efficiency import Efficiency
from levyinfer.inference.tuning.levels.variances import LevelVariances
from levyinfer.inference.tuning.outputs import choose_outputs, keeps_survivors, trials_for, wanted
from levyinfer.inference.tuning.rounds import FreeJob, Job, Pause, Rounds
from levyinfer.inference.tuning.search.proposal import Fitted
from levyinfer.inference.tuning.state import is_long
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import thetas_of

_EPSILON = 1e-6  # as a fraction of the evidence
# Likewise. A pair that shares its base filter's lattice shares its luck, and needs less.
_CUSHION, _LATTICE_CUSHION = 0.4, 0.1
# Readings of the path's statistics: the fewest and the most iterations between two, and the number
# that a run aims at. A long series needs fewer, as each reading has many paths.
_THINNING, _LONG_THINNING, _BOOKKEEPING_THINNING = (1, 4, 768), (1, 12, 96), (16, 64, 8)
# Importance weights are skewed, so a short run's sample variance is usually too small. By
# Edgeworth's expansion, this much restores a coverage of 95% at a skewness of 2.5.
_CAUTION = 14.0
_STARTS = 8
_BURN_IN = 32, 1  # without and with a control variate, whose estimate owes nothing to the start
_SEGMENT_COST = 2e10  # operations: about the most that a kill should lose, or a run overshoot by
_SHORTEST_SEGMENT = 16  # iterations; the shortest run then has 16 batches for its paths' errors
_WORTH_A_SEGMENT = 8  # times a dear filter's cost, at which so few iterations repay their record


@dataclass(frozen=True, eq=False)
class _Examining(FreeJob):
    sample: Array
    settings: Settings
    levels: Levels

    def run(self, problem: Problem, pause: Pause) -> tuple[list[Finding], str]:
        return examine_posterior(problem, self.sample, self.settings, self.levels)


def make_plan(
    rounds: Rounds, fitted: Fitted, efficiency: Efficiency, survey: LevelVariances, best: int
) -> Plan:
    """`best` is the base level that the pilot would have chosen."""
    problem, settings, state = rounds.problem, rounds.settings, fitted.state
    design, base, sample = state.design, state.level, state.sample()
    thetas = thetas_of(problem.prior, sample)
    allocation, controlled = efficiency.allocation(survey, state.measured), efficiency.controlled
    levels = Levels(base=base) if settings.method == "pmmh" else allocation.levels(base)
    levels, base_cost = levels.model_copy(update={"evenly": controlled}), allocation.base_cost(base)

    likely = list(thetas), base, rounds.stream()
    rough = design.with_particles(min(fitted.probe_particles, design.particles))
    jobs: list[Job] = [
        *trials_for(problem, settings, rough, *likely),
        _Examining(sample, settings, levels),
    ]
    *outcomes, (warnings, lost) = rounds.run("choosing the results", jobs, keep=False)
    survivors = keeps_survivors(problem, settings)
    outputs, notes = choose_outputs(
        problem, settings, design, *likely, survivors=survivors, outcomes=outcomes
    )
    thinnings = _LONG_THINNING if is_long(problem) else _THINNING
    least, most, readings = _BOOKKEEPING_THINNING if outputs.only_bookkeeping else thinnings
    expected = efficiency.iterations(allocation, levels) if controlled else math.inf
    thinning = int(min(max(expected / readings, least), most))
    reading = 0.0 if controlled else base_cost
    if outputs.needs_history:
        reading += reading_cost(problem, design)

    usual_cushion = _LATTICE_CUSHION if LATTICE in design.devices else _CUSHION
    cushion = (usual_cushion if settings.cushion is None else settings.cushion) * bool(levels.above)
    # A prior that lacks its constant could put the evidence far above any likelihood.
    log_evidence = min(fitted.log_evidence, fitted.top_log_likelihood)
    smooth, forecast = wanted(problem, settings)
    measurements = _measurements(rounds, fitted, allocation, levels, best)
    said = {"notes": notes, "warnings": warnings, "lost_path": lost}
    return Plan(
        seed=settings.seed,
        method=settings.method,
        filter=settings.filter_kind,
        devices=design.devices,
        stride=design.stride,
        particles=design.particles,
        tables=Tables.of(
            design=design.tables, outputs=outputs.tables, surrogate=fitted.proposal.tables
        ),
        levels=levels,
        coupling=survey.coupling,
        resampling=settings.resampling_scheme,
        correct_every=settings.correct_every,
        log_epsilon=log_evidence + math.log(settings.epsilon or _EPSILON),
        cushion=cushion,
        log_cushion=math.log(cushion) + fitted.log_evidence if cushion else None,
        start=dict(zip(problem.prior.names, thetas[0].tolist(), strict=True)),
        chain_starts=_chain_starts(problem, settings, sample),
        proposal=fitted.proposal.planned(bool(problem.model.proposal), fitted.core),
        controlled=controlled,
        caution=_CAUTION if controlled else 0.0,
        steadies_paths=controlled,
        log_unit=fitted.log_evidence,
        burn_in=_BURN_IN[controlled],
        smooth=smooth,
        forecast=forecast,
        shapes=outputs.shapes,
        thinning=thinning,
        first_segment=_first_segment(base_cost) if controlled else FIRST,
        longest_segment=_longest_segment(allocation.iteration_cost(levels)),
        parameters=list(problem.prior.names),
        bounds=[(_finite(low), _finite(high)) for low, high in problem.prior.supports.values()],
        dimension=problem.dimension,
        base_cost=base_cost,
        correction_costs=allocation.correction_costs(levels),
        iteration_cost=allocation.iteration_cost(levels, with_paths=True) + reading / thinning,
        pilot=measurements.model_copy(update=said),
    )


def _chain_starts(problem: Problem, settings: Settings, sample: Array) -> list[list[float]]:
    """Chains start apart, so that random walks which are stuck in different modes disagree."""
    if not isinstance(settings.start, list):
        return sample[:_STARTS].tolist()
    prior = problem.prior
    return [prior.unconstrain(prior.vector(one, "start")).tolist() for one in settings.start]


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _first_segment(base_cost: float) -> int:
    """A run with a control variate may stop early, and has more chances to where that pays."""
    return 2 ** round(math.log2(between(_SHORTEST_SEGMENT, FIRST, base_cost / _WORTH_A_SEGMENT)))


def _longest_segment(iteration_cost: float) -> int:
    return min(max(2 ** math.floor(math.log2(_SEGMENT_COST / iteration_cost)), FIRST), LONGEST)


def _measurements(
    rounds: Rounds, fitted: Fitted, allocation: Allocation, levels: Levels, best: int
) -> Measurements:
    survey, state, penalty = allocation.survey, fitted.state, 1.0
    if levels.above and levels.base < best:
        penalty = allocation.inefficiency(levels) / allocation.inefficiency(allocation.levels(best))
    drivers = map(rounds.problem.discretisation, survey.thetas)
    return Measurements(
        noise=math.sqrt(state.variance),
        particles_wanted=math.ceil(state.variance * state.design.particles),
        probe_particles=fitted.probe_particles,
        misfit=fitted.misfit,
        best_base=best,
        base_penalty=penalty,
        level_variances={level: survey.variance(level) for level in survey.levels},
        strong_rate=survey.measured_rate(survey.coupling),
        idle_levels=survey.idle,
        # A user's top level may be too low for a fast rate to have set in.
        weak_rate=min(survey.weak_rate, 2.0 if rounds.settings.max_level is None else 1.0),
        replaced_cumulant=max(driver.replaced_cumulant for driver in drivers),
        cost=rounds.cost,
        notes=[],
    )
