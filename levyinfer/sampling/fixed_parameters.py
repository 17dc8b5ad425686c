"""The likelihood and the smoother at fixed parameters (the remark after the paper's algorithm 7).

One repeat gives B + (F - C) / p_l, an estimate of the unnormalised smoother that has no bias from
the time step. At a given level it gives B alone.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.corrections import Pairs, draw_levels
from levyinfer.sampling.design import Design
from levyinfer.sampling.outputs import Outputs
from levyinfer.sampling.path_statistics import Statistics
from levyinfer.sampling.settings import Levels, Settings
from levyinfer.sampling.streams import Purpose, Stream


class Repeat(NamedTuple):
    """Numerators over exp(`log_scale`)."""

    log_scale: float
    likelihood: float
    last_state: Array
    statistics: Array
    seconds: float
    overflows: int


@dataclass(frozen=True)
class FixedFilter:
    theta: Array
    settings: Settings
    design: Design
    levels: Levels
    coupling: str
    outputs: Outputs

    def repeats(
        self, problem: Problem, numbers: Sequence[int], pause: Callable[[], None]
    ) -> list[Repeat]:
        resampling, base = self.settings.resampling_scheme, self.levels.base
        single = self.outputs.filter(problem, self.design, resampling=resampling)
        reader = Statistics(single, self.outputs)
        pairs = Pairs(problem, self.levels, self.coupling, resampling, self.outputs)
        stream = Stream.of(self.settings.seed, 0, Purpose.FILTER)
        forecasts, choices, *pair_streams = map(stream.branch, range(4))
        problem.dynamics(self.theta, (base,))  # compiled before the clock starts
        found = []
        for number, level in zip(
            numbers, draw_levels(self.levels, choices, np.array(numbers)), strict=True
        ):
            pause()
            began, before = time.perf_counter(), single.overflows + pairs.overflows
            logs, signs = single.run(self.theta, base, stream, number), [1.0]
            seconds = time.perf_counter() - began
            last, statistics = reader.read(self.theta, base, forecasts, number)
            path_logs = logs
            if self.levels.probabilities:
                more = pairs.run(self.theta, int(level), (pair_streams[0], pair_streams[1]), number)
                share = 1 / self.levels.probabilities[level - base - 1]
                logs, path_logs, signs = (
                    logs + more.logs,
                    logs + more.path_logs,
                    [1.0, share, -share],
                )
                last = np.vstack([last, more.last_states])
                statistics = np.vstack([statistics, more.statistics])
                seconds = time.perf_counter() - began
            scale = max(logs + path_logs)
            offset = scale if scale > -math.inf else 0.0
            weights, path_weights = np.exp(np.array([logs, path_logs]) - offset) * signs
            found.append(
                Repeat(
                    scale,
                    float(weights.sum()),
                    (weights[:, None] * last).sum(0),
                    (path_weights[:, None] * statistics).sum(0),
                    seconds,
                    single.overflows + pairs.overflows - before,
                )
            )
        return found
