"""Tests of a backtest's predictions against what was seen, and a plain rival to score them by."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from levyinfer.base.aliases import Array

DECAY = 0.94  # of the rival's weights from row to row, as in RiskMetrics


class Exceedances(NamedTuple):
    """The exceedances of one quantile, and the p-values of two tests of them."""

    expected: float
    exceeded: int
    p_coverage: float  # Kupiec's, of their number
    p_independence: float  # Christoffersen's, of one making the next more or less likely


def exceedances_of(exceeded: Array, units: Array, chance: float) -> Exceedances:
    """`exceeded` has each observed row, in its unit's order, and should be true with `chance`.

    Both p-values are exact: each is the chance of a likelihood ratio as large as the one seen.
    """
    count, hits = len(exceeded), int(exceeded.sum())
    if not count:
        return Exceedances(0.0, 0, math.nan, math.nan)
    possible = np.arange(count + 1)
    claimed = special.xlogy(possible, chance) + special.xlog1py(count - possible, -chance)
    log_chances = _log_ways(count, possible) + claimed
    coverage = _p_value(_likeliest(possible, count) - claimed, log_chances, hits)
    return Exceedances(count * chance, hits, coverage, _p_independence(exceeded, units))


def _p_independence(exceeded: Array, units: Array) -> float:
    """Given their number, independent exceedances are equally likely in any order.

    So the number of their runs has a known law. A run that ends one unit's rows and opens the
    next one's counts as two, which makes the test a little cautious.
    """
    count, hits = len(exceeded), int(exceeded.sum())
    if not 0 < hits < count:
        return 1.0
    repeats = int((exceeded[1:] & exceeded[:-1] & (units[1:] == units[:-1])).sum())
    runs = np.arange(1, min(hits, count - hits + 1) + 1)
    log_chances = _log_ways(hits - 1, runs - 1) + _log_ways(count - hits + 1, runs)
    # A run begins after a row without an exceedance, and the rest of it follows one.
    ratios = _likeliest(hits - runs, hits) + _likeliest(runs, count - hits + 1)
    return _p_value(ratios, log_chances - _log_ways(count, hits), min(hits - repeats, runs[-1]) - 1)


def _p_value(ratios: Array, log_chances: Array, seen: int) -> float:
    return min(float(np.exp(log_chances[ratios >= ratios[seen] - 1e-9]).sum()), 1.0)


def _log_ways(count: int, chosen: Array | int) -> Array:
    return -np.log(count + 1) - special.betaln(count - chosen + 1, chosen + 1)


def _likeliest(hits: Array, count: int) -> Array:
    """Return the maximised log-likelihood of so many hits among independent trials."""
    return special.xlogy(hits, hits / count) + special.xlogy(count - hits, 1 - hits / count)


def p_uniform(transforms: Array) -> float:
    """Return the p-value of Neyman's smooth test, with the first four Legendre polynomials.

    Those detect a wrong location, spread, skew and tail weight.
    """
    if not len(transforms):
        return math.nan
    degrees = np.arange(1, 5)
    sums = special.eval_legendre(degrees[:, None], 2 * transforms - 1).sum(1)
    return float(
        special.chdtrc(len(degrees), ((2 * degrees + 1) * sums**2).sum() / len(transforms))
    )


def rival_densities(values: Array, bounds: Array) -> Array:
    """Each row gets its log density under independent normal laws, one for each column.

    A law has the mean of its unit's earlier rows, and their exponentially weighted variance.
    """
    logs = np.zeros(values.shape)
    for first, end in pairwise(bounds):
        for column, own in zip(values[first:end].T, logs[first:end].T, strict=True):
            own[~np.isnan(column)] = _weighted_normal(column[~np.isnan(column)])
    return logs.sum(1)


def _weighted_normal(seen: Array) -> Array:
    errors = seen[1:] - np.cumsum(seen)[:-1] / np.arange(1, len(seen))
    variances, squares, weight = np.full(len(errors), math.nan), 0.0, 0.0
    for k, error in enumerate(errors[:-1].tolist(), 1):
        squares, weight = DECAY * squares + error**2, DECAY * weight + 1
        variances[k] = squares / weight
    with np.errstate(all="ignore"):
        logs = -(np.log(math.tau * variances) + errors**2 / variances) / 2
    return np.append(math.nan, logs)[: len(seen)]
