"""The pilot: a short, discarded run that settles whatever the user left open.

It explores at a fairly fine level, so that it judges the coarse levels where the true posterior
lies and not where they would lead. It never looks at how long the run will be, so an extended run
equals a long one.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.particle_filter import Filter, most_particles
from levyinfer.sampling.settings import Findings, Levels, Plan, Settings
from levyinfer.sampling.streams import Purpose, Stream
from levyinfer.tuning.allocation import Allocation
from levyinfer.tuning.cost import filter_cost
from levyinfer.tuning.level_variances import LevelVariances
from levyinfer.tuning.outputs import choose_outputs, keeps_survivors, needs_history, wanted
from levyinfer.tuning.warmup import WarmUp

EXPLORING_LEVEL = 3
_EPSILON = 1e-6  # as a fraction of the evidence
_CUSHION = 0.4  # likewise
_USUAL_ACCEPTANCE = 0.4
_PROBES = 32  # values of the parameters at which variances are measured
_LADDER = sorted({16 * round(2 ** (k / 2)) for k in range(2, 21)})


def noise_variance(
    source: Filter, thetas: list[Array], level: int, stream: Stream, indices: Iterator[int]
) -> float:
    """The variance of the filter's log-likelihood, averaged over the parameters."""
    logs = np.array(
        [[source.run(t, level, stream, next(indices))[0] for _ in "ab"] for t in thetas]
    )
    with np.errstate(invalid="ignore"):
        differences = np.nan_to_num(logs[:, 0] - logs[:, 1], nan=6, posinf=6, neginf=6)
    return float(np.mean(np.minimum(differences**2, 1e4)) / 2)


