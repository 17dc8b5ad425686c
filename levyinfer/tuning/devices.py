"""Learning a filter's devices from one large run, as the iterated auxiliary filter does."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from levyinfer.kernels.layout import FINE, Array
from levyinfer.kernels.learning import learn_look_ahead, memories, pulls, weight_spreads
from levyinfer.kernels.smoothing import spread_weights
from levyinfer.model.problem import Problem
from levyinfer.sampling.design import Design
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.smoother import regression_scratch
from levyinfer.sampling.streams import Stream

_QUIET_ROW = 0.02  # the χ² that stands for a row's other noise, which even weights do not show
_NEED_POWER = 0.6  # 1/2 is best if a row's variance falls as 1 / N, and rare events want more
_FORGOTTEN = 0.02  # the correlation between the states at two cuts
_LEAST_LAG = 32  # rows between cuts, for dependence that a correlation misses


class Lesson(NamedTuple):
    """What one run teaches. If all particles died, only the first two say anything."""

    log_likelihood: float
    spreads: Array  # each row's χ², and its particles where they all died
    directions: Array
    look_aheads: Array  # along the directions that the run itself had
    cuts: Array


def learn(
    problem: Problem, design: Design, theta: Array, level: int, stream: Stream, index: int
) -> Lesson:
    """`design` must sort its particles, so it has a lattice."""
    source, rows = Filter(problem, design, history=True), len(problem.rows)
    (log_likelihood,) = source.run(theta, level, stream, index)
    cloud, work, spreads = source.cloud, regression_scratch(source), np.zeros(rows)
    weight_spreads(cloud, work.shares, spreads[: source.stopped_at + source.alive.sum()])
    if log_likelihood == -math.inf:
        spreads[source.stopped_at] = cloud.counts[source.stopped_at]
        return Lesson(log_likelihood, spreads, design.directions, design.look_aheads, design.cuts)
    lines = learn_look_ahead(cloud, source.directions)
    correlations = np.zeros(rows)
    memories(cloud, work, correlations)
    directions = design.directions if len(design.directions) else _directions(source)
    return Lesson(log_likelihood, spreads, directions, lines, _cuts(problem, correlations))


def with_need(design: Design, spreads: Array) -> Design:
    need = (np.maximum(spreads, 0) + _QUIET_ROW) ** _NEED_POWER
    return replace(design, need=need.astype(np.float32))


def _directions(source: Filter) -> Array:
    """Where the later rows pull hardest: the gradient of their log-likelihood, by regression."""
    problem, cloud, work = source.problem, source.cloud, regression_scratch(source)
    rows, size = len(problem.rows), len(problem.carried)
    if size <= 1:
        return source.directions
    spread = np.zeros(len(cloud.weights))
    shifts, covariances = np.zeros((rows, size)), np.zeros((rows, size, size))
    spread_weights(cloud, FINE, work, spread)
    pulls(cloud, spread, work, shifts, covariances)
    variances = np.einsum("tkk->tk", covariances)
    variances[:] = np.where(variances > 0, 1.01 * variances, 1.0)  # a ridge, in place
    directions = np.zeros((rows, problem.dimension))
    directions[:, problem.carried] = np.linalg.solve(covariances, shifts[..., None])[..., 0]
    lengths = np.abs(directions).max(1, keepdims=True)
    with np.errstate(all="ignore"):
        return np.where(
            (lengths > 0) & (lengths < math.inf), directions / lengths, source.directions
        )


def _cuts(problem: Problem, correlations: Array) -> Array:
    """None unless some unit has room for a few, as a short ancestry serves well as it is."""
    cuts: list[int] = []
    for first, end in pairwise(problem.series.bounds.tolist()):
        latest, remembered, found = end - 1, 1.0, []
        for t in range(end - 1, first, -1):
            remembered *= correlations[t]
            if remembered < _FORGOTTEN and latest - (t - 1) >= _LEAST_LAG:
                latest, remembered = t - 1, 1.0
                found.append(latest)
        cuts += reversed(found) if len(found) >= 4 else []
    return np.array(cuts, np.int64)
