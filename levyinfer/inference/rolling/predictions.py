"""Each of a block of rows is predicted from a population that has seen only the rows before it.

The filters have no look-ahead, and a row's steering is learned from that row alone. A prediction
moves the particles of the row before by the model's own law. So nothing in it, not even its Monte
Carlo error, depends on a later row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.filtering.design import ARRAYS, STEERING, Design
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.filtering.window import Window
from levyinfer.inference.outputs import grids
from levyinfer.inference.outputs.coupled_counts import CoupledCounts
from levyinfer.inference.outputs.row_sums import chances_of_seen
from levyinfer.inference.rolling.carrying import (
    FUTURES,
    GUIDE,
    Advancer,
    Step,
    particles_for,
    stream_after,
)
from levyinfer.inference.rolling.extension import Extension
from levyinfer.inference.rolling.population import Points, SignedPopulation, ends_of, packed
from levyinfer.inference.sampling.settings import Plan
from levyinfer.inference.tuning.devices.learning import Learning
from levyinfer.inference.tuning.devices.steering import first_laws
from levyinfer.inference.tuning.rounds import Pause
from levyinfer.model.problem import Problem
from levyinfer.numerics.kernels.histograms import BELOW, MASSES, add_by_unit
from levyinfer.numerics.kernels.layout import GAP, TIME

_HALF = 48  # nodes to either side of a grid's middle
_GUIDING = 1024  # particles that learn a row's steering and its grid
_PREDICTING = 4  # times a filter's cost, with its predictions


class Predicted(NamedTuple):
    """One member's draw of each row, from each particle of the row before."""

    states: Array  # (coordinate, row × particle)
    observations: Array  # (column, row × particle)
    weights: Array  # (row, particle)


def _predicted(
    source: Filter, places: Array, theta: Array, level: int, stream: Stream, index: int
) -> Iterator[Predicted]:
    """`source` has just run with its history, and has as many particles in each row."""
    window, cloud, count = source.problem, source.cloud, source.particles
    shape = len(window.rows), source.members, -1, count
    weights = cloud.weights.reshape(shape)[places - 1, :, 0] / np.maximum(
        cloud.totals.T[places - 1, :, None], 1
    )
    weights[places - 1 > source.stopped_at] = 0
    starts = cloud.states.reshape(shape)[places - 1].transpose(1, 2, 0, 3)
    starts = _sound(starts, weights.transpose(1, 0, 2)[:, None] > 0, window)
    states, rows = np.empty(starts.shape), window.rows[places]
    # Rows with one gap move together, unless the model tells them apart.
    apart = window.timed or window.driven or len(window.breaks)
    kinds = np.arange(len(rows)) if apart else rows[:, GAP]
    for kind in np.unique(kinds):
        chosen = np.flatnonzero(kinds == kind)
        start = starts[:, :, chosen].reshape(*starts.shape[:2], -1)
        number = index * len(rows) + int(chosen[0])
        moved = source.simulator.paths(start, rows[chosen[:1]], theta, level, stream, number, True)
        states[:, :, chosen] = moved.reshape(*starts.shape[:2], -1, count)
    t, dt = np.repeat(rows[:, TIME], count), np.repeat(rows[:, GAP], count)
    x, leader = np.repeat(window.series.covariates[places].T, count, axis=1), None
    for member in range(source.members):
        finite, rng = np.isfinite(states[member]).all(0), stream.generator(index)
        y = _sound(states[member], finite, window).reshape(window.dimension, -1)
        if source.members == 2:
            rng = leader = CoupledCounts(rng, leader)
        with np.errstate(all="ignore"):
            z = window.observe(y, window.prior.named(theta), rng, t, dt, x)
        finite &= np.isfinite(z).all(0).reshape(finite.shape)
        yield Predicted(y, z, weights[:, member] * finite)


def _sound(states: Array, usable: Array, problem: Problem) -> Array:
    """A state without weight may be impossible, so the model's example takes its place."""
    if usable.all():
        return states
    return np.where(usable, states, np.ravel(problem._example_state)[:, None, None])


