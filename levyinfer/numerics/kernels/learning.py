"""What a large filter's history teaches about how to filter.

Each function reads the single filter in a cloud that kept its history.
"""

import math

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.elementary import exp, exp32, f32, log
from levyinfer.numerics.compiler.jit import inline, kernel, routine, view
from levyinfer.numerics.compiler.stages import load
from levyinfer.numerics.kernels.cloud import Cloud, block, scores_at, states_at
from levyinfer.numerics.kernels.layout import (
    CHANCE,
    FINE,
    FIRST_HEIGHT,
    FIRST_KNOT,
    FIRST_SLOPE,
    KNOTS,
    LOOK_AHEAD_WIDTH,
    ORIGIN,
)
from levyinfer.numerics.kernels.look_ahead import look_ahead, project
from levyinfer.numerics.kernels.smoothing import (
    Regression,
    dot,
    mean_product,
    normalise,
    standardise,
)
from levyinfer.numerics.kernels.steering import place_of

_DEFENSIVE = 0.2  # the odds of a parent that is chosen without the look-ahead
_CAUTION = 0.5  # children's worth of evidence that a bin is no better or worse than ψ had it


@kernel
def weight_spreads(cloud: Cloud, shares: Array, out: Array) -> None:
    """Each row's χ² = N Σw² / (Σw)² - 1."""
    for t in range(len(out)):
        normalise(cloud, FINE, t, shares)
        out[t] = cloud.counts[t] * dot(shares[: cloud.counts[t]], shares) - 1


