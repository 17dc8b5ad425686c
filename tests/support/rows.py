"""A small linear model, and the exact results for each row of such models."""

import math

import numpy as np
from scipy import stats

import levyinfer as li
from tests.support.kalman import Linear

LINE = li.Model(
    drift=lambda y, p: -p.kappa * y,
    driver=li.Driver(sigma=1.0),
    observation=li.observations.normal(0.5),
    initial=0.0,
    prior={"kappa": stats.uniform(0, 2)},
)
SHORT = np.array([0.3, math.nan, -0.8, 0.4, 1.5, math.nan])


def kalman(linear, gaps, values):
    """Each row's results come from a smoother that is given no later row."""
    values = np.reshape(values, (len(values), -1))
    log_likelihoods, means, pits = [0.0], [], []
    for end in range(1, len(values) + 1):
        seen = linear.smooth(gaps[:end], values[:end])
        unseen = linear.smooth(gaps[:end], [*values[: end - 1], values[0] * math.nan])
        spread = np.sqrt(unseen.sd[-1] ** 2 + np.diag(np.atleast_2d(linear.error)))
        log_likelihoods.append(seen.log_likelihood)
        means.append(seen.mean[-1])
        pits.append(stats.norm.cdf(values[end - 1], unseen.mean[-1], spread))
    return np.array(means), np.diff(log_likelihoods), np.array(pits)


def line(kappa, values):
    return kalman(Linear(-kappa, 0.0, 0.0, 1.0, 0.25), [1.0] * len(values), values)


def own_density(z, y, p):
    return -2 * (z - y) ** 2 - math.log(0.5 * math.sqrt(math.tau))
