"""The particle filter, alone or as a coupled pair (paper, algorithms 3, 6 and 7).

Under the sorted and index couplings each member is an ordinary filter, and the two only share
their random numbers. Under the paper's couplings, average and maximum, pairs are resampled as one,
and each path carries the ratio of its own weights to the pair's.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import boolean, int64, void

from levyinfer.compiler.elementary import exp, log
from levyinfer.compiler.jit import inline, invoke, kernel, spliced
from levyinfer.compiler.stages import load, stage
from levyinfer.kernels.layout import COARSE, FINE, INDICES, Array, Record, array_type
from levyinfer.kernels.ordering import INDEX_MASK, load_ordering, order
from levyinfer.kernels.paths import Dynamics, advance
from levyinfer.kernels.random import seed
from levyinfer.kernels.resampling import (
    HEAVIEST,
    draw_uniforms,
    load_resampling,
    quantise,
    resample,
    resample_by_index,
)

COUPLINGS = ("none", "sorted", "index", "average", "maximum")
NONE, SORTED, INDEX, AVERAGE, MAXIMUM = range(5)
FINISHED, BAD_DENSITY, MODEL_RAISED = range(3)
GAP, TIME, OBSERVED, FIRST_VALUE = range(4)  # a row of the data: these, values, then covariates

OUTCOME = np.dtype(
    [
        ("log_likelihood", "f8", 2),
        ("overflows", "i8"),  # paths that left the finite numbers
        ("row", "i8"),  # where the filter stopped, and for a bad density, who met it
        ("member", "i8"),
        ("particle", "i8"),
    ]
)


class Cloud(NamedTuple):
    """The particles. Row t lives in slot (t + 1) % slots, so two slots keep no history."""

    states: Array  # (slot, member, coordinate, particle); slot 0 starts with the initial states
    parents: Array  # (slot, member, particle): indices into the slot before
    log_weights: Array  # (member, particle)
    weights: Array  # (member, particle), at the last row, without resampling
    totals: Array  # (member,): the sums of those weights
    survivors: Array  # (row,): the first member's total weight over its largest
    carried: Array  # (2, member, particle): log-ratios under the paper's couplings
    keys: Array  # scratch from here on
    integers: Array
    marks: Array
    reals: Array


@spliced
def _all_sound(y: Array, log_weights: Array) -> bool:
    faults = 0
    for i in range(len(log_weights)):
        faults += not log_weights[i] < math.inf
    for k in range(len(y)):
        for i in range(len(log_weights)):
            faults += not abs(y[k, i]) < math.inf
    return faults == 0


@spliced
def _screen(y: Array, log_weights: Array, outcome: Record) -> bool:
    """Give overflowed paths no weight. False if a finite state has a density of NaN or +inf."""
    for i in range(len(log_weights)):
        finite = True
        for k in range(len(y)):
            finite &= np.isfinite(y[k, i])
        if not finite:
            outcome.overflows += 1
            log_weights[i] = -math.inf
        elif not log_weights[i] < math.inf:
            outcome.particle = i
            return False
    return True


@stage(void, array_type("f8", 2), array_type("f8", 3), int64, INDICES, int64, boolean)
def _pool_weights(
    log_weights: Array, carried: Array, coupling: int, parents: Array, t: int, last: bool
) -> None:
    """Replace both members' weights by the pair's; at the last row, repair them (algorithm 7)."""
    before, now = carried[t % 2], carried[(t + 1) % 2]
    for i in range(len(parents)):
        fine, coarse = log_weights[FINE, i], log_weights[COARSE, i]
        pooled = max(fine, coarse)
        if coupling == AVERAGE and pooled > -math.inf:
            pooled += log(0.5 + 0.5 * exp(-abs(fine - coarse)))
        for member in range(2):
            repaired = log_weights[member, i] + (before[member, parents[i]] if t else 0.0)
            now[member, i] = repaired - pooled if pooled > -math.inf else 0.0
            log_weights[member, i] = repaired if last else pooled


@spliced
def _choose_parents(
    work: Record, cloud: Cloud, y: Array, member: int, coupling: int, scheme: int, parents: Array
) -> None:
    weights, draws = cloud.weights[member], cloud.reals[0]
    total = cloud.totals[member]
    scratch = (cloud.integers, cloud.marks, cloud.reals[1])
    if coupling == SORTED:
        order(work, y, cloud.keys)
        keys = cloud.keys[0]
        in_order = cloud.integers[len(weights) : 2 * len(weights)]
        for i in range(len(weights)):
            in_order[i] = weights[keys[i] & INDEX_MASK]
        resample(scheme, in_order, total, draws, scratch, parents)
        for j in range(len(parents)):
            parents[j] = keys[parents[j]] & INDEX_MASK
    elif coupling == INDEX and cloud.totals[1 - member] > 0:
        resample_by_index(scheme, weights, cloud.weights[1 - member], draws, scratch, parents)
    else:
        resample(scheme, weights, total, draws, scratch, parents)


@inline
def _keep_parents(parents: Array) -> None:
    for i in range(len(parents)):
        parents[i] = i


def load_filter(coupling: int, scheme: int, dimension: int) -> None:
    """Load the stages that `run_filter` needs, besides those of its paths."""
    load_resampling(scheme)
    if coupling == SORTED:
        load_ordering(dimension)
    elif coupling == INDEX:
        load(resample_by_index)
    elif coupling >= AVERAGE:
        load(_pool_weights)


@kernel
def run_filter(
    workspace: Array,
    dynamics: Dynamics,
    weigh: int,
    rows: Array,
    cloud: Cloud,
    coupling: int,
    scheme: int,
    stream: int,
    index: int,
    outcomes: Array,
) -> int:
    """Filter all rows from the states in slot 0. Fills `outcomes[0]` and says how it ended."""
    work, outcome = workspace[0], outcomes[0]
    slots, members, _, count = cloud.states.shape
    seed(work.noise, stream, index)
    outcome.overflows = 0
    log_likelihood, totals = outcome.log_likelihood, cloud.totals
    for member in range(members):
        log_likelihood[member] = 0.0
        _keep_parents(cloud.parents[1, member])

    for t in range(len(rows)):
        outcome.row = t
        row, last = rows[t], t == len(rows) - 1
        y, parents = cloud.states[(t + 1) % slots], cloud.parents[(t + 1) % slots]
        if not advance(work, dynamics, row[GAP], cloud.states[t % slots], parents, y):
            return MODEL_RAISED

        informative = row[OBSERVED] > 0
        for member in range(members):
            log_weights = cloud.log_weights[member]
            alive = log_likelihood[member] > -math.inf
            if not alive or not row[OBSERVED]:
                log_weights[:] = 0.0 if alive else -math.inf
            elif not invoke(weigh, y[member], row, dynamics.theta, log_weights, count):
                return MODEL_RAISED
            if alive and not _all_sound(y[member], log_weights):
                informative, outcome.member = True, member
                if not _screen(y[member], log_weights, outcome):
                    return BAD_DENSITY
        if coupling >= AVERAGE:
            _pool_weights(cloud.log_weights, cloud.carried, coupling, parents[FINE], t, last)

        for member in range(members):
            log_mean, totals[member] = quantise(cloud.log_weights[member], cloud.weights[member])
            log_likelihood[member] += log_mean
        cloud.survivors[t] = totals[FINE] / HEAVIEST
        if last or totals[FINE] + totals[members - 1] == 0:
            break

        draw_uniforms(work.noise, scheme, cloud.reals[0])
        for member in range(members):
            chosen = cloud.parents[(t + 2) % slots, member]
            if informative and totals[member] > 0:
                _choose_parents(work, cloud, y[member], member, coupling, scheme, chosen)
            else:
                _keep_parents(chosen)
    return FINISHED
