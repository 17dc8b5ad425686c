"""A plan's filter at its base level, which can also give the statistics of its paths."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from levyinfer._typing import Array
from levyinfer.filtering.particle_filter import Filter
from levyinfer.filtering.streams import OfChain, Stream
from levyinfer.model.problem import Problem
from levyinfer.outputs.path_statistics import Statistics
from levyinfer.sampling.settings import Plan

# It is called with the parameters, the log-likelihoods and the filter of each run.
Keep = Callable[[Array, list[float], Filter], None]


class Filtered(NamedTuple):
    """All that the chain needs to know of a filter's run."""

    log_likelihood: float
    overflows: int
    last_state: list[float]


class BaseFilter:
    """A run that keeps its paths takes more time and memory, and gives the same likelihood."""

    def __init__(self, problem: Problem, plan: Plan, keep: Keep = lambda *_: None) -> None:
        self.problem, self._plan, self._keep = problem, plan, keep

    @cached_property
    def _plain(self) -> Filter:
        return Filter(self.problem, self._plan.design, resampling=self._plan.resampling)

    @cached_property
    def _with_paths(self) -> Filter:
        plan = self._plan
        return plan.outputs.filter(self.problem, plan.design, resampling=plan.resampling)

    @cached_property
    def _reader(self) -> Statistics:
        return Statistics(self._with_paths, self._plan.outputs)

    def run(self, theta: Array, stream: Stream, index: int, paths: bool = False) -> Filtered:
        if self.problem.prior.log_density(theta.tolist()) == -math.inf:
            return Filtered(-math.inf, 0, [])
        source = self._with_paths if paths else self._plain
        before = source.overflows
        logs = source.run(theta, self._plan.levels.base, stream, index)
        self._keep(theta, logs, source)
        last = source.last_mean() if logs[0] > -math.inf else []
        return Filtered(logs[0], source.overflows - before, last)

    def statistics(self, theta: Array, stream: Stream, index: int) -> Array:
        """Read the latest run that kept its paths, which had these arguments."""
        level, stream = self._plan.levels.base, stream.branch(OfChain.READING)
        _, (means,) = self._reader.read(theta, level, stream, index)
        return means
