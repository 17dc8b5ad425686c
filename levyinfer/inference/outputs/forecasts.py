"""Paths and observations beyond each unit's last row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.errors import InputError, RunError
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.outputs.coupled_counts import CoupledCounts
from levyinfer.inference.outputs.last_rows import LastRows, ResampledLastRows
from levyinfer.inference.outputs.shapes import HISTOGRAM
from levyinfer.numerics.compiler.translation import describe
from levyinfer.numerics.kernels.layout import GAP, TIME

NEGLIGIBLE = 1e-4  # the chance of lost paths that a forecast can bear: 1% of its rarest tail
_THINNING, _FEWEST_THIN = 4, 64  # a thin forecast's divisor of the paths, and its least for a unit
_LARGEST = 1e100  # beyond which sums of squares might overflow


class Loss(IntEnum):
    """Why a path gives no forecast. After the last two causes, its states still count."""

    STATE_ERROR = 0
    STATE_OVERFLOW = 1
    SAMPLE_ERROR = 2
    SAMPLE_OVERFLOW = 3

    @property
    def cause(self) -> str:
        return (
            "the drift, coefficient or jump raised an error",
            "simulated states overflowed or became NaN",
            "the sampler failed",
            "simulated observations overflowed or became NaN",
        )[self]


def left_out(whole: bool, why: str) -> str:
    """Write the note that the whole forecast is missing, or only that of the observations."""
    return f"The forecast{'' if whole else ' of observations'} was left out. {why}"


@dataclass
class Future:
    """One member's forecast. A path that is lost has no weight."""

    member: int
    values: dict[str, tuple[Array, Array]]  # by statistic: (step, k, path), and the paths' weights
    lost: Array  # (Loss, unit): the weight
    error: Exception | None = None


class Forecaster:
    """Simulates onward from a filter's last rows. A path that fails is counted, and stops nothing.

    A `thin` forecast has a fraction of the paths. It suits a chain's filters, which are so many
    that the error of the result comes from the parameters and the corrections instead.
    """

    def __init__(
        self, source: Filter, steps: int, paths: int, observes: bool, thin: bool = False
    ) -> None:
        self._filter, self._observes, problem = source, observes, source.problem
        fewer = max(paths // _THINNING, _FEWEST_THIN)
        self.ends = ResampledLastRows(source, fewer) if thin else LastRows(source, paths)
        series, units = problem.series, self.ends.units
        last_times = series.times[series.bounds[1:] - 1]
        times = series.future_times(steps, problem.gap)
        gaps = np.full(times.shape, problem.gap)
        if series.future:
            gaps = np.diff(times, prepend=last_times[:, None])
        self._times, self._gaps = times[units].T.ravel(), gaps[units].T.ravel()
        self._times.flags.writeable = self._gaps.flags.writeable = False
        # Units move together unless the time matters to them.
        apart = problem.timed or len(problem.breaks) or series.future
        starts = last_times[units] if apart else last_times[units[:1]]
        self._groups: list[tuple[Array, Array]] = []
        for start in np.unique(starts):
            chosen, rows = np.flatnonzero(starts == start), np.zeros((steps, problem.rows.shape[1]))
            rows[:, GAP], rows[:, TIME] = gaps[units[chosen[0]]], times[units[chosen[0]]]
            self._groups.append((rows, chosen))

    def futures(self, theta: Array, level: int, stream: Stream, index: int) -> Iterator[Future]:
        """Yield a forecast for each living member of the filter that has just run."""
        alive: list[int] = np.flatnonzero(self._filter.alive).tolist()
        start, weights = self.ends.read(stream.branch(0).uniforms(np.array([index]))[0])
        futures = [Future(m, {}, np.zeros((len(Loss), len(self.ends.bounds) - 1))) for m in alive]
        try:
            states = self._paths(start, theta, level, stream, index) if alive else start
        except RunError as failure:
            error = InputError(str(failure))
            for future in futures:
                future.lost[Loss.STATE_ERROR], future.error = 1, error
            yield from futures
            return
        leader = None
        for future in futures:
            y = states[:, future.member]
            sound = self._sound(y, weights[future.member], future.lost[Loss.STATE_OVERFLOW])
            future.values["forecast_state"] = y, sound
            if self._observes and sound.any():
                rng = stream.generator(index)
                if len(alive) == 2:
                    rng = leader = CoupledCounts(rng, leader)
                self._observe(future, theta, rng)
            yield future

    def _paths(self, start: Array, theta: Array, level: int, stream: Stream, index: int) -> Array:
        paths, rows = self._filter.simulator.paths, self._groups[0][0]
        if len(self._groups) == 1:
            return paths(start, rows, theta, level, stream, index, True)
        states = np.empty((len(rows), *start.shape))
        for rows, chosen in self._groups:
            states[..., chosen] = paths(start[..., chosen], rows, theta, level, stream, index, True)
        return states

    def _sound(self, values: Array, weights: Array, lost: Array) -> Array:
        """Return the weights of the paths that stay finite, and put the others' sum in `lost`."""
        if values.min() > -_LARGEST and values.max() < _LARGEST:
            return weights
        sound = np.where((np.abs(values) < _LARGEST).all((0, 1)), weights, 0.0)
        lost[:] = np.add.reduceat(weights - sound, self.ends.bounds[:-1])
        return sound

    def _observe(self, future: Future, theta: Array, rng: np.random.Generator) -> None:
        y, weights = future.values["forecast_state"]
        if future.lost.any():  # samplers may refuse what is not finite
            y = np.where(weights > 0, y, y[..., weights.argmax(), None])
        try:
            z = self._draw(y, theta, rng)
        except InputError as error:
            future.lost[Loss.SAMPLE_ERROR] = 1 - future.lost[Loss.STATE_OVERFLOW]
            future.error = error
            return
        weights = self._sound(z, weights, future.lost[Loss.SAMPLE_OVERFLOW])
        future.values["forecast_observation"] = z, weights
        with np.errstate(all="ignore"):
            future.values["forecast_sum"] = z.cumsum(0), weights

    def _draw(self, y: Array, theta: Array, rng: np.random.Generator) -> Array:
        problem, (steps, dimension, paths) = self._filter.problem, y.shape
        states, p = y.transpose(1, 0, 2).copy().reshape(dimension, -1), problem.prior.named(theta)
        try:
            with np.errstate(all="ignore"):
                z = problem.observe(states, p, rng, self._times, self._gaps, None)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{describe('sample', problem.samplers[0])} must draw numbers: {error}."
            ) from error
        if len(z) != len(problem.series.columns):
            raise InputError(
                f"{describe('sample', problem.samplers[0])} draws {len(z)} column(s), but the "
                f"data have {len(problem.series.columns)}. Return a tuple with one array for each."
            )
        return z.reshape(-1, steps, paths).transpose(1, 0, 2)

    def add(
        self,
        views: Sequence[Mapping[str, Array]],
        theta: Array,
        level: int,
        stream: Stream,
        index: int,
    ) -> None:
        """Add the forecasts to each member's statistics."""
        units = len(self.ends.bounds) - 1
        for future in self.futures(theta, level, stream, index):
            out = views[future.member]
            out["forecast_lost"][:] = future.lost
            for name, (values, weights) in future.values.items():
                shape = units, *values.shape[:2]
                histograms = out[name + HISTOGRAM].reshape(*shape, -1)
                self.ends.add(values, weights, out[name].reshape(2, *shape), histograms)
            if "forecast_observation" in future.values:
                z, weights = future.values["forecast_observation"]
                out["forecast_fractions"][:] = ((z != np.rint(z)).any(0) * weights).sum(-1)