class _Pilot:
    def __init__(self, problem: Problem, settings: Settings, pause: Callable[[], None]) -> None:
        self.problem, self.settings = problem, settings
        self.warm_up = WarmUp(problem, settings, Stream.of(settings.seed, 0, Purpose.PILOT), pause)
        rows = len(problem.rows)
        most = min(max(1024, rows // 2, 500_000 // rows), most_particles(problem) // 2)
        self.ladder = [n for n in _LADDER if n <= most] or [max(most, 1)]
        self.noise = math.inf
        self.smooth, self.forecast = wanted(problem, settings)

    def measure_noise(self, probes: int) -> None:
        warm_up, target = self.warm_up, self.warm_up.target
        thetas = warm_up.sample(probes)
        self.noise = noise_variance(
            target.filter, thetas, target.level, warm_up.stream, warm_up.indices
        )
        warm_up.charge(2 * probes, target.level, target.filter)

    def fit_particles(self, probes: int) -> bool:
        """Trade noise against cost. Says whether the number of particles changed much."""
        warm_up = self.warm_up
        first, level = warm_up.target.filter.particles, warm_up.target.level

        def log_inefficiency(particles: int) -> float:
            # The estimator's variance grows about so; the corrections' weights share the noise.
            cost = filter_cost(self.problem, warm_up.point.theta, level, particles, 1)
            return math.log(cost) + 1.6 * self.noise * now / particles

        for _ in range(6):
            now = warm_up.target.filter.particles
            self.measure_noise(probes)
            if self.settings.particles:
                break
            best = min((n for n in self.ladder if n <= 4 * now), key=log_inefficiency, default=now)
            self.noise *= now / best
            warm_up.use(best, level)
            if 0.5 <= best / now <= 2:
                break
        return warm_up.target.filter.particles > 3 * first

    def explore(self) -> None:
        for _ in range(3):
            self.warm_up.climb()
            if not self.fit_particles(_PROBES // 2):
                break
        self.warm_up.refine()

    def survey(self) -> LevelVariances:
        target = self.warm_up.target
        particles = target.filter.particles
        cheap = (
            filter_cost(self.problem, self.warm_up.point.theta, target.level, particles, 1) < 2e7
        )
        thetas = self.warm_up.sample(2 * _PROBES if cheap else _PROBES // 2)
        return LevelVariances(
            self.problem,
            self.settings,
            thetas,
            particles,
            self.noise,
            needs_history(self.problem, self.settings),
        )

    def survey_levels(self) -> tuple[LevelVariances, int]:
        """The survey and the best base level; if that is finer than we explored, look again."""
        warm_up = self.warm_up
        for attempt in range(3):
            survey = self.survey()
            allocation = Allocation(survey, survey.particles, _USUAL_ACCEPTANCE)
            allocation.complete_survey(warm_up.stream, warm_up.indices)
            warm_up.cost += survey.cost
            best = allocation.best_base()
            if best <= max(warm_up.target.level, survey.idle) + 1 or attempt == 2:
                break
            warm_up.use(survey.particles, best)
            self.explore()
        return survey, allocation.plain_level() if self.settings.method == "pmmh" else best

    def plan(self) -> Plan:
        problem, settings, warm_up = self.problem, self.settings, self.warm_up
        plain, base = settings.method == "pmmh", settings.base_level
        level = base if plain and base is not None and base < EXPLORING_LEVEL else EXPLORING_LEVEL
        guess = min(self.ladder, key=lambda n: abs(n - max(64, len(problem.rows) / 8)))
        warm_up.use(settings.particles or guess, level)
        warm_up.find_start(0)
        self.explore()
        if plain and base is not None:
            survey, best = self.survey(), base
        else:
            survey, best = self.survey_levels()
        base = best if base is None else base

        explored = warm_up.target.level
        warm_up.use(warm_up.target.filter.particles, base)
        if base < min(best, explored):
            warm_up.climb()
        self.fit_particles(_PROBES)
        proposal = warm_up.refine(least_rounds=1 if base == explored else 2)
        particles = warm_up.target.filter.particles
        # The warm-up's refreshed estimates make it accept more often than the chain will.
        allocation = Allocation(survey, particles, 0.85 * warm_up.acceptance)
        levels = Levels(base=base) if plain else allocation.levels(base)
        cushion = self.cushion(levels)
        outputs, notes = choose_outputs(
            problem,
            settings,
            particles,
            survey.thetas,
            base,
            warm_up.stream.branch(99),
            survivors=keeps_survivors(problem, settings),
        )
        warm_up.notes += notes
        return Plan(
            seed=settings.seed,
            method=settings.method,
            particles=particles,
            levels=levels,
            coupling=survey.coupling,
            resampling=settings.resampling_scheme,
            correct_every=settings.correct_every,
            log_epsilon=warm_up.log_evidence(proposal) + math.log(settings.epsilon or _EPSILON),
            cushion=cushion,
            log_cushion=math.log(cushion) + warm_up.log_mass if cushion else None,
            start=problem.prior.named(warm_up.point.theta)._asdict(),
            proposal={**proposal.as_lists(), "users": bool(problem.model.proposal)},
            smooth=self.smooth,
            forecast=self.forecast,
            shapes=outputs.shapes,
            parameters=list(problem.prior.names),
            dimension=problem.dimension,
            correction_costs=allocation.correction_costs(levels),
            iteration_cost=allocation.iteration_cost(levels, with_paths=True),
            pilot=self.findings(survey, allocation, levels, best),
        )

    def cushion(self, levels: Levels) -> float:
        """Only corrections need one."""
        if not (levels.above and math.isfinite(self.warm_up.log_mass)):
            return 0.0
        return _CUSHION if self.settings.cushion is None else self.settings.cushion

    def findings(
        self, survey: LevelVariances, allocation: Allocation, levels: Levels, best: int
    ) -> Findings:
        warm_up = self.warm_up
        too_coarse = levels.base < best and self.settings.method != "pmmh"
        penalty = (
            allocation.inefficiency(levels) / allocation.inefficiency(allocation.levels(best))
            if too_coarse
            else 1.0
        )
        return Findings(
            noise=math.sqrt(self.noise),
            particles_wanted=math.ceil(self.noise * warm_up.target.filter.particles),
            best_base=best,
            base_penalty=penalty,
            level_variances={level: survey.variance(level) for level in survey.levels},
            strong_rate=survey.measured_rate(survey.coupling),
            idle_levels=survey.idle,
            weak_rate=survey.weak_rate,
            replaced_cumulant=max(
                self.problem.discretisation(t).replaced_cumulant for t in survey.thetas
            ),
            cost=warm_up.cost,
            notes=warm_up.notes,
        )


def run_pilot(
    problem: Problem, settings: Settings, pause: Callable[[], None] = lambda: None
) -> Plan:
    return _Pilot(problem, settings.with_preset(), pause).plan()
