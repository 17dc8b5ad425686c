"""The statistics of a path: smoothed states and jumps, forecasts and the user's functionals.

A filter's weighted means of them all go into one flat vector, which is then only scaled and added.
"""

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.outputs.forecasts import Forecaster
from levyinfer.inference.outputs.functionals import add_functionals
from levyinfer.inference.outputs.last_rows import LastRows
from levyinfer.inference.outputs.shapes import FUNCTIONAL, HISTOGRAM, Outputs, size_of, split
from levyinfer.inference.outputs.smoother import Smoother
from levyinfer.numerics.kernels.histograms import BELOW, NO_ROW_HISTOGRAMS, NO_TALLIES, add_smoothed


class Statistics:
    """Reads the statistics of a filter that has just run. For `thin`, see `Forecaster`."""

    def __init__(self, source: Filter, outputs: Outputs, thin: bool = False) -> None:
        self._filter, shapes = source, outputs.shapes
        self._constants = _constants(outputs)
        self._flat = np.zeros((source.members, len(self._constants)))
        self._views = [split(shapes, flat) for flat in self._flat]
        self._ends = LastRows(source)
        self._smoother = Smoother(source) if "smoothed" in shapes else None
        self._scratch = np.zeros(source.cloud.counts.max(), np.uint32)
        self._functionals = any(name.startswith(FUNCTIONAL) for name in shapes)
        self._forecaster = None
        if "forecast_state" in shapes:
            steps, observes = shapes["forecast_state"][-2], "forecast_observation" in shapes
            paths = int(outputs.tables["forecast_paths"][0])
            self._forecaster = Forecaster(source, steps, paths, observes, thin)

    def read(self, theta: Array, level: int, stream: Stream, index: int) -> tuple[Array, Array]:
        """Return each member's mean last state, in its last unit, and its vector of statistics.

        A member that died has zeros.
        """
        source, (states, weights) = self._filter, self._ends.read()
        last = np.zeros((source.members, source.problem.dimension))
        for member, views in enumerate(self._views):
            if not source.alive[member]:
                self._flat[member] = 0
                continue
            self._flat[member] = self._constants
            moments = np.zeros((2, len(self._ends.bounds) - 1, 1, last.shape[1]))
            self._ends.add(states[member, None], weights[member], moments)
            last[member] = moments[0, -1, 0]
            if "last_state" in views:
                views["last_state"][:] = moments[0, :, 0]
            if "survivors" in views and source.members == 1:
                views["survivors"][:] = source.survivors
            if self._functionals:
                add_functionals(source, member, theta, views)
        if self._smoother:
            for term in self._smoother.terms():
                views = self._views[term.estimate]
                add_smoothed(
                    source.cloud,
                    term.member,
                    term.weights,
                    self._scratch,
                    views["smoothed"],
                    views.get("smoothed" + HISTOGRAM, NO_ROW_HISTOGRAMS),
                    views.get("jumps", NO_TALLIES),
                )
        if self._forecaster:
            self._forecaster.add(self._views, theta, level, stream, index)
        return last, self._flat.copy()


def _constants(outputs: Outputs) -> Array:
    """Return the entries that are the same for every path, such as the grids.

    They are averaged along with the rest, so the sums can be read without the plan's tables.
    """
    flat = np.zeros(size_of(outputs.shapes))
    for name, view in split(outputs.shapes, flat).items():
        if name == "one":
            view[:] = 1
        elif name.endswith(HISTOGRAM) and not name.startswith(FUNCTIONAL):
            view[..., :BELOW] = outputs.tables[name]
        elif name == "jumping":
            sizes = outputs.tables["jump_size"]
            view[:] = np.flatnonzero(np.isfinite(sizes)), sizes[np.isfinite(sizes)]
    return flat
