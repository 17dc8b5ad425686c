"""Fitting the chain's proposal, by importance sampling from it and matching moments.

Random-walk steps cannot be filtered ahead of the chain, so they are used only where independent
draws do badly.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.errors import RunError
from levyinfer.sampling.proposal import Proposal
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.search import central_sample, round_size
from levyinfer.tuning.state import Normal, State, heights, spare_probes
from levyinfer.tuning.weights import effective_size, moments, normalised, tempering

_PURPOSE = "fitting the proposal"
_MOST_ROUNDS = 6
_NARROWING = 0.9  # Student's tails then leave it a third more variance than the posterior has
_WALK_SCALES = 1.0, 0.4, 0.15, 0.05  # of the step that suits a normal posterior


class Fitted(NamedTuple):
    state: State
    proposal: Proposal
    acceptance: float
    log_mass: float  # of prior times likelihood
    typical_log_likelihood: float


class _Pool(NamedTuple):
    """The points of equally large rounds, which are draws from the mixture of their proposals."""

    proposals: tuple[Proposal, ...]
    points: Array
    log_posteriors: Array
    log_likelihoods: Array

    @property
    def log_weights(self) -> Array:
        each = [one.log_density(self.points) + one.log_constant for one in self.proposals]
        return self.log_posteriors - np.logaddexp.reduce(each) + math.log(len(each))


def fit_proposal(rounds: Rounds, state: State) -> Fitted:
    parameters = len(state.fit.centre)
    size = int(max(96, round_size(parameters)) * spare_probes(rounds, state, 4))
    pool = _Pool((), np.zeros((0, parameters)), np.zeros(0), np.zeros(0))
    for _ in range(_MOST_ROUNDS):
        pool = _enlarged(rounds, state, pool, size)
        if pool.log_posteriors.max() == -math.inf:
            continue
        before, state = state.fit, _refitted(state, pool)
        enough = effective_size(normalised(pool.log_weights)) >= 24 + 6 * parameters
        if enough and _is_near(before, state.fit):
            break
    if pool.log_posteriors.max() == -math.inf:
        raise RunError(
            f"Every particle died in each of {len(pool.points)} filters at level {state.level}. "
            "Raise --particles or --base-level."
        )
    log_weights, proposal = pool.log_weights, Proposal.around(*state.fit)
    proposal = replace(proposal, spread=_NARROWING * proposal.spread)
    weights = normalised(log_weights)
    acceptance = float(np.minimum.outer(weights, weights).mean() * len(weights))
    share = _independent_share(weights, state, cheap=spare_probes(rounds, state, 4) > 1)
    proposal = replace(proposal, independent_share=share)
    proposal = _as_asked(rounds, state, proposal)
    return Fitted(
        state,
        proposal,
        max(
            acceptance * proposal.independent_share + 0.25 * (1 - proposal.independent_share), 0.02
        ),
        float(np.logaddexp.reduce(log_weights)) - math.log(len(weights)),
        float(weights @ np.where(weights > 0, pool.log_likelihoods, 0.0)),
    )


def _independent_share(weights: Array, state: State, cheap: bool) -> float:
    """Uneven weights show a posterior far from normal, which may reach where no draw has gone.

    Only a walk would follow it there. Where filters are cheap, a slight doubt is worth a few steps.
    """
    parameters = len(state.fit.centre)
    # Without the filter's noise, which would hamper a random walk as much.
    efficiency = effective_size(weights) / len(weights) * math.exp(min(state.noise, 2.0))
    if efficiency < min(0.3, 1 / parameters) / 2:  # about what a walk achieves
        return 0.5 if efficiency > 0.05 / parameters else 0.15
    if_normal = 1 / (1 + 0.04 * parameters)  # about the efficiency that Student's draws would have
    return 0.8 if efficiency < (0.65 if cheap else 0.35) * if_normal else 1.0


def _enlarged(rounds: Rounds, state: State, pool: _Pool, size: int) -> _Pool:
    proposal = Proposal.around(*state.fit)
    points = proposal.moves(rounds.stream().generator(), size).points
    found = heights(rounds, _PURPOSE, state.design, state.level, points)
    return _Pool(
        (*pool.proposals, proposal),
        np.vstack([pool.points, points]),
        np.append(pool.log_posteriors, found.log_posteriors),
        np.append(pool.log_likelihoods, found.log_likelihoods),
    )


def _refitted(state: State, pool: _Pool) -> State:
    """The fit so far counts as a few points more, which steadies one to few heavy ones."""
    (centre, spread), log_weights = state.fit, pool.log_weights
    alive = np.count_nonzero(log_weights > -math.inf)
    weights = normalised(log_weights, tempering(log_weights, min(4 + 2 * len(centre), alive / 2)))
    mean, covariance = moments(pool.points, weights)
    trust = effective_size(weights) / (effective_size(weights) + 4 + 4 * len(centre))
    covariance = trust * covariance + (1 - trust) * spread @ spread.T
    covariance += trust * (1 - trust) * np.outer(mean - centre, mean - centre)
    fit = Normal(centre + trust * (mean - centre), np.linalg.cholesky(covariance))
    return state._replace(fit=fit, sample=central_sample(pool.points, weights, pool.log_posteriors))


def _is_near(before: Normal, after: Normal) -> bool:
    """So that the draws from `before` have seen all that `after` says is there."""
    drift = np.linalg.solve(before.spread, after.centre - before.centre)
    growth = np.linalg.svd(np.linalg.solve(before.spread, after.spread), compute_uv=False)
    return bool(np.mean(drift**2) < 0.15 and growth.max() < 1.3)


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
    """The one whose steps from the sample go furthest, on average."""
    starts, scales = state.sample, np.array([0.0, *_WALK_SCALES])
    steps = proposal.moves(rounds.stream().generator(), len(starts)).steps
    points = (starts + scales[:, None, None] * steps).reshape(-1, starts.shape[1])
    found = heights(rounds, _PURPOSE, state.design, state.level, points)
    here, *there = found.log_posteriors.reshape(len(scales), -1)
    with np.errstate(invalid="ignore"):
        chances = np.nan_to_num(np.exp(np.minimum(there - here, 0.0)))
    # A rare long leap would count for too much: such a chain stalls for most of the time.
    worth = np.where(chances.mean(1) > 0.1, chances.mean(1) * scales[1:] ** 2, 0.0)
    return float(scales[1:][worth.argmax()] if worth.any() else scales[-1])
