"""Each accepted state's correction: a coupled filter at a random level (algorithm 8, part 2)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.outputs import Outputs, size_of
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.path_statistics import Statistics
from levyinfer.sampling.segments import (
    HOLD,
    ITERATION,
    LAST_STATES,
    LOG_EPSILON,
    LOG_LIKELIHOOD,
    OVERFLOWS,
    THETA,
    Segment,
    Span,
)
from levyinfer.sampling.settings import Levels, Plan
from levyinfer.sampling.streams import Purpose, Stream


class Corrected(NamedTuple):
    """The corrections of some consecutive states."""

    rows: Array
    statistics: Array  # each state's (F - C) / p_l / (B + ε)
    overflows: int


def draw_levels(levels: Levels, stream: Stream, labels: Array) -> Array:
    """A level for each label, from that label alone."""
    edges = np.cumsum(levels.probabilities)[:-1]
    return levels.base + 1 + np.searchsorted(edges, stream.uniforms(labels), side="right")


def levels_of(plan: Plan, chain: int, states: Array) -> Array:
    stream = Stream.of(plan.seed, chain, Purpose.LEVEL)
    return draw_levels(plan.levels, stream, states[:, ITERATION] + 1)


class Difference(NamedTuple):
    """For the fine and the coarse member."""

    logs: list[float]  # of the likelihood
    last_states: Array
    path_logs: list[float]  # of the likelihood in the pair that gave the statistics
    statistics: Array
    source: Filter  # the pair that gave `logs`, until it runs again


class Pairs:
    """Coupled filters for all of the levels above a base, made as they are needed.

    Members that resample apart end with different ancestors, however fine their level. Their
    smoothed states then never agree, and 1 / p_l magnifies the difference without bound. So at
    deep levels the statistics of the path come from a second pair, with the average coupling.
    """

    def __init__(
        self,
        problem: Problem,
        levels: Levels,
        coupling: str,
        resampling: str,
        outputs: Outputs,
    ) -> None:
        self._problem, self._levels, self._outputs = problem, levels, outputs
        self._coupling, self._resampling = coupling, resampling
        self._made: dict[tuple[int, str, bool], tuple[Filter, Statistics]] = {}

    @property
    def overflows(self) -> int:
        return sum(pair.overflows for pair, _ in self._made.values())

    def _pair(self, level: int, coupling: str, with_statistics: bool) -> tuple[Filter, Statistics]:
        particles = self._levels.particles[level - self._levels.base - 1]
        key = particles, coupling, with_statistics
        if key not in self._made:
            outputs = (
                self._outputs if with_statistics else Outputs({}, per_row=self._outputs.per_row)
            )
            pair = outputs.filter(
                self._problem, particles, coupling=coupling, resampling=self._resampling
            )
            self._made[key] = pair, Statistics(pair, outputs)
        return self._made[key]

    def run(
        self, theta: Array, level: int, streams: tuple[Stream, Stream], index: int
    ) -> Difference:
        def results(coupling: str, with_statistics: bool) -> tuple[list[float], Array, Array]:
            pair, reader = self._pair(level, coupling, with_statistics)
            logs = pair.run(theta, level, streams[0], index)
            return logs, *reader.read(theta, level, streams[1], index)

        coupling = "average" if self._levels.averaged(level) else self._coupling
        if not self._levels.second_pair(level):
            logs, last, statistics = results(coupling, True)
            return Difference(logs, last, logs, statistics, self._pair(level, coupling, True)[0])
        logs, last, _ = results(coupling, False)
        path_logs, _, statistics = results("average", True)
        return Difference(logs, last, path_logs, statistics, self._pair(level, coupling, False)[0])


def correct(
    problem: Problem,
    plan: Plan,
    chain: int,
    states: Array,
    pause: Callable[[], None] = lambda: None,
) -> Corrected:
    """Correct rows of a chain's segment. `pause` is called between them, and may raise."""
    pairs = Pairs(problem, plan.levels, plan.coupling, plan.resampling, Outputs(plan.shapes))
    stream = Stream.of(plan.seed, chain, Purpose.CORRECTION)
    streams = stream, stream.branch(0)
    rows = np.empty((len(states), LAST_STATES + 2 * plan.dimension))
    differences = np.empty((len(states), size_of(plan.shapes)))
    log_regularised = np.logaddexp(states[:, LOG_LIKELIHOOD], states[:, LOG_EPSILON])
    for k, level in enumerate(levels_of(plan, chain, states).tolist()):
        pause()
        theta = states[k, THETA : THETA + len(plan.parameters)].copy()
        found = pairs.run(theta, level, streams, int(states[k, ITERATION]) + 1)
        rows[k] = level, *found.logs, *found.last_states.ravel()
        probability = plan.levels.probabilities[level - plan.levels.base - 1]
        with np.errstate(over="ignore", invalid="ignore"):  # the reduction reports such a weight
            fine, coarse = np.exp(found.path_logs - log_regularised[k]) / probability
            differences[k] = fine * found.statistics[0] - coarse * found.statistics[1]
    return Corrected(rows, differences, pairs.overflows)


class Assembly:
    """Some of a segment's corrections, with sums that do not depend on how the work was divided.

    States are added in pairs, then pairs of pairs, at fixed places in the segment. So a batch
    shrinks to a few partial sums before it travels, and batches may arrive in any order.
    """

    def __init__(self) -> None:
        self._sums: dict[tuple[int, int, int], Array] = {}  # by block, height and place
        self._rows: dict[int, Array] = {}
        self._overflows = 0

    def __len__(self) -> int:
        return sum(map(len, self._rows.values()))

    @staticmethod
    def of(span: Span, first: int, states: Array, part: Corrected) -> "Assembly":
        """`states` are the segment's rows from `first` on, and `part` corrects them."""
        assembly = Assembly()
        assembly._rows[first], assembly._overflows = part.rows, part.overflows
        for k, state in enumerate(states):
            block = span.block_of(state[ITERATION])
            assembly._add(block, 0, first + k, state[HOLD] * part.statistics[k])
        return assembly

    def _add(self, block: int, height: int, place: int, value: Array) -> None:
        while (sibling := self._sums.pop((block, height, place ^ 1), None)) is not None:
            value, height, place = value + sibling, height + 1, place // 2
        self._sums[block, height, place] = value

    def merge(self, other: "Assembly") -> None:
        for node, value in other._sums.items():
            self._add(*node, value)
        self._rows |= other._rows
        self._overflows += other._overflows

    def segment(self, corrected: Segment) -> Segment:
        """Once it holds all of the states of `corrected`."""
        sums, counts = np.zeros_like(corrected.sums), np.zeros_like(corrected.counts)
        for node in sorted(self._sums):
            sums[node[0]] += self._sums[node]
        counts[OVERFLOWS] = self._overflows
        rows = np.concatenate([self._rows[first] for first in sorted(self._rows)])
        return Segment(corrected.end, corrected.digest, rows, sums, counts)


def assemble(segment: Segment, span: Span, parts: Iterable[Corrected]) -> Segment:
    """From the corrections of consecutive runs of its states."""
    whole = Assembly()
    for part in parts:
        first = len(whole)
        whole.merge(Assembly.of(span, first, segment.rows[first : first + len(part.rows)], part))
    return whole.segment(segment)
