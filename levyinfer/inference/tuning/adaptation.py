"""Adapting the filter to the part of the parameters' space that the search has reached."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import effective_size, resampled
from levyinfer.inference.filtering.crowding import fit_crowding
from levyinfer.inference.filtering.design import SIZES, Design, nearest_size
from levyinfer.inference.filtering.memory import most_particles
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.cost import between, filter_cost
from levyinfer.inference.tuning.devices.learning import learn_devices
from levyinfer.inference.tuning.devices.noise import variances
from levyinfer.inference.tuning.devices.selection import Measured, choose_devices, choose_particles
from levyinfer.inference.tuning.levels.theory import keeps_more_jumps
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.search.population import leverages
from levyinfer.inference.tuning.state import State, is_long
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import thetas_of

_LONG_STRIDE = 4.0  # at which 2% of the steps end without a jump, and not 37%
_HARMLESS = 0.5, 0.15  # a dear and a cheap filter's variance, below which a search gains little
_LOGNORMAL = 4.0  # a standard deviation beyond which an estimate's shortfall grows only as fast
_POWER_STEP = 3.0  # by which the power grows before the filter is tried again
_FAR = 1.5  # standard deviations from where the devices were learned
_FEWEST_PARTICLES, _MOST_GROWTH = 32, 4
_TELLING = 6, 12  # values of the parameters at which a dear and a cheap filter are measured
_MOST_DISCOUNT = 3.0  # of the earlier probes' log-credit
_NOISELESS = 1e-3  # a variance that leaves the devices nothing to gain
_DEAREST_FILTER = 1e8  # operations, up to which particles are multiplied where they are crowded
_LEAST_MOST_FACTOR, _MOST_FACTOR = 4, 256


def first_design(problem: Problem, settings: Settings) -> Design:
    rows, auto = len(problem.rows), settings.filter_kind == "auto"
    is_plain = not (auto or problem.is_seen_exactly)
    guess = int(nearest_size(max(64, rows / 8))) if is_plain else _FEWEST_PARTICLES
    particles = settings.particles or min(guess, affordable_particles(problem))
    # Jumps that double with each level refine the steps too. A user's levels keep their meaning.
    is_free = settings.method != "pmmh" and {settings.base_level, settings.max_level} == {None}
    strides = auto and is_free and is_long(problem) and keeps_more_jumps(problem, problem.example)
    return Design(particles, lattice=auto, stride=_LONG_STRIDE if strides else 1.0)


def affordable_particles(problem: Problem) -> int:
    rows = len(problem.rows)
    return max(1, min(max(1024, rows // 2, 1_000_000 // rows), most_particles(problem) // 2))


def adapted(rounds: Rounds, state: State) -> State:
    """Adapt the filter again if the search has tripled its power, has arrived, or has moved far.

    Devices are learned once the noise matters. It always does at the posterior and in a long
    series, where a filter that never reaches a crash would seem quiet.
    """
    problem, last, power = rounds.problem, state.adapted_at, state.power
    has_risen = last is None or last.power < min(_POWER_STEP * last.power, 1.0) <= power
    if not (has_risen or (last and state.distance_from(last) > _FAR)):
        return state
    design, thetas = state.design, _telling_thetas(problem, state)
    may_learn, learns = rounds.settings.filter_kind == "auto", power == 1 or is_long(problem)
    if not (may_learn and learns) or problem.is_seen_exactly:
        (noises,) = variances(rounds, "trying the filter", [design], state.level, thetas)
        matters = learns or _harm(power, np.median(noises)) > _HARMLESS[0]
        learns = matters and noises.mean() > _NOISELESS
    if may_learn and learns:
        design, noise = learn_devices(rounds, design, state.level, state.centre(problem)).measured
        noises = np.array([noise])
        if power == 1 or not is_long(problem):
            design, noises = choose_devices(rounds, design, state.level, thetas)
    if power == 1:
        found = with_best_particles(rounds, state, Measured(design, noises.mean())).measured
        # The variance of a weight is the exponential of that of its logarithm.
        gain = float(np.clip(noises.mean() - found.variance, 0, _MOST_DISCOUNT))
        state = state._replace(population=state.population.discounted(-gain))
    else:  # A wide target has hopeless corners, which are no reason for more particles.
        found = _quiet_enough(rounds, state, Measured(design, float(np.median(noises))))
    if found.design is not state.design:
        state = state._replace(first_alike=len(state.population.points))
    return state.with_filter(found)._replace(adapted_at=state.place)


def _harm(power: float, variance: float) -> float:
    """Return twice the amount by which a tempered log-likelihood is too low on average."""
    return power * min(variance, _LOGNORMAL * math.sqrt(variance))


def _quiet_enough(rounds: Rounds, state: State, found: Measured) -> Measured:
    """Take the fewest particles whose noise, tempered as the likelihood is, cannot mislead."""
    most = min(_MOST_GROWTH * found.design.particles, affordable_particles(rounds.problem))
    rivals = [found.at(int(size)) for size in SIZES if _FEWEST_PARTICLES <= size <= most]
    if rounds.settings.particles or not rivals:
        return found
    quiet = (one for one in rivals if _harm(state.power, one.variance) <= 2 * _HARMLESS[0])
    return next(quiet, rivals[-1])


def with_crowding(rounds: Rounds, state: State) -> State:
    """Learn at which parameters the filter needs more particles, unless the user has fixed them.

    The fit takes a wider target than the search's, since noisy probes seem lower than they are.
    """
    problem, probes = rounds.problem, state.population.probes
    weights = state.population.capped_weights(state.power / 3)
    known = np.isfinite(probes.crowding) & (weights > 0)
    known[: state.first_alike] = False
    if rounds.settings.particles or not known.any():
        return state
    weights = weights[known] / weights[known].sum()
    if effective_size(weights) < 8 * (probes.points.shape[1] + 1):
        return state
    most = np.clip(_DEAREST_FILTER / state.cost(problem), _LEAST_MOST_FACTOR, _MOST_FACTOR)
    table = fit_crowding(
        np.array(list(problem.prior.supports.values())),
        thetas_of(problem.prior, probes.points[known]),
        weights,
        probes.crowding[known],
        int(most),
    )
    return state._replace(design=replace(state.design, crowding=table))


def with_best_particles(
    rounds: Rounds,
    state: State,
    known: Design | Measured,
    badness: Callable[[Measured], float] | None = None,
) -> State:
    """Choose the particles for the pilot's own use, or for whatever has that `badness`."""
    problem = rounds.problem
    centre = state.centre(problem)
    cost = state.cost(problem)

    def for_the_pilot(one: Measured) -> float:
        if one.design.particles < 2 * _FEWEST_PARTICLES:
            return math.inf
        variance = one.variance + between(*_HARMLESS, cost)
        return variance * filter_cost(problem, centre, state.level, one.design)

    thetas, most = _telling_thetas(problem, state), affordable_particles(problem)
    found = choose_particles(
        rounds, known, state.level, thetas, badness or for_the_pilot, most, between(8, 2, cost)
    )
    return state.with_filter(found)


def _telling_thetas(problem: Problem, state: State) -> Array:
    """Favour far points, where a filter's variance harms a mean most and is often largest."""
    points, weights = state.population.points, state.weights
    pulls = leverages(points, weights)
    order = np.argsort(pulls, kind="stable")
    masses = (weights * pulls)[order]
    count = round(between(*_TELLING, state.cost(problem)))
    return thetas_of(problem.prior, points[order[resampled(masses / masses.sum(), count)]])
