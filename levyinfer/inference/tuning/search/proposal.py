"""Condensing the search's population into the chain's proposal and the control variate.

A mixture of normal laws, the *surrogate*, stands for the posterior from here on. It has an exact
density, can be drawn from and stored, and needs neither the model nor the pilot's filters.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import effective_size, resampled
from levyinfer.inference.sampling.bends import CURVATURE
from levyinfer.inference.sampling.levels import Levels
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.sampling.proposal import Proposal
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.search.fitting import (
    fit_mixture,
    refit_mixture,
    stretched,
    terms_of,
)
from levyinfer.inference.tuning.search.population import Population, outwards
from levyinfer.inference.tuning.search.probes import probe
from levyinfer.inference.tuning.search.scales import Scales
from levyinfer.inference.tuning.search.smoothing import smoothed
from levyinfer.inference.tuning.state import State
from levyinfer.model.unbounded import thetas_of

_POINTS_A_TERM, _PREDICTIONS_A_TERM = 6, 16  # effective ones, for each number that is fitted
_COARSE_POINTS_A_TERM = 64
IN_THE_TAILS = 3  # times a regression's mean error, since it errs most where a mean feels it most
_WORTH_SMOOTHING = 1.5e6  # operations of one filter
# The variance of a regression's errors, below which it needs less cover, and beyond which it is of
# no use.
_TRUSTED_ERROR, _WORST_ERROR = 0.1, 0.5
# Some draws follow the posterior at a lower power. Fewer keep watch over the rest of the prior.
_FLATTER, _FLATTER_SHARE = 0.4, 0.08
_WATCHING_POWER, _WATCHING_SHARE = 0.1, 0.04
_POINTS = 2048  # that stand for a law
_CLEARLY_BETTER = 0.2  # in the mean log-density
_CORE_REACH = 1.5
_WALK_SCALE = 2.4  # over the root of the dimension, which suits a normal posterior
_WALK_SCALES = 1.0, 0.4, 0.15, 0.05  # of that step


class Fitted(NamedTuple):
    state: State
    proposal: Proposal
    core: Array  # the lowest and the highest parameters at which the surrogate is believed
    misfit: float  # the variance that the surrogate's errors add to an iteration
    acceptance: float  # of the independent draws, if the surrogate is right
    probe_particles: int
    log_evidence: float  # roughly, at the state's level
    top_log_likelihood: float


def watching_law(rounds: Rounds, state: State) -> Mixture:
    """Return a law over the prior, and over the lesser modes that its search has left behind."""
    rng, population = rounds.stream().generator(), state.population
    weights = population.capped_weights(_WATCHING_POWER)
    lesser = fit_mixture(population.points, weights, state.scales, rng, _POINTS_A_TERM)
    return Mixture.of([(2, lesser), (1, population.first_law)])


def fit_proposal(rounds: Rounds, state: State, watching: Mixture, trend: Levels) -> Fitted:
    """`trend` leads from the population's level, which is its base, to the true posterior."""
    prior, rng = rounds.problem.prior, rounds.stream().generator()
    population, error = state.population, 0.0
    if state.power == 1 and state.cost(rounds.problem) > _WORTH_SMOOTHING:
        found = state.smoothed or smoothed(prior, state, 1.0, rng)
        if found and found.error < _WORST_ERROR:
            population, _, error = found
    points, size = population.points, len(prior.names)
    weights = population.capped_weights(state.power, trend.tilts(thetas_of(prior, points))[:, -1])

    points_a_term = _POINTS_A_TERM if population is state.population else _PREDICTIONS_A_TERM
    leveraged = outwards(prior, points, weights)
    wanted, scales = _best_fit(points, leveraged, state.scales, rng, points_a_term)
    surrogate = refit_mixture(points, weights, wanted)
    flatter = state.population.capped_weights(_FLATTER * state.power)
    flatter_fit = fit_mixture(state.population.points, flatter, scales, rng, _POINTS_A_TERM)
    # Student's tails would widen it a second time. The watching law has none, since a filter far
    # beyond the prior can take any time.
    wanted = replace(wanted, factors=wanted.factors * math.sqrt((size + 2) / (size + 4)))
    # Two fits have their joints in different places, so together they leave no gap in a ridge.
    # The stretched copies reach past its ends.
    coarse = fit_mixture(points, weights, scales, rng, _COARSE_POINTS_A_TERM)
    wider = stretched(coarse, rng).with_heavy_tails()
    doubt = 1.0 if population is state.population else min(error / _TRUSTED_ERROR, 1.0)
    # With the surrogate among the draws, the control variate is bounded, so they meet all of it.
    fits = [(4, wanted.with_heavy_tails()), (2, surrogate)]
    main = Mixture.of([*fits, (3 * doubt, state.law), (1.5 * doubt, wider)])
    parts = [
        (1 - _FLATTER_SHARE - _WATCHING_SHARE, main),
        (_FLATTER_SHARE, flatter_fit.with_heavy_tails()),
        (_WATCHING_SHARE, watching),
    ]
    draws = Mixture.of(parts)
    walk = _WALK_SCALE / math.sqrt(size) * surrogate.factor
    return Fitted(
        state,
        _as_asked(rounds, state, Proposal(surrogate, draws, walk, 1.0)),
        _core(thetas_of(prior, points[resampled(weights, _POINTS)])),
        _misfit(population, weights, surrogate) + IN_THE_TAILS * error,
        _acceptance(surrogate, draws, rng),
        state.design.particles,
        state.population.log_evidence,
        float(state.population.probes.log_likelihoods.max()),
    )


