"""Equally likely paths beyond the last row, from a population's signed weights.

A path cannot have a negative weight. So each filter's ends are thinned to a few particles, and
each negative one is cancelled against its nearest neighbours in parameters and state. The members
of a pair lie close together, so most of a coarse filter cancels against its own fine one.
"""

import math
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import resampled
from levyinfer.inference.estimates.resample import without_negatives
from levyinfer.inference.filtering.simulator import Simulator
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.rolling.population import SignedPopulation
from levyinfer.model.problem import Problem
from levyinfer.numerics.kernels.layout import GAP, TIME

_FEWEST, _MOST = 4, 64  # particles from each filter
_CANDIDATES = 2**16  # of all the filters together, between those limits
_STARTS, _PATHS, _OBSERVATIONS = range(3)  # the branches of the random stream


class Starts(NamedTuple):
    points: Array  # of the population, whose parameters the paths have
    states: Array  # (path, coordinate, unit)
    negative_share: float  # of the points' absolute weight, before it was cancelled


def draw_starts(
    population: SignedPopulation, paths: int, stream: Stream, only: list[int] | slice = slice(None)
) -> Starts:
    """The paths come in a random order, so any of them are a sample too. `only` picks units."""
    rng, weights = stream.branch(_STARTS).generator(), population.weights
    size = min(max(_CANDIDATES // int(np.count_nonzero(weights)), _FEWEST), _MOST)
    points, states, signed = [], [], []
    for point, clouds in enumerate(population.clouds):
        for ends, own in zip(clouds, np.split(weights[:, point], [1]), strict=True):
            if ends is not None:
                units = len(ends.bounds) - 1
                drawn = ends.resampled(np.full(units, size), rng.random(units), None, True)
                # Given the parameters, the units are independent.
                order = rng.random((1, 1, units, size)).argsort()
                drawn = np.take_along_axis(drawn.reshape(len(own), -1, units, size), order, -1)
                states += list(drawn[:, :, only].transpose(0, 3, 1, 2))
                points += [point] * len(own)
                signed += own.tolist()
    owners, candidates = np.repeat(points, size), np.concatenate(states)
    places = np.column_stack([population.theta[owners], candidates.reshape(len(owners), -1)])
    chances = without_negatives(places, np.repeat(signed, size))
    chosen = rng.permutation(resampled(chances, paths, rng.random()))
    totals = weights.sum(0)
    return Starts(owners[chosen], candidates[chosen], -totals[totals < 0].sum() / abs(totals).sum())


def draw_paths(
    problem: Problem, theta: Array, starts: Starts, length: int, level: int, stream: Stream
) -> tuple[Array, Array, Array]:
    """Return times as (unit, step), then states and observations as (path, unit, step, k)."""
    series, simulator = problem.series, Simulator(problem)
    times = np.add.outer(
        series.times[series.bounds[1:] - 1], problem.gap * np.arange(1, length + 1)
    )
    states = np.full((len(starts.points), *times.shape, problem.dimension), math.nan)
    seen = np.full((*states.shape[:-1], len(series.columns)), math.nan)
    rows = np.zeros((length, problem.rows.shape[1]))
    rows[:, GAP], streams = problem.gap, (stream.branch(_PATHS), stream.branch(_OBSERVATIONS))
    for point in np.unique(starts.points).tolist():
        chosen, at = np.flatnonzero(starts.points == point), theta[point].copy()
        for unit, own_times in enumerate(times):
            rows[:, TIME] = own_times
            index, start = point * len(times) + unit, starts.states[chosen, :, unit].T
            y = simulator.paths(start, rows, at, level, streams[0], index, True, finite=True)[:, 0]
            states[chosen, unit] = y.transpose(2, 0, 1)
            t, dt = (np.repeat(rows[:, word], len(chosen)) for word in (TIME, GAP))
            y = y.transpose(1, 0, 2).reshape(problem.dimension, -1)
            rng = streams[1].generator(index)
            with np.errstate(all="ignore"):
                z = problem.observe(y, problem.prior.named(at), rng, t, dt, None)
            seen[chosen, unit] = z.reshape(-1, length, len(chosen)).T
    return times, states, seen
