"""Learning a filter's devices from a few large runs, as the iterated auxiliary filter does."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import Design
from levyinfer.filtering.particle_filter import Filter, history_bytes
from levyinfer.filtering.streams import Stream
from levyinfer.kernels.layout import FINE, FIRST_KNOT, FIRST_SLOPE, ORIGIN
from levyinfer.kernels.learning import learn_look_ahead, memories, pulls, weight_spreads
from levyinfer.kernels.smoothing import spread_weights
from levyinfer.model.problem import Problem
from levyinfer.outputs.smoother import regression_scratch
from levyinfer.tuning.cost import filter_cost, reading_cost
from levyinfer.tuning.rounds import Pause, Rounds

_QUIET_ROW = 0.2  # the χ² that stands for a row's other noise, which even weights do not show
_NEED_POWER = 0.75  # 1/2 is best for independent draws, but a lattice helps the easy rows most
_FORGOTTEN = 0.02  # the correlation between the states at two cuts
_LEAST_LAG = 32  # rows between cuts, for dependence that a correlation misses
_PARTICLES = 512, 4096  # of a first lesson: on a long series, and where they cost next to nothing
_CHEAP_LESSON, _DEAREST_LESSON = 5e7, 2e9  # operations
_MEMORY = 200 * 2**20  # bytes of history
_FEWEST_PARTICLES = 96  # from which anything can be learned
_STARVED = 12  # effective particles in a row, below which the next lesson must do better
_SETTLED, _MOST_REVISIONS = 1.0, 2  # a change in log ψ, and the lessons that a larger one is worth
_MOST_LESSONS = 10


class Lesson(NamedTuple):
    """What one run teaches. If all particles died, only the first two are new."""

    spreads: Array  # each row's χ², and its particles where they all died
    effective: Array  # each row's effective particles
    directions: Array
    look_aheads: Array  # along the directions that the run itself had
    cuts: Array


@dataclass(frozen=True, eq=False)
class Learning:
    """The job of one lesson. The design must sort its particles, so it has a lattice."""

    design: Design
    level: int
    theta: Array
    stream: Stream

    def run(self, problem: Problem, pause: Pause) -> list[Array]:
        design, rows = self.design, len(problem.rows)
        source = Filter(problem, design, history=True)
        source.run(self.theta.copy(), self.level, self.stream, 0)
        cloud, work, spreads = source.cloud, regression_scratch(source), np.zeros(rows)
        weight_spreads(cloud, work.shares, spreads[: source.stopped_at + source.alive.sum()])
        if not source.alive.any():
            spreads[source.stopped_at] = cloud.counts[source.stopped_at]
            spreads[source.stopped_at + 1 :] = np.median(spreads[: source.stopped_at + 1])
            learned = design.directions, design.look_aheads, design.cuts
            return [spreads, cloud.counts / (1 + spreads), *learned]
        correlations = np.zeros(rows)
        memories(cloud, work, correlations)
        directions = design.directions if len(design.directions) else _directions(source)
        lines, cuts = learn_look_ahead(cloud, source.directions), _cuts(problem, correlations)
        return [spreads, cloud.counts / (1 + spreads), directions, lines, cuts]

    def cost(self, problem: Problem) -> float:
        reading = reading_cost(problem, self.design)
        return filter_cost(problem, self.theta, self.level, self.design) + reading

    def parts(self, count: int) -> list["Learning"]:
        return [self]


def learn_devices(rounds: Rounds, design: Design, level: int, theta: Array) -> tuple[Design, Array]:
    """All three devices, going on from those of `design`; and each row's effective particles.

    A look-ahead moves the particles, which can then see further into the tail. So lessons go on
    while it changes much, and with more particles while any row has too few that count.
    """
    problem, given = rounds.problem, design.particles
    per_particle = (
        Learning(replace(design, particles=1024), level, theta, Stream(())).cost(problem) / 1024
    )
    most = int(
        min(_MEMORY / history_bytes(problem), max(_DEAREST_LESSON / per_particle, _PARTICLES[0]))
    )
    if most < _FEWEST_PARTICLES:
        return design, np.full(len(problem.rows), math.inf)
    particles = max(int(np.clip(_CHEAP_LESSON / per_particle, *_PARTICLES)), 2 * given)
    design = replace(design, particles=min(particles, most), lattice=True)
    fewest, stalled, revisions = 0.0, 0, 0
    for _ in range(_MOST_LESSONS):
        before, looked_ahead = design.look_aheads, len(design.look_aheads) > 0
        job = Learning(design, level, theta, rounds.stream())
        lesson = Lesson(*rounds.run("learning to look ahead", [job])[0])
        design = _taught(problem, design, lesson)
        starved = lesson.effective.min() < _STARVED
        stalled = (stalled + 1) * (
            design.particles == most and lesson.effective.min() < 1.5 * fewest
        )
        if looked_ahead and not starved:
            if revisions == _MOST_REVISIONS or _change(before, design.look_aheads) < _SETTLED:
                break
            revisions += 1
        elif stalled == 3:
            break
        if starved and looked_ahead:
            design = design.with_particles(min(4 * design.particles, most))
        fewest = max(fewest, lesson.effective.min())
    return design.with_particles(given), lesson.effective


def _change(before: Array, after: Array) -> float:
    """The most that any row's log ψ has changed, as a standard deviation over its new knots."""
    positions = after[:, [ORIGIN]] + after[:, FIRST_KNOT:FIRST_SLOPE]

    def rises(lines: Array) -> Array:
        knots = lines[:, [ORIGIN]] + lines[:, FIRST_KNOT:FIRST_SLOPE]
        within = positions[:, :, None].clip(knots[:, None, :-1], knots[:, None, 1:])
        return np.einsum("tjk,tk->tj", within - knots[:, None, :-1], lines[:, FIRST_SLOPE:])

    return float((rises(after) - rises(before)).std(1).max())


def _taught(problem: Problem, design: Design, lesson: Lesson) -> Design:
    need = ((np.maximum(lesson.spreads, 0) + _QUIET_ROW) ** _NEED_POWER).astype(np.float32)
    # A look-ahead holds only along the directions that it was learned in.
    settled = len(problem.carried) <= 1 or len(design.directions)
    lines = lesson.look_aheads if settled else design.look_aheads
    return replace(
        design, need=need, directions=lesson.directions, look_aheads=lines, cuts=lesson.cuts
    )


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