def _best_fit(
    points: Array, weights: Array, scales: Scales, rng: np.random.Generator, points_a_term: float
) -> tuple[Mixture, Scales]:
    """Fit a mixture on these scales, or on plain ones if that is clearly better.

    The scales were chosen for a single shape, and may only distort a posterior of several parts.
    """
    fit = fit_mixture(points, weights, scales, rng, points_a_term)
    if scales.bends[CURVATURE].any():
        plain = Scales.plain(fit.size)
        rival = fit_mixture(points, weights, plain, rng, points_a_term)
        sample = points[resampled(weights, _POINTS)]
        if np.mean(rival.log_density(sample) - fit.log_density(sample)) > _CLEARLY_BETTER:
            return rival, plain
    return fit, scales


def _core(thetas: Array) -> Array:
    """A search sees the tails too thin, so the core reaches beyond its furthest points."""
    middle = np.median(thetas, axis=0)
    return middle + _CORE_REACH * (np.quantile(thetas, [0, 1], axis=0) - middle)


def _misfit(population: Population, weights: Array, surrogate: Mixture) -> float:
    """Return a Hellinger distance, scaled like a variance of weights, plus the fit's own error."""
    masses = np.exp(surrogate.log_density(population.points) + population.log_volumes)
    distance = 8 * max(1 - np.sqrt(weights * masses).sum(), 0)
    fitted_numbers = len(surrogate.shares) * terms_of(surrogate.size)
    return float(distance + fitted_numbers / effective_size(weights) / 2)


def _acceptance(surrogate: Mixture, draws: Mixture, rng: np.random.Generator) -> float:
    """Return the mean of the smaller of two draws' weights, over that of one."""
    points = draws.draw_evenly(rng, _POINTS)
    logs = surrogate.log_density(points) - draws.log_density(points)
    weights = np.sort(np.exp(logs - logs.max()))
    return float(2 * (weights * np.linspace(1, 0, _POINTS)).sum() / weights.sum())


def _as_asked(rounds: Rounds, state: State, proposal: Proposal) -> Proposal:
    scales, share = rounds.settings.proposal_scale, rounds.settings.independent_share
    if scales:
        walk = np.diag(rounds.problem.prior.vector(scales, "proposal_scale"))
        return replace(proposal, walk=walk, independent_share=share or 0.0)
    proposal = proposal if share is None else replace(proposal, independent_share=share)
    if proposal.independent_share == 1 or rounds.problem.model.proposal:
        return proposal
    return replace(proposal, walk=proposal.walk * _best_walk_scale(rounds, state, proposal))


def _best_walk_scale(rounds: Rounds, state: State, proposal: Proposal) -> float:
    """Return the scale whose steps from the sample go furthest, on average."""
    starts, scales = state.sample(), np.array([0.0, *_WALK_SCALES])
    steps = proposal.moves(rounds.stream().generator(), len(starts)).steps
    points = (starts + scales[:, None, None] * steps).reshape(-1, starts.shape[1])
    found, _ = probe(rounds, state.design, state.level, points, starts[0])
    here, *there = found.log_posteriors.reshape(len(scales), -1)
    with np.errstate(invalid="ignore"):
        chances = np.nan_to_num(np.exp(np.minimum(there - here, 0.0)))
    # A rare long leap would count for too much: such a chain stalls for most of the time.
    gains = np.where(chances.mean(1) > 0.1, chances.mean(1) * scales[1:] ** 2, 0.0)
    return float(scales[1:][gains.argmax()] if gains.any() else scales[-1])