@routine
def _draw_line(knots: Array, heights: Array, line: Array) -> None:
    top = -math.inf
    for height in heights:
        top = max(top, height)
    height, least = heights[0] - top, 1e-4 * (knots[-1] - knots[0])
    line[ORIGIN], line[FIRST_HEIGHT] = knots[KNOTS // 2], height
    for k in range(KNOTS):
        line[FIRST_KNOT + k] = knots[k] - line[ORIGIN]
    for k in range(KNOTS - 1):
        # Where many particles coincide, a segment has no length, and the next makes up its rise.
        length = line[FIRST_KNOT + k + 1] - line[FIRST_KNOT + k]
        rise = heights[k + 1] - top - height
        line[FIRST_SLOPE + k] = rise / length if length > least else 0.0
        height += line[FIRST_SLOPE + k] * length
    for word in line:
        if not abs(word) < math.inf:
            line[:] = 0


@inline
def _edge(k: int, count: int) -> int:
    """Outer bins are narrow, so that ψ reaches into the tails. None is empty."""
    share = k / KNOTS
    return k + int((count - KNOTS) * share * share * (3 - 2 * share))


@routine
def _bin_parents(
    positions: Array, log_ahead: Array, parents: Array, gains: Array, knots: Array, heights: Array
) -> float:
    """Set each bin's knot and log ψ, and return the mean of ψ under the plain filter.

    Children come in their parents' order. Each has a gain: its worth over its parent's old ψ.
    """
    doubt, plain = _CAUTION * dot(gains, gains) / gains.sum(), 0.0
    for k in range(KNOTS):
        low, high = _edge(k, len(parents)), _edge(k + 1, len(parents))
        position = height = gain = 0.0
        for i in range(low, high):
            position, height = position + positions[parents[i]], height + log_ahead[parents[i]]
            gain += gains[i]
        knots[k] = position / (high - low)
        heights[k] = height / (high - low) + log((gain + doubt) / (high - low))
        plain += (high - low) * exp(-height / (high - low))
    return (gains.sum() + KNOTS * doubt) / plain


@routine
def _add_sums(
    weights: Array, scores: Array, places: Array, groups: Array, group: int, sums: Array
) -> None:
    total = squares = x = xx = r = rr = xr = 0.0
    for i in range(len(weights)):
        weight, score, place = weights[i] if (groups[i] > 0) == group else 0.0, scores[i], places[i]
        total, squares = total + weight, squares + weight * weight
        x, xx = x + weight * score, xx + weight * score * score
        r, rr, xr = r + weight * place, rr + weight * place * place, xr + weight * place * score
    for k, value in enumerate((total, squares, x, xx, r, rr, xr)):
        sums[k] = value


@routine
def _sum_scores(
    scores: Array, laws: Array, weights: Array, jumped: Array, places: Array, sums: Array
) -> None:
    """A counted source's two draws are grouped by its own jumps, and the others by any."""
    jumped[:], places[:], counted = 0, 0, False
    for draw in range(len(scores)):
        for i in range(len(weights) if laws[draw, CHANCE] > 0 else 0):
            jumped[i], counted = jumped[i] + scores[draw + 1, i], True
            places[i] += scores[draw, i]
    for i in range(len(weights)):
        places[i] = places[i] if jumped[i] > 0 else place_of(i, len(weights))
    for draw in range(len(scores)):
        groups = scores[draw + 1] if laws[draw, CHANCE] > 0 else jumped
        groups = scores[draw] if draw and laws[draw - 1, CHANCE] > 0 else groups
        for group in range(1 + counted):
            _add_sums(weights, scores[draw], places, groups, group, sums[draw, group])


@kernel
def sweep_backwards(
    cloud: Cloud,
    directions: Array,
    steering: Array,
    reals: Array,
    singles: Array,
    points: Array,
    lines: Array,
    sums: Array,
    spreads: Array,
) -> None:
    new, knots, heights = singles[0], points[0], points[1]
    for unit in range(len(cloud.bounds) - 1):
        first, last = cloud.bounds[unit], cloud.bounds[unit + 1] - 1
        for t in range(last, first - 1, -1):
            count = cloud.counts[t]
            positions, old = reals[1, :count], block(cloud, cloud.log_ahead, t)[FINE]
            if t < last:
                parents = block(cloud, cloud.parents, t + 1)[FINE]
                project(states_at(cloud, t)[FINE], directions[t % len(directions)], positions)
                mean = _bin_parents(
                    positions, old, parents, reals[0, : len(parents)], knots, heights
                )
                _draw_line(knots, heights, lines[t])
                look_ahead(lines[t], positions, singles[1], new)
                for k in range(KNOTS):
                    heights[k] = log(exp(heights[k]) + _DEFENSIVE * mean)
                _draw_line(knots, heights, lines[t])
            gains = reals[0, :count]
            normalise(cloud, FINE, t, gains)
            for i in range(count if t < last else 0):
                gains[i] *= exp32(f32(new[i] - old[i]))
            spreads[t] = count * dot(gains, gains) / gains.sum() ** 2 - 1
            jumped, places = singles[0, :count], singles[1, :count]
            _sum_scores(scores_at(cloud, t), steering[t], gains, jumped, places, sums[t])


def look_back(cloud: Cloud, directions: Array, steering: Array) -> tuple[Array, Array, Array]:
    """Learn the look-ahead, and sum each steered score under the weights that it gives.

    Backwards, ψ_(t-1) is the mean of G_t ψ_t over a parent's children, in bins of parents. The
    filter must have sorted along `directions`. Carrying the line on beyond the outer bins would
    feed its errors back into the next row, where they grow.

    The ψ that is kept has a share of its mean added, as in a defensive mixture. Where ψ is too low,
    say for a state that only a rare jump can save, the few children would have huge weights.

    It gives the look-aheads, the sums, and the χ² of each row's weights with the new look-ahead.
    The sums are (row, draw, group, sum), where the second group has had a counted jump. With the
    weight w, the score x and the place r, they are those of w, w², wx, wx², wr, wr² and wxr.
    """
    rows, most = len(cloud.counts), cloud.counts.max()
    lines = np.zeros((rows, LOOK_AHEAD_WIDTH), np.float32)
    sums = np.zeros((rows, cloud.draws, 2, 7))
    scratch = np.zeros((2, most)), np.zeros((2, most), np.float32), np.zeros((2, KNOTS))
    load(look_ahead)
    spreads = np.zeros(rows)
    sweep_backwards(cloud, directions, steering, *scratch, lines, sums, spreads)
    return lines, sums, spreads


@kernel
def pulls(cloud: Cloud, spread: Array, work: Regression, shifts: Array, covariances: Array) -> None:
    """By row: how later rows shift the carried coordinates' mean, and their covariance before."""
    size = len(work.carried)
    for t in range(len(shifts)):
        shares, y = work.shares[: cloud.counts[t]], states_at(cloud, t)[FINE]
        normalise(cloud, FINE, t, shares)
        terms = view(work.terms, 0, (size, len(shares)))
        for k in range(size):
            sd = standardise(y[work.carried[k]], shares, terms[k])
            for i in range(len(shares)):
                terms[k, i] *= sd
            shifts[t, k] = dot(block(cloud, spread, t)[FINE], terms[k])
            for j in range(k + 1):
                covariance = mean_product(shares, terms[j], terms[k])
                covariances[t, j, k] = covariances[t, k, j] = covariance


@kernel
def memories(cloud: Cloud, work: Regression, out: Array) -> None:
    """By row: the most that its state says of a coordinate of the row before, as a correlation."""
    size = len(work.carried)
    for unit in range(len(cloud.bounds) - 1):
        for t in range(cloud.bounds[unit] + 1, cloud.bounds[unit + 1]):
            shares, parents = work.shares[: cloud.counts[t]], block(cloud, cloud.parents, t)
            normalise(cloud, FINE, t, shares)
            now, before = view(work.terms, 0, (size, len(shares))), work.received[: len(shares)]
            for k in range(size):
                standardise(states_at(cloud, t)[FINE, work.carried[k]], shares, now[k])
            for k in work.carried:
                earlier = states_at(cloud, t - 1)[FINE, k]
                for i in range(len(shares)):
                    before[i] = earlier[parents[FINE, i]]
                standardise(before, shares, before)
                explained = 0.0
                for j in range(size):
                    explained += mean_product(shares, now[j], before) ** 2
                out[t] = max(out[t], math.sqrt(min(explained, 1.0)))
