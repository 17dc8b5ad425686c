"""Probes are the search's filters.

The probes of one batch share their random numbers. They then err alike, so their differences show
the likelihood's shape with far less noise than any one of them has.
"""

import math
from dataclasses import replace

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.filtering.design import Design
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.cost import jumps_in_a_gap
from levyinfer.inference.tuning.rounds import CROWDING, FINE_LOG, STOPPED_AT, Rounds
from levyinfer.inference.tuning.search.population import Probes
from levyinfer.inference.tuning.state import State
from levyinfer.model.unbounded import log_priors, thetas_of

BATCH = 16
# Heavy tails reach parameters that nobody meant, where a filter may fail or take any time. So a
# point is left out if its log-prior is so much lower than the best point's, or if it has so many
# times the jumps. The limits move with the best point, and so keep the search from nothing.
_PRIOR_RANGE, _JUMPS_RANGE = 30.0, 300.0
# The search visits corners of the prior that no chain would. A model may fail at so small a share
# of a round, and those probes count as dead. Any other filter that fails stops the run.
_FORGIVEN = 0.05


def drawn(law: Mixture, count: float, rng: np.random.Generator) -> Array:
    """The points are shuffled, so that a batch's luck favours no part of the law."""
    return rng.permutation(law.draw_evenly(rng, round(count)))


def with_probes(
    rounds: Rounds, state: State, law: Mixture, count: float, rng: np.random.Generator
) -> State:
    """Add a round of so many draws from `law` to the population."""
    population, points = state.population, drawn(law, count, rng)
    fresh, _ = probe(rounds, state.design, state.level, points, population.best)
    return state._replace(population=population.extended(law, fresh))


def probe(
    rounds: Rounds, design: Design, level: int, points: Array, best: Array
) -> tuple[Probes, int]:
    """Filter the points within range of the `best` so far. Also return the furthest row reached."""
    prior = rounds.problem.prior
    thetas, logs = thetas_of(prior, points), log_priors(prior, points)
    for k, theta in enumerate(thetas.tolist()):
        if prior.is_far(theta) and prior.log_density(theta) == -math.inf:
            logs[k] = -math.inf  # where the model cannot be computed
    possible = logs > log_priors(prior, best[None])[0] - _PRIOR_RANGE - 2 * len(best)
    limit = _JUMPS_RANGE * max(jumps_in_a_gap(rounds.problem, thetas_of(prior, best[None])[0]), 1.0)
    job = rounds.filters(design, level, thetas[possible], batch=BATCH, most_jumps=limit)
    [[rows]] = rounds.run("searching for the posterior", [replace(job, forgiving=True)])
    failed = np.flatnonzero(np.isnan(rows[:, FINE_LOG]))
    if len(failed) > _FORGIVEN * len(rows):
        first = replace(job, thetas=job.thetas[failed[:1]], first=int(failed[0]))
        rounds.run("explaining a failure", [first], keep=False)
    rows[failed, FINE_LOG] = -math.inf
    log_likelihoods, crowding = np.full(len(points), -math.inf), np.full(len(points), math.nan)
    log_likelihoods[possible], crowding[possible] = rows[:, FINE_LOG], rows[:, CROWDING]
    reached = int(rows[:, STOPPED_AT].max(initial=0))
    batches = np.maximum(np.cumsum(possible) - 1, 0) // BATCH
    return Probes(points, logs, log_likelihoods, crowding, batches), reached
