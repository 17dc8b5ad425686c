"""Cutting work into tasks. None of it changes a number."""

import numpy as np

from levyinfer.kernels.layout import Array
from levyinfer.sampling.settings import Plan

# In operations, of about a nanosecond. A scheduler handles some 500 tasks a second.
_SHORTEST_TASK, _LONGEST_TASK = 1e8, 5e8
_THREADS_AT_THAT_SIZE = 32
_TASKS_A_THREAD = 32  # so that all finish at about the same time


def task_size(work: float, threads: int) -> float:
    threads = max(threads, 1)
    size = min(max(work / (_TASKS_A_THREAD * threads), _SHORTEST_TASK), _LONGEST_TASK)
    return size * max(1, threads / _THREADS_AT_THAT_SIZE)


def batches(costs: Array, size: float) -> list[slice]:
    """Runs of about that cost. An item that fills one gets its own, and delays no other."""
    cuts = np.diff((np.cumsum(costs) - costs) // size, prepend=-1) > 0
    cuts |= costs >= size
    starts = np.flatnonzero(cuts).tolist()
    return list(map(slice, starts, [*starts[1:], len(costs)]))


def correction_costs(plan: Plan, levels: Array, readings: Array) -> Array:
    """For each state: its pair, if it has one, and its own filter, if that is run again."""
    pairs = np.array([0.0, *plan.correction_costs])[levels - plan.levels.base]
    return pairs + (readings > 0) * 1.3 * (plan.base_cost or plan.iteration_cost)
