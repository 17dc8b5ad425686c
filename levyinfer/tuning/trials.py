"""A few filters at likely parameters, which show where the states and the forecasts will lie."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.kernels.smoothing import add_moments, spread_weights
from levyinfer.model.problem import Problem
from levyinfer.sampling.design import Design
from levyinfer.sampling.forecasts import Forecaster, Future
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.smoother import regression_scratch
from levyinfer.sampling.streams import Stream
from levyinfer.tuning.grids import marks_of

_FILTERS = 4
_DRAWS = 50_000  # of a forecast, in each


class Trials:
    def __init__(
        self, problem: Problem, design: Design | int, smooth: bool, steps: int, observes: bool
    ) -> None:
        self._filter, self._smooth = Filter(problem, design, history=smooth), smooth
        self._moments = np.zeros((2, 2, len(problem.rows) * smooth, problem.dimension))
        self._alive, self._forecaster = 0, None
        if steps:
            paths = np.clip(_DRAWS // (steps * (len(problem.series.bounds) - 1)), 64, 512)
            self._forecaster = Forecaster(self._filter, steps, int(paths), observes)
        self.futures: list[Future] = []

    def run(self, thetas: Sequence[Array], level: int, stream: Stream) -> None:
        for index in range(_FILTERS if self._smooth or self._forecaster else 0):
            theta = thetas[index * len(thetas) // _FILTERS]
            self._filter.run(theta, level, stream, index)
            if not self._filter.alive[0]:
                continue
            self._alive += 1
            if self._smooth:
                self._add_moments()
            if self._forecaster:
                self.futures += self._forecaster.futures(theta, level, stream.branch(0), index)

    def _add_moments(self) -> None:
        """Spread weights are only roughly right, but one filter's ancestry may be a single path."""
        cloud = self._filter.cloud
        weights = np.zeros(len(cloud.weights))
        spread_weights(cloud, 0, regression_scratch(self._filter), weights)
        add_moments(cloud, 0, weights, self._moments[0])
        filtered = np.zeros_like(self._moments[1])
        add_moments(cloud, 0, cloud.weights.astype(float), filtered)
        self._moments[1] += filtered / cloud.totals[0, :, None]

    def smoothed(self) -> tuple[Array, Array]:
        """Roughly each state's mean and sd. NaN if every filter died."""
        with np.errstate(all="ignore"):
            means, squares = self._moments.swapaxes(0, 1) / self._alive
            smoothed, filtered = squares - means**2
            return means[0], np.sqrt(np.maximum(smoothed, filtered / 16))

    def marks(self, name: str, shape: Sequence[int]) -> tuple[Array, Array]:
        """Quantiles of a forecast of this (step, k), by unit; and which of the k are whole."""
        assert self._forecaster
        bounds, parts = self._forecaster.ends.bounds, defaultdict(list)
        whole = np.ones(shape[1], bool)
        for values, weights in (f.values[name] for f in self.futures if name in f.values):
            whole &= (values == np.rint(values))[..., weights > 0].all((0, 2))
            for unit, paths in enumerate(map(slice, bounds[:-1], bounds[1:])):
                parts[unit].append((values[..., paths], weights[paths]))
        nothing = [(np.zeros((*shape, 0)), np.zeros(0))]
        marks = [
            marks_of(
                *(np.concatenate(one, -1) for one in zip(*parts[unit] or nothing, strict=True))
            )
            for unit in range(len(bounds) - 1)
        ]
        return np.array(marks), whole
