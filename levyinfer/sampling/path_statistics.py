"""The statistics of a path: smoothed states, forecasts and the user's functionals.

A filter's weighted means of them all go into one flat vector, which is then only scaled and added.
"""

import math

import numpy as np

from levyinfer.compiler.translation import describe
from levyinfer.compiler.user_calls import call
from levyinfer.errors import InputError
from levyinfer.kernels.layout import GAP, TIME, Array
from levyinfer.kernels.smoothing import add_moments, trace_paths
from levyinfer.model.problem import Problem
from levyinfer.sampling.outputs import FUNCTIONAL, Outputs, size_of, split
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.smoother import Smoother
from levyinfer.sampling.streams import Stream
from levyinfer.slots import show


def evaluate(problem: Problem, name: str, p: object, paths: Array) -> Array:
    role, function = f"The functional {name!r}", problem.model.functionals[name]
    paths.flags.writeable = False
    with np.errstate(all="ignore"):
        results = [
            call(role, function, p, path[:, 0] if problem.dimension == 1 else path)
            for path in paths
        ]
    try:
        values = np.array(results)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "fiub" or values.ndim > 2:
        raise InputError(
            f"{describe(role, function)} returns {results[0]!r:.80}. Return a number, or a vector "
            "that always has the same length."
        )
    return values.astype(float)


class Statistics:
    """Reads a filter that has just run."""

    def __init__(self, source: Filter, outputs: Outputs) -> None:
        shapes = outputs.shapes
        self._filter, self._problem = source, source.problem
        self._flat = np.zeros((source.members, size_of(shapes)))
        self._views = [split(shapes, flat) for flat in self._flat]
        self._smoother = Smoother(source) if "smoothed" in shapes else None
        steps = shapes.get("forecast_state", [0, 0])[1]
        self._future = np.zeros((steps, self._problem.rows.shape[1]))
        self._future[:, GAP] = self._problem.gap
        self._future[:, TIME] = self._problem.series.times[-1] + np.cumsum(self._future[:, GAP])
        self._future_times = np.repeat(self._future[:, TIME], source.cloud.counts[-1])

    def read(self, theta: Array, level: int, stream: Stream, index: int) -> tuple[Array, Array]:
        """For each member: its last state's mean, and its statistics. Zeros if it died."""
        source, dimension = self._filter, self._problem.dimension
        self._flat[:] = 0
        last, final, future = np.zeros((source.members, dimension)), source.at(-1), None
        if len(self._future) and source.alive.any():
            future = source.paths(final.states, self._future, theta, level, stream, index, True)
        for term in self._smoother.terms() if self._smoother else ():
            out = self._views[term.estimate]["smoothed"]
            add_moments(source.cloud, term.member, term.weights, out)
        for member in np.flatnonzero(source.alive).tolist():
            weights = final.weights[member] / source.cloud.totals[member, -1]
            views = self._views[member]
            last[member] = _weighted_sum(final.states[member, :dimension], weights)
            self._flat[member, :1] = 1
            if "survivors" in views and source.members == 1:
                views["survivors"][:] = source.survivors
            if future is not None:
                self._forecast(future[:, member], weights, views, theta, stream.generator(index))
            if any(name.startswith(FUNCTIONAL) for name in views):
                self._functionals(member, weights, views, theta)
        return last, self._flat.copy()

    def _forecast(
        self, future: Array, weights: Array, views: dict[str, Array], theta: Array, rng: object
    ) -> None:
        problem = self._problem
        steps, dimension, particles = future.shape
        with np.errstate(all="ignore"):
            sound = self._moments(future, weights, views["forecast_state"])
            if "forecast_observation" in views:
                if sound is not None:  # samplers may refuse what is not finite
                    future = np.where(sound, future, future[..., [sound.argmax()]])
                    weights = weights * sound / (weights * sound).sum()
                    if not sound.any():
                        views["forecast_observation"][:] = math.nan
                        return
                y = future.transpose(1, 0, 2).reshape(dimension, -1)
                gaps = np.full(y.shape[1], problem.gap)
                z = problem.observe(
                    y, problem.prior.named(theta), rng, self._future_times, gaps, None
                )
                z = z.reshape(-1, steps, particles).transpose(1, 0, 2)
                self._moments(z, weights, views["forecast_observation"])

    def _moments(self, values: Array, weights: Array, out: Array) -> Array | None:
        """Over the last axis. Paths that overflow are counted and left out; returns the others."""
        out[0], out[1] = (values * weights).sum(-1), (values * values * weights).sum(-1)
        if np.isfinite(out[1]).all():
            return None
        sound = np.isfinite(values * values).all((0, 1))
        self._filter.overflows += int(np.count_nonzero(weights[~sound]))
        values, weights = values[..., sound], weights[sound] / weights[sound].sum()
        out[0], out[1] = (values * weights).sum(-1), (values * values * weights).sum(-1)
        out += 0 if weights.sum() > 0 else math.nan
        return sound

    def _functionals(
        self, member: int, weights: Array, views: dict[str, Array], theta: Array
    ) -> None:
        problem, cloud = self._problem, self._filter.cloud
        ends, p = np.flatnonzero(weights), problem.prior.named(theta)
        paths = np.empty((len(ends), len(problem.rows), problem.dimension))
        trace_paths(cloud, member, 0, ends, paths)
        for name, function in problem.model.functionals.items():
            values, out = evaluate(problem, name, p, paths).T, views[FUNCTIONAL + name]
            if values.shape[:-1] != out.shape[1:] or not np.isfinite(values).all():
                raise InputError(
                    f"{describe(f'The functional {name!r}', function)} is not finite, or changes "
                    f"its length, at {show(p)}. Make it return finite numbers for any path."
                )
            out[0], out[1] = (values * weights[ends]).sum(-1), (values**2 * weights[ends]).sum(-1)


def _weighted_sum(y: Array, weights: Array) -> Array:
    """A path without weight may have overflowed, and must not turn the sum into NaN."""
    return (np.where(weights > 0, y, 0.0) * weights).sum(-1)
