"""The model of the case brownian-gaps, with its exact posterior and predictions after each row."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from benchmarks.support.cases import job, problem

JOB = job("brownian-gaps")
_BOUNDS, _MEAN, _NOISE = [(0.05, 2.5), (0.2, 2.5)], 1.0, 0.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
THETA = np.reshape(np.meshgrid(*(a + (b - a) * (_NODES + 1) / 2 for a, b in _BOUNDS)), (2, -1))
_LOG_PRIOR = np.log(np.outer(_WEIGHTS, _WEIGHTS).ravel() / 4)


def rows(count=None):
    """The case's first rows, as keywords of `infer`."""
    series = problem("brownian-gaps").series
    return {"data": series.values[:count], "times": series.times[:count], "start_time": 0.0}


class Filtered(NamedTuple):
    """Kalman's filter at each node of the quadrature, as (row, node)."""

    logs: np.ndarray  # of each row's density
    means: np.ndarray  # of its observation, given the earlier ones
    sds: np.ndarray


def filtered(data, times, start_time=0.0):
    (kappa, sigma), mean, variance, found = THETA, _MEAN, 0.0, []
    for z, gap in zip(np.ravel(data), np.diff(times, prepend=start_time), strict=True):
        kept = np.exp(-kappa * gap)
        mean = _MEAN + kept * (mean - _MEAN)
        variance = kept**2 * variance + sigma**2 * (1 - kept**2) / (2 * kappa)
        sd = np.sqrt(variance + _NOISE**2)
        found.append((0 * sd if np.isnan(z) else stats.norm.logpdf(z, mean, sd), mean, sd))
        if not np.isnan(z):
            gain = variance / sd**2
            mean, variance = mean + gain * (z - mean), (1 - gain) * variance
    return Filtered(*map(np.array, zip(*found, strict=True)))


def posterior(log_likelihoods):
    """The nodes' weights, and the log evidence."""
    log_evidence = special.logsumexp(_LOG_PRIOR + log_likelihoods)
    return np.exp(_LOG_PRIOR + log_likelihoods - log_evidence), log_evidence


def errors(result, log_likelihoods):
    """Of the parameters' means and the log evidence, in the result's standard errors."""
    (weights, log_evidence), summary = posterior(log_likelihoods), result.summary
    found = np.append(summary["mean"], summary["log_evidence"])
    se = np.append(summary["se"], summary["log_evidence_se"])
    return (found - np.append(THETA @ weights, log_evidence)) / se


def quantile(weights, means, sds, probability):
    """A mixture of normal laws gives its quantile, and the mean below that."""
    q = optimize.brentq(lambda x: weights @ special.ndtr((x - means) / sds) - probability, -50, 50)
    z = (q - means) / sds
    return q, weights @ (means * special.ndtr(z) - sds * stats.norm.pdf(z)) / probability
