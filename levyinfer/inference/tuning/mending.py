"""After a setback, the pilot begins again from what the run has learned."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levyinfer.base.limits import MAX_LEVEL
from levyinfer.inference.filtering.design import Design
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.sampling.proposal import Proposal
from levyinfer.inference.sampling.settings import Plan
from levyinfer.inference.tuning.adaptation import affordable_particles, first_design
from levyinfer.inference.tuning.cost import DEAR
from levyinfer.inference.tuning.levels.theory import exploring_level
from levyinfer.inference.tuning.rounds import FINE_LOG, Rounds
from levyinfer.inference.tuning.search.first_law import prior_law
from levyinfer.inference.tuning.search.fitting import moved_to
from levyinfer.inference.tuning.setback import Cause, Setback
from levyinfer.model.unbounded import log_priors

_REPEATS = 8
_LUCK = 1.0  # by which a heavy draw's log-likelihood must have been too high, to blame the noise
_MORE_PARTICLES = 4
_WIDTHS = 1.0, 0.2  # of the components around a heavy draw, over those of the posterior's parts


class Outset(NamedTuple):
    """Where a pilot begins, and the least that its plan must have."""

    law: Mixture
    design: Design
    level: int
    least_particles: int = 0
    least_base: int = 0
    least_top: int = 0


def first_outset(rounds: Rounds) -> Outset:
    problem, settings = rounds.problem, rounds.settings
    level = exploring_level(problem, problem.example)
    if problem.is_seen_exactly and problem.discretisation(problem.example).keeps_all_jumps:
        level = min(level, 1)  # Each step is replayed many times, and the bias is small.
    level = level if settings.only_level is None else min(level, settings.only_level)
    return Outset(prior_law(rounds), first_design(problem, settings), level)


def diagnosed(rounds: Rounds, setback: Setback) -> Setback:
    """Filter the heavy draws again. If they were only lucky, the noise is at fault."""
    plan, prior = setback.plan, rounds.problem.prior
    if setback.cause is not Cause.REGION or not len(setback.thetas):
        return setback
    job = rounds.filters(plan.design, plan.levels.base, setback.thetas.repeat(_REPEATS, 0))
    [[rows]] = rounds.run("filtering the heaviest draws again", [job])
    means = np.logaddexp.reduce(rows[:, FINE_LOG].reshape(-1, _REPEATS), 1) - math.log(_REPEATS)
    points = np.array([prior.unconstrain(one) for one in setback.thetas])
    again = means + log_priors(prior, points) - Proposal.of(plan).draws.log_density(points)
    luck = np.logaddexp.reduce(setback.log_weights) - np.logaddexp.reduce(again)
    is_noise = luck > _LUCK and not rounds.settings.particles
    return setback._replace(cause=Cause.NOISE) if is_noise else setback


def outset_after(rounds: Rounds, setback: Setback) -> Outset:
    """The search covers the prior, the posterior that was found, and the heavy draws."""
    plan, first = setback.plan, first_outset(rounds)
    proposal = Proposal.of(plan)
    parts = [(1.0, first.law), (2.0, proposal.draws)]
    if len(setback.thetas):
        points = np.array([rounds.problem.prior.unconstrain(theta) for theta in setback.thetas])
        near = moved_to(points, proposal.posterior)
        parts += [(0.5, replace(near, factors=width * near.factors)) for width in _WIDTHS]

    particles, base = plan.particles, plan.levels.base + (setback.cause is Cause.BASE)
    # A cheap filter does without its devices, which may be what hid a region.
    design = plan.design if plan.base_cost > DEAR else first.design
    design = design.with_particles(plan.pilot.probe_particles or particles)
    if setback.cause is Cause.NOISE:
        most = max(_MORE_PARTICLES * affordable_particles(rounds.problem), particles)
        particles = min(_MORE_PARTICLES * particles, most)
        design = design.with_particles(2 * design.particles)
    level = max(first.level, base) if setback.cause is Cause.BASE else first.level
    return Outset(Mixture.of(parts), design, level, particles, base, plan.levels.top)


def with_more_levels(plan: Plan, count: int) -> Plan:
    """Raise the top level. Each new one takes the trend and the particles of the one below."""
    levels, count = plan.levels, min(count, MAX_LEVEL - plan.levels.top)
    if count <= 0 or not levels.probabilities:
        return plan
    # As for variances that halve with each level, which is about the slowest that they fall.
    steps = np.arange(1, count + 1)
    probabilities = np.append(levels.probabilities, levels.probabilities[-1] / 2.0**steps)
    total = probabilities.sum() + levels.base_probability
    changes = {
        "probabilities": (probabilities / total).tolist(),
        "base_probability": levels.base_probability / total,
        "log_scales": levels.log_scales + levels.log_scales[-1:] * count,
        "slopes": levels.slopes + levels.slopes[-1:] * count,
        "particles": levels.particles + levels.particles[-1:] * count,
    }
    costs = plan.correction_costs + (plan.correction_costs[-1] * 2.0**steps).tolist()
    return plan.model_copy(
        update={"levels": levels.model_copy(update=changes), "correction_costs": costs}
    )