@dataclass(frozen=True, eq=False)
class Predicting:
    """The job that returns five arrays for a batch.

    They are its log-likelihoods as (filter, point, row), its packed clouds, its overflows, and by
    row its histograms and sums: the weight, then for each column P(Z <= z), then P(Z < z).
    """

    step: Step
    rows: Array  # of the series, in the order in which they become known
    grids: Array  # (row, column, 3)
    log_usual: Array  # each row's likelihood, by which the later rows' weights are divided
    batch: Points

    def run(self, problem: Problem, pause: Pause) -> list[Array]:
        batch, advancer = self.batch, Advancer(problem, self.step, history=True)
        window, places = advancer.window, self.step.extension.places(problem.series, self.rows)
        (rows, columns, _), stream = self.grids.shape, self.step.stream.branch(FUTURES)
        logs = np.full((*batch.weights.shape, rows), -math.inf)
        histograms = np.zeros((rows, 1, columns, MASSES + 2 * _HALF + 1))
        histograms[:, 0, :, :BELOW] = self.grids
        sums = np.zeros((rows, 1 + 2 * columns))
        for k, members, source, level, _ in advancer.through(batch, pause):
            theta, index = batch.theta[k].copy(), int(batch.numbers[k])
            found = np.where(
                places > source.stopped_at, -math.inf, source.cloud.log_means[:, places]
            )
            logs[members, k] = found
            growth = np.cumsum(found - self.log_usual, axis=1)[:, :-1]
            own = stream.branch(source.members)
            # Weights overflow only after a row that forces a new run, and those are not used.
            with np.errstate(all="ignore"):
                factors = batch.weights[members, k, None] * np.exp(np.pad(growth, [(0, 0), (1, 0)]))
                predicted = _predicted(source, places, theta, level, own, index)
                for factor, one in zip(factors, predicted, strict=True):
                    weights = one.weights * factor[:, None]
                    _add_histograms(one.observations, weights, histograms)
                    rng = own.branch(0).generator(index)
                    sums += _transform_sums(window, places, theta, one.states, weights, rng)
        return [logs, packed(advancer.clouds), advancer.overflows, histograms[:, 0], sums]

    def cost(self, problem: Problem) -> float:
        return _PREDICTING * self.step.cost(self.step.extension.window(problem), self.batch)


def _add_histograms(observations: Array, weights: Array, histograms: Array) -> None:
    bounds = weights.shape[1] * np.arange(len(weights) + 1)
    scratch = np.zeros(weights.size, np.uint32)
    moments = np.zeros((2, *histograms.shape[:-1]))
    add_by_unit(observations[None], weights.ravel(), bounds, scratch, moments, histograms)


def _transform_sums(
    window: Window,
    places: Array,
    theta: Array,
    states: Array,
    weights: Array,
    rng: np.random.Generator,
) -> Array:
    counts, p = np.full(len(places), weights.shape[1]), window.prior.named(theta)
    chances = chances_of_seen(window, places, counts, states, p, rng).reshape(-1, *weights.shape)
    return np.column_stack([weights.sum(1), np.einsum("krn,rn->rk", chances, weights)])


def predicting_jobs(
    problem: Problem, seed: int, plan: Plan, population: SignedPopulation, known: Array, rows: Array
) -> tuple[list[Predicting], Array]:
    """Return jobs that predict `rows` after the `known` ones, and which columns hold counts."""
    series = problem.series
    reached = known + np.bincount(series.units_of(rows), minlength=len(known))
    extension = Extension.within(known, reached)
    stream, window = stream_after(seed, extension), extension.window(problem)
    laws, marks, whole, log_usual = map(
        np.array, zip(*_guides(problem, plan, population, known, rows, stream), strict=True)
    )
    design = Design(particles_for(plan, population, extension), lattice=bool(plan.devices))
    if STEERING in plan.devices:
        steering = first_laws(window, population.centre, design.steering)
        steering[extension.places(series, rows)] = laws
        design = replace(design, steering=steering)
    step, fitted = Step(plan, extension, design, stream), grids.fitted(marks, whole, _HALF)
    return [Predicting(step, rows, fitted, log_usual, one) for one in population.batches()], whole


def _guides(
    problem: Problem,
    plan: Plan,
    population: SignedPopulation,
    known: Array,
    rows: Array,
    stream: Stream,
) -> Iterator[tuple[Array, Array, Array, float]]:
    """Filter row by row, and yield what `predicting_jobs` needs to know of each in advance.

    That is its steering, the marks of its grid, which columns hold counts, and its log-likelihood.
    """
    ends, centre, level = population.pooled_ends(), population.centre, plan.levels.base
    for row, unit in zip(rows.tolist(), problem.series.units_of(rows), strict=True):
        extension = Extension.within(known, known + np.bincount([unit], minlength=len(known)))
        known = extension.reached
        window, own = extension.window(problem), stream.branch(GUIDE).branch(row)
        window.origin, design = ends, Design(_GUIDING, lattice=bool(plan.devices))
        if STEERING in plan.devices:
            _, *learned = Learning(design, level, centre, own, _GUIDING).run(window, lambda: None)
            design = replace(design, steering=learned[ARRAYS.index("steering")])
        source = Filter(window, design, history=True)
        place = extension.places(problem.series, np.array([row]))
        (log_likelihood,) = source.run(centre, level, own, 0)
        (drawn,) = _predicted(source, place, centre, level, own.branch(FUTURES), 0)
        z, weights = drawn.observations, drawn.weights[0]
        whole = (z == np.rint(z))[:, weights > 0].all(1)
        yield (
            source.method.steering[place[0]],
            grids.marks_of(z, weights),
            whole,
            max(log_likelihood, -1e3),
        )
        ends = ends_of(source) or ends
