"""The search closes in on the posterior, from a law that covers all of it.

Each round takes the highest power of the likelihood that leaves enough effective points, fits a
mixture to them, and filters fresh draws of that. The filter is improved as the power rises, since
a low power also shrinks its noise.
"""

import math
from dataclasses import replace

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import effective_size, resampled
from levyinfer.errors import RunError
from levyinfer.inference.checks.lost_paths import example_of_loss
from levyinfer.inference.filtering.design import Design
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.adaptation import adapted, with_crowding
from levyinfer.inference.tuning.cost import between, filter_cost
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.search.exchanges import alike_groups, exchanged
from levyinfer.inference.tuning.search.fitting import (
    fit_mixture,
    mirrored,
    moved_to,
    stretched,
    terms_of,
)
from levyinfer.inference.tuning.search.guidance import guided, with_regression
from levyinfer.inference.tuning.search.population import Population, outwards
from levyinfer.inference.tuning.search.probes import drawn, probe, with_probes
from levyinfer.inference.tuning.search.scales import Scales, best_scales
from levyinfer.inference.tuning.search.spikes import has_spike, law_with_spike
from levyinfer.inference.tuning.search.sweep import needs_a_sweep, swept
from levyinfer.inference.tuning.state import Place, State
from levyinfer.model.prior import Prior
from levyinfer.model.unbounded import thetas_of

_SAMPLE = 1024  # points on which two fits are compared
_FIRST_ROUND = 256, 4096  # probes, where a filter is dear and where it is cheap
_FIRST_ON_A_LINE = 1024  # which lie closer than those do in a plane
_EFFECTIVE, _EFFECTIVE_A_TERM = (32, 128), (1.0, 4.0)  # likewise: the points that a fit needs
_LEAST_FINAL, _MOST_FINAL = 1.5, 4  # times as many in the end, and more with more parameters
_MOST_INTRICACY = 1, 4  # times as many again, for a target that is far from normal
_MOST_EFFECTIVE = 1024
_PROBES_AN_EFFECTIVE = 2
_ALIKE = 256  # the most probes of the last filter that are waited for
_MOST_ROUNDS, _MOST_FINAL_ROUNDS = 80, 10
_KNOWN = 0.15  # a regression's error, below which a further round costs more than it saves
_LEAST_RISE = 1.05
_AHEAD = 0.8  # times the widths of a fit, as the next power will be higher
# Shares of a round, beside the 1 of the fit itself: see `_next_law`.
_WIDE, _STRETCHED, _MOVED = 0.1, 0.25, 0.3
_MIRRORED, _EXCHANGED = 0.1, 0.15
_MOST_MOVED, _MOST_SPIKES = 8, 2
_HEAVY = 3.0  # effective points that the heaviest point may be worth in the end
_MORE_PARTICLES = 1, 4, 32  # while nearly all of the first round dies


def search(
    rounds: Rounds,
    law: Mixture,
    design: Design,
    level: int,
    adapted_at: Place | None = None,
    spikes: int = 0,
) -> State:
    """Find the posterior at `level`, and adapt the filter to it.

    The first round is large enough to find modes, unless the search follows an earlier one, in
    which the design was `adapted_at` some place. The search has begun again for so many `spikes`.
    """
    rng, problem, prior = rounds.stream().generator(), rounds.problem, rounds.problem.prior
    cost = filter_cost(problem, thetas_of(prior, law.centre[None])[0], level, design)
    fewest, _ = _effective_points(law.size, cost, rounds.effort)
    first = min(between(*_FIRST_ROUND, cost), _FIRST_ON_A_LINE * law.size**2)
    first = max(_PROBES_AN_EFFECTIVE * fewest, 0 if adapted_at else first)
    state = _first_round(rounds, law, drawn(law, first, rng), design, level)
    state = state._replace(adapted_at=adapted_at)

    enough, final_rounds, bounds = fewest, 0, prior.supports.values()
    alike = alike_groups(prior, state.population.points)
    for _ in range(_MOST_ROUNDS):
        needed = enough / 2 if state.smoothed else enough  # A regression makes up for the rest.
        before, power = state.power, state.population.highest_power(needed)
        state = state._replace(power=power)
        if spikes < _MOST_SPIKES and has_spike(state):
            law = law_with_spike(rounds, state, rng)
            return search(rounds, law, design, level, spikes=spikes + 1)
        state = state._replace(scales=best_scales(state.population.points, state.weights, bounds))
        state = adapted(rounds, state)
        # Where the user has fixed too few particles, their noise keeps the power from rising.
        is_noisy = bool(rounds.settings.particles) and power**2 * state.variance > 1
        is_stuck = is_noisy and power < _LEAST_RISE * before
        if power == 1 or is_stuck:
            final_rounds += 1
        # A filter that has grown dearer gets fewer probes, though its target is no simpler.
        felt = math.sqrt(cost * max(cost, state.cost(problem)))
        fewest, most = _effective_points(law.size, felt, rounds.effort)
        size = between(_LEAST_FINAL, min(1 + law.size, _MOST_FINAL), felt) * min(enough, most)
        state = with_regression(problem, state, rng)
        if needs_a_sweep(state, felt):
            state = swept(rounds, state, felt, rng)
        if final_rounds > _MOST_FINAL_ROUNDS or (power == 1 and _is_settled(prior, state, size)):
            break
        state = with_crowding(rounds, state)
        law = _next_law(prior, alike, state, rng)
        enough = min(max(fewest * _intricacy(state, law, rng), enough), most)
        law = guided(law, state, rng)
        state = with_probes(rounds, state, law, _PROBES_AN_EFFECTIVE * enough, rng)
        state = state._replace(law=law)
    return state


