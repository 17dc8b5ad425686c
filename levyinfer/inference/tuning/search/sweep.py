"""Once one mode is known, its shape tells the search how to look for others.

A fit follows the weights, so it neglects a narrow mode of which only the foot has been probed.
Modes often differ in a single parameter, as a frequency and its aliases do. So a sweep first scans
each parameter's whole prior, with the others held in a known mode. It then climbs from every
*summit*, a probe that is better than all of its neighbours, however little it weighs.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from levyinfer.base.aliases import Array
from levyinfer.base.weights import resampled
from levyinfer.inference.sampling.mixture import Mixture, sds_of
from levyinfer.inference.tuning.cost import DEAR, between
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.search.fitting import factors_of, fit_mixture
from levyinfer.inference.tuning.search.population import Population
from levyinfer.inference.tuning.search.probes import with_probes
from levyinfer.inference.tuning.state import State
from levyinfer.model.prior import Prior
from levyinfer.model.unbounded import constrained, thetas_of

# Each pair is for a dear filter and for a cheap one.
_SCAN_SPACING = 8.0, 1.5  # widths of a mode
_MOST_SCANNED, _PROBES_A_SUMMIT = (256, 4096), (4, 24)
_NEW_MASS = 0.05  # a rise of the log evidence
_PRIOR_DRAWS = 1024
_OWNERS = 3  # of each part of a scan, since the known modes may differ in the other parameters
_CLIMBS, _MOST_SUMMITS, _CANDIDATES = 4, 8, 512
_NEIGHBOURS_A_PARAMETER = 6
_LEAST_REACH = 1.5  # widths of a mode
_EXPLORED = 64  # probes within a summit's reach
_HUGE = 1e50  # so that no square overflows


def needs_a_sweep(state: State, cost: float) -> bool:
    """The search sweeps when it reaches the posterior, and again whenever it has found more."""
    has_found_more = state.population.log_evidence > state.swept_at + _NEW_MASS
    return state.power == 1 and cost < DEAR and has_found_more


def swept(rounds: Rounds, state: State, cost: float, rng: np.random.Generator) -> State:
    """Add the probes of a scan, and those of the climbs from the summits."""
    prior, population = rounds.problem.prior, state.population
    fit = fit_mixture(population.points, state.weights, state.scales, rng, points_a_term=1.5)
    shape, first = _mode_shape(prior, fit), population.first_law

    thetas = thetas_of(prior, first.draw(rng, _PRIOR_DRAWS)).clip(-_HUGE, _HUGE)
    low, high = np.quantile(thetas, [0.01, 0.99], axis=0)
    spacings, most = between(*_SCAN_SPACING, cost) * sds_of(shape), between(*_MOST_SCANNED, cost)
    counts = np.clip((high - low) / spacings, 1, most)
    scans = Mixture.of([(count, _along(j, first, fit, rng)) for j, count in enumerate(counts)])
    state = with_probes(rounds, state, scans, min(counts.sum(), most), rng)

    for _ in range(_CLIMBS):
        if not (summits := _at_summits(prior, state.population, shape)):
            break
        count = between(*_PROBES_A_SUMMIT, cost) * len(summits.shares)
        state = with_probes(rounds, state, summits, count, rng)
    return state._replace(swept_at=population.log_evidence)


def _slopes(prior: Prior, points: Array) -> Array:
    """Return how fast each parameter changes with its unbounded coordinate."""
    pairs = zip(points.T, prior.supports.values(), strict=True)
    logs = [constrained(column[:, None], [bounds])[1] for column, bounds in pairs]
    return np.exp(np.transpose(logs).clip(-math.log(_HUGE), math.log(_HUGE)))


def _mode_shape(prior: Prior, fit: Mixture) -> Array:
    """Return a Cholesky factor on the parameters' own scales, where narrow modes are most alike.

    Its widths are harmonic means of the components', so one that spans two modes does no harm.
    """
    centres, factors = fit.linearised
    roots = factors * _slopes(prior, centres)[:, :, None]
    sds = sds_of(roots)
    widths = 1 / np.einsum("k,ki->i", fit.shares, 1 / sds)
    roots /= sds[:, :, None]
    correlations = np.einsum("k,kim,kjm->ij", fit.shares, roots, roots)
    return widths[:, None] * factors_of(correlations[None])[0]


def _along(j: int, first: Mixture, fit: Mixture, rng: np.random.Generator) -> Mixture:
    """Return a law that takes parameter `j` from `first`, and the others from `fit`."""
    parts = np.arange(len(first.shares)).repeat(_OWNERS)
    owners = rng.permutation(resampled(fit.shares, len(parts)))
    centres, roots, bends = fit.centres[owners], fit.factors[owners], fit.all_bends[owners]
    centres[:, j], bends[:, :, j] = first.centres[parts, j], first.all_bends[parts, :, j]
    roots[:, j] = 0.0
    covariances = np.einsum("kim,kjm->kij", roots, roots)
    covariances[:, j, j] = sds_of(first.factors)[parts, j] ** 2
    return Mixture(first.shares[parts] / _OWNERS, centres, factors_of(covariances), bends=bends)


def _at_summits(prior: Prior, population: Population, shape: Array) -> Mixture | None:
    """Return a component at each of the best summits that have not been explored yet."""
    size = len(shape)
    thetas, log_jacobians = constrained(population.points, prior.supports.values())
    heights = population.probes.log_posteriors - log_jacobians
    # If a summit lies on a mode like the best, its depth tells how far off the top is.
    reaches = np.maximum(np.sqrt(2 * (heights.max() - heights) / size), _LEAST_REACH)
    log_extents = np.log(np.diag(shape)).sum() + size * np.log(reaches * math.sqrt(math.tau))
    log_counts = log_extents - population.log_volumes - log_jacobians
    (sparse,) = np.nonzero(log_counts < math.log(_EXPLORED))
    best = sparse[np.argsort(-heights[sparse], kind="stable")[:_CANDIDATES]]

    z = Mixture.normal(np.zeros(size), shape).whitened(thetas.clip(-_HUGE, _HUGE))
    _, neighbours = KDTree(z).query(z[best], min(_NEIGHBOURS_A_PARAMETER * (size + 1), len(z)))
    summits = best[heights[neighbours].max(1) <= heights[best]][:_MOST_SUMMITS]
    if not (count := len(summits)):
        return None
    centres = population.points[summits]
    # Near a bound a small step is a long way on the unbounded scale.
    stretches = reaches[summits, None] / _slopes(prior, centres)
    stretches = np.minimum(stretches, sds_of(population.first_law.factor) / sds_of(shape))
    return Mixture(np.full(count, 1 / count), centres, stretches[:, :, None] * shape)
