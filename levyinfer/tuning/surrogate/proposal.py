"""Condensing the surrogate into the chain's proposal and the reduction's control variate.

A mixture of normal laws stands for the surrogate's posterior from here on. It has an exact density,
can be drawn from and stored, and needs neither the model nor the pilot's filters.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levyinfer.model.unbounded import thetas_of
from levyinfer.sampling.levels import Levels
from levyinfer.sampling.mixture import Mixture
from levyinfer.sampling.proposal import Proposal
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.state import State
from levyinfer.tuning.surrogate.probes import FITTING, probe
from levyinfer.tuning.surrogate.search import LAW_COMPONENTS, Fit
from levyinfer.tuning.surrogate.view import View, freedom
from levyinfer.tuning.surrogate.weights import fit_mixture, leverages, normalised

_COMPONENTS = 16  # of the surrogate's posterior
_POINTS, _MOST_POINTS = 3072, 14_000  # of its fit: for each parameter, and in all
_STEPS = 15  # of the algorithm that fits it
_POINTS_A_TERM = 20  # with fewer, the fit's own noise would add over 5% to the misfit
_DEFENSIVE = 0.1  # the share of the draws that come from the probes' law
_WALK_SCALE = 2.4  # over the root of the dimension, which suits a normal posterior
_WALK_SCALES = 1.0, 0.4, 0.15, 0.05  # of that step
WORST_MISFIT = 2.5  # beyond which a surrogate is not trusted, and a random walk joins in


class Fitted(NamedTuple):
    state: State
    proposal: Proposal
    misfit: float  # the variance that the condensed surrogate's errors add to an iteration
    acceptance: float  # of the independent draws, if the surrogate is right
    probe_particles: int
    log_evidence: float  # roughly, at the state's level
    top_log_likelihood: float

    @property
    def is_trusted(self) -> bool:
        return self.misfit < WORST_MISFIT


def fit_proposal(rounds: Rounds, fit: Fit, misfit: float, trend: Levels) -> Fitted:
    """`trend` leads from the surrogate's level, which is its base, to the true posterior."""
    state, prior, size = fit.state, rounds.problem.prior, fit.state.law.size
    rough = fit.view.fit(fit.view.weights(), LAW_COMPONENTS, _STEPS // 2, _POINTS_A_TERM)
    law = Mixture.of([(1, rough), (1, state.law)], math.inf)
    given = fit.surrogate, prior, law, state.prior_widths, rounds.stream().generator()
    view = View.of(*given, min(_POINTS * (size + 1), _MOST_POINTS))
    view = fit.view if view.is_empty else view
    # The mean of a log-normal estimate lies above its median.
    log_evidence = view.log_evidence + min(state.variance, 4.0) / 2
    tilts = trend.tilts(thetas_of(prior, view.points))[:, -1]
    view = replace(view, log_priors=view.log_priors + tilts)

    # Far draws move a mean most, and a standard deviation even more.
    weights = view.weights()
    pulls = leverages(view.points, weights)
    outwards = weights * np.sqrt(pulls + pulls**2 / 4)
    wanted = view.fit(outwards / outwards.sum(), _COMPONENTS, _STEPS, _POINTS_A_TERM)
    posterior = fit_mixture(view.points, weights, wanted, _STEPS)
    misfit += view.distance_to(posterior)
    # Student's tails would widen it a second time.
    wanted = replace(wanted, factors=wanted.factors * math.sqrt(1 - 2 / freedom(size)))
    parts = [
        (1 - _DEFENSIVE - fit.scouts.share, _padded(wanted, _COMPONENTS)),
        (_DEFENSIVE, _padded(state.law, LAW_COMPONENTS)),
        (fit.scouts.share, fit.scouts.law),
    ]
    draws = Mixture.of(parts, freedom(size))

    walk = _WALK_SCALE / math.sqrt(size) * posterior.factor
    share = 1.0 if misfit < WORST_MISFIT else 0.5
    if len(sample := view.sample(prior, 1.0)):
        state = state._replace(sample=sample)
    proposal = _as_asked(
        rounds, state, Proposal(_padded(posterior, _COMPONENTS), draws, walk, share)
    )
    acceptance = _acceptance(posterior, draws, rounds.stream().generator())
    particles, top = state.design.particles, fit.surrogate.top
    return Fitted(state, proposal, misfit, acceptance, particles, log_evidence, top)


def _acceptance(posterior: Mixture, draws: Mixture, rng: np.random.Generator) -> float:
    """Return the mean of the smaller of two draws' weights, over that of one."""
    points = draws.draw_evenly(rng, _POINTS)
    weights = np.sort(normalised(posterior.log_density(points) - draws.log_density(points)))
    return float(2 * (weights * np.linspace(1, 0, _POINTS)).sum())


def _padded(mixture: Mixture, count: int) -> Mixture:
    """Return the same law with so many components, since every chain's records are alike."""
    chosen = np.resize(np.arange(len(mixture.shares)), count)
    shares = (mixture.shares / np.bincount(chosen))[chosen]
    return Mixture(shares, mixture.centres[chosen], mixture.factors[chosen])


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
    starts, scales = state.sample, np.array([0.0, *_WALK_SCALES])
    steps = proposal.moves(rounds.stream().generator(), len(starts)).steps
    points = (starts + scales[:, None, None] * steps).reshape(-1, starts.shape[1])
    found, _ = probe(rounds, FITTING, state.design, state.level, points, batch=1)
    here, *there = found.log_posteriors.reshape(len(scales), -1)
    with np.errstate(invalid="ignore"):
        chances = np.nan_to_num(np.exp(np.minimum(there - here, 0.0)))
    # A rare long leap would count for too much: such a chain stalls for most of the time.
    gains = np.where(chances.mean(1) > 0.1, chances.mean(1) * scales[1:] ** 2, 0.0)
    return float(scales[1:][gains.argmax()] if gains.any() else scales[-1])
