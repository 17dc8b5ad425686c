"""Measures of how far a run can be trusted. All take the signed weights into account."""

import math

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import effective_size
from levyinfer.inference.estimates.draws import Draws
from levyinfer.inference.estimates.ratio import cumulative_of, weighted_sd
from levyinfer.inference.estimates.terms import SignedTerms
from levyinfer.inference.sampling.estimator import BASE
from levyinfer.inference.sampling.segments import LOG_EPSILON, LOG_LIKELIHOOD
from levyinfer.inference.sampling.settings import Plan

_LEAST_STATES = 100  # with fewer, an exponential tail is too often taken for a power's
HEAVY_TAIL = 0.7  # a Pareto shape: a Cauchy's reads about 1, and a lognormal(1)'s about 0.5
LARGE_SHARE = 0.05  # of the weights' sum, which one must hold before their tail matters
_FEWEST_SAMPLES = 10  # effective ones, below which their spread says little
WORST_SHIFT = 1.0  # posterior standard deviations, by which the corrections may move a mean
WORST_CORRECTION_SHARE = 0.5  # above which uneven weights are the base level's fault
_WORST_TOP_BIAS, _MENDED_TOP_BIAS = 0.5, 0.1  # standard errors


def split_rhat(terms: SignedTerms, values: Array) -> float:
    """Return Gelman and Rubin's statistic, on the corrected means of each chain's two halves."""
    means = [(values * weights).sum() / weights.sum() for weights in terms.halves()]
    variances = [weighted_sd(values, weights) ** 2 for weights in terms.halves()]
    return float(np.sqrt(1 + np.var(means, ddof=1) / np.mean(variances)))


def longest_stall(chain: Draws) -> int:
    """Return the most iterations for which the chain stayed at one state."""
    moves = np.diff(chain.states[:, LOG_LIKELIHOOD:], axis=0, prepend=math.inf).any(1)
    return int(np.add.reduceat(chain.hold, np.flatnonzero(moves)).max())


def epsilon_share(pooled: Draws) -> float:
    """Return the share of iterations in which the constant ε outweighs B and the cushion."""
    log_regularised = np.logaddexp(pooled.states[:, LOG_LIKELIHOOD], pooled.states[:, LOG_EPSILON])
    return float(
        np.average(log_regularised < pooled.plan.log_epsilon + math.log(2), weights=pooled.hold)
    )


def tail_shape(weights: Array) -> float:
    """Return Hill's estimate of the weights' Pareto shape. Above 0.5 their variance is infinite."""
    largest = np.sort(np.abs(weights))[
        -int(min(len(weights) / 5, 3 * math.sqrt(len(weights)))) - 1 :
    ]
    return float(np.mean(np.log(largest[1:] / largest[0]))) if len(largest) > 10 else math.nan


def posterior_tail(values: Array, weights: Array, draws: int) -> float:
    """Return Hill's estimate of the heavier tail's shape. From 1 on, there is no mean."""
    if draws < _LEAST_STATES or not weights.sum() > 0:
        return math.nan
    share = min(0.2, 2 / math.sqrt(draws))
    order = np.argsort(values, kind="stable")
    ordered, weights = values[order], weights[order]
    sides = (ordered, cumulative_of(weights)), (-ordered[::-1], cumulative_of(weights[::-1]))

    def shape(side: tuple[Array, Array], origin: float) -> float:
        # A small second mode far away looks like a tail until one looks at the last part alone.
        return min(_hill(*side, origin, share), 2 * _hill(*side, origin, share / 3))

    # One tail is measured from the far quartile, and two tails together from the median.
    return max(*(shape(side, 0.25) for side in sides), sum(shape(side, 0.5) for side in sides) / 2)


def _hill(ordered: Array, cumulative: Array, origin_at: float, share: float) -> float:
    """Return Hill's estimate for the top share, measured from the quantile `origin_at`."""
    middle, first = np.searchsorted(cumulative[:-1], [origin_at, 1 - share])
    origin, threshold = ordered[middle], ordered[first]
    if threshold <= origin:
        return 0.0
    masses = np.diff(np.maximum(cumulative[first:], 1 - share), prepend=1 - share)
    excess = np.log(ordered[first:] - origin) - math.log(threshold - origin)
    return float((masses * excess).sum() / share)


def are_trusted(weights: Array) -> bool:
    """Say whether enough of these importance weights count, and their tail is light."""
    if not effective_size(weights) >= _FEWEST_SAMPLES:
        return False
    heaviest = min(HEAVY_TAIL, 1 - 1 / math.log10(max(len(weights), 11)))  # for so many draws
    is_heavy = tail_shape(weights[weights > 0]) > heaviest
    return not (is_heavy and weights.max() > LARGE_SHARE * weights.sum())


def largest_shift(terms: SignedTerms) -> float:
    """Return how far the corrections move any mean, in its posterior standard deviations."""
    corrected, uncorrected = terms.weight, terms.uncorrected_weight
    changes = corrected / corrected.sum() - uncorrected / uncorrected.sum()
    shifts = [np.divide((changes * values).sum(), terms.sd(values)) for values in terms.theta.T]
    return float(np.nan_to_num(np.abs(shifts)).max())


def correction_share(terms: SignedTerms) -> float:
    """Return the share of the draws' squared weights that their corrections add."""
    uncorrected = terms.uncorrected_weight[terms.drawn]
    of_corrections = ((terms.weight[terms.drawn] - uncorrected) ** 2).sum()
    return float(of_corrections / (of_corrections + (uncorrected**2).sum()))


def levels_lacking(plan: Plan, bias: float) -> int:
    """Return the levels to add above a top that leaves this `bias`, in standard errors."""
    if not _WORST_TOP_BIAS < bias < math.inf:
        return 0
    return math.ceil(math.log2(bias / _MENDED_TOP_BIAS) / plan.pilot.weak_rate)


def level_variances(pooled: Draws) -> tuple[Array, Array]:
    """Return each level's number of corrections, and its mean square of (F - C) / (B + ε)."""
    levels = pooled.plan.levels
    place, size = pooled.level - levels.base, len(levels.above) + 1
    shares = pooled.expected_hold / pooled.probability
    squares = np.bincount(place, shares * (pooled.correction * pooled.probability) ** 2, size)
    return np.bincount(place, minlength=size)[1:], (squares / np.bincount(place, shares, size))[1:]


def top_level_bias(pooled: Draws, j: int, mean: float) -> float:
    """Estimate the bias in a parameter's mean that levels above the top would remove.

    Each level's effect on the mean is measured, the effects are fitted by a geometric sequence at
    the scheme's weak rate, and the rest of that sequence is summed.
    """
    levels, rate = pooled.plan.levels, pooled.plan.pilot.weak_rate
    pulls = pooled.expected_hold * (pooled.theta[:, j] - mean) / pooled.weight.sum()
    effects = pulls * pooled.correction
    place, size = pooled.level - levels.base, len(levels.above) + 1
    counts, sums = np.bincount(place, minlength=size)[1:], np.bincount(place, effects, size)[1:]
    trend_steps = np.diff(levels.tilts(pooled.theta))  # what each level adds to a log-weight
    sums += ((pulls * pooled.coefficients[BASE])[:, None] * trend_steps).sum(0)
    decay = 2.0 ** (-rate * np.arange(size - 1))
    # The deepest levels with enough corrections know most about what lies beyond.
    used = np.flatnonzero(counts >= min(100, counts.max(initial=1)))[-2:]
    if not len(used):
        return math.nan
    return float(-sums[used].sum() / decay[used].sum() * decay[-1] / (2**rate - 1))
