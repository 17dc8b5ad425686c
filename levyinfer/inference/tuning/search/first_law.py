"""The law from which a search begins. It covers the whole prior."""

import math

import numpy as np

from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.search.fitting import fit_mixture
from levyinfer.inference.tuning.search.population import squares_as_reported
from levyinfer.inference.tuning.search.scales import Scales
from levyinfer.model.unbounded import log_priors

_PRIOR_DRAWS = 1024
_RULED_OUT = 30.0  # below the median log-prior, where a guess for a vague parameter may fall
_FURTHEST_UNIFORM = math.sqrt(3)  # standard deviations from a uniform law's mean to its bounds
_FEWEST_IN_TAILS = 16
_TAILS, _NEAR_STARTS = 0.4, 0.25  # shares, beside the 1 of the prior itself


def prior_law(rounds: Rounds) -> Mixture:
    """Fit a law to the prior, with more in its long tails and near any start that was given.

    Few probes would fall in a tail, although a mode there moves a mean most.
    """
    prior, given = rounds.problem.prior, rounds.settings.start or []
    rng = rounds.stream().generator()
    points = prior.scatter(rng, _PRIOR_DRAWS)
    logs = log_priors(prior, points)
    points = points[logs >= np.median(logs) - _RULED_OUT]
    even, scales = np.full(len(points), 1 / len(points)), Scales.plain(points.shape[1])
    parts = [(1.0, fit_mixture(points, even, scales, rng, points_a_term=16))]

    beyond = (squares_as_reported(prior, points, even) - _FURTHEST_UNIFORM**2).clip(0).sum(1)
    if np.count_nonzero(beyond > 1) >= _FEWEST_IN_TAILS:
        weights = beyond**2 / (beyond**2).sum()
        parts.append((_TAILS, fit_mixture(points, weights, scales, rng, points_a_term=4)))

    starts = given if isinstance(given, list) else [given]
    widths = np.diag(np.minimum(points.std(0), 1.0)) / 10
    for start in starts:
        centre = np.array(prior.unconstrain(prior.vector(start, "start")))
        parts.append((_NEAR_STARTS / len(starts), Mixture.normal(centre, widths)))
    return Mixture.of(parts)