def _effective_points(size: int, cost: float, effort: float) -> tuple[float, float]:
    """Return the points that a fit needs: for a normal target, and for the most intricate."""
    for_terms = between(*_EFFECTIVE_A_TERM, cost) * terms_of(size)
    fewest = min(effort * max(between(*_EFFECTIVE, cost), for_terms), _MOST_EFFECTIVE)
    return fewest, min(fewest * between(*_MOST_INTRICACY, cost), _MOST_EFFECTIVE)


def _first_round(rounds: Rounds, law: Mixture, points: Array, design: Design, level: int) -> State:
    """Filter the first points, with more particles for as long as hardly any of them lives."""
    problem = rounds.problem
    usual = problem.prior.unconstrain(problem.example)
    for factor in _MORE_PARTICLES:
        more = design.with_particles(max(design.particles, min(design.particles * factor, 2**15)))
        some = points[:: max(1, min(factor, len(points) // _FIRST_ROUND[0]))]
        probes, row = probe(rounds, more, level, some, usual)
        alive = np.count_nonzero(probes.log_posteriors > -math.inf)
        if alive > law.size + 1 or (alive and factor == _MORE_PARTICLES[-1]):
            kept = design if rounds.settings.particles else more
            return State(Population.of(law, probes), law, kept, level, Scales.plain(law.size))
    thetas = thetas_of(problem.prior, some[probes.log_priors > -math.inf][:64])
    lost = example_of_loss(problem, list(thetas), level, rounds.stream())
    message = (
        f"Every particle died for each of {len(points)} draws from the prior; none got past time "
        f"{problem.series.times[row]:g} ({problem.series.place(row)}). Check that observation, the "
        "initial state and the prior, use an observation density with heavier tails, or give a "
        "`start`."
    )
    raise RunError(f"{message} Paths are lost too: {lost}" if lost else message)


def _intricacy(state: State, law: Mixture, rng: np.random.Generator) -> float:
    """Return the volume of a single shape that fits the target, over that of a mixture."""
    points, weights = state.population.points, state.weights
    sample = points[resampled(weights, _SAMPLE)]
    single = fit_mixture(points, weights, state.scales, rng, points_a_term=math.inf)
    gains = law.log_density(sample) - single.log_density(sample)
    return math.exp(min(gains.mean(), 10.0))


def _is_settled(prior: Prior, state: State, size: float) -> bool:
    """The posterior is known if many points count, and none moves a mean much by itself."""
    if state.smoothed and state.smoothed.error > _KNOWN:
        return False
    population = state.population
    weights = outwards(prior, population.points, population.weights(1.0))
    has_enough = (
        len(weights) - state.first_alike >= min(4 * size, _ALIKE)
        and effective_size(weights) >= size
    )
    return bool(has_enough and weights.max() * size < _HEAVY)


def _next_law(
    prior: Prior, alike: list[list[int]], state: State, rng: np.random.Generator
) -> Mixture:
    """Follow the tempered target, and look where a fit to it is most likely to be too thin."""
    population, power, scales = state.population, state.power, state.scales
    points, weights = population.points, state.weights
    fit = _fed(points, outwards(prior, points, weights) if power == 1 else weights, scales, rng)
    coarse = fit_mixture(points, weights, scales, rng, points_a_term=16)
    # The heaviest points lie where the laws have been too thin, as at the ends of a ridge.
    uncapped = outwards(prior, points, population.weights(power))
    thinnest = np.argsort(-uncapped, kind="stable")[:_MOST_MOVED]
    parts = [
        (1.0, replace(fit, factors=fit.factors * max(_AHEAD, power**0.5))),
        (_WIDE, _fed(points, population.capped_weights(power / 3), scales, rng)),
        (_STRETCHED, stretched(coarse, rng)),
        (_MOVED, moved_to(points[thinnest], fit)),
    ]
    if scales.folds.any():
        parts.append((_MIRRORED, mirrored(fit, scales.folds, rng)))
    if alike:
        parts.append((_EXCHANGED, exchanged(fit, alike, rng)))
    return Mixture.of(parts).with_heavy_tails()


def _fed(points: Array, weights: Array, scales: Scales, rng: np.random.Generator) -> Mixture:
    """Fit a mixture whose components have the roots of their shares, to keep a small mode fed."""
    fit = fit_mixture(points, weights, scales, rng, points_a_term=1.5)
    return replace(fit, shares=np.sqrt(fit.shares) / np.sqrt(fit.shares).sum())
